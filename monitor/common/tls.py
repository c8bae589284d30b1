"""TLS, for servers and for clients. Certificates are always checked."""

import ssl

from monitor.common.errors import UserError


def server(cert: str, key: str | None, client_ca: str | None = None) -> ssl.SSLContext:
    """With `client_ca`, a client may show a certificate instead of a password."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    _load(context, client_ca, cert, key)
    context.verify_mode = ssl.CERT_OPTIONAL if client_ca else ssl.CERT_NONE
    return context


def client(ca: str | None, cert: str | None = None, key: str | None = None) -> ssl.SSLContext:
    """Without `ca`, the system's authorities are trusted."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if ca else ssl.create_default_context()
    _load(context, ca, cert, key)
    return context


def advice(error: object, where: str = "?ca=FILE", scheme: str = "mqtts") -> str | None:
    """For the failures to connect that TLS can cause. `where` is how to name an authority."""
    text = str(error)
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return f"if the lab's own authority issued its certificate, name that with {where}"
    if any(
        sign in text
        for sign in ("SSL", "reset by peer", "without sending a response", "without response")
    ):
        return f"use {scheme}:// if that port speaks TLS, and only then"
    return None


def explained(error: object) -> str:
    """A failure to connect to a broker, followed by any advice."""
    return ": ".join(filter(None, [str(error), advice(error)]))


def _load(context: ssl.SSLContext, ca: str | None, cert: str | None, key: str | None) -> None:
    what = f"the authority {ca}"
    try:
        if ca:
            context.load_verify_locations(ca)
        what = f"the certificate {cert} with the key {key or cert}"
        if cert:
            context.load_cert_chain(cert, key, password="")  # never ask on a terminal
    except (OSError, ValueError) as error:
        if isinstance(error, ssl.SSLError | ValueError):
            why = "it must be PEM, and a key must match and have no passphrase"
        else:
            why = str(error.strerror)
        raise UserError(f"{what} cannot be used: {why}") from None
