"""Reading requests within their limits, and answering in JSON."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple
from urllib.parse import quote

from fastapi import HTTPException, Request, Response
from starlette.datastructures import UploadFile
from starlette.requests import ClientDisconnect

from monitor.common import checks, codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import MAX_PLAN_BYTES

MAX_QUERY_NUMBER = 2**53
"""The largest whole number that a query may hold. Every database can compare with it."""

_NUMBER = re.compile(r"[-+]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})([eE][-+]?\d{1,3})?", re.ASCII)
_WHOLE = {"n1", "n2", "r", "slots", "rigs", "pair"}
_LABELS = {
    "n1": "the number of baseline units",
    "n2": "the number of units of each candidate",
    "r": "the most candidate failures",
    "alpha": "the chance of a false claim",
    "power": "the chance of detecting the gain",
    "withdrawals": "the share of units lost",
    "after": "the age at which it last worked",
}
"""For an error, where a field's name is not what the page calls it."""


def as_json(value: Any, status: int = 200, headers: Mapping[str, str] = {}) -> Response:
    usual = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
    return Response(codec.dumps(value), status, usual | dict(headers), "application/json")


def go_to_experiment(name: str, warnings: Sequence[str] = (), done: str = "") -> Response:
    """A form's answer. The experiment's page then shows the warnings, and what has been `done`."""
    return as_json({"go": f"/experiments/{quote(name)}", "warnings": warnings, "done": done})


async def body(request: Request, limit: int) -> bytes:
    """Reading stops soon after the limit, so a longer result means that there was too much."""
    read = bytearray()
    try:
        async for chunk in request.stream():
            read += chunk
            if len(read) > limit:
                break
    except ClientDisconnect:
        raise HTTPException(400, "the request was cut short") from None
    return bytes(read)


async def _body_within_limit(request: Request, limit: int) -> bytes:
    read = await body(request, limit)
    if len(read) > limit:
        raise HTTPException(413, f"the request is past the limit of {limit:,} bytes")
    return read


async def document(request: Request, limit: int = MAX_PLAN_BYTES) -> Any:
    try:
        return codec.parse(await _body_within_limit(request, limit))
    except ValueError as error:
        raise UserError(f"the request is not valid JSON: {error}") from None


class Form(NamedTuple):
    fields: dict[str, str]
    """Without those left empty."""
    files: dict[str, tuple[str, bytes]]
    """The name and the content of the file in each field."""
    repeated: dict[str, list[str]]
    """Every value of each field, for boxes that share a name."""

    def some(self, *names: str) -> dict[str, str]:
        """Those of these fields that were filled in, without spaces at their ends."""
        return {name: self.fields[name].strip() for name in names if name in self.fields}

    def numbers(self, *names: str, prefix: str = "") -> Json:
        """Those of these fields that were filled in, without the prefix."""
        found: Json = {}
        for field, text in self.some(*(prefix + name for name in names)).items():
            name = field.removeprefix(prefix)
            label = _LABELS.get(name, name.replace("_", " "))
            if name in _WHOLE and not (text.isascii() and text.isdigit() and len(text) < 40):
                raise UserError(f"{label} must be a whole number, not {checks.quoted(text)}")
            if not _NUMBER.fullmatch(text):
                hint = ". Use a point for decimals, and no commas" if "," in text else ""
                raise UserError(f"{label} must be a number, not {checks.quoted(text)}{hint}")
            found[name] = int(text) if text.isdigit() else Decimal(text)
        return found


async def form(request: Request, limit: int = 2 * MAX_PLAN_BYTES, most_fields: int = 50) -> Form:
    content = await _body_within_limit(request, limit)
    found = Form(fields={}, files={}, repeated={})

    # The body was read here to enforce the limit, so Starlette's parser must be handed it again.
    async def receive_again() -> dict[str, Any]:
        return {"type": "http.request", "body": content}

    again = Request(request.scope, receive_again)
    async with again.form(max_files=2, max_fields=most_fields) as parts:
        for name, part in parts.multi_items():
            if isinstance(part, UploadFile) and part.filename:
                found.files[name] = part.filename, await part.read()
            elif isinstance(part, str) and part.strip():
                found.fields[name] = part
                found.repeated.setdefault(name, []).append(part)
    return found
