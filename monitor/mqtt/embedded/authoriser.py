"""Who may connect to the embedded broker, and what each may publish.

An event on another rig's topic is kept as a refusal, as is a reading that a rig may not send. Any
other publish that an account may not make is dropped.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from monitor.access.accounts import Account
from monitor.access.gate import Gate
from monitor.common.errors import LoginError, UnavailableError
from monitor.mqtt.topics import Topics


class Visitor(NamedTuple):
    """A client that is connected."""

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
        certificate_name: str | None,
        address: str,
        hang_up: Callable[[], None],
    ) -> Visitor | None:
        """None if the client is refused. A rig's certificate serves in place of a password."""
        gate, account = self._gate, None
        with suppress(UnavailableError):  # the accounts as last read will do
            await gate.refresh()
        if gate.guards_broker:
            account = gate.accounts.get(certificate_name or "")
            is_admitted = account is not None and account.is_rig
            if name and not is_admitted:
                with suppress(LoginError):
                    account = await gate.by_password(name, password or "", address)
                    is_admitted = True
            if not is_admitted:
                return None
        visitor = Visitor(account, hang_up)
        self._visitors.add(visitor)
        return visitor

    def leave(self, visitor: Visitor | None) -> None:
        if visitor is not None:
            self._visitors.discard(visitor)

    def may_publish(self, visitor: Visitor, topic: str) -> bool:
        if self._topics.is_daemon_only(topic):
            return False
        account = visitor.account
        if account is None:
            return True
        if not account.is_rig:
            return False
        _, channel, rig = self._topics.split(topic)
        return rig == account.name if channel == "events" else account.may_publish(topic)

    async def keep_watch(self) -> None:
        """Hang up on a client whose account has changed, or that now needs one."""
        gate = self._gate
        while True:
            await asyncio.sleep(1)
            with suppress(UnavailableError):
                await gate.refresh()
            for visitor in list(self._visitors):
                account = gate.accounts.get(visitor.name)
                if account != visitor.account or (gate.guards_broker and not account):
                    visitor.hang_up()
