"""Trips through a Modbus device that is busy, hangs up or is away. The clock is the test's own."""

import select
import socket
from types import SimpleNamespace

import pytest

from protocols.modbus import coils
from relay.core.events import Alarm
from relay.service.host import Host
from relay.service.outputs import Outputs
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import OutputState
from relay.service.remote_io import CLOSE_PATIENCE_S
from settings.model import Settings

TRIP, CLOSE, NONE = OutputState(trips=frozenset({"L2"})), OutputState(closes=frozenset({"L2"})), OutputState()
TRIP_COIL, CLOSE_COIL = 17, 27
BUSY, HANG_UP, SILENT, THEN_HANG_UP = 6, "hang up", "silent", "then hang up"
STEP_S = 0.002


class Bench:
    """The outputs and a device, in one thread. `behave(value)` gives an exception code, another trouble, or None."""

    def __init__(self, monkeypatch, **device):
        self.now_s, self.behave, self.breaker_closed = 0.0, lambda value: None, True
        self.requests, self.changes, self._held = [], [], {}
        self._listener, self._link = socket.create_server(("127.0.0.1", 0)), None
        monkeypatch.setattr(Host, "monotonic", lambda _: self.now_s)
        feeders = [
            {"name": f"L{n}", "residual_current": f"I{n}", "trip_coil": 15 + n, "close_coil": 25 + n}
            for n in (1, 2)
        ]
        bus = {
            "name": "I",
            "rated_kv": 10,
            "earthing": "isolated",
            "residual_voltage": "U",
            "feeder": feeders,
        }
        device |= {"address": "127.0.0.1", "port": self._listener.getsockname()[1]}
        data = {"frequency_hz": 50, "armed": True, "bus": [bus], "station": {"remote_io": device}}
        self.outputs = Outputs(Settings.model_validate(data), NONE)
        self.run(0.1)

    def run(self, seconds):
        alarms = [Alarm(0, "I", "breaker_failure", "L2", True, "")] * self.breaker_closed
        for _ in range(round(seconds / STEP_S)):
            self.now_s += STEP_S
            self.outputs.poll(lambda: SimpleNamespace(alarms=alarms), self.now_s)
            self._serve()

    def command(self, state=TRIP):
        """For as long as the core holds one that is not obeyed."""
        self.outputs.drive(state)
        self.run(0.25)
        self.outputs.drive(NONE)

    def misbehave(self, trouble, seconds=None, value=None):
        """Once, or for so long; to every request, or to those with this value."""
        until_s, left = self.now_s + (seconds or 99), [trouble]

        def behave(asked):
            if value in (None, asked) and self.now_s < until_s and left:
                return trouble if seconds else left.pop()
            return None

        self.behave = behave

    @property
    def pulse(self):
        """The one pulse so far: its coil, beginning and length."""
        (on_s, coil, on), (off_s, same, off) = self.changes
        assert (same, bool(on), off) == (coil, True, 0)
        return coil, on_s, off_s - on_s

    @property
    def alarm(self):
        self.outputs.review(supervisor := AlarmSupervisor(), [], self.now_s)
        return " ".join(alarm.text for alarm in supervisor.review(self.now_s, 0))

    def close(self):
        for link in filter(None, (self._listener, self._link)):
            link.close()

    def _serve(self):
        if select.select([self._listener], [], [], 0)[0]:
            self._hang_up()
            self._link = self._listener.accept()[0]
            self._link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._link and select.select([self._link], [], [], 0)[0]:
            try:
                self._answer(self._link.recv(99))
            except OSError:
                self._hang_up()

    def _answer(self, request):
        address, value = (
            int.from_bytes(request[8:10]),
            int.from_bytes(request[-1 if request[7] == 15 else -2 :]),
        )
        value = bool(value) if request[7] == 5 else value
        self.requests.append((self.now_s, request))
        trouble = self.behave(value)
        if trouble in (None, THEN_HANG_UP):
            if self._held.get(address, 0) != value:
                self.changes.append((self.now_s, address, value))
            self._held[address] = value
            self._link.send(request[:4] + b"\0\6" + request[6:12])
        elif isinstance(trouble, int):
            self._link.send(request[:4] + bytes([0, 3, request[6], request[7] | 0x80, trouble]))
        if trouble in (HANG_UP, THEN_HANG_UP):
            self._hang_up()

    def _hang_up(self):
        if self._link:
            self._link.close()
        self._link = None


@pytest.fixture
def make(monkeypatch):
    made = []
    yield lambda **device: made.append(Bench(monkeypatch, **device)) or made[-1]
    for bench in made:
        bench.close()


@pytest.mark.parametrize(
    ("trouble", "seconds", "latest_s"),
    [
        (None, None, 0.005),
        (BUSY, None, 0.01),
        (HANG_UP, None, 0.01),
        (THEN_HANG_UP, 9, 0.01),
        (SILENT, None, 0.52),
        (BUSY, 0.2, 0.26),
        (BUSY, 3, 3.06),
        (HANG_UP, 3, 3.06),
    ],
)
@pytest.mark.parametrize(("state", "coil"), [(TRIP, TRIP_COIL), (CLOSE, CLOSE_COIL)], ids=["trip", "close"])
def test_a_command_stands_until_it_is_taken_and_then_gets_its_full_pulse(
    make, state, coil, trouble, seconds, latest_s
):
    bench = make()
    bench.misbehave(trouble, seconds)
    bench.command(state)
    bench.run(latest_s + 0.2)
    written, on_s, length_s = bench.pulse
    assert (written, on_s - 0.1 < latest_s) == (coil, True)
    assert length_s == pytest.approx(0.26, abs=0.011)
    assert len(bench.requests) < 50 + 60 * (latest_s + 0.2) or trouble == THEN_HANG_UP


@pytest.mark.parametrize("trouble", [BUSY, 4, HANG_UP])
def test_a_refused_release_is_repeated_until_the_coil_is_off(make, trouble):
    bench = make()
    bench.misbehave(trouble, 1, value=False)
    bench.command()
    bench.run(0.9)
    assert bench.pulse[2] == pytest.approx(1, abs=0.06)
    assert bench.alarm == ""


@pytest.mark.parametrize("why", ["the fault is over", "blocked", "stopped"])
def test_a_trip_that_is_no_longer_wanted_never_goes_out(make, why):
    bench = make()
    bench.misbehave(BUSY, 1)
    bench.command()
    assert "exception 6 (it is busy)" in bench.alarm
    if why == "blocked":
        bench.outputs.drive(OutputState("blocked"))
    elif why == "stopped":
        bench.outputs.cancel(["L1", "L2"])
    bench.breaker_closed = why != "the fault is over"
    bench.run(2)
    assert bench.changes == []


def test_a_close_is_not_sent_much_later_nor_after_a_trip(make):
    late = make()
    late.misbehave(BUSY, CLOSE_PATIENCE_S + 0.1)
    late.command(CLOSE)
    late.run(CLOSE_PATIENCE_S + 1)
    overruled = make()
    overruled.misbehave(BUSY, 0.6)
    overruled.command(CLOSE)
    overruled.command(TRIP)
    overruled.run(1)
    assert (late.changes, overruled.pulse[0]) == ([], TRIP_COIL)


@pytest.mark.parametrize("timeout_s", [0.05, 0.5, 5])
def test_the_refresh_period_does_not_depend_on_the_time_out(make, timeout_s):
    bench = make(timeout_s=timeout_s)
    bench.run(4)
    times_s = [time_s for time_s, _ in bench.requests[-4:]]
    assert [times_s[n + 1] - times_s[n] for n in range(3)] == pytest.approx([coils.REFRESH_S] * 3, abs=0.005)


def test_a_device_that_hangs_up_after_every_answer_comes_to_rest(make):
    bench = make()
    bench.misbehave(THEN_HANG_UP, 99)
    bench.run(5)
    assert len(bench.requests) < 4 * 7


@pytest.mark.parametrize(
    ("device", "request_on"),
    [
        ({"function": 5}, "0006 01 05 0011 ff00"),
        ({"function": 15}, "0008 01 0f 0011 0001 01 01"),
        ({"function": 6, "first_register": 0x800}, "0006 01 06 0801 0002"),
        ({"function": 16, "coils_per_register": 1}, "0009 01 10 0011 0001 02 0001"),
    ],
)
def test_each_function_against_literal_bytes(make, device, request_on):
    bench = make(**device)
    before = len(bench.requests)
    bench.command()
    bench.run(0.1)
    assert bench.requests[before][1][4:] == bytes.fromhex(request_on)
    assert bench.pulse[2] == pytest.approx(0.26, abs=0.011)


def test_two_trips_in_one_register_do_not_disturb_each_other(make):
    bench = make(function=6)
    bench.outputs.drive(OutputState(trips=frozenset({"L1"})))
    bench.run(0.1)
    bench.command(OutputState(trips=frozenset({"L1", "L2"})))
    bench.run(0.1)
    values = [value for _, _, value in bench.changes]
    assert (values[:2], values[-1]) == ([0b01, 0b11], 0)


@pytest.mark.parametrize("mode", ["test", "test/blocked"])
def test_no_coil_is_written_in_a_test_mode(make, mode):
    bench = make()
    bench.command(OutputState(mode, TRIP.trips))
    assert bench.changes == []
