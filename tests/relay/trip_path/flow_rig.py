"""A SelectionFlow with its real queue, permit, wheel cut and breaker control, and scripted selectors.

Times are in ms from the onset. The delay is 250, Δt is 200, and there is one round.
"""

from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from relay.core.block import CLOSED, OPEN
from relay.core.events import Alarm, Reclose, StateChanged, Trip
from relay.core.flow import selection
from relay.core.flow.arbiter import SelectorRun
from relay.core.plugin import Verdict
from tests.relay.trip_path.fake_measure import Measure
from tests.relay.trip_path.fake_zone import BEGIN, RATE_HZ, STEP, FakeZone


class Selectors:
    """Stands in for the arbiter."""

    def __init__(self):
        self.continuous, self.transient, self.verdicts, self.open_phases = [], [], [], {}
        self.busy, self.steady, self.triggers, self.steady_asked = False, None, [], []

    def follow(self, view):
        self.view = view
        return [(SelectorRun("c", 0, False, "continuous", None, None), f) for f in self.continuous]

    def analyse(self, view):
        findings, self.transient = self.transient, []
        return [(SelectorRun("t", 1, False, "transient", None, None), f) for f in findings]

    def trigger(self, onset, known):
        self.triggers.append(onset)

    def ask_steady(self, view):
        self.steady_asked.append(view.end - BEGIN)

    def evidence(self, verdict):
        return {}

    def say(self, **facts):
        self.verdicts = [Verdict((), "", **facts)]


class Cts:
    def __init__(self, *_):
        self.now, self.earlier = {}, {}

    def follow(self, verdicts):
        self.shown = list(verdicts)


class Learner:
    def __init__(self, *_):
        self.cleared, self.committed = [], []
        self.note_cleared, self.commit = self.cleared.append, self.committed.append

    def follow(self, view, verdicts, burning, ct_suspect):
        self.burning = burning


class FlowRig(FakeZone):
    def __init__(self, delay_s=0.25, protection=(), section_changes=(), **changes):
        super().__init__(
            protection={"redetect_delay_s": 0.2, "max_rounds": 1} | dict(protection),
            section_changes={"trip_delay_s": delay_s} | dict(section_changes),
            **changes,
        )
        self.selectors, self.measure, self.sudden_change = Selectors(), Measure(), None
        self.log, self.stuck, self.flow = [], set(), None

    @contextmanager
    def _scripted(self):
        fakes = {
            "SelectorArbiter": lambda *_: self.selectors,
            "FaultCurrentMeter": self._measure_for,
            "ChangeMeter": lambda network, view, onset: SimpleNamespace(measure=f"since {view.end - BEGIN}"),
            "SuddenChange": lambda *_: SimpleNamespace(onset=lambda view: self.sudden_change),
            "CtTrust": Cts,
            "StationLearner": Learner,
        }
        with pytest.MonkeyPatch.context() as patch:
            for name, fake in fakes.items():
                patch.setattr(selection, name, fake)
            yield

    def _measure_for(self, network, own_a, natures):
        self.permits_earthing = network.earthing
        return self.measure

    def begin_again(self):
        with self._scripted():
            self.flow.begin_again()

    def start(self, onset=BEGIN):
        with self._scripted():
            self.flow = selection.SelectionFlow(self.parts, onset)
        self._next = self.events.end
        return self

    def until(self, ms, detected=True):
        """Take every step up to then. Breakers that are not stuck obey within a step."""
        with self._scripted():
            while self._next <= BEGIN + ms:
                self._step(detected)
        return self

    def _step(self, detected):
        self.after(self._next - self.events.end)
        self.flow.supervise()
        self.goes_on = self.flow.advance(self.view(), detected)
        self._next += STEP
        for event in self.events.drain():
            self.log.append(event)
            if isinstance(event, Trip | Reclose) and event.feeder not in self.stuck:
                feeder = self.wiring.network.feeders.index(event.feeder)
                self.positions[feeder] = OPEN if isinstance(event, Trip) else CLOSED

    def lose_voltages_until(self, ms):
        self._next = BEGIN + ms

    def _timed(self, kind):
        return [(round(e.time_s * RATE_HZ) + 1 - BEGIN, e) for e in self.log if isinstance(e, kind)]

    @property
    def trips(self):
        return [(ms, e.feeder, e.reason, *["early"] * e.early) for ms, e in self._timed(Trip)]

    @property
    def states(self):
        return [(ms, e.state, e.round) for ms, e in self._timed(StateChanged)]

    def raised(self, code):
        return [ms for ms, e in self._timed(Alarm) if e.active and e.code == code]

    def text(self, code):
        return next(e.text for _, e in self._timed(Alarm) if e.code == code)

    def count(self, kind):
        return len(self._timed(kind))
