"""A relay between two loopback ports, which can be cut or stalled."""

import socket
import threading
from contextlib import suppress

from tests.support.servers import free_port


class Proxy:
    def __init__(self, target):
        self.port, self._target = free_port(), target
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self._ends, self._flowing = set(), threading.Event()
        self.resume = self._flowing.set
        self.stall = self._flowing.clear
        """Nothing gets through, not even a hang-up, and nothing is refused."""
        self.resume()
        self._marks = []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(("127.0.0.1", self._target))
                except OSError:
                    near.close()
                    continue
                for source, sink in ((near, far), (far, near)):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._ends.add(source)
                    threading.Thread(target=self._relay, args=(source, sink), daemon=True).start()

    def _relay(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65_536):
                if (marks := self._marks) and marks[0] in data:
                    at = data.index(marks.pop(0))
                    if not marks:
                        self.stall()
                    sink.sendall(data[:at])
                    data = data[at:]
                self._flowing.wait()
                sink.sendall(self.edit(data))
        self._flowing.wait()
        _hang_up(sink)
        _hang_up(source)
        self._ends.discard(source)
        source.close()

    def edit(self, data):
        return data

    def stall_at(self, *marks):
        """Once, just before the last of these, when they have come in turn."""
        self._marks = list(marks)

    @property
    def is_stalled(self):
        return not self._flowing.is_set()

    def cut(self):
        for end in list(self._ends):
            _hang_up(end)

    def close(self):
        _hang_up(self._listener)
        self._listener.close()
        self.cut()
        self.resume()


def _hang_up(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
