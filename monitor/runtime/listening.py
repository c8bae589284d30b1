"""Listening for a person, on the daemon's own broker and no other."""

import asyncio

from monitor.common.errors import BrokerError, ClashError, UnavailableError, UserError
from monitor.mqtt.connecting import SHARED_CLIENT_ID
from monitor.mqtt.embedded.broker import EmbeddedBroker
from monitor.mqtt.outside import OutsideBroker
from monitor.mqtt.overhearing import Ear
from monitor.mqtt.topics import Topics
from monitor.present.overheard import Listening, described
from monitor.runtime.role import Role

MAX_SECONDS = 60
_MOST_AT_ONCE = 3


class Listeners:
    def __init__(self, role: Role, topics: Topics) -> None:
        self._role, self._topics = role, topics
        self._count = 0

    async def listen(self, topic_filter: str, seconds: float) -> Listening:
        ear = Ear(topic_filter, self._topics)
        if not 0 < seconds <= MAX_SECONDS:
            raise UserError(f"the page listens for up to {MAX_SECONDS} seconds")
        if self._count >= _MOST_AT_ONCE:
            raise ClashError("others are listening just now: try again in a minute")
        self._count += 1
        try:
            await self._listen(ear, seconds)
            return await asyncio.to_thread(
                described, ear.overheard, topic_filter, seconds, self._topics.is_reserved
            )
        except BrokerError as error:
            raise UnavailableError(f"the broker cannot be listened to: {error}") from None
        finally:
            self._count -= 1

    async def _listen(self, ear: Ear, seconds: float) -> None:
        broker = self._role.serving.broker if self._role.serving else None
        if isinstance(broker, EmbeddedBroker):
            await ear.listen_inside(broker.exchange, seconds)
        elif not isinstance(broker, OutsideBroker):
            raise UnavailableError("this daemon is standing by: listen on the one that serves")
        elif broker.trouble:
            raise BrokerError(broker.trouble)
        elif not broker.allows_another_connection:
            raise ClashError(
                f"listening from here might cut the daemon off, as it seems that {SHARED_CLIENT_ID}"
                ". Run the command precede listen with another login"
            )
        else:
            await ear.listen_outside(broker.url, seconds)
