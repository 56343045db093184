"""Runs a simulation in step with the clock, against whatever carries its samples and commands."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

from sim_ied.simulation import SimulatedSamples, Simulation
from sim_ied.truth import Happening

_TICK_S = 0.002
_OVERRUN_S = 0.02  # samples later than a cycle


class Wire(Protocol):
    """The merging units and breaker controllers. Network trouble is a Wire wrapped around another."""

    def send(self, first: int, samples: SimulatedSamples) -> None:
        """Publish samples and positions; `first` counts from the start of the run."""

    def commands(self) -> Iterable[tuple[str, bool]]:
        """The commands received since the last call: breaker, and whether to close it."""


class LiveRun:
    """A simulation paced by the clock, which sends its samples and obeys the commands that come back."""

    def __init__(
        self,
        simulation: Simulation,
        wire: Wire,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._simulation, self._wire, self._clock, self._sleep = simulation, wire, clock, sleep
        self.overruns = 0
        """Times the run fell behind the clock. It then catches up, and skips no sample."""

    def happenings(self, done: Callable[[], bool] = lambda: False) -> Iterator[Happening]:
        """Runs to the scenario's end or until `done`, and gives the truth as it happens. No sample is sent early."""
        simulation, rate_hz = self._simulation, self._simulation.scenario.rate_hz
        start_s, told, behind = self._clock() - simulation.time_s, 0, False
        while simulation.remaining and not done():
            for breaker, close in self._wire.commands():
                (simulation.close if close else simulation.trip)(breaker)
            due = int((self._clock() - start_s) * rate_hz) + 1 - simulation.count
            late = due > _OVERRUN_S * rate_hz
            self.overruns += late and not behind
            behind = late
            # Catching up a cycle at a time lets commands in between.
            if count := min(due, simulation.remaining, int(_OVERRUN_S * rate_hz)):
                self._wire.send(simulation.count, simulation.advance(count))
            news = simulation.truth.timeline[told:]
            told += len(news)
            yield from news
            if not late:
                self._sleep(_TICK_S)
