"""JSON in which a number stays the decimal that was written."""

from decimal import Decimal
from typing import Any

import msgspec
import simplejson

MAX_DEPTH = 16
_MAX_NUMBER_LENGTH = 1_000
_TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep"

Json = dict[str, Any]


class NonFinite(str):
    """A NaN or Infinity as it was spelled, so that it can be refused by name."""


class _Encoder(simplejson.JSONEncoder):
    def default(self, value: Any) -> Any:
        if isinstance(value, msgspec.Struct):
            return msgspec.to_builtins(value, builtin_types=[Decimal])
        return super().default(value)


_ENCODER = _Encoder(
    separators=(",", ":"), use_decimal=True, ignore_nan=True, namedtuple_as_object=False
)
# Ten times quicker, but it does not escape other alphabets, and takes fewer types.
_QUICK_ENCODER = msgspec.json.Encoder(decimal_format="number")
_DECODER = simplejson.JSONDecoder(parse_float=Decimal)


def dumps(value: Any) -> str:
    """Compact ASCII, safe in any database column or terminal."""
    try:
        quick = _QUICK_ENCODER.encode(value)
        if quick.isascii():
            return quick.decode()
    except (TypeError, ValueError, OverflowError):
        pass
    return str(_ENCODER.encode(value))


def loads(text: str) -> Any:
    """For text that `dumps` wrote."""
    return _DECODER.decode(text)


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    found: Json = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key[:40]!r} appears twice")
        found[key] = value
    return found


def _decimal(text: str) -> Decimal:
    # Thousands of digits could be written back as an integer too long to read.
    if len(text) > _MAX_NUMBER_LENGTH:
        raise ValueError(f"a number has more than {_MAX_NUMBER_LENGTH:,} digits")
    return Decimal(text)


_STRICT_DECODER = simplejson.JSONDecoder(
    parse_float=_decimal,
    parse_constant=NonFinite,
    object_pairs_hook=_without_repeats,
    allow_nan=True,
)


_QUICK_DECODER = msgspec.json.Decoder(dict, float_hook=Decimal)


def _flat_object(data: bytes) -> Json | None:
    """Most messages are one. The quick decoder cannot see a repeated key, but the colons tell."""
    try:
        found: Json = _QUICK_DECODER.decode(data)
    except (ValueError, ArithmeticError):
        return None
    return found if data.count(b":") == len(found) and ord("[") not in data else None


def parse(data: bytes) -> Any:
    """For anybody else's JSON. Raises `ValueError` with the cause."""
    if len(data) <= _MAX_NUMBER_LENGTH and (flat := _flat_object(data)):
        return flat
    try:
        value = _STRICT_DECODER.decode(data.decode().removeprefix("\ufeff"))
    except UnicodeDecodeError as error:
        raise ValueError(f"byte {error.start} is not UTF-8") from None
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except ArithmeticError:
        raise ValueError("a number is out of range") from None
    # Few brackets cannot nest deeply, so most messages need no walk.
    if data.count(b"{") + data.count(b"[") > MAX_DEPTH and _is_too_deep(value):
        raise ValueError(_TOO_DEEP)
    return value


def _is_too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(MAX_DEPTH + 1):
        deeper: list[Any] = []
        for item in level:
            if type(item) is dict:
                deeper += item.values()
            elif type(item) is list:
                deeper += item
        if not deeper:
            return False
        level = deeper
    return True
