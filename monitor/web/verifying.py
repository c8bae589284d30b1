"""The page that checks a bundle, as `precede audit verify --bundle` does."""

from typing import cast

from fastapi import APIRouter, Request, Response

from monitor.common import codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.review import bundle
from monitor.store.folding import folded
from monitor.web import bodies
from monitor.web.bodies import as_json
from monitor.web.guard import ServiceDependency
from monitor.web.rendering import as_it_stands, page, render

router = APIRouter()

_MAX_BUNDLE_BYTES = 64 << 20


@router.get("/verify")
async def verify_page(request: Request) -> Response:
    return page(request, "verify.html")


def _verified(name: str, content: bytes, signer: str | None) -> Json:
    try:
        given = codec.parse(content)
    except ValueError as error:
        raise UserError(f"{name} is not a bundle: {error}") from None
    if not isinstance(given, dict) or given.get("format") != bundle.FORMAT:
        raise UserError(f"{name} is not a bundle that this release of precede can read")
    signed = cast(bundle.Bundle, given)
    found = bundle.verify(signed, signer)
    if found.problems or not any(entry["kind"] == "plan" for entry in signed["entries"]):
        return {"found": found}
    experiment = folded(bundle.entries_of(signed))
    return {"found": found, "e": as_it_stands(experiment), "checkpoint": signed["checkpoint"]}


@router.post("/forms/verify")
async def verify(request: Request, service: ServiceDependency) -> Response:
    form = await bodies.form(request, _MAX_BUNDLE_BYTES)
    if "file" not in form.files:
        raise UserError("choose a bundle")
    signer = form.some("signer").get("signer")
    verified = await service.compute(_verified, *form.files["file"], signer)
    shown = verified | {"asked": signer, "own": service.signer.fingerprint}
    return as_json({"html": render(request, "verified.html", **shown)})
