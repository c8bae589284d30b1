"""From the bytes of a CSV or TSV file to rows of cells.

Unicode and Windows-1252 are recognised. Another code page is too, if the user names a group in it
or no name depends on it.
"""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from monitor.common import charsets, checks
from monitor.common.errors import UserError
from monitor.tables import dates, numbers
from monitor.tables.layouts import tallies
from monitor.tables.model import MAX_CELLS, MAX_ROWS, Hints, Row, Sheet

_DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_DELIMITERS_BY_PREFERENCE = ("\t", ";", "|", ",")
"""Commas come last, as they may be decimal marks."""
_SPELLED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}
_CODE_PAGES = (
    "cp1252 cp1250 cp1251 cp1253 cp1254 cp1257 cp932 gb18030 cp949 cp950 mac_roman cp850 koi8_r"
)
_END_MARKER = "\x1a"
"""Put after the text. It ends up inside a cell only if a quotation mark is left open."""
_MAX_CELLS_WITH_EMPTY = 10 * MAX_CELLS
_MAX_EMPTY_CELLS_KEPT = 20
"""At the end of a row."""

# How much of the text is looked at, to tell a binary file and to guess the delimiter
_BINARY_SAMPLE_LENGTH = 4_096
_MAX_CONTROL_CHARACTERS = 8
_SAMPLE_LENGTH = 200_000
_SAMPLE_LINES = 200
_SAMPLE_LINE_LENGTH = 20_000

_INVISIBLE_EDGES = re.compile(r"^[\s\ufeff\u200b\u200e\u200f\u2060]+|(?<![\s\u200b])[\s\u200b]+$")
_LISTS_AFTER_NAMES = re.compile(r"(?:[^\n:,]++: ?\d[^\n:]*+\n*+)++")
"""Every line is like "old: 412, 530, 655"."""
_EXCEL_SEP_LINE = re.compile(r'"?sep=(?P<delimiter>[^"\n])"?[^\w\n]*(?=\n)', re.IGNORECASE)
_WHOLE_LINES_QUOTED = re.compile(r'("([^"\n]|"")*+"\n*+|\n)++')
"""As a spreadsheet saves a CSV file that it had opened all in one column."""


def clean(cell: str) -> str:
    cell = _INVISIBLE_EDGES.sub("", re.sub(r"[\t\r\n\x00\x1a]", " ", cell))
    if re.fullmatch(r'="[^"]*"', cell):  # this is how Excel is told to keep a cell as text
        return cell.removeprefix('="').removesuffix('"')
    return cell


def decode(data: bytes, hints: Hints) -> tuple[str, str]:
    """The text and its encoding. Letters in doubt become U+FFFD, which no name may hold."""
    encoding = hints.encoding or charsets.unicode_form(data)
    try:
        return data.decode(encoding), encoding.removesuffix("-sig").upper()
    except LookupError:
        raise UserError(f"there is no encoding {checks.quoted(encoding)}") from None
    except UnicodeError as error:
        if encoding != "utf-8-sig":
            offset = error.start if isinstance(error, UnicodeDecodeError) else 0
            row = data.count(b"\n", 0, offset) + 1
            raise UserError(f"row {row} is not {encoding}: give --encoding") from None
    # A group's name, as the user typed it, shows the code page.
    if non_ascii_groups := [name for name in hints.groups if not name.isascii()]:
        for page in ("utf-8", *_CODE_PAGES.split()):
            if all(name in data.decode(page, "replace") for name in non_ascii_groups):
                return data.decode(page, "replace"), page.upper()
    if charsets.is_western(data):
        return data.decode("cp1252"), "Windows-1252"
    return data.decode("utf-8-sig", "replace"), "an unknown encoding"


def split(text: str, encoding: str, hints: Hints) -> Sheet:
    text = re.sub("(?<!\r)\r++\n", "\n", text.lstrip("\ufeff"))
    for line_break in "\r\x85\u2028":
        text = text.replace(line_break, "\n")
    _check_is_small_text(text)
    if _LISTS_AFTER_NAMES.fullmatch(text) and text.count(",") > text.count(":"):
        text = text.replace(":", ",")
    delimiter = _SPELLED_DELIMITERS.get(hints.delimiter or "", hints.delimiter)
    if delimiter and (len(delimiter) > 1 or delimiter in '"\n\r'):
        raise UserError("--delimiter must be one character, or tab or space")
    if declared := _EXCEL_SEP_LINE.match(text):
        text = text[declared.end() :]
        delimiter = delimiter or declared["delimiter"]
    if not delimiter:
        if _WHOLE_LINES_QUOTED.fullmatch(text):
            text = re.sub(r'^"|"$', "", text, flags=re.MULTILINE).replace('""', '"')
        delimiter = _guess_delimiter(text)
    rows = [row for row in _rows(text, delimiter) if row.filled or row.number == hints.header_row]
    separated = _DELIMITER_NAMES.get(delimiter, repr(delimiter))
    return Sheet(rows, f"text in {encoding}, separated by {separated}", delimiter)


def _check_is_small_text(text: str) -> None:
    sample = text[:_BINARY_SAMPLE_LENGTH].rstrip("\x00")
    if len(re.findall("[\x00-\x08\x0e-\x19]", sample)) > _MAX_CONTROL_CHARACTERS:
        raise UserError("it is not a table: save it as CSV, TSV or xlsx")
    # Only lines with something in them count as rows, but the empty ones have a limit too.
    if text.count("\n") > MAX_CELLS or len(re.findall(r"\w.*", text)) > MAX_ROWS:
        raise UserError(f"it is past the limit of {MAX_ROWS:,} rows")


def _guess_delimiter(text: str) -> str:
    """Each is scored by the lines that it splits into cells of which one is a datum."""
    filled_lines = (line for line in text[:_SAMPLE_LENGTH].split("\n") if line.strip())
    lines = [line[:_SAMPLE_LINE_LENGTH] for line in islice(filled_lines, _SAMPLE_LINES)]
    scores = {
        delimiter: sum(_splits_into_data(line, delimiter) for line in lines)
        for delimiter in _DELIMITER_NAMES
    }
    best = max(scores[delimiter] for delimiter in _DELIMITERS_BY_PREFERENCE)
    if not best:
        return " " if scores[" "] else max(_DELIMITERS_BY_PREFERENCE, key=text.count)
    found = next(d for d in _DELIMITERS_BY_PREFERENCE if 2 * scores[d] > best)
    if found == "," and scores[" "] >= best and _has_only_decimal_commas(text):
        return " "
    return found


def _splits_into_data(line: str, delimiter: str) -> bool:
    cells = next(csv.reader([line], delimiter=delimiter))
    return len(cells) > 1 and any(
        numbers.written(cell) or dates.is_date(cell) or tallies.is_fraction(cell)
        for cell in map(clean, cells)
    )


def _has_only_decimal_commas(text: str) -> bool:
    """Whether every comma is between digits, and the heading has none."""
    heading = text.lstrip().partition("\n")[0]
    return "," not in heading and not re.search(r"\D,|,\D", text)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text.replace("\t", " "))
    lines = io.StringIO(f"{_without_padding(text, delimiter)}\n{_END_MARKER}")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    filled_count = 0
    cell_count = 0
    try:
        for cells in reader:
            # Cleaning is the slow part, so the cells are counted first.
            filled_count += len(cells) - cells.count("")
            cell_count += len(cells)
            has_too_many_filled = filled_count > MAX_CELLS + 1  # the end marker is one
            if has_too_many_filled or cell_count > _MAX_CELLS_WITH_EMPTY:
                raise UserError(f"it is past the limit of {MAX_CELLS:,} cells")
            if any(_swallows_rows(cell, delimiter) for cell in cells if "\n" in cell):
                raise UserError(f"row {number} has a quotation mark that is not closed")
            yield Row(number, [cell and clean(cell) for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise UserError(f"row {number} cannot be read: {error}") from None


def _without_padding(text: str, delimiter: str) -> str:
    """A spreadsheet can fill out each row, even an empty one, to thousands of columns."""
    lines = []
    for line in text.split("\n"):
        bare = line.rstrip(delimiter)
        is_padded = not bare or len(line) - len(bare) > _MAX_EMPTY_CELLS_KEPT
        lines.append(bare if is_padded else line)
    return "\n".join(lines)


def _swallows_rows(cell: str, delimiter: str) -> bool:
    """Whether a cell of several lines has taken in the end of the file, or rows of data."""
    if cell.endswith(_END_MARKER):
        return True
    for line in cell.split("\n")[1:]:
        parts = line.split(delimiter)
        if len(parts) > 1 and any(numbers.plain(clean(part)) is not None for part in parts):
            return True
    return False
