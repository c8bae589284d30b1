"""Accounts and tokens in the database. Each change is audited, but no secret is logged.

A token with a label is for a program, and one without is a browser's session. Only its digest is
stored.

A password is stored as an Argon2id hash. A daemon notices a change of accounts within a second.
"""

import secrets
from hashlib import sha256
from typing import NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from paho.mqtt.client import topic_matches_sub
from sqlalchemy import Connection, delete, insert, select

from monitor.common import checks, codec
from monitor.common.errors import ClashError, UserError
from monitor.schema.log_entries import AccountEntry
from monitor.store.schema import accounts, tokens
from monitor.store.transaction import Transaction

ROLES = ("viewer", "operator", "reviewer", "rig")
PASSWORD_LENGTHS = (8, 200)
SESSION_SECONDS = 12 * 3600
VIEWER_SESSION_SECONDS = 90 * 24 * 3600
"""A wall screen should not need a login every morning."""

_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)  # OWASP's minimum


class Account(NamedTuple):
    name: str
    roles: tuple[str, ...]
    password: str
    """Hashed."""
    topics: tuple[str, ...] = ()
    """Filters for the readings that a rig may publish."""

    @property
    def is_rig(self) -> bool:
        return "rig" in self.roles

    def can(self, role: str) -> bool:
        return role in self.roles or (role == "viewer" and not self.is_rig)

    def may_publish(self, topic: str) -> bool:
        return any(topic_matches_sub(wanted, topic) for wanted in self.topics)

    def checked(self) -> "Account":
        """A tidied copy. Raises `UserError` if it is not valid."""
        try:
            name = checks.rig_name(self.name)
            topics = tuple(checks.text(topic, 1_000) for topic in self.topics)
        except ValueError as error:
            raise UserError(f"a name or a topic {error}") from None
        if ":" in name or name == "precede":
            raise UserError("a name cannot hold a colon, or be the daemon's own")
        if not self.roles or not set(self.roles) <= set(ROLES):
            raise UserError(f"a role must be one of {', '.join(ROLES)}")
        if (self.is_rig and set(self.roles) != {"rig"}) or (topics and not self.is_rig):
            raise UserError("a rig has no other role, and only a rig has topics")
        return Account(name, tuple(dict.fromkeys(self.roles)), self.password, topics)


def hashed(password: str) -> str:
    low, high = PASSWORD_LENGTHS
    if not low <= len(password) <= high:
        raise UserError(f"a password must have from {low} to {high} characters")
    return _HASHER.hash(password.encode(errors="replace"))


def matches(account: Account | None, password: str) -> bool:
    _, longest = PASSWORD_LENGTHS
    given = password[: longest + 1].encode(errors="replace")  # cut, but still too long to match
    try:
        if account is None:
            _HASHER.hash(given)  # so that the time taken does not show which names have accounts
            return False
        return _HASHER.verify(account.password, given)
    except (VerificationError, InvalidHashError):
        return False


def all_accounts(db: Connection) -> dict[str, Account]:
    return {
        row.name: Account(row.name, tuple(row.roles.split()), row.password, _topics(row.topics))
        for row in db.execute(select(accounts).order_by(accounts.c.name))
    }


def _topics(stored: str) -> tuple[str, ...]:
    """A list that is damaged allows no topic."""
    try:
        return tuple(codec.loads(stored))
    except (ValueError, TypeError):
        return ()


def existing(db: Connection, name: str) -> Account:
    account = all_accounts(db).get(name)
    if account is None:
        raise ClashError(f"there is no account {checks.quoted(name)}")
    return account


def put(transaction: Transaction, account: Account, what: str, by: str) -> None:
    """A new password or role ends the account's sessions."""
    db, name = transaction.db, account.name
    before = all_accounts(db).get(name)
    if before and (before.roles, before.password) != (account.roles, account.password):
        db.execute(delete(tokens).where(tokens.c.account == name, tokens.c.label.is_(None)))
    db.execute(delete(accounts).where(accounts.c.name == name))
    row = {"roles": " ".join(account.roles), "topics": codec.dumps(account.topics)}
    db.execute(insert(accounts), account._asdict() | row)
    facts: AccountEntry = {
        "event": what,
        "account": name,
        "roles": account.roles,
        "topics": account.topics,
    }
    transaction.append(None, "account", by, facts)


def remove(transaction: Transaction, name: str, by: str) -> None:
    existing(transaction.db, name)
    transaction.db.execute(delete(tokens).where(tokens.c.account == name))
    transaction.db.execute(delete(accounts).where(accounts.c.name == name))
    transaction.append(None, "account", by, {"event": "removed", "account": name})


def _digest(token: str) -> str:
    return sha256(token.encode(errors="replace")).hexdigest()


def _issue(db: Connection, name: str, label: str | None, expires: float | None) -> str:
    token = f"precede_{secrets.token_urlsafe(32)}"
    db.execute(
        insert(tokens),
        {"digest": _digest(token), "account": name, "label": label, "expires": expires},
    )
    return token


def labels(db: Connection, name: str) -> list[str]:
    own = (tokens.c.account == name) & tokens.c.label.is_not(None)
    return sorted(db.scalars(select(tokens.c.label).where(own)))


def new_token(transaction: Transaction, name: str, label: str, days: int | None, by: str) -> str:
    existing(transaction.db, name)
    if label in labels(transaction.db, name):
        raise ClashError(f"{name} has a token called {label!r}: revoke it, or give another --label")
    facts: AccountEntry = {"event": "token made", "account": name, "label": label, "days": days}
    transaction.append(None, "account", by, facts)
    expires = transaction.now + days * 24 * 3600 if days else None
    return _issue(transaction.db, name, label, expires)


def revoke(transaction: Transaction, name: str, label: str, by: str) -> None:
    if label not in labels(transaction.db, name):
        raise ClashError(f"{checks.quoted(name)} has no token called {label!r}")
    transaction.db.execute(delete(tokens).where(tokens.c.account == name, tokens.c.label == label))
    transaction.append(
        None, "account", by, {"event": "token revoked", "account": name, "label": label}
    )


def lifetime(account: Account) -> int:
    """Of a browser's session, in seconds."""
    return VIEWER_SESSION_SECONDS if account.roles == ("viewer",) else SESSION_SECONDS


def open_session(transaction: Transaction, account: Account) -> str:
    stale = tokens.c.label.is_(None) & (tokens.c.expires < transaction.now)
    transaction.db.execute(delete(tokens).where(stale))
    transaction.append(
        None, "account", account.name, {"event": "logged in", "account": account.name}
    )
    return _issue(transaction.db, account.name, None, transaction.now + lifetime(account))


def close_session(transaction: Transaction, token: str) -> None:
    session = (tokens.c.digest == _digest(token)) & tokens.c.label.is_(None)
    transaction.db.execute(delete(tokens).where(session))


def account_of_token(db: Connection, token: str, now: float) -> str | None:
    """The name of the token's account. None if the token is unknown or has expired."""
    row = db.execute(select(tokens).where(tokens.c.digest == _digest(token))).first()
    return row.account if row and (row.expires is None or row.expires > now) else None
