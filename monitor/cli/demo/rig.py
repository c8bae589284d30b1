"""A simulated rig. It speaks MQTT over a socket, exactly as a real one would."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from decimal import Decimal
from typing import Any

import aiomqtt

from monitor.common import codec
from monitor.common.addresses import Address
from monitor.common.codec import Json
from monitor.schema.payloads import Decision, Receipt, Status

_TIMEOUT_SECONDS = 30


class SimulatedRig:
    def __init__(self, client: aiomqtt.Client, experiment: str, name: str) -> None:
        self._client, self._topic, self._name = client, f"precede/{experiment}", name
        self._seq = 0
        self._decision: Decision | None = None
        self._status: Status | None = None

    @property
    def status(self) -> Status:
        assert self._status is not None, "a status comes before the first receipt"
        return self._status

    @classmethod
    @asynccontextmanager
    async def connect(
        cls, broker: Address, experiment: str, name: str
    ) -> AsyncIterator["SimulatedRig"]:
        async with aiomqtt.Client(broker.host, broker.port) as client:
            rig = cls(client, experiment, name)
            channels = ("decision", "status", f"receipts/{name}")
            await client.subscribe([(f"{rig._topic}/{channel}", 1) for channel in channels])
            yield rig

    async def _next_message(self, wanted: str) -> Any:
        """Read messages up to the next one on this channel."""
        async with asyncio.timeout(_TIMEOUT_SECONDS):
            async for message in self._client.messages:
                _prefix, _experiment, channel, *_ = message.topic.value.split("/")
                body = codec.parse(message.payload)
                if channel == "status":
                    self._status = body
                elif channel == "decision":
                    self._decision = body
                if channel == wanted:
                    return body
        raise AssertionError("the messages never end")

    async def report(self, kind: str, age: Decimal, **unit: str) -> Decision | None:
        return await self.send([{"type": kind, "age": age} | unit])

    async def send(self, events: list[Json]) -> Decision | None:
        """Send one message and wait for its receipt. Gives the decision, if there is one now."""
        self._seq += 1
        numbered = codec.dumps([event | {"seq": self._seq} for event in events])
        await self._client.publish(f"{self._topic}/events/{self._name}", numbered, qos=1)
        receipt: Receipt = await self._next_message("receipts")
        if receipt["status"] == "refused":
            raise RuntimeError(receipt["reason"])
        # Ages here pass far faster than in a lab, so let a stop that is on its way arrive.
        return await self.decision() if self.status["verdict"] else None

    async def decision(self) -> Decision:
        decision: Decision = self._decision or await self._next_message("decision")
        return decision
