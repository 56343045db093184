"""Two masters that share no code with the server: c104, and one of bare bytes for what c104 will not do."""

import select
import socket
import struct
import threading
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from typing import NamedTuple

import c104

from tests.relay.service.station.rig import PATIENCE_S, wait_until

STARTDT, STOPDT = 0x07, 0x13
_VALUES = {1: "<B", 30: "<B", 11: "<hB", 35: "<hB", 13: "<fB", 36: "<fB"}


class Seen(NamedTuple):
    name: str
    value: float | None
    cause: int
    wall_s: float | None
    type: int


def objects(asdu, names):
    """Those of a monitored type. An invalid value is None."""
    kind, count, cause, rest = asdu[0], asdu[1], asdu[2], asdu[6:]
    for _ in range(count if kind in _VALUES else 0):
        size = len(asdu[6:]) // count
        one, rest = rest[:size], rest[size:]
        fields = struct.unpack_from(_VALUES[kind], one, 3)
        value, wall_s = fields[0] & 1 if kind in (1, 30) else fields[0], None
        if kind >= 30:
            ms, minute, hour, day, month, year = struct.unpack("<H5B", one[-7:])
            wall_s = (
                datetime(2000 + year, month, day & 31, hour, minute & 63, tzinfo=UTC).timestamp() + ms / 1000
            )
        name = names[int.from_bytes(one[:3], "little")]
        yield Seen(name, None if fields[-1] & 0x80 else value, cause, wall_s, kind)


def request(kind, ioa=0, body=b"", cause=6, common_address=1):
    return struct.pack("<4BH", kind, 1, cause, 7, common_address) + ioa.to_bytes(3, "little") + body


def set_point(ioa, value, select, **header):
    return request(49, ioa, struct.pack("<hB", value, 0x80 * select), **header)


class BareMaster:
    """It acknowledges each frame as it reads it, unless `acknowledges` is false."""

    def __init__(self, port, points, source="127.0.0.1", start=True, link=None):
        self.link = link or socket.create_connection(("127.0.0.1", port), PATIENCE_S, (source, 0))
        self.link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.acknowledges, self.seen = True, []
        self._names = {point.ioa: name for name, point in points.items()}
        self._sent = self._received = 0
        if start:
            self.switch(STARTDT)

    def switch(self, function):
        self.link.sendall(bytes([0x68, 4, function, 0, 0, 0]))
        while self._frame()[0] != 2 * function - 3:
            pass

    def send(self, asdu):
        acknowledged = self._received * self.acknowledges
        self.link.sendall(struct.pack("<BBHH", 0x68, 4 + len(asdu), 2 * self._sent, 2 * acknowledged) + asdu)
        self._sent += 1

    def answer(self):
        """The next ASDU that is not a report."""
        while (frame := self._frame())[0] & 1 or frame[4] in _VALUES:
            pass
        return frame[4:]

    def ask(self, asdu):
        """The answer's cause, negative if the answer is. All else of it must mirror the request."""
        self.send(asdu)
        answer = self.answer()
        assert (answer[:2], answer[2] & 0x80, answer[3:]) == (asdu[:2], asdu[2] & 0x80, asdu[3:])
        return (answer[2] & 63) * (-1 if answer[2] & 0x40 else 1)

    def interrogate(self):
        before = len(self.seen)
        assert (self.ask(request(100, body=b"\x14")), self.answer()[2]) == (7, 10)
        return {seen.name: seen.value for seen in self.seen[before:] if seen.cause == 20}

    def until(self, condition):
        while not condition():
            self._frame()

    def events(self, name=None):
        return [seen for seen in self.seen if seen.cause == 3 and name in (None, seen.name)]

    def _frame(self):
        frame = self._read(self._read(2)[1])
        if not frame[0] & 1:
            self._received += 1
            self.seen += objects(frame[4:], self._names)
            if self.acknowledges:
                self.link.sendall(struct.pack("<BBHH", 0x68, 4, 1, 2 * self._received))
        elif frame[0] == 0x43:
            self.link.sendall(bytes([0x68, 4, 0x83, 0, 0, 0]))
        return frame

    def _read(self, count):
        data = b""
        while len(data) < count:
            if not (more := self.link.recv(count - len(data))):
                raise ConnectionResetError
            data += more
        return data


class Scada:
    """c104, set up from the lines of `linesel points --json` and nothing else."""

    def __init__(self, port, listed):
        self.client = c104.Client(tick_rate_ms=50, command_timeout_ms=1000 * PATIENCE_S)
        self.connection = self.client.add_connection("127.0.0.1", port, c104.Init.NONE)
        station = self.connection.add_station(listed[0]["common_address"])
        self.points = {p["name"]: station.add_point(p["ioa"], getattr(c104.Type, p["type"])) for p in listed}
        self._codes = {p["name"]: {text: int(code) for code, text in p["values"].items()} for p in listed}
        self.events = []
        """Name, value and time of each spontaneous report."""
        names = {p["ioa"]: p["name"] for p in listed}

        def received(
            point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
        ) -> c104.ResponseState:
            if message.cot == c104.Cot.SPONTANEOUS:
                name = names[point.io_address]
                self.events.append((name, self[name], point.recorded_at))
            return c104.ResponseState.SUCCESS

        for point in self.points.values():
            point.on_receive(received)

    def open(self):
        """c104 sometimes misses that it has connected, and then sends no STARTDT by itself."""
        wait_until(lambda: self.connection.is_connected)
        if self.connection.is_muted:
            self.connection.unmute()
        wait_until(lambda: self.connection.state == c104.ConnectionState.OPEN)

    def __getitem__(self, name):
        """The value's meaning where it has one, and None if it is invalid."""
        point = self.points[name]
        if not point.quality.is_good():
            return None
        meanings = {code: text for text, code in self._codes[name].items()}
        return meanings[int(point.value)] if meanings else point.value

    def command(self, name, meaning):
        point, code = self.points[name], self._codes[name][meaning]
        point.command_mode = c104.CommandMode.SELECT_AND_EXECUTE
        point.value = bool(code) if point.type == c104.Type.C_SC_NA_1 else c104.Int16(code)
        return point.transmit(c104.Cot.ACTIVATION)

    def history(self, name):
        return [value for other, value, _ in self.events if other == name]


@contextmanager
def _cable(port):
    """Yields a port that leads to this one, and breaks the connection at the end."""
    cut = threading.Event()

    def carry():
        with (
            suppress(OSError),
            listener.accept()[0] as near,
            socket.create_connection(("127.0.0.1", port)) as far,
        ):
            other = {near: far, far: near}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not cut.is_set():
                for source in select.select(other, [], [], 0.02)[0]:
                    if not (data := source.recv(1 << 14)):
                        return
                    other[source].sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE_S)
        thread = threading.Thread(target=carry)
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            cut.set()
            thread.join()


@contextmanager
def scada(port, listed, interrogate=True):
    """It ends with a broken connection. While c104 stops, it acknowledges events that it throws away."""
    with ExitStack() as last, _cable(port) as near:
        master = Scada(near, listed)
        last.callback(master.client.stop)
        last.callback(wait_until, lambda: not master.connection.is_connected)
        master.client.start()
        master.open()
        assert not interrogate or master.connection.interrogation(listed[0]["common_address"])
        yield master
