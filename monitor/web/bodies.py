"""Reading requests within their limits, and answering in JSON."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fastapi import HTTPException, Request, Response
from starlette.datastructures import UploadFile
from starlette.requests import ClientDisconnect

from monitor.common import codec
from monitor.common.errors import UserError
from monitor.common.files import MAX_PLAN_BYTES

MAX_QUERY_NUMBER = 2**53
"""The largest whole number that a query may hold. Every database can compare with it."""


def as_json(value: Any, status: int = 200, headers: Mapping[str, str] = {}) -> Response:
    usual = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"}
    return Response(codec.dumps(value), status, usual | dict(headers), "application/json")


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

    def some(self, *names: str) -> dict[str, str]:
        """Those of these fields that were filled in, without spaces at their ends."""
        return {name: self.fields[name].strip() for name in names if name in self.fields}


async def form(request: Request, limit: int = 2 * MAX_PLAN_BYTES) -> Form:
    content = await _body_within_limit(request, limit)
    found = Form(fields={}, files={})

    # The body was read here to enforce the limit, so Starlette's parser must be handed it again.
    async def receive_again() -> dict[str, Any]:
        return {"type": "http.request", "body": content}

    async with Request(request.scope, receive_again).form(max_files=2, max_fields=50) as parts:
        for name, part in parts.items():
            if isinstance(part, UploadFile) and part.filename:
                found.files[name] = part.filename, await part.read()
            elif isinstance(part, str) and part.strip():
                found.fields[name] = part
    return found
