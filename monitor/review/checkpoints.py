"""Signed statements that the log had a given hash at a given entry.

Somebody who can write to the database can rewrite the whole chain, or cut off its tail. They cannot
change a checkpoint that is kept elsewhere, nor sign a new one without the key.
"""

import os
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from secrets import token_hex
from typing import Any

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from platformdirs import user_state_path

from monitor.common import charsets, codec
from monitor.common.codec import Json
from monitor.common.errors import UserError
from monitor.common.files import read_bytes

FORMAT = "precede checkpoint 1"
_SIGNED = ("format", "database", "position", "hash", "at", "experiment", "extract")
_MAX_FILE_BYTES = 256 << 20


def key_path(given: str | None) -> Path:
    return Path(given) if given else user_state_path("precede", False) / "checkpoint.key"


def fingerprint(public_key: str) -> str:
    return sha256(b64decode(public_key)).hexdigest()[:32]


def _message(checkpoint: Json) -> bytes:
    return "\n".join(str(checkpoint.get(key) or "") for key in _SIGNED).encode()


class Key:
    def __init__(self, path: Path, create: bool = False) -> None:
        self.path = path
        try:
            if create and not path.exists():
                _create(path)
            private = serialization.load_pem_private_key(path.read_bytes(), None)
        except OSError as error:
            raise UserError(f"the key {path} cannot be used: {error.strerror}") from None
        except (ValueError, TypeError, UnsupportedAlgorithm):
            private = None
        if not isinstance(private, Ed25519PrivateKey):
            raise UserError(f"{path} is not an Ed25519 private key in PEM, without a passphrase")
        self._private = private
        self.public = b64encode(private.public_key().public_bytes_raw()).decode()
        self.fingerprint = fingerprint(self.public)

    def sign(self, **facts: object) -> Json:
        checkpoint = {"format": FORMAT} | facts
        signature = b64encode(self._private.sign(_message(checkpoint))).decode()
        return checkpoint | {"key": self.public, "signature": signature}


def _create(path: Path) -> None:
    """Whole or not at all, and never over another process's."""
    form = (
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.NoEncryption(),
    )
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    draft = path.with_name(f"{path.name}.{token_hex(4)}")
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(Ed25519PrivateKey.generate().private_bytes(*form))
        file.flush()
        os.fsync(file.fileno())
    with suppress(FileExistsError):
        os.link(draft, path)
    draft.unlink()


def fault(checkpoint: object, signer: str | None = None) -> str | None:
    """Why it cannot be trusted. `signer` is the fingerprint that its key must have."""
    if not (isinstance(checkpoint, dict) and checkpoint.get("format") == FORMAT):
        return "is not a checkpoint"
    try:
        key = Ed25519PublicKey.from_public_bytes(b64decode(checkpoint["key"]))
        key.verify(b64decode(checkpoint["signature"]), _message(checkpoint))
    except (InvalidSignature, KeyError, ValueError, TypeError):
        return "does not match its signature"
    if not (type(checkpoint.get("position")) is int and checkpoint.keys() >= set(_SIGNED[:5])):
        return "is not a checkpoint"
    if signer and (found := fingerprint(checkpoint["key"])) != signer.strip().lower():
        return f"was signed by the key {found}, and not by {signer}"
    return None


def read(path: Path) -> Iterator[Json]:
    """A checkpoint, one on each line, or a bundle with one."""
    return (one.get("checkpoint", one) if isinstance(one, dict) else one for one in documents(path))


def documents(path: Path) -> Iterator[Any]:
    try:
        data = read_bytes(path, _MAX_FILE_BYTES)
        data = data.decode(charsets.unicode_form(data)).encode()
        try:
            found = [codec.parse(data)]
        except ValueError:
            found = [codec.parse(line) for line in data.splitlines() if line.strip()]
    except UserError as error:
        raise UserError(f"{path} {error}") from None
    except ValueError as error:
        raise UserError(f"{path} is not valid JSON: {error}") from None
    if not found:
        raise UserError(f"{path} is empty")
    return iter(found)
