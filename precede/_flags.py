"""Python's keywords as the commands' flags, so that the two cannot drift apart."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from difflib import get_close_matches
from functools import cache
from operator import index
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args

from engine.errors import DesignError
from monitor.common.errors import UserError
from precede._errors import Error

_Built = TypeVar("_Built")


@contextmanager
def plain_errors() -> Iterator[None]:
    """Raise `Error` for a user's mistake, with any flag in its advice named as a keyword."""
    try:
        yield
    except (UserError, DesignError) as error:
        raise Error(as_keywords(str(error))) from None


def as_keywords(text: str) -> str:
    text = re.sub(r"precede analyze .*--statistic (\S+)$", r'statistic="\1"', text)
    text = text.replace("--running", "running=True")
    return re.sub(r"(?<![\w-])--([a-z][a-z\d-]*)", lambda flag: flag[1].replace("-", "_"), text)


def check_keywords(keywords: Mapping[str, Any], *bundles: Callable[..., Any]) -> None:
    known = [name for bundle in bundles for name in _parameters(bundle)]
    for name in keywords.keys() - set(known):
        close = get_close_matches(name, known, 1)
        guess = f" (did you mean {close[0]}?)" if close else ""
        raise TypeError(f"unknown keyword {name!r}{guess}")


def built(bundle: Callable[..., _Built], keywords: Mapping[str, Any]) -> _Built:
    """Call a bundle with Python's values for its flags."""
    given = {}
    for name, parameter in _parameters(bundle).items():
        value = keywords.get(name)
        if value is None and parameter.default is parameter.empty:
            raise TypeError(f"the keyword {name!r} is missing")
        kind = get_args(parameter.annotation)[0]
        given[name] = parameter.default if value is None else _as_flag(name, value, kind)
    return bundle(**given)


@cache
def _parameters(bundle: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(bundle).parameters


def _as_flag(name: str, value: Any, kind: Any) -> Any:
    """As Typer would hand it over."""
    kinds = get_args(kind) if isinstance(kind, UnionType) else (kind,)
    parts = value if isinstance(value, list | tuple) else [value]
    if list[str] in kinds:
        return [str(part) for part in parts]
    try:
        if int in kinds:
            return index(value)
        if Decimal in kinds:
            return Decimal(str(value))
    except (TypeError, ArithmeticError):
        what = "whole number" if int in kinds else "number"
        raise UserError(f"{name} must be a {what}, not {value!r}") from None
    if bool in kinds:
        return bool(value)
    return Path(value) if Path in kinds else ",".join(map(str, parts))
