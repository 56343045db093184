"""One network's parts around a meter whose readings a test sets. A sample is 1 ms, and a cycle 20 of them."""

from collections import deque
from types import SimpleNamespace

import numpy as np

from relay.core.block import CLOSED, OPEN
from relay.core.event_buffer import EventBuffer
from relay.core.flow.breaker_control import BreakerControl
from relay.core.flow.parts import ZoneParts
from relay.core.flow.reclosers import Reclosers
from relay.core.flow.reclosing import RecloseCycle
from relay.core.flow.trials import Trials
from relay.core.knowledge import StationKnowledge
from relay.core.measuring.wiring import Wiring
from relay.core.plugin import View
from relay.core.shared_state import Indication, SharedState
from settings.operation import Operation
from tests.relay.trip_path.station import settings

RATE_HZ, STEP = 1000, 10
BEGIN = 2000
START_S = 500
L1, L2, L3 = range(3)


class Positions:
    def __init__(self, position):
        self.positions, self.unsettled, self.open_at, self.carrying = [position] * 3, set(), {}, set()

    def is_open(self, feeder):
        return self.positions[feeder] == OPEN and feeder not in self.unsettled

    def overruled(self, feeder):
        return feeder in self.carrying


class Meter:
    def __init__(self, position):
        self.breakers, self.end = Positions(position), BEGIN
        self.currents, self.measured = [10.0] * 3, [True] * 3
        self.u0, self.u0_percent, self.u0_sustained = 1000, 100, True
        self.ready, self.condition, self.voltages, self.short_circuited = True, "sound", None, []

    def whole(self):
        return self.measured

    def alternating_a(self, feeder):
        return self.currents[feeder]


class FakeZone:
    def __init__(self, position=CLOSED, sections=1, **changes):
        """It has the first `sections` of the settings."""
        station = settings(**changes)
        self.events, self.knowledge = EventBuffer(RATE_HZ), StationKnowledge()
        self.events.end = BEGIN
        self.knowledge.fit(station)
        self.shared = SharedState(
            station, RATE_HZ, STEP, self.events, self.knowledge, START_S, "", station.armed
        )
        self.shared.indications.update((feeder.name, Indication()) for feeder in station.feeders)
        self.wiring, self.meter = Wiring(station, station.bus[:sections], RATE_HZ, ()), Meter(position)
        self.positions = self.meter.breakers.positions
        self.breakers = BreakerControl(self.wiring, self.meter, self.shared)
        self.trials = Trials(self.wiring, self.shared, self.breakers)
        self.cycles = {f.name: RecloseCycle("I", f, self.shared) for f in station.feeders if f.reclose}
        self.reclosers = Reclosers(self.wiring, self.meter, self.shared, self.breakers, self.cycles)
        self.unlocated_fault = False
        self.baselines = SimpleNamespace(earth_fault=True, trusted=True, beyond_standing=True)
        self.parts = ZoneParts(
            self.wiring,
            self.meter,
            self.baselines,
            self.breakers,
            self.trials,
            self.reclosers,
            self.shared,
            deque(),
        )

    def wait(self, samples):
        self.meter.end = self.events.end = self.events.end + samples

    def after(self, samples):
        """Wait, and then follow the breakers, the trials and the reclosing."""
        self.wait(samples)
        self.breakers.supervise()
        self.trials.supervise()
        self.reclosers.supervise(self.unlocated_fault)

    def operate(self, **operation):
        self.shared.operate(Operation(**operation))
        for cycle in self.cycles.values():
            cycle.obey_operation()

    def said(self, kind=None):
        """The events since the last call: those of one kind, or else the names of all."""
        events = self.events.drain()
        return [e for e in events if isinstance(e, kind)] if kind else [type(e).__name__ for e in events]

    @property
    def alarms(self):
        return [f"{code} {subject}".strip() for _, code, subject in self.events.alarms]

    def view(self, complete=True):
        usable = np.array(self.meter.measured) & (np.array(self.positions) != OPEN)
        return View(self.events.end, 50, np.zeros(0), None, np.zeros(0), np.zeros(0), usable, complete)
