"""Who may connect to the embedded broker, and what each may publish."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import structlog

from monitor.access.accounts import Account
from monitor.access.gate import Gate
from monitor.common.errors import LoginError, UnavailableError
from monitor.mqtt.topics import Topics

log = structlog.get_logger()


class Visitor(NamedTuple):
    account: Account | None
    """As it was when it connected. None while the broker needs no login."""
    hang_up: Callable[[], None]

    @property
    def name(self) -> str:
        return self.account.name if self.account else ""


class Authoriser:
    def __init__(self, gate: Gate, topics: Topics) -> None:
        self._gate, self._topics = gate, topics
        self._visitors: set[Visitor] = set()

    async def admit(
        self,
        name: str | None,
        password: str | None,
        certified: str | None,
        address: str,
        hang_up: Callable[[], None],
    ) -> Visitor | None:
        gate, account = self._gate, None
        with suppress(UnavailableError):  # the accounts as last read will do
            await gate.refresh()
        if gate.guards_broker:
            account = gate.accounts.get(certified or "")
            if name and not (account and account.is_rig):
                with suppress(LoginError):
                    account = await gate.by_password(name, password or "", address)
                    certified = None
            if account is None or (certified and not account.is_rig):
                log.warning("a client without a valid login was refused", address=address)
                return None
        self._visitors.add(visitor := Visitor(account, hang_up))
        return visitor

    def leave(self, visitor: Visitor | None) -> None:
        self._visitors -= {visitor}

    def may_publish(self, visitor: Visitor, topic: str) -> bool:
        if self._topics.is_ours(topic) or (account := visitor.account) is None:
            return not self._topics.is_ours(topic)
        _, channel, rig = self._topics.split(topic)
        return account.is_rig and (
            rig == account.name if channel == "events" else account.may_publish(topic)
        )

    async def keep_watch(self) -> None:
        """Hang up on a client whose account has changed, or that now needs one."""
        gate = self._gate
        while True:
            await asyncio.sleep(1)
            with suppress(UnavailableError):
                await gate.refresh()
            for visitor in list(self._visitors):
                now = gate.accounts.get(visitor.name)
                if now != visitor.account or (gate.guards_broker and not now):
                    visitor.hang_up()
