"""What a bay's three phase currents add: the spill of their sum is removed, and short circuits are seen.

Three CTs that differ by a fraction of a per cent turn load current into a false 3I0, the spill. It is
p·α + q·β of the load's Clarke components, and p and q show whenever a three-phase load changes while U0
does not. The spill that stood before is left in as an offset and faded out, so that learning causes no step.
"""

import math

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.core.measuring.wiring import Wiring
from relay.core.shared_state import SharedState

LOAD_CHANGE_A = 8
NO_LOAD_A = 1
LEAST_BALANCE = 0.4  # 1 for a three-phase change, 0 for a broken conductor's
USUAL_SPILL = 0.005  # of the load current: CTs of class 0.5 to 1
LARGEST_SPILL = 0.03
SPILL_DRIFT = 0.001  # a CT's error varies with its current, so it is never known better than this
NOISE_A = 0.01
FEEDER_CAPACITIVE_A = 50  # a large feeder's, for how far a change of U0 blurs the spill
STEADY_U0_PU = 0.01
LEARNING_STEPS = 8
FADE_S = 1800  # slow beside the oldest baseline
SHORT_CIRCUIT_A = 500
SHORT_CIRCUIT_RATIO = 4  # over the load before
LOAD_MEMORY_S = 8  # a current that stands for a quarter of this is load
EARTH_FAULT_SHARE = 0.2  # of the phase current: a 3I0 as large as this is no spill


class PhaseCurrents:
    """Corrects the 3I0 of the feeders that have `phase_currents`, before anything else sees it."""

    def __init__(self, wiring: Wiring, shared: SharedState) -> None:
        count = len(wiring.loaded)
        self.short_circuit: Flags = np.zeros(count, bool)
        """For each of `Wiring.loaded`: it carries a short-circuit or starting current that is not to earth."""
        self._wiring = wiring
        self._shared = shared
        self._columns = np.array(wiring.loaded) + wiring.currents.start
        self._names = [wiring.feeders[feeder].name for feeder in wiring.loaded]
        known = [shared.knowledge.feeders[name] for name in self._names]
        self._spill = np.array([feeder.spill for feeder in known], float)
        self._offset_a = np.array([feeder.spill_offset_a for feeder in known], complex)
        self._doubt = np.full(count, USUAL_SPILL**2)
        self._step_s = shared.step / shared.rate_hz
        self._before: Phasors | None = None
        self._u0_before = 0j
        self._changing_steps = np.zeros(count, int)
        self._load_a: Floats | None = None
        self.removing = bool(self._spill.any())

    def watch(self, phasors: Phasors) -> None:
        """Look for short circuits. `phasors` are of the wiring's columns."""
        sizes = np.abs(phasors[self._wiring.loads]).reshape(-1, 3)
        level_a = np.maximum(sizes[:, 1], sizes[:, 2])
        if self._load_a is None:
            self._load_a = level_a.copy()
        self._offset_a[level_a < NO_LOAD_A] = 0  # or an open feeder would seem to carry it
        high = level_a > np.maximum(SHORT_CIRCUIT_RATIO * self._load_a, SHORT_CIRCUIT_A)
        self.short_circuit = high & (sizes[:, 0] < EARTH_FAULT_SHARE * level_a)
        self._load_a += (level_a - self._load_a) * (self._step_s / LOAD_MEMORY_S)

    def learn(self, phasors: Phasors, source_pu: complex, sound: bool) -> None:
        """`source_pu`: phase A's source voltage. `sound`: no sample was lost in the last cycle."""
        now = phasors[self._wiring.loads].reshape(-1, 3) / source_pu
        u0 = complex(phasors[0]) / source_pu / self._wiring.network.phase_v
        moved_pu = abs(u0 - self._u0_before)
        if self._before is None or moved_pu > STEADY_U0_PU or not sound:
            self._before, self._u0_before = now if sound else None, u0
            self._changing_steps[:] = 0
            return
        change = now - self._before
        for i in (np.abs(change[:, 1]) > LOAD_CHANGE_A).nonzero()[0].tolist():
            if not self.short_circuit[i]:
                self._learn_one(i, change[i].tolist(), self._before[i, 1:], moved_pu)
            self._changing_steps[i] += 1
            if self._changing_steps[i] >= LEARNING_STEPS:
                self._before[i], self._changing_steps[i] = now[i], 0

    def _learn_one(self, i: int, change: list[complex], load_before: Phasors, moved_pu: float) -> None:
        residual, alpha, beta = change
        area = (alpha.conjugate() * beta).imag
        if abs(area) < LEAST_BALANCE * max(abs(alpha), abs(beta)) ** 2:
            return
        seen = np.array([(residual.conjugate() * beta).imag, (alpha.conjugate() * residual).imag]) / area
        if math.hypot(*seen) > LARGEST_SPILL:
            return
        blur = (NOISE_A + FEEDER_CAPACITIVE_A * moved_pu) ** 2 / abs(area)
        gain = self._doubt[i] / (self._doubt[i] + blur)
        self._doubt[i] = max((1 - gain) * self._doubt[i], SPILL_DRIFT**2)
        learned = gain * (seen - self._spill[i])
        self._spill[i] += learned
        self._offset_a[i] += learned @ load_before
        self.removing = True

    def remove(self, rows: Floats, source_pu: complex, frequency_hz: float) -> None:
        """Take the spill out of the newest rows of the wiring's history."""
        loads = rows[:, self._wiring.loads]
        angles = 2 * np.pi * frequency_hz / self._shared.rate_hz * np.arange(1 - len(rows), 1)
        offsets = np.outer(math.sqrt(2) * source_pu * np.exp(1j * angles), self._offset_a).real
        rows[:, self._columns] += (
            offsets - loads[:, 1::3] * self._spill[:, 0] - loads[:, 2::3] * self._spill[:, 1]
        )

    def publish(self, quiet_s: float) -> None:
        """Hand what was learned to the knowledge, after `quiet_s` more without a disturbance."""
        if self.removing:
            self._offset_a *= math.exp(-quiet_s / FADE_S)
            for name, (p, q), offset in zip(
                self._names, self._spill.tolist(), self._offset_a.tolist(), strict=True
            ):
                self._shared.knowledge.update_feeder(name, spill=(p, q), spill_offset_a=offset)
