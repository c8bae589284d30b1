"""What headings and status cells mean."""

import re
import unicodedata
from functools import lru_cache

from monitor.tables import numbers
from monitor.tables.model import State


def _set(text: str) -> frozenset[str]:
    return frozenset(word.replace("_", " ") for word in text.split())


AGE_UNITS = {
    word: unit
    for unit, spellings in {
        "s": "sec secs second seconds",
        "min": "min mins minute minutes minuten",
        "h": "h hr hrs hour hours stunden heures horas",
        "d": "day days tage jours dias",
        "weeks": "week weeks",
        "months": "month months",
        "years": "year years",
        "cycles": "cycle cycles zyklen ciclos",
        "kilocycles": "kilocycles kcycles",
        "revolutions": "rev revs revolution revolutions",
        "km": "km kilometers kilometres",
        "miles": "mile miles mileage",
    }.items()
    for word in spellings.split()
}
AGE = _set(
    "age time times t life lives lifetime lifespan ttf duration runtime operations distance "
    "actuations zeit lebensdauer laufzeit temps duree tiempo"
) | frozenset(AGE_UNITS)
START = _set("start begin lower from left after l lo low last previous prev since von")
END = _set("end upper to right until u r hi high found stop bis")
INTERVAL = _set(
    "inspected inspection inspect seen good ok working alive known check checked interval bound "
    "limit endpoint point of at state value"
)
FAILURE = _set("failed failure failures fail fails event events dead death broken ausfall")
SUSPENSION = _set(
    "censored censor censoring cens suspended suspension suspensions survived survivors "
    "removed withdrawn running zensiert"
)
STATUS = FAILURE | SUSPENSION | _set("status state outcome result indicator delta zustand etat")
COUNT = _set("count counts freq frequency qty quantity anzahl")
NUMBER = _set("n number no num nr units weight #")
GROUP = _set(
    "group groups grp design supplier vendor manufacturer type subset treatment variant material "
    "lot batch version protocol stress arm population condition model brand level formulation "
    "gruppe groupe grupo"
)
UNIT_ONLY = _set("unit serial sn specimen dut")
UNIT = UNIT_ONLY | _set(
    "id sample cell item device part name channel position slot index obs row replicate rep probe"
)
RIG = _set("rig oven chamber bench stand station")
ASIDE = _set(
    "operator technician tester by date temperature temp humidity voltage load site lab location "
    "shift side fixture"
)
NOTES = _set("note notes comment comments remark remarks")
TOTALS = _set("total totals sum mean average avg median count min max sd std stdev summe gesamt")

LEFT = _set("left left_censored l lc")
_STATES: dict[State, frozenset[str]] = {
    "failed": LEFT
    | _set(
        "f fail failed failure fails dead died death broken broke event exact uncensored "
        "not_censored observed complete interval interval_censored i ng nok ausgefallen ausfall "
        "defekt defaillant defaillance fallo"
    ),
    "suspended": _set(
        "s c susp suspended suspension suspend censored censor cens right right_censored rc "
        "survived survivor surviving unfailed not_failed no_failure did_not_fail runout run_out "
        "ok pass passed alive working intact zensiert censure censurado suspendu +"
    ),
    "running": _set("running still_running on_test in_test ongoing active"),
    "withdrawn": _set("withdrawn withdrawal removed taken_off"),
}
_YES, _NO = _set("yes y true t ja oui si wahr x"), _set("no n false nein non falsch")


@lru_cache(maxsize=4_096)
def tokens(text: str) -> tuple[str, ...]:
    """In lower case and without accents, split at punctuation and at capitals within a word."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKD", text[:200]))
    bare = "".join(c for c in text if not unicodedata.combining(c)).casefold()
    return tuple(re.findall(r"[^\W\d_]+|\d+|[#+]", bare))


def has(heading: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(tokens(heading))


def state(cell: str, heading: str = "") -> State | None:
    """A yes or a no means something only under a heading that asks. A number never does."""
    word = " ".join(tokens(cell))
    if word in _YES | _NO and has(heading, FAILURE) != has(heading, SUSPENSION):
        if has(heading, _set("not non indicator code")):
            return None
        return "failed" if (word in _YES) == has(heading, FAILURE) else "suspended"
    return next((name for name, words in _STATES.items() if word in words), None)


def is_answer(cell: str) -> bool:
    return cell.casefold() in _YES | _NO


def same_name(given: str, name: str) -> bool:
    """Apart from case, how a number is spelled, and what separates several numbers."""
    if given.casefold().split() == name.casefold().split():
        return True
    if (number := numbers.plain(given)) is not None:
        return number == numbers.plain(name)
    ours, theirs = (re.split(r"\s*[-/,;_| ]\s*", text) for text in (given, name))
    return 1 < len(ours) == len(theirs) and all(map(same_name, ours, theirs))
