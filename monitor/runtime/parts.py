"""The parts that last as long as the daemon, whether it serves or stands by."""

from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import Connection

from monitor.access.gate import Gate
from monitor.common.errors import UnavailableError
from monitor.mqtt.topics import Topics
from monitor.recording.recorder import Recorder
from monitor.review.checkpoints import key_path
from monitor.runtime import logs
from monitor.runtime.metrics import Metrics
from monitor.runtime.signer import Signer
from monitor.runtime.standby import Standby
from monitor.schema.settings import Settings
from monitor.store.database import DATABASE_DOWN, Database, cause
from monitor.store.lease import Lease

_T = TypeVar("_T")


class Parts:
    def __init__(self, database: Database, settings: Settings) -> None:
        self.database, self.settings = database, settings
        self.topics = Topics(settings.prefix)
        self.gate = Gate(self.read, settings.web_exposed, settings.broker_exposed)
        self.signer = Signer(database, key_path(settings.key), required=bool(settings.key))
        self.metrics = Metrics()
        self.lease: Lease | None = None
        """Only on Postgres, where several daemons may want to serve."""
        self.standby: Standby | None = None
        """Only on Postgres with an outside broker, where another daemon can stand in."""
        if not database.is_sqlite:
            self.lease = Lease(database, settings.share, sole=not settings.broker)
        if self.lease and settings.broker:
            self.standby = Standby(database, self.lease, settings, self.signer.fingerprint)

    async def read(self, query: Callable[[Connection], _T]) -> _T:
        """Run a query on another thread. Raises `UnavailableError` if the database is down."""
        try:
            return await self.database.read(query)
        except DATABASE_DOWN as error:
            raise UnavailableError(f"the database cannot be read: {cause(error)}") from None

    def committed(self, recorder: Recorder) -> None:
        self.signer.committed(recorder)
        self.metrics.committed(recorder)
        logs.committed(recorder.transaction.appended)
