"""The real daemon against the simulated IED, over real frames in a private network."""

import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from protocols.ethernet import GOOSE, SV
from protocols.ring import Ring
from relay.lab import namespace
from relay.lab.live_settings import live_settings
from relay.lab.relay_process import Line, RelayProcess
from sim_ied.devices.live import LiveRun, Wire
from sim_ied.devices.wire import ProcessBusWire
from sim_ied.scenario import Scenario
from sim_ied.simulation import SimulatedSamples, Simulation
from sim_ied.truth import Truth

# The plant shares the machine here, and may stall with it. A real merging unit would not.
MAX_AGE_S = 1.0
WEB_PAUSE_S = 12
_SKEW_S = 0.05  # by which a sample may seem to arrive before it was taken
_INNER_WEB = ("127.0.0.1", 8080)
_SHOWN = ("Started", "Selected", "Trip", "Reclose", "ReclosingChanged", "Returned", "Alarm")

Tell = Callable[[float, str, str], None]
"""Given the time, the side and a sentence."""


class Tap:
    """A wire that also keeps every frame that crosses it."""

    def __init__(self, wire: Wire) -> None:
        self._wire = wire
        self._rings = [
            Ring(namespace.RELAY, SV, 8000),
            *(Ring(end, GOOSE, 512) for end in (namespace.RELAY, namespace.PLANT)),
        ]
        self.frames: list[tuple[float, bytes]] = []

    def send(self, first: int, samples: SimulatedSamples) -> None:
        self._wire.send(first, samples)
        for ring in self._rings:
            self.frames += ring.copies()

    def commands(self) -> Iterable[tuple[str, bool]]:
        return self._wire.commands()


class Demo:
    """Plays a scenario to a running relay, and tells both sides' timeline."""

    def __init__(self, scenario: Scenario, tell: Tell) -> None:
        self._scenario, self._tell = scenario, tell
        self._began_s: float | None = None
        self._wire: ProcessBusWire | None = None
        self._first_count = 0
        self.first_truth: Truth | None = None

    @contextmanager
    def running(self, modbus: bool, web: socket.socket | None) -> Iterator[ProcessBusWire]:
        """`web` listens outside the namespace, and is passed on to the relay's page."""
        names = Simulation(self._scenario)
        data = demo_settings(self._scenario, modbus)
        namespace.enter()
        if web:
            data["station"]["web"] = {"port": _INNER_WEB[1]}
            threading.Thread(target=_forward, args=(web,), daemon=True).start()
        with tempfile.TemporaryDirectory(prefix="linesel-demo-") as folder:
            relay = RelayProcess(data, Path(folder), self._heard)
            with (
                ProcessBusWire(
                    relay.settings, namespace.PLANT, names.analog_names, names.status_names
                ) as wire,
                relay,
            ):
                self._wire = wire
                try:
                    yield wire
                finally:
                    self._began_s = None  # the streams end here, which is no news

    def play(self, wire: Wire, longer_s: float = 0) -> None:
        simulation = Simulation(self._scenario.changed(duration_s=self._scenario.duration_s + longer_s))
        self.first_truth = self.first_truth or simulation.truth
        self._first_count = self._wire.next_count if self._wire else 0
        self._began_s = time.time()
        for happening in LiveRun(simulation, wire).happenings():
            self._tell(happening.time_s, "plant", str(happening))

    def _heard(self, line: Line) -> None:
        began_s = self._began_s
        if (
            began_s is not None
            and line.get("kind") in _SHOWN
            and line["wall_s"] > began_s
            and line.get("active", True)
        ):
            self._tell(self._plant_time_s(line, line["wall_s"] - began_s), "relay", line["event"])

    def _plant_time_s(self, line: Line, arrived_s: float) -> float:
        """A command names the sample that decided it, which no stall of this machine can shift."""
        if (smp_cnt := line.get("smp_cnt")) is None:
            return arrived_s
        in_second_s, latest_s = (
            (int(smp_cnt) - self._first_count) / self._scenario.rate_hz,
            arrived_s + _SKEW_S,
        )
        return latest_s - (latest_s - in_second_s) % 1


def demo_settings(scenario: Scenario, modbus: bool = False) -> dict[str, Any]:
    data = live_settings(scenario, namespace.RELAY, modbus)
    data["process_bus"]["max_age_s"] = MAX_AGE_S
    return data


def _forward(listener: socket.socket) -> None:
    while True:
        threading.Thread(target=_pass_on, args=(listener.accept()[0],), daemon=True).start()


def _pass_on(outer: socket.socket) -> None:
    with suppress(OSError), outer, socket.create_connection(_INNER_WEB) as inner:
        threading.Thread(target=_copy, args=(outer, inner), daemon=True).start()
        _copy(inner, outer)
        outer.shutdown(socket.SHUT_RDWR)


def _copy(source: socket.socket, target: socket.socket) -> None:
    with suppress(OSError):
        while data := source.recv(1 << 16):
            target.sendall(data)
