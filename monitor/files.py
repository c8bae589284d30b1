"""Reading the plan and settings files that people save, in whatever way their editor saves them."""

import codecs
import tomllib
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

from monitor import codec
from monitor.errors import UserError
from monitor.plan import MAX_PLAN_BYTES

_MARKS = [  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_table(path: Path, warn: Callable[[str], None]) -> Any:
    """The contents of a TOML or JSON file. Errors leave it to the caller to name the file."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_PLAN_BYTES + 1)
    except OSError as error:
        raise UserError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_PLAN_BYTES:
        raise UserError(f"is larger than the limit of {MAX_PLAN_BYTES:,} bytes")
    text = _decode(data, warn).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    is_json = text.lstrip().startswith("{")
    try:
        return codec.parse(text.encode()) if is_json else tomllib.loads(text, parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise UserError(f"is not valid {'JSON' if is_json else 'TOML'}: {error}") from None


def _decode(data: bytes, warn: Callable[[str], None]) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    try:
        if encoding == "utf-8-sig":
            text = data.decode("cp1252")
            shown = text.split("\n")[line - 1].strip()[:80]
            warn(f"is not UTF-8, so it was read as Windows-1252. Check line {line}: {shown!r}")
            return text
    except UnicodeDecodeError:
        pass
    raise UserError(f"has an unknown encoding at line {line}: save it as UTF-8")
