"""Reading the plan and settings files that people save, in whatever way their editor saves them."""

import re
import tomllib
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any, BinaryIO

from monitor.common import charsets, codec
from monitor.common.errors import UserError

MAX_PLAN_BYTES = 1 << 20

_SECRET = re.compile(r"://|@|token|password|secret|^\W*(db|broker|url)\b", re.IGNORECASE)
"""Marks a line that may hold a secret. An error does not quote it, as errors can reach a log."""
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
"""The line that opens or closes a block of code in Markdown, which gets pasted along with it."""
_DOS_END_OF_FILE = "\x1a"


def read_table(path: Path, warn: Callable[[str], None]) -> Any:
    """The contents of a TOML or JSON file. Errors and warnings name the file."""
    try:
        data = read_bytes(path, MAX_PLAN_BYTES)
        return parse_table(data, lambda warning: warn(f"{path} {warning}"))
    except UserError as error:
        raise UserError(f"{path} {error}") from None


def write_file(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}") from None


def read_bytes(path: Path, limit: int) -> bytes:
    """Raises `UserError` with what is wrong, to follow the file's name."""
    try:
        with path.open("rb") as file:
            return read_stream(file, limit)
    except OSError as error:
        raise UserError(f"cannot be read: {error.strerror}") from None


def read_stream(file: BinaryIO, limit: int) -> bytes:
    data = file.read(limit + 1)
    if len(data) > limit:
        raise UserError(f"is larger than the limit of {limit:,} bytes")
    return data


def parse_table(data: bytes, warn: Callable[[str], None]) -> Any:
    """Errors and warnings are worded to follow the file's name."""
    encoding = charsets.unicode_form(data)
    try:
        return _parse(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    with suppress(UserError):
        table = _parse(data.decode(encoding, "replace"))
        if "\ufffd" not in repr(table):
            return table  # the bytes that could not be decoded were all in comments
    if encoding != "utf-8-sig" or not charsets.is_western(data):
        raise UserError(f"has an unknown encoding at line {line}: save it as UTF-8")
    warn(f"is not UTF-8, so it was read as Windows-1252: check the text at line {line}")
    return _parse(data.decode("cp1252"))


def _parse(text: str) -> Any:
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip(_DOS_END_OF_FILE)
    text = _FENCE.sub("", text)
    is_json = text.lstrip().startswith("{")
    # Text pasted from a page has no-break spaces. They are mended only if they are in the way.
    for attempt in (text, text.replace("\xa0", " ")):
        try:
            if is_json:
                return codec.parse(attempt.encode())
            return tomllib.loads(attempt, parse_float=Decimal)
        except (ValueError, ArithmeticError, RecursionError) as error:
            fault = str(error)
    language = "JSON" if is_json else "TOML"
    raise UserError(f"is not valid {language}: {_with_its_line(fault, text)}")


def _with_its_line(fault: str, text: str) -> str:
    """A parser's message, followed by the line that it speaks of if that is safe to show."""
    lines = text.split("\n")
    found = re.search(r"line (?P<number>\d+)", fault)
    if not found or int(found["number"]) > len(lines):
        return fault
    line = lines[int(found["number"]) - 1].strip()
    return fault if _SECRET.search(line) else f"{fault}: {line[:80]!r}"
