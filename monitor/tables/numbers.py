"""Ages as people write them: with either decimal mark, grouped digits, a unit, or a + or > sign."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from statistics import median
from typing import NamedTuple

from monitor.common import checks
from monitor.common.errors import UserError
from monitor.tables.model import NumberCell

POWERS_OF_TEN = {"k": 3, "K": 3, "M": 6}
"""By the letters that may multiply an age, as in 152k."""

_MAX_LENGTH = 80
_MAX_PLAIN_EXPONENT_LENGTH = 5
_MAX_COUNT = 10**18
_AGE = re.compile(
    r"(?P<inequality>>=?|<=?|≥|≤)? ?"
    r"(?P<digits>[-+]?(?:\d{1,3}(?:[ '’_]\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*))"  # noqa: RUF001
    r"(?P<exponent>[eE][-+]?\d{1,6})? ?(?P<suffix>[kKM]?[+*]|\(?[^\W\d_]{1,12}\.?\)?)?"
)
_DIGITS_BY_MARK = {
    ".": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?"),  # 1,234.5
    ",": re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),  # 1.234,5
}
_MARK_NAMES = {".": "point", ",": "comma"}
_GIVEN_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_OTHER_MARK = {".": ",", ",": "."}
_BLANKS = {"", "-", "--", "–", "—", ".", "*", "na", "n/a", "nan", "null", "none", "#n/a"}  # noqa: RUF001
_INFINITIES = {"inf", "+inf", "infinity", "∞"}


class WrittenAge(NamedTuple):
    """The parts of a cell such as ">1,200.5e3 h". Its value depends on the decimal mark."""

    inequality: str
    digits: str
    """With any sign, points and commas."""
    exponent: str
    suffix: str
    """A unit, a letter for a status, + or *. A k or an M may multiply it."""
    is_number_cell: bool

    def value(self, mark: str) -> Decimal:
        """Raises `ValueError` if it cannot be read with this decimal mark."""
        if self.is_number_cell:
            mark = "."
        if not _DIGITS_BY_MARK[mark].fullmatch(self.digits):
            raise ValueError(f"is not a number with a decimal {_MARK_NAMES[mark]}")
        ungrouped = self.digits.replace(_OTHER_MARK[mark], "")
        return Decimal(ungrouped.replace(",", ".") + self.exponent)

    @property
    def possible_marks(self) -> list[str]:
        return [mark for mark, form in _DIGITS_BY_MARK.items() if form.fullmatch(self.digits)]


class AgeCell(NamedTuple):
    where: str
    text: str


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


def is_open_end(cell: str) -> bool:
    """Whether it can stand for the missing end of an interval."""
    return is_blank(cell) or cell.casefold().lstrip("-") in _INFINITIES


@lru_cache(maxsize=1 << 16, typed=True)
def written(cell: str) -> WrittenAge | None:
    """Its parts, if it looks like an age."""
    if len(cell) > _MAX_LENGTH:
        return None
    found = _AGE.fullmatch(unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-"))
    if not found:
        return None
    parts = WrittenAge(
        inequality=found["inequality"] or "",
        digits=re.sub(r"[^-+.,\d]", "", found["digits"]),
        exponent=found["exponent"] or "",
        suffix=(found["suffix"] or "").strip("()."),
        is_number_cell=type(cell) is NumberCell,
    )
    return parts if parts.possible_marks else None


def plain(cell: str) -> Decimal | None:
    """A bare number, for telling cells apart. Ages are read with the file's own mark instead."""
    parts = written(cell)
    if parts is None or parts.inequality or parts.suffix:
        return None
    if len(parts.exponent) > _MAX_PLAIN_EXPONENT_LENGTH:
        return None
    marks = parts.possible_marks
    return parts.value("," if "," in parts.digits and "," in marks else marks[0])


def roughly(parts: WrittenAge, mark: str) -> Decimal | None:
    """Its value with this decimal mark if that fits, and else with the other."""
    if len(parts.exponent) > _MAX_PLAIN_EXPONENT_LENGTH:
        return None
    value = parts.value(mark if mark in parts.possible_marks else _OTHER_MARK[mark])
    return value.scaleb(POWERS_OF_TEN.get(parts.suffix.rstrip("+*"), 0))


def usual_mark(delimiter: str) -> str:
    return "," if delimiter == ";" else "."


def whole(cell: str) -> int | None:
    """A count, in which three digits after a mark are thousands. But 2.000 is taken as 2."""
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) and cell[1:] not in (".000", ",000"):
        return None if type(cell) is NumberCell else int(re.sub(r"\D", "", cell))
    number = plain(cell)
    if number is None or not 0 <= number < _MAX_COUNT or number % 1 != 0:
        return None
    return int(number)


def chosen_mark(ages: Iterable[AgeCell], delimiter: str, given: str | None) -> str:
    """The decimal mark that the user has given, or else the one that these ages use."""
    if given and given not in _GIVEN_MARKS:
        raise UserError("--decimal must be point or comma")
    return _GIVEN_MARKS[given] if given else decimal_mark(ages, delimiter)


def value_of(cell: AgeCell, mark: str, what: str) -> Decimal:
    """A number with at most a unit after it. Raises `UserError`."""
    parts = written(cell.text)
    try:
        if parts is None or parts.inequality or parts.suffix.endswith(("+", "*")):
            raise ValueError("is not a number")
        return checks.signed(parts.value(mark))
    except ValueError as error:
        raise UserError(f"{cell.where}: {what} {checks.quoted(cell.text)} {error}") from None


def decimal_mark(ages: Iterable[AgeCell], delimiter: str) -> str:
    """The decimal mark that all of these ages use. Raises `UserError` if that is not clear.

    An age such as 1.5 proves its mark. One such as 1.500 is doubtful, as the mark could also
    separate thousands. If there are only doubtful ones, the file's delimiter and the size of the
    other ages must both point the same way.
    """
    proofs: dict[str, AgeCell] = {}  # the first for each mark
    doubts: dict[str, AgeCell] = {}
    without_mark: list[Decimal] = []
    doubtful_as_decimals: list[Decimal] = []
    for age in ages:
        parts = written(age.text)
        if parts is None or parts.is_number_cell:
            continue
        if "." not in parts.digits and "," not in parts.digits:
            without_mark.append(parts.value("."))
            continue
        possible = parts.possible_marks
        mark = "," if "," in parts.digits else "."
        if len(possible) == 1:
            proofs.setdefault(possible[0], age)
        elif parts.exponent:  # nobody groups the digits before an exponent
            proofs.setdefault(mark, age)
        else:
            doubts.setdefault(mark, age)
            doubtful_as_decimals.append(parts.value(mark))
    if len(proofs) == 2:
        point, comma = proofs["."], proofs[","]
        raise UserError(
            f"{point.where} has {point.text} with a decimal point, but {comma.where} has "
            f"{comma.text} with a comma"
        )
    if proofs:
        return next(iter(proofs))
    if not doubts or (delimiter == "," and doubts.keys() == {"."}):
        return "."
    usual = usual_mark(delimiter)
    other = _OTHER_MARK[usual]
    expected = other if _look_like_thousands(doubtful_as_decimals, without_mark) else usual
    if doubts.keys() == {expected}:
        return usual
    doubt = doubts.get(other) or doubts[usual]
    raise UserError(
        f"{doubt.where}: {checks.quoted(doubt.text)} could have a decimal mark or a thousands "
        "separator: give --decimal point or --decimal comma"
    )


def _look_like_thousands(as_decimals: list[Decimal], without_mark: list[Decimal]) -> bool:
    """As with 1,089 among 761 and 907. Read as decimals, only the tiniest ages would have any."""
    if len(without_mark) < 3 or max(without_mark) >= 1_000:
        return False
    return 5 * max(as_decimals) < median(without_mark)
