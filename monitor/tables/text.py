"""From the bytes of a CSV or TSV file to rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from monitor.common import charsets, checks
from monitor.common.errors import UserError
from monitor.tables import numbers
from monitor.tables.model import MAX_CELLS, MAX_ROWS, Hints, Row, Sheet

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_CODE_PAGES = (
    "cp1252 cp1250 cp1251 cp1253 cp1254 cp1257 cp932 gb18030 cp949 cp950 mac_roman cp850 koi8_r"
)
_EDGES = re.compile(r"^[\s\ufeff\u200b\u200e\u200f\u2060]+|(?<![\s\u200b])[\s\u200b]+$")


def clean(cell: str) -> str:
    cell = _EDGES.sub("", re.sub(r"[\t\r\n\x00\x1a]", " ", cell))
    return cell[2:-1] if re.fullmatch(r'="[^"]*"', cell) else cell  # how Excel is told "as text"


def decode(data: bytes, hints: Hints) -> tuple[str, str]:
    """The text and its encoding. Letters in doubt become U+FFFD, which no name may hold."""
    encoding = hints.encoding or charsets.unicode_form(data)
    try:
        return data.decode(encoding), encoding.removesuffix("-sig").upper()
    except LookupError:
        raise UserError(f"there is no encoding {checks.quoted(encoding)}") from None
    except UnicodeError as error:
        if encoding != "utf-8-sig":
            row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise UserError(f"row {row} is not {encoding}: give --encoding") from None
    # A group's name, as the user typed it, shows the code page.
    if telling := [name for name in hints.groups if not name.isascii()]:
        for page in ("utf-8", *_CODE_PAGES.split()):
            if all(name in data.decode(page, "replace") for name in telling):
                return data.decode(page, "replace"), page.upper()
    if charsets.is_western(data):
        return data.decode("cp1252"), "Windows-1252"
    return data.decode("utf-8-sig", "replace"), "an unknown encoding"


def split(text: str, encoding: str, hints: Hints) -> Sheet:
    text = re.sub("\r+\n|[\r\x85\u2028]", "\n", text.lstrip("\ufeff"))
    if len(re.findall("[\x00-\x08\x0e-\x19]", text[:4_096].rstrip("\x00"))) > 8:
        raise UserError("it is not a table: save it as CSV, TSV or xlsx")
    if text.count("\n") > MAX_CELLS or len(re.findall(r"\w.*", text)) > MAX_ROWS:
        raise UserError(f"it is past the limit of {MAX_ROWS:,} rows")
    if re.fullmatch(r"(?:[^\n:,]++: ?\d[^\n:]*+\n*+)++", text) and text.count(",") > text.count(
        ":"
    ):
        text = text.replace(":", ",")  # old: 412, 530, 655
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(hints.delimiter or "", hints.delimiter)
    if delimiter and (len(delimiter) > 1 or delimiter in '"\n\r'):
        raise UserError("--delimiter must be one character, or tab or space")
    if declared := re.match(r'"?sep=([^"\n])"?[^\w\n]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if not delimiter and re.fullmatch(r'("([^"\n]|"")*+"\n*+|\n)++', text):
        text = re.sub(r'^"|"$', "", text, flags=re.MULTILINE).replace(
            '""', '"'
        )  # all in one column
    delimiter = delimiter or _sniff(text)
    rows, cells = [], 0
    for row in _rows(text, delimiter):
        if (cells := cells + len(row.filled)) > MAX_CELLS:
            raise UserError(f"it is past the limit of {MAX_CELLS:,} cells")
        rows.append(row)
    separated = _DELIMITERS.get(delimiter, repr(delimiter))
    return Sheet(rows, f"text in {encoding}, separated by {separated}", delimiter)


def _sniff(text: str) -> str:
    """Commas come late, as they may be decimal marks."""

    def score(delimiter: str) -> int:
        lines = (line for line in text[:200_000].split("\n") if line.strip())
        rows = (
            next(csv.reader([line[:20_000]], delimiter=delimiter)) for line in islice(lines, 200)
        )
        return sum(len(row) > 1 and any(numbers.written(clean(c)) for c in row) for row in rows)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    if best := max(scores[delimiter] for delimiter in "\t;|,"):
        found = next(d for d in "\t;|," if 2 * scores[d] > best)
        # With spaces and decimal commas, a heading has no comma.
        head = text.lstrip().partition("\n")[0]
        spaced = scores[" "] >= best and not re.search(r"\D,|,\D", text) and "," not in head
        return " " if found == "," and spaced else found
    return " " if scores[" "] else max("\t;|,", key=text.count)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text + "\n\x1a"), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if any(_swallows_rows(cell, delimiter) for cell in cells if "\n" in cell):
                raise UserError(f"row {number} has a quotation mark that is not closed")
            yield Row(number, [clean(cell) for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise UserError(f"row {number} cannot be read: {error}") from None


def _swallows_rows(cell: str, delimiter: str) -> bool:
    later = (line.split(delimiter) for line in cell.split("\n")[1:])
    return cell.endswith("\x1a") or any(
        len(parts) > 1 and any(numbers.plain(clean(part)) is not None for part in parts)
        for parts in later
    )
