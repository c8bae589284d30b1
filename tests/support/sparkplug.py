"""An edge node for the tests. Its messages come from pysparkplug, not from precede's own schema."""

from tests.support.servers import library

psp = library("pysparkplug")

ALIASES = {"Hours": 1, "Vibration": 2, "Tripped": 3}
TYPES = {"Hours": psp.DataType.UINT32, "Vibration": psp.DataType.FLOAT}
SOURCE = {"topic": "spBv1.0/Lab/DDATA/Bench/{unit}", "age": "Hours", "value": "Vibration"}


class EdgeNode:
    """Hands each message to `send(topic, payload)`. Each unit is a device."""

    def __init__(self, send, seq=0, types=()):
        self.send, self.seq, self.session, self.now = send, seq, 0, 1_800_000_000_000
        self.types = TYPES | {"Tripped": psp.DataType.BOOLEAN} | dict(types)
        self.aliases = dict(ALIASES)

    def _next(self):
        self.now += 1000
        seq, self.seq = self.seq, (self.seq + 1) % 256
        return seq

    def _metrics(self, values, named, at=None, **flags):
        return tuple(
            psp.Metric(
                timestamp=at or self.now,
                name=name if named else None,
                alias=self.aliases[name],
                datatype=self.types[name],
                value=value,
                **flags,
            )
            for name, value in values.items()
        )

    def _session(self, number):
        return psp.Metric(self.now, "bdSeq", psp.DataType.INT64, value=number)

    def node_birth(self):
        self.session += 1
        birth = psp.NBirth(self.now, self._next(), (self._session(self.session),))
        self.send("spBv1.0/Lab/NBIRTH/Bench", birth.encode(include_dtypes=True))

    def node_death(self, session=None):
        death = psp.NDeath(self.now, self._session(session or self.session))
        self.send("spBv1.0/Lab/NDEATH/Bench", death.encode(include_dtypes=True))

    def birth(self, unit, **values):
        seq = self._next()
        birth = psp.DBirth(self.now, seq, self._metrics(values, named=True))
        self.send(f"spBv1.0/Lab/DBIRTH/Bench/{unit}", birth.encode(include_dtypes=True))

    def death(self, unit):
        self.send(f"spBv1.0/Lab/DDEATH/Bench/{unit}", psp.DDeath(self.now, self._next()).encode())

    def data(self, unit, stored_at=None, change=None, **values):
        """By alias alone, and without datatypes. `change` may rewrite the encoded payload."""
        seq = self._next()
        metrics = self._metrics(values, False, stored_at, is_historical=bool(stored_at))
        payload = psp.DData(self.now, seq, metrics).encode()
        self.send(f"spBv1.0/Lab/DDATA/Bench/{unit}", change(payload) if change else payload)
