"""Recognises an earth fault that is on none of the measured feeders, from the voltages."""

import math

import numpy as np

from relay.selectors.feeder_model.scene import FULL_SHIFT_PU, Scene
from relay.selectors.feeder_model.sources import LINEAR_MISFIT, is_driven_by_a_phase
from relay.selectors.feeder_model.window import CYCLE

EARLIEST_CYCLES = 2.2  # a switching pulse has begun to ring down by then
FULL_SHIFT_CYCLES = 1.3  # a faulty feeder would have shown itself
LEAST_DRIVE_A = 0.7  # a coil step or an unmeasured feeder's asymmetry drives less
FUNDAMENTAL_SHARE = 0.8  # of U0's rms; ferroresonance mostly swings at another frequency
# A resistance to earth keeps the neutral within the circle on that phase's voltage. VT errors allowed for.
CIRCLE_TOLERANCE_PU = 0.1
STEADY_STEPS = 3
STEADY_STEPS_WITHOUT_BASELINE = 8
RESTRIKING_STEPS = 30  # no ring-down in an isolated network, and few in a resonant one, regain their level


class Elsewhere:
    def __init__(self) -> None:
        self._steps = 0
        self._high_steps = 0

    def is_faulty(self, scene: Scene) -> bool:
        """To be asked every step; the caller makes sure that every feeder is passive."""
        plausible = scene.high and _looks_like_earth_fault(scene)
        self._steps = (self._steps + 1) * (plausible and scene.sustained)
        self._high_steps = (self._high_steps + 1) * scene.high
        if self._high_steps >= RESTRIKING_STEPS and plausible and scene.strike:
            return True
        if not scene.has_baseline:
            return self._steps >= STEADY_STEPS_WITHOUT_BASELINE
        if (
            plausible
            and scene.age >= FULL_SHIFT_CYCLES
            and scene.level_v > FULL_SHIFT_PU * scene.network.phase_v
        ):
            return True
        if scene.age < EARLIEST_CYCLES:
            return False
        if self._steps >= STEADY_STEPS:
            return True
        if not scene.sustained or not scene.view.usable.any():
            return False
        fit = scene.fit_inception(scene.onset, None)
        return (
            fit is not None and fit.misfit < LINEAR_MISFIT and is_driven_by_a_phase(scene, fit, LEAST_DRIVE_A)
        )


def _looks_like_earth_fault(scene: Scene) -> bool:
    last = scene.window.u0[-CYCLE:]
    if scene.level_v < FUNDAMENTAL_SHARE * math.sqrt(float(last.var())):
        return False
    phases, phase_v = scene.cycle.phases, scene.network.phase_v
    if phases is None:
        return scene.level_v < (1 + 2 * CIRCLE_TOLERANCE_PU) * phase_v
    neutral = phases.mean()
    sources = phases - neutral
    return bool((np.abs(neutral + sources / 2) < np.abs(sources) / 2 + CIRCLE_TOLERANCE_PU * phase_v).any())
