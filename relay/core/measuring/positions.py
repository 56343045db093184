"""The feeders' breaker positions, checked against their currents: a current that contradicts one wins."""

import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import CLOSED, OPEN, UNKNOWN, Counts, Phasors
from relay.core.measuring.inputs import Inputs
from relay.core.measuring.wiring import PositionInputs, Wiring
from relay.core.shared_state import SharedState

FLOWS_A = 0.1  # 3I0 that is clear of noise
ALARM_A = 0.3
LOAD_FLOWS_A = 5
CT_TAIL_SHARE = 0.05  # of the interrupted peak, which a CT goes on putting out
CT_TAIL_S = 0.3  # its time constant
CONTACT_LEAD_S = 0.1  # between an auxiliary contact and the poles, either way, plus a cycle
GOES_ON_SHARE = 0.15  # of its peak; a sinusoid moves by twice that in any quarter cycle
NEVER = -(2**40)


@dataclass(slots=True)
class _ReadsOpen:
    """A feeder whose position says open. Times are in samples."""

    since: int
    open_before: int
    """When it was last open before that."""
    peak_a: float
    """Of its current just before."""
    goes_on: bool
    """That current has not stopped since."""
    flows_from: int | None = None
    overruled: bool = False
    settled: bool = False


class PositionSupervision:
    """Where each feeder's breaker really is."""

    def __init__(self, wiring: Wiring, shared: SharedState, end: int) -> None:
        count = len(wiring.feeders)
        self.positions = [UNKNOWN] * count
        """UNKNOWN also where the position is overruled."""
        self.open_at: Counts = np.full(count, NEVER)
        """Samples at which each breaker was last open."""
        self._closed_at = shared.closed_at
        self._unsettled: set[int] = set()  # read open, with the current from before still in their phasor
        self.switched: list[int] = []
        """Feeders that really opened or closed in the last step."""
        self._wiring = wiring
        self._events = shared.events
        self._inputs = PositionInputs(shared.settings, [feeder.breaker_closed for feeder in wiring.feeders])
        self._rate_hz = shared.rate_hz
        self._began = end + shared.step
        self._read = [UNKNOWN] * count
        self._status = b"?"
        self._reads_open: dict[int, _ReadsOpen] = {}

    def is_open(self, feeder: int) -> bool:
        return self.positions[feeder] == OPEN and feeder not in self._unsettled

    def in_doubt(self, end: int) -> bool:
        """A feeder has read open too briefly to be sure that its current has stopped."""
        return any(
            end - s.since < self._lead() and self.positions[f] == OPEN for f, s in self._reads_open.items()
        )

    def overruled(self, feeder: int) -> bool:
        """It reads open, but carries current."""
        return self._read[feeder] == OPEN and self.positions[feeder] != OPEN

    def advance(self, inputs: Inputs, phasors: Phasors | None, end: int) -> None:
        """`phasors`: of the wiring's columns, or None while there are none."""
        self.switched = []
        if (status := inputs.positions.tobytes()) != self._status:
            self._status = status
            self._read = self._inputs.read(inputs)
            for feeder, position in enumerate(self._read):
                self._note(feeder, position, end)
        for feeder, state in self._reads_open.items():
            if self._read[feeder] == OPEN:
                self._check(feeder, state, phasors, end)

    def _note(self, feeder: int, position: int, end: int) -> None:
        self.positions[feeder] = position
        self._unsettled.discard(feeder)
        bus, name = self._wiring.names(feeder)
        if position == OPEN and feeder not in self._reads_open:
            recent = self._wiring.recent(round(CONTACT_LEAD_S * self._rate_hz))[:, 4 + feeder]
            at_start = end == self._began
            since, peak_a = (NEVER, 0) if at_start else (end, float(np.abs(recent).max()))
            self._reads_open[feeder] = state = _ReadsOpen(
                since, int(self.open_at[feeder]), peak_a, not at_start
            )
            state.overruled = (bus, "breaker_position", name) in self._events.alarms
        elif position == CLOSED:
            self._events.clear_alarm(bus, "breaker_position", name)
            if closing := self._reads_open.pop(feeder, None):
                early = closing.flows_from is not None and end - closing.flows_from <= self._lead()
                if not closing.goes_on and (early or not closing.overruled):
                    self.open_at[feeder] = (closing.flows_from if early else None) or end - 1
                    self._closed_at[name] = int(self.open_at[feeder])
                    self.switched.append(feeder)

    def _check(self, feeder: int, state: _ReadsOpen, phasors: Phasors | None, end: int) -> None:
        flows = 0.0 if phasors is None else self._flows(feeder, state, phasors, end)
        if flows >= 1 and state.flows_from is None:
            state.flows_from = end
        elif flows < 1 and not state.overruled:
            state.flows_from = None
        opening = end - state.since < self._lead()
        state.goes_on = state.goes_on and (state.overruled or self._goes_on(feeder, state))
        state.overruled |= flows >= 1 and not opening
        self._unsettled.discard(feeder)
        if state.overruled or (state.goes_on and opening):
            self.positions[feeder], self.open_at[feeder] = UNKNOWN, state.open_before
            if (
                state.overruled
                and flows >= ALARM_A / FLOWS_A
                and end - (state.flows_from or end) > self._lead()
            ):
                bus, name = self._wiring.names(feeder)
                text = f"{name} reads open but carries current: it is taken as closed. Check its position contact."
                self._events.raise_alarm(bus, "breaker_position", name, text)
            return
        self.positions[feeder], self.open_at[feeder] = OPEN, end
        if flows >= 1:
            self._unsettled.add(feeder)
        elif not state.settled:
            state.settled = True
            self.switched += [feeder] * (state.since != NEVER)

    def _goes_on(self, feeder: int, state: _ReadsOpen) -> bool:
        """By the newest samples, as a phasor takes a cycle to notice that a current has stopped."""
        quarter = round(self._rate_hz / self._wiring.network.rated_hz / 4) + 1
        moved_a = np.ptp(self._wiring.recent(quarter)[:, 4 + feeder])
        return bool(moved_a > max(GOES_ON_SHARE * state.peak_a, FLOWS_A))

    def _flows(self, feeder: int, state: _ReadsOpen, phasors: Phasors, end: int) -> float:
        """The feeder's current, in units of the least that shows it closed."""
        tail_a = CT_TAIL_SHARE * state.peak_a * math.exp((state.since - end) / (CT_TAIL_S * self._rate_hz))
        flows = float(abs(phasors[4 + feeder])) / max(FLOWS_A, tail_a)
        if feeder in self._wiring.loaded:
            load_a = float(abs(phasors[self._wiring.loads][3 * self._wiring.loaded.index(feeder) + 1]))
            flows = max(flows, load_a / max(LOAD_FLOWS_A, tail_a))
        return flows

    def _lead(self) -> float:
        return CONTACT_LEAD_S * self._rate_hz
