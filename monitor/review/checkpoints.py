"""Signed statements that the log had a given hash at a given entry.

Somebody who can write to the database can rewrite the whole chain, or cut off its tail. They cannot
change a checkpoint that is kept elsewhere, nor sign a new one without the key.
"""

import os
from base64 import b64decode, b64encode
from collections.abc import Mapping
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from secrets import token_hex
from typing import Any, NotRequired, TypedDict, Unpack

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from platformdirs import user_state_path

from monitor.common import charsets, codec
from monitor.common.errors import UserError
from monitor.common.files import read_bytes

FORMAT = "precede checkpoint 1"
_REQUIRED_KEYS = ("format", "database", "position", "hash", "at")
_SIGNED_KEYS = (*_REQUIRED_KEYS, "experiment", "extract")
_FINGERPRINT_DIGITS = 32
_MAX_FILE_BYTES = 256 * 1024 * 1024


class Statement(TypedDict):
    """What a checkpoint vouches for."""

    database: str
    position: int
    hash: str
    at: str
    experiment: NotRequired[str]
    extract: NotRequired[str]
    """The digest of that experiment's entries. Only a bundle's checkpoint has these two."""


class Checkpoint(Statement):
    format: str
    key: str
    """The public key, in base64."""
    signature: str


def key_path(given: str | None) -> Path:
    return Path(given) if given else user_state_path("precede", appauthor=False) / "checkpoint.key"


def fingerprint(public_key: str) -> str:
    return sha256(b64decode(public_key)).hexdigest()[:_FINGERPRINT_DIGITS]


def _signed_bytes(checkpoint: Mapping[str, object]) -> bytes:
    return "\n".join(str(checkpoint.get(key) or "") for key in _SIGNED_KEYS).encode()


class Key:
    """The private key that signs checkpoints, read from its file."""

    def __init__(self, path: Path, create: bool = False) -> None:
        self.path = path
        try:
            if create and not path.exists():
                _create_key_file(path)
            private = serialization.load_pem_private_key(path.read_bytes(), password=None)
        except OSError as error:
            raise UserError(f"the key {path} cannot be used: {error.strerror}") from None
        except (ValueError, TypeError, UnsupportedAlgorithm):
            private = None
        if not isinstance(private, Ed25519PrivateKey):
            raise UserError(f"{path} is not an Ed25519 private key in PEM, without a passphrase")
        self._private = private
        self.public = b64encode(private.public_key().public_bytes_raw()).decode()
        self.fingerprint = fingerprint(self.public)

    def sign(self, **statement: Unpack[Statement]) -> Checkpoint:
        signature = self._private.sign(_signed_bytes({"format": FORMAT, **statement}))
        return {
            "format": FORMAT,
            **statement,
            "key": self.public,
            "signature": b64encode(signature).decode(),
        }


def _create_key_file(path: Path) -> None:
    """Write a draft and link it into place.

    A crash thus leaves no half-written key, and a key that another process has just made is kept.
    """
    pem = Ed25519PrivateKey.generate().private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.NoEncryption(),
    )
    path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    draft = path.with_name(f"{path.name}.{token_hex(4)}")
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(pem)
        file.flush()
        os.fsync(file.fileno())
    with suppress(FileExistsError):
        os.link(draft, path)
    draft.unlink()


def fault(checkpoint: object, signer: str | None = None) -> str | None:
    """Why it cannot be trusted, or None. `signer` is the fingerprint that its key must have."""
    if not (isinstance(checkpoint, dict) and checkpoint.get("format") == FORMAT):
        return "is not a checkpoint"
    try:
        key = Ed25519PublicKey.from_public_bytes(b64decode(checkpoint["key"]))
        key.verify(b64decode(checkpoint["signature"]), _signed_bytes(checkpoint))
    except (InvalidSignature, KeyError, ValueError, TypeError):
        return "does not match its signature"
    if type(checkpoint.get("position")) is not int or any(
        name not in checkpoint for name in _REQUIRED_KEYS
    ):
        return "is not a checkpoint"
    if signer:
        actual_signer = fingerprint(checkpoint["key"])
        if actual_signer != signer.strip().lower():
            return f"was signed by the key {actual_signer}, and not by {signer}"
    return None


def read(path: Path) -> list[Checkpoint]:
    """From a file that has one checkpoint, one on each line, or a bundle.

    They are not checked here: call `fault` on each before reading its keys.
    """
    return [
        document.get("checkpoint", document) if isinstance(document, dict) else document
        for document in read_documents(path)
    ]


def read_documents(path: Path) -> list[Any]:
    """The file's one JSON document, or else the one on each of its lines."""
    try:
        data = read_bytes(path, _MAX_FILE_BYTES)
        data = data.decode(charsets.unicode_form(data)).encode()
        try:
            documents = [codec.parse(data)]
        except ValueError:
            documents = [codec.parse(line) for line in data.splitlines() if line.strip()]
    except UserError as error:
        raise UserError(f"{path} {error}") from None
    except ValueError as error:
        raise UserError(f"{path} is not valid JSON: {error}") from None
    if not documents:
        raise UserError(f"{path} is empty")
    return documents
