"""Each feeder's own admittance, learned while a fault lies elsewhere, and the current it draws beyond it.

The admittance absorbs its CT's ratio and angle. The neutral, which draws minus the sum of all feeders, is
learned as one more feeder.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.observation import Observation

_PREFER_ONE_PART = 3e-4  # a ridge: in the steady state a capacitor is a negative coil


@dataclass(frozen=True, slots=True)
class Surplus:
    """Current beyond what each feeder's admittance explains; the last entry is the neutral's."""

    currents: Phasors
    excess_a: Floats
    """How far each feeder's lies beyond the tolerance."""
    shift_v: float
    """How far U0 has moved meanwhile."""

    def circles(self, feeder: int, among: Flags) -> bool:
        """One of these columns takes back this feeder's surplus."""
        own, others = complex(self.currents[feeder]), self.currents[among & (np.arange(len(among)) != feeder)]
        return bool((np.abs(others + own) < b.MATCH_SHARE * abs(own)).any())

    def returns(self, feeder: int, among: Flags) -> bool:
        """None of them has a surplus that could hide it."""
        own, others = complex(self.currents[feeder]), self.currents[among & (np.arange(len(among)) != feeder)]
        return bool((np.abs(others) < b.MATCH_SHARE * abs(own)).all())


@dataclass(frozen=True, slots=True)
class _State:
    voltages: Phasors
    currents: Phasors
    rough_v: float
    end: int = 0


class Admittances:
    """A running least-squares fit of B, G and Γ for each feeder, and for the neutral last."""

    def __init__(self, feeders: int) -> None:
        count = feeders + 1
        self._grams, self._products = np.zeros((count, 3, 3)), np.zeros((count, 3))
        self._squares, self._rows = np.zeros(count), np.zeros(count)
        self.parts: Floats = np.zeros((count, 3))
        """B, G and Γ of each, in siemens at rated frequency."""
        self.known: Flags = np.zeros(count, bool)
        self._misfit, self._level_v = np.zeros(count), np.ones(count)
        self._doubts = np.zeros((count, 3, 3))
        """How little of each kind of voltage the learning has seen."""
        self._history: deque[_State] = deque(maxlen=2 * b.RECENT_CYCLES)
        self._reference: _State | None = None
        self._drift_a, self._last_drift_a = np.zeros(feeders), np.full(feeders, np.inf)

    def learn(self, seen: Observation, chosen: Flags) -> None:
        """Take in the present window of these columns, unless they have seen enough at such a U0."""
        enough = (self._rows > b.RECENT_CYCLES * len(seen.voltages)) & (2 * self._level_v > seen.level_v)
        if not (chosen & ~enough).any():
            return
        voltages, currents = seen.voltages, seen.currents * seen.polarity
        currents = np.column_stack([currents, -seen.currents.sum(axis=1)])

        self._grams[chosen] += voltages.T @ voltages
        self._products[chosen] += currents.T[chosen] @ voltages
        self._squares += chosen * np.vecdot(currents.T, currents.T)
        self._rows += chosen * len(voltages)
        grams, energy = self._grams.copy(), self._grams[:, 1, 1] + 1e-9
        capacitive = self._products[:, 0] * np.append(seen.polarity, 1) >= 0
        grams[:, 0, 0] += _PREFER_ONE_PART * energy * ~capacitive
        grams[:, 2, 2] += _PREFER_ONE_PART * energy * capacitive
        inverses = np.linalg.inv(grams + 1e-9 * np.eye(3))
        parts = (inverses @ self._products[:, :, None])[:, :, 0]
        self._doubts[chosen] = (inverses * energy[:, None, None] / 2)[chosen]
        left = np.sqrt(np.abs(self._squares - np.vecdot(parts, self._products)) / energy)
        self.parts[chosen] = parts[chosen]
        self._misfit[chosen] = left[chosen]
        self._level_v[chosen] = np.sqrt(energy / (self._rows + 1e-9))[chosen]
        self.known |= self._rows > b.CONFIRM_CYCLES * len(voltages)

    def assume(self, feeder: int, susceptance_s: float, conductance_s: float, level_v: float) -> None:
        self.parts[feeder], self.known[feeder] = (susceptance_s, conductance_s, 0), True
        self._doubts[feeder] = np.eye(3) / 3
        self._misfit[feeder], self._level_v[feeder] = b.LINE_SHARE * susceptance_s, level_v

    def outgrown(self, seen: Observation) -> Flags:
        """What was learned while U0 was mostly the VTs' error says nothing of a large one."""
        outgrown: Flags = (self._level_v < seen.volts(b.VT_ERROR_PU)) & (
            self._level_v < b.CROSSTALK_SHARE * seen.peak_v
        )
        return outgrown & (self._rows > 0)

    def forget(self, columns: Flags) -> None:
        self._grams[columns] = self._products[columns] = self._squares[columns] = self._rows[columns] = 0
        self.known[columns] = False

    def siemens(self, least_v: float) -> Phasors:
        """G + jB of the feeders that were learned at this U0 or more; NaN for the others."""
        values = self.parts[:, 1] + 1j * (self.parts[:, 0] - self.parts[:, 2])
        return np.where(self.known & (self._level_v >= least_v), values, complex(np.nan, np.nan))[:-1]

    def passive(self, seen: Observation) -> Flags:
        """Feeders whose learned admittance is a healthy one's. A fault that was there all along is learned too."""
        susceptance, conductance, coil = self.parts[:-1].T * seen.polarity
        passive: Flags = (conductance >= -b.CT_LEAD * np.abs(susceptance - coil)) & (
            (susceptance > coil) | seen.own_coils
        )
        return passive

    def since_baseline(self, seen: Observation) -> Surplus:
        floor_a = seen.floor_a + np.minimum(b.CT_ERROR_A, b.CT_ERROR_SHARE * seen.fit.current_a)
        return self._surplus(seen, self._state(seen), floor_a)

    def lately(self, seen: Observation, hold: bool) -> Surplus:
        """The surplus against a few cycles ago, or with `hold` against the same moment as last time.

        A CT's error at a steady current cancels, so this shows far smaller faults.
        """
        now = self._state(seen)
        if not hold or self._reference is None:
            # The latest state from before a change could have entered the window, and the one before that.
            while len(self._history) > 2 and seen.cycles_since(self._history[2].end) >= b.CONFIRM_CYCLES:
                self._history.popleft()
            before, self._reference = [*self._history, now, now][:2]
            drift = (
                self._reference.currents
                - before.currents
                - self.parts @ (self._reference.voltages - before.voltages)
            )
            # Drift fades. What has just grown is the beginning of the change itself.
            drift_a = np.abs(drift[:-1])
            self._drift_a, self._last_drift_a = np.minimum(drift_a, self._last_drift_a), drift_a
        self._history.append(now)
        then = self._reference
        change = _State(
            now.voltages - then.voltages, now.currents - then.currents, now.rough_v + then.rough_v
        )
        # A CT recovers slowly from a transient: what drifted before goes on drifting.
        floor_a = b.NOISE_SIGMAS / 2 * np.maximum(seen.signals.noise_a, 2 * self._drift_a)
        floor_a += b.CT_REPEAT_SHARE * seen.fit.current_a + seen.circling_a + seen.saturation_a
        if seen.view.phases is None:  # the standing currents turn against a free-running reference
            floor_a += b.CT_ERROR_SHARE * np.abs(seen.window.standing).max(axis=0, initial=0)
        if seen.first_onset is None:  # the noise is not known
            floor_a = floor_a + b.CT_ERROR_A
        return self._surplus(seen, change, floor_a)

    def restart(self) -> None:
        """What has changed lately is accounted for."""
        self._history.clear()
        self._reference = None
        self._last_drift_a = np.full_like(self._drift_a, np.inf)

    def _state(self, seen: Observation) -> _State:
        cycle = seen.cycle
        return _State(
            cycle.voltages,
            np.concatenate([cycle.currents, [-cycle.currents @ seen.polarity]]),
            cycle.rough_v,
            seen.view.end,
        )

    def _surplus(self, seen: Observation, state: _State, floor_a: Floats) -> Surplus:
        currents = (state.currents - self.parts @ state.voltages) * self.known
        shift_v = abs(complex(state.voltages[1]))
        size_s = np.abs(self.parts[:-1]).sum(axis=1)
        moved = np.minimum(1, np.abs(seen.level_v / self._level_v[:-1] - 1))
        error_s = (b.LINE_SHARE + b.CT_RATIO_SHARE * moved) * size_s + self._misfit[:-1]
        reach_v = np.sqrt(np.abs(self._doubts[:-1] @ state.voltages @ state.voltages.conj()))
        error_a = floor_a + error_s * np.maximum(reach_v, shift_v) + b.CT_RATIO_SHARE * size_s * state.rough_v
        excess_a = np.maximum(np.abs(currents[:-1]) - error_a, 0) * seen.settled
        currents[:-1] *= seen.polarity
        return Surplus(currents, excess_a, shift_v)
