"""Checking credentials for the web server and the embedded broker."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from hashlib import sha256
from math import ceil
from typing import Any

import structlog
from sqlalchemy import Connection

from monitor.access import accounts
from monitor.access.accounts import Account
from monitor.access.throttle import Throttle
from monitor.common.errors import LoginError, ThrottledError

log = structlog.get_logger()

_LONGEST_NAME = 200

Read = Callable[[Callable[[Connection], Any]], Awaitable[Any]]


class Gate:
    def __init__(self, read: Read, web_exposed: bool = False, broker_exposed: bool = False) -> None:
        """What can be reached from other machines stays shut even if its last account goes."""
        self._read, self._web_exposed, self._broker_exposed = read, web_exposed, broker_exposed
        self._by_name, self._by_address = Throttle(free=5), Throttle(free=30)
        self._one_at_a_time = asyncio.Lock()
        self._proven: dict[str, bytes] = {}
        """By rig, a digest of its stored hash and of the password that last matched it."""
        self.accounts: dict[str, Account] = {}
        """As last read."""

    @property
    def guards_web(self) -> bool:
        return self._web_exposed or any(not account.is_rig for account in self.accounts.values())

    @property
    def guards_broker(self) -> bool:
        return self._broker_exposed or any(account.is_rig for account in self.accounts.values())

    async def refresh(self) -> None:
        self.accounts = await self._read(accounts.all_accounts)

    async def by_token(self, token: str) -> Account | None:
        name = await self._read(lambda db: accounts.account_of_token(db, token, time.time()))
        return self.accounts.get(name)

    async def by_password(self, name: str, password: str, address: str) -> Account:
        """Raises `LoginError`."""
        account = self.accounts.get(name)
        name = name[:_LONGEST_NAME]  # it is kept by the throttle, whether or not it is an account
        stored_hash = account.password if account else None
        proof = sha256(f"{stored_hash}{password}".encode(errors="replace")).digest()
        # A rig that has logged in before is not locked out by somebody else's guesses. Its
        # password is long and random, unless the lab chose one.
        if (
            account
            and account.is_rig
            and self._proven.get(name) == proof
            and not self._wait_of_address(address)
        ):
            return account
        async with self._one_at_a_time:
            now = time.monotonic()
            if wait := max(self._by_name.wait(name, now), self._wait_of_address(address)):
                raise ThrottledError(ceil(wait))
            is_right = await asyncio.to_thread(accounts.matches, account, password)
            if is_right and account:
                self._by_name.passed(name)
                if account.is_rig:
                    self._proven[name] = proof
                return account
            self._by_name.failed(name, now)
            self._by_address.failed(address, now)
        # A name that is no account's is not logged, as it may be a password in the wrong field.
        log.warning("login refused", account=account.name if account else None, address=address)
        raise LoginError("the name or the password is wrong")

    def _wait_of_address(self, address: str) -> float:
        return self._by_address.wait(address, time.monotonic())
