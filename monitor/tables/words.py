"""What headings and status cells mean.

Each set below is a vocabulary: the words, in several languages, that show a heading to be about one
thing. They are in lower case and without accents, as `tokens` gives them.
"""

import re
import unicodedata
from functools import lru_cache

from monitor.tables import numbers
from monitor.tables.model import UnitState


def _set(text: str) -> frozenset[str]:
    """Spaces separate the entries, and an underscore stands for a space within one."""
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
"""By each spelling, the name of a unit of age."""
AGE = _set(
    "age time times t life lives lifetime lifespan ttf duration runtime futime survtime eol nf "
    "operations distance actuations reversals zeit lebensdauer laufzeit lastspiele temps "
    "duree tiempo"
) | frozenset(AGE_UNITS)
NOT_LIFE = _set(
    "dwell hold soak ramp rest charge discharge burn start startup response per downtime repair "
    "warranty target planned"
)
"""These make a time a setting or a measurement."""
START = _set("start begin lower from left after l lo low last previous prev since von")
END = _set("end upper to right until u r hi high found first stop bis")
INTERVAL = _set(
    "inspected inspection inspect readout seen good ok pass passed working alive known check "
    "checked interval bound limit endpoint point state value"
)
"""These may go with a start, as in "Last seen good"."""
FAILURE = _set(
    "failed failure failures fail fails event events observed dead death broken ausfall "
    "ausgefallen defaillance fallo"
)
TAKEN_OFF = _set(
    "censored censor censoring cens suspended suspension suspensions removed withdrawn runout "
    "zensiert censure"
)
SUSPENSION = TAKEN_OFF | _set("survived running")
STATE = _set("status state fustat outcome result indicator delta zustand etat estado")
STATUS = FAILURE | SUSPENSION | STATE
ABOUT_STATUS = _set("f s p c code flag type test final end unit pass right")
"""These may go with a status, as in "Censoring code"."""
READOUT = _set("rej rejects rejected survivors surviving pass passed ss size cumulative cum risk")
"""These head a tally of the units at each readout."""
REJECTS = FAILURE | _set("rej reject rejects rejected")
TESTED = _set("tested ss size risk inspected sampled")
PASSED = _set("pass passed passes survivors surviving good ok remaining working alive")
CUMULATIVE = _set("cumulative cum total")
ENTRY = _set("entry entered truncation truncated trunc")
"""These head the age at which a unit was first watched."""
MODE = _set("mode modes cause mechanism")
COUNT = _set(
    "count counts qty quantity pcs pieces anzahl stuck haufigkeit effectif nb nombre cantidad"
)
FREQUENCY = _set("freq frequency weight")
"""Statistics packages head a count so, but these can also be measurements."""
PLURAL = _set("units samples devices items parts specimens")
NUMBER = _set("n number no num nr #")
GROUP = _set(
    "group groups grp design supplier vendor manufacturer type subset treatment variant material "
    "lot batch version protocol stress arm population condition model brand level formulation "
    "gruppe groupe grupo"
)
SURELY_UNIT = _set("unit serial sn specimen dut cell device")
UNIT = SURELY_UNIT | _set(
    "pair id sample item part name channel position slot index obs row replicate rep probe prufling"
)
RIG = _set("rig oven chamber bench stand station")
INCIDENTAL = _set(
    "operator technician tester by date temperature temp humidity voltage load site lab location "
    "shift side fixture hz"
)
"""These head what a lab records beside the lives, and a test has no use for."""
NOTES = _set("note notes comment comments remark remarks")
TOTALS = _set(
    "total totals subtotal sum mean means average averages avg median count min max sd std stdev "
    "summary statistics mttf mtbf summe gesamt mittelwert moyenne"
)
_FILLER = _set("of the in at or and is has did de")

LEFT_CENSORED = _set("left left_censored l lc")
"""Statuses for a unit that failed at some time before its age."""
_STATES: dict[UnitState, frozenset[str]] = {
    "failed": LEFT_CENSORED
    | _set(
        "f fail failed failure fails dead died death broken broke event exact uncensored "
        "not_censored observed complete interval interval_censored i ng nok ausgefallen ausfall "
        "bruch defekt defaillant defaillance fallo"
    ),
    "suspended": _set(
        "s c p susp suspended suspension suspend censored censor cens right right_censored rc "
        "survived survivor surviving unfailed not_failed no_failure did_not_fail runout ok pass "
        "passed alive working intact intakt durchlaufer zensiert censure censurado suspendu +"
    ),
    "running": _set("running still_running on_test in_test ongoing active"),
    "withdrawn": _set("withdrawn withdrawal removed taken_off"),
}
_NONE = _set("none no not nil nff ntf ok passed unfailed end still keine aucun")
_YES = _set("yes y true t ja oui si wahr x")
_NO = _set("no n false nein non falsch")


@lru_cache(maxsize=4_096)
def tokens(text: str) -> tuple[str, ...]:
    """In lower case and without accents, split at punctuation and at capitals within a word."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKD", text[:200]))
    bare = "".join(c for c in text if not unicodedata.combining(c)).casefold()
    bare = re.sub(r"\bs/n\b", "sn", re.sub(r"\brun[ -]out", "runout", bare))
    return tuple(re.findall(r"[^\W\d_]+|\d+|[#+]", bare))


def pattern(text: str) -> str:
    """With # for each number, so that R1 and R2 are alike."""
    return re.sub(r"\d+", "#", text)


def has(heading: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(tokens(heading))


def only(heading: str, words: frozenset[str]) -> bool:
    """Whether it says nothing else: "Failure" is a status, and "Failure analysis done" is not."""
    said = {word for word in tokens(heading) if not word.isdigit()} - _FILLER
    return bool(said) and said <= words


def state(cell: str, heading: str = "") -> UnitState | None:
    """The state that a status cell gives, if it is a known word.

    A yes or a no gives one only under a heading such as Failed or Censored. A number never does.
    """
    word = " ".join(tokens(cell))
    if word in _YES or word in _NO:
        question = re.sub(r"\(.*?\)", "", heading)
        if only(question, FAILURE):
            return "failed" if word in _YES else "suspended"
        if only(question, SUSPENSION):
            return "suspended" if word in _YES else "failed"
    known = next((name for name, words in _STATES.items() if word in words), None)
    if known or not (cell and is_failure_mode(heading)):
        return known
    is_none = numbers.is_blank(cell) or has(cell, SUSPENSION | _NONE)
    return "suspended" if is_none else "failed" if numbers.written(cell) is None else None


def is_failure_mode(heading: str) -> bool:
    """Under such a heading a unit has failed unless its cell says something like "none"."""
    return has(heading, MODE) and has(heading, FAILURE) and only(heading, MODE | FAILURE)


def is_yes_or_no(cell: str) -> bool:
    return cell.casefold() in _YES | _NO


def same_name(given: str, name: str) -> bool:
    """Apart from case, how a number is spelled, and what separates several numbers."""
    if given.casefold().split() == name.casefold().split():
        return True
    if (number := numbers.plain(given)) is not None:
        return number == numbers.plain(name)
    ours, theirs = (re.split(r"\s*[-/,;_| ]\s*", text) for text in (given, name))
    return 1 < len(ours) == len(theirs) and all(map(same_name, ours, theirs))
