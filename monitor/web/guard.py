"""Keeping other web sites out.

There is no login, and a page from anywhere can make a browser call a loopback address. Such a
request shows a foreign Origin or, after DNS rebinding, a foreign Host.
"""

from urllib.parse import urlsplit

from fastapi import HTTPException, Request

from monitor.addresses import is_loopback

PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "frame-ancestors 'none'",
    "Cache-Control": "no-store",
}


async def same_site(request: Request) -> None:
    host = request.headers.get("host", "localhost")
    try:
        local = is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        local = False
    if not local:
        raise HTTPException(403, "the Host header must name a loopback address")
    if request.headers.get("origin", f"http://{host}") != f"http://{host}":
        raise HTTPException(403, "requests from other web sites are refused")
