"""Starting an experiment, so that by the time the caller hears of it no event can be missed."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from monitor.common import checks, shares
from monitor.common.errors import BrokerError, UnavailableError, UserError
from monitor.fold import wording
from monitor.fold.experiment import Experiment
from monitor.fold.imports import Import
from monitor.mqtt.publisher import PublishingLink
from monitor.recording import meanwhile, plans
from monitor.recording.recorder import Recorder
from monitor.runtime.health import Health
from monitor.runtime.parts import Parts
from monitor.runtime.role import Role
from monitor.runtime.worker import Designer
from monitor.schema.marks import Mark
from monitor.schema.plan import Plan
from monitor.store import lease, queries

_BROKER_TIMEOUT = 10
"""The seconds that a start waits for a daemon to be connected to the broker."""
_HANDOVER_CHECKS = 40
_HANDOVER_PAUSE = 0.3
"""Seconds. It is also long enough for the daemon that takes up a plan to have subscribed."""


class Started(NamedTuple):
    is_new: bool
    warnings: list[str]


class Starter:
    def __init__(self, parts: Parts, role: Role, health: Health) -> None:
        self._parts, self._role, self._health = parts, role, health
        self._designer = Designer()

    async def start(
        self, plan: Plan, by: str, replace: bool, past: Import | None, seen: Mark | None
    ) -> Started:
        """With `past`, the experiment is under way already and starts with those events."""
        parts, name = self._parts, plan.id
        if reserved := next(filter(parts.topics.is_reserved, plan.routes), None):
            raise UserError(
                f"readings: {checks.quoted(reserved)} is one of the daemon's own topics"
            )
        design, law = await self._designer.solve(plan.request)
        await self._until_listened_for(name)
        if plan.test.removals and not await parts.read(lambda db: queries.exists(db, name)):
            await self._clear_old_commands(name)

        serving = self._role.serving_of(name)
        if past:
            # Bad events must be refused before the plan is written, so they are tried out first.
            await asyncio.to_thread(past.entry, Experiment.unstored(plan.to_dict(), design))
            work = partial(plans.start_under_way, plan=plan, design=design, law=law, past=past)
        else:
            work = partial(plans.start, plan=plan, design=design, law=law, by=by, replace=replace)

        def checked_work(recorder: Recorder) -> bool:
            if seen:
                meanwhile.check_replacement(recorder, name, seen)
            return work(recorder)

        is_new = await self._role.write(checked_work)

        warnings = await (serving.listen(name) if serving else self._until_taken_up(name))
        if is_new:
            warnings += await self._early_messages(name)
        return Started(is_new, warnings)

    async def _early_messages(self, name: str) -> list[str]:
        early = await self._parts.read(lambda db: queries.count_entries(db, name, "refusal"))
        if not early:
            return []
        return [
            f"{wording.plural(early, 'message')} came for {name} before this plan and did "
            "not count: have the rig send them again"
        ]

    async def _clear_old_commands(self, name: str) -> None:
        """The broker may have retained those of an earlier experiment with this id."""
        link: PublishingLink | None = self._parts.standby.link if self._parts.standby else None
        if serving := self._role.serving:
            link = serving.publisher.link
        if link:
            with suppress(BrokerError):
                for topic in await link.retained(self._parts.topics.of(name, "commands/+")):
                    await link.publish(topic, "", retain=True)

    async def _is_listened_for(self, name: str) -> bool:
        if serving := self._role.serving_of(name):
            return serving.publisher.live.is_set()
        if not self._parts.lease:
            return False
        return any(share.holds(name) for share in await self._parts.read(lease.connected_shares))

    async def _until_listened_for(self, name: str) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_BROKER_TIMEOUT):
                while not await self._is_listened_for(name):
                    await asyncio.sleep(0.05)
                return
        every_share = shares.all_of(self._parts.settings.share.of)
        share = next(share for share in every_share if share.holds(name))
        troubles = await self._health.troubles()
        why = "; ".join(f"{part}: {trouble}" for part, trouble in troubles.items() if trouble)
        why = why or f"no daemon for the share {share} is connected to the broker"
        raise UnavailableError(f"not started, as its events could be lost ({why})")

    async def _until_taken_up(self, name: str) -> list[str]:
        """Wait for the daemon that serves the experiment. Gives a warning if none does."""
        for _ in range(_HANDOVER_CHECKS):
            is_waiting = name in await self._parts.read(queries.handed_over)
            await asyncio.sleep(_HANDOVER_PAUSE)
            if not is_waiting:
                return []
        return ["no daemon has taken it up yet: is the one for its share running?"]
