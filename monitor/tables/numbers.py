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
from monitor.tables.model import Typed

_AGE = re.compile(
    r"(?P<sign>>=?|<=?|≥|≤)? ?"
    r"(?P<digits>[-+]?(?:\d{1,3}(?:[ '’_]\d{3})+(?:[.,]\d*)?|[.,]?\d[\d.,]*))"  # noqa: RUF001
    r"(?P<exponent>[eE][-+]?\d{1,6})? ?(?P<suffix>[+*]|\(?[^\W\d_]{1,12}\.?\)?)?"
)
_FORMS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_BLANKS = {"", "-", "--", "–", "—", ".", "*", "na", "n/a", "nan", "null", "none", "#n/a"}  # noqa: RUF001
_ENDLESS = {"inf", "+inf", "infinity", "∞"}


class Written(NamedTuple):
    sign: str
    digits: str
    exponent: str
    suffix: str
    typed: bool

    def value(self, mark: str) -> Decimal:
        mark = "." if self.typed else mark
        if not _FORMS[mark].fullmatch(self.digits):
            raise ValueError(f"is not a number with a decimal {_NAMES[mark]}")
        plain = self.digits.replace("," if mark == "." else ".", "").replace(",", ".")
        return Decimal(plain + self.exponent)

    @property
    def marks(self) -> list[str]:
        return [mark for mark, form in _FORMS.items() if form.fullmatch(self.digits)]


_NAMES = {".": "point", ",": "comma"}


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANKS


def is_open(cell: str) -> bool:
    """Whether it can stand for the missing end of an interval."""
    return is_blank(cell) or cell.casefold().lstrip("-") in _ENDLESS


@lru_cache(maxsize=1 << 16, typed=True)
def written(cell: str) -> Written | None:
    text = unicodedata.normalize("NFKC", cell[:81]).replace("\u2212", "-")
    if len(cell) > 80 or not (found := _AGE.fullmatch(text)):
        return None
    digits = re.sub(r"[^-+.,\d]", "", found["digits"])
    suffix = (found["suffix"] or "").strip("().")
    parts = Written(
        found["sign"] or "", digits, found["exponent"] or "", suffix, type(cell) is Typed
    )
    return parts if parts.marks else None


def plain(cell: str) -> Decimal | None:
    """A bare number, for telling cells apart. Ages are read with the file's own mark."""
    if (parts := written(cell)) is None or parts.sign or parts.suffix or parts.exponent[5:]:
        return None
    return parts.value("," if "," in parts.digits and "," in parts.marks else parts.marks[0])


def whole(cell: str) -> int | None:
    """A count, in which three digits after a mark are thousands."""
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) and cell[1:] not in (".000", ",000"):
        return None if type(cell) is Typed else int(re.sub(r"\D", "", cell))
    number = plain(cell)
    return int(number) if number is not None and 0 <= number < 10**18 and number % 1 == 0 else None


def decimal_mark(cells: Iterable[tuple[str, str]], delimiter: str) -> str:
    """The mark that all of these ages use. Each comes with where it is."""
    proofs: dict[str, tuple[str, str]] = {}
    doubts: dict[str, tuple[str, str]] = {}
    wholes, doubtful = [], []
    for where, cell in cells:
        if (parts := written(cell)) is None or parts.typed:
            continue
        if not (own := set(parts.digits) & set(".,")):
            wholes.append(parts.value("."))
        elif len(parts.marks) == 1 or parts.exponent:
            proofs.setdefault(parts.marks[0] if len(parts.marks) == 1 else min(own), (where, cell))
        else:
            doubts.setdefault(min(own), (where, cell))
            doubtful.append(parts.value(min(own)))
    if len(proofs) == 2:
        (a, point), (b, comma) = proofs["."], proofs[","]
        raise UserError(f"{a} has {point} with a decimal point, but {b} has {comma} with a comma")
    if proofs or not doubts or (delimiter == "," and doubts.keys() == {"."}):
        return next(iter(proofs), ".")
    # As 1,089 among 761 and 907: as decimals, only the very smallest ages would have any.
    grouped = len(wholes) > 2 and 5 * max(doubtful) < median(wholes) and max(wholes) < 1_000
    usual, other = ",." if delimiter == ";" else ".,"
    if doubts.keys() == {other if grouped else usual}:
        return usual
    where, cell = doubts.get(other) or doubts[usual]
    raise UserError(
        f"{where}: {checks.quoted(cell)} could have a decimal mark or a thousands separator: give "
        "--decimal point or --decimal comma"
    )
