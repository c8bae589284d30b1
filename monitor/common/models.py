"""The base of everything that people write (plans and actions), with plain errors."""

import re
from decimal import Decimal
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

_MAX_FAULTS_SHOWN = 4
_MAX_KEY_SHOWN = 60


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
                raise ValueError(checks.unknown_key(key, list(cls.model_fields)))
        return given

    def given(self) -> dict[str, Any]:
        """The fields that have a value."""
        # Iterating over the model itself would also give its cached properties.
        fields = {key: getattr(self, key) for key in type(self).model_fields}
        return {key: value for key, value in fields.items() if value is not None}

    @classmethod
    def parse(cls, given: Any) -> Self:
        """Raises `UserError` with the first few faults, each by its key."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            faults = [
                _describe(fault) for fault in error.errors(include_url=False)[:_MAX_FAULTS_SHOWN]
            ]
            raise UserError("; ".join(faults)) from None


def _describe(fault: Any) -> str:
    """One of pydantic's errors, in plain words."""
    key = ".".join(_describe_step(step) for step in fault["loc"] if step != "[key]")
    if fault["type"] == "missing":
        return f"{key} is missing"
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    else:
        message = fault["msg"].replace("Input should", "must")
        message += f", not {checks.quoted(fault['input'])}"
    if not key:
        return message
    return f"{key} {message}" if message.startswith("must") else f"{key}: {message}"


def _describe_step(step: int | str) -> str:
    """One step of the path to a fault: a key, or a place in a list, which people count from 1."""
    text = str(step + 1 if isinstance(step, int) else step)
    return text if text.isprintable() and len(text) <= _MAX_KEY_SHOWN else checks.quoted(text)
