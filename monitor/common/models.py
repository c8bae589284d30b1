"""The base of everything that people write (plans, actions, settings), with plain errors."""

import re
from decimal import Decimal
from difflib import get_close_matches
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    model_validator,
)

from monitor.common import checks
from monitor.common.errors import UserError


def unquoted(given: Any) -> Any:
    """A number that a person put in quotes, as a number."""
    if isinstance(given, str) and re.fullmatch(r"\d{1,30}(\.\d{1,30})?", given, re.ASCII):
        return Decimal(given) if "." in given else int(given)
    return given


Name = Annotated[str, PlainValidator(checks.name)]
RigName = Annotated[str, PlainValidator(checks.rig_name)]
Number = Annotated[Decimal, PlainValidator(lambda given: checks.number(unquoted(given)))]
Whole = Annotated[int, BeforeValidator(unquoted)]


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"must be a table of keys and values, not {checks.quoted(given)}")
        for key in given:
            if key not in cls.model_fields:
                guess = get_close_matches(key[:40].lower(), cls.model_fields, 1)
                hint = f"did you mean {guess[0]}?" if guess else ", ".join(cls.model_fields)
                raise ValueError(
                    f"unknown key {checks.quoted(key)} ({'' if guess else 'the keys are '}{hint})"
                )
        return given

    def given(self) -> dict[str, Any]:
        """The fields that have a value."""
        fields = {key: getattr(self, key) for key in type(self).model_fields}
        return {key: value for key, value in fields.items() if value is not None}

    @classmethod
    def parse(cls, given: Any) -> Self:
        """Raises `UserError` with the first few faults, each by its key."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            faults = [_describe(fault) for fault in error.errors(include_url=False)[:4]]
            raise UserError("; ".join(faults)) from None


def _describe(fault: Any) -> str:
    parts = (
        str(part + 1 if isinstance(part, int) else part) for part in fault["loc"] if part != "[key]"
    )
    key = ".".join(p if p.isprintable() and len(p) <= 60 else checks.quoted(p) for p in parts)
    if fault["type"] == "missing":
        return f"{key} is missing"
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    else:
        message = fault["msg"].replace("Input should", "must")
        message += f", not {checks.quoted(fault['input'])}"
    return f"{key}{' ' if message.startswith('must') else ': '}{message}" if key else message
