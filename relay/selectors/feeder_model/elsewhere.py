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
STEADY_STEPS_WITHOUT_ONSET = 8  # longer than a bus is energised on trial, or a tripped fault lingers
RESTRIKING_STEPS = 30
RESTRIKING_SHARE = 0.6  # of those steps must look like an earth fault


class Elsewhere:
    def __init__(self) -> None:
        self._steady_steps = 0
        self._high_steps = 0
        self._plausible_steps = 0
        self._after_a_fault = False

    def stand_down(self) -> None:
        """A located fault explains U0, and its ring-down or ferroresonance may follow."""
        self._steady_steps = 0
        self._after_a_fault = True

    def is_faulty(self, scene: Scene) -> bool:
        """The caller makes sure that every feeder is passive."""
        plausible = scene.high and _looks_like_earth_fault(scene)
        self._steady_steps = (self._steady_steps + scene.steps) * (plausible and scene.sustained)
        if self._after_a_fault:
            return self._steady_steps >= 2 * STEADY_STEPS_WITHOUT_ONSET
        self._high_steps = (self._high_steps + scene.steps) * scene.high
        self._plausible_steps = (self._plausible_steps + scene.steps * plausible) * scene.high
        restriking = self._plausible_steps >= RESTRIKING_SHARE * max(self._high_steps, RESTRIKING_STEPS)
        if restriking and plausible and scene.strike:
            return True
        if not scene.has_baseline:
            return self._steady_steps >= STEADY_STEPS_WITHOUT_ONSET
        # Energising a dead bus pole by pole shifts it as far, and only the phase voltages tell the two apart.
        if (
            plausible
            and scene.level_v > FULL_SHIFT_PU * scene.network.phase_v
            and scene.view.phases is not None
        ):
            return scene.age >= FULL_SHIFT_CYCLES
        # Without a coil U0 overshoots as it builds up, but it cannot ring on either.
        if scene.age < EARLIEST_CYCLES or not (scene.sustained or scene.network.earthing != "resonant"):
            return False
        return self._steady_steps >= STEADY_STEPS or _is_driven(scene)


def _is_driven(scene: Scene) -> bool:
    fit = scene.fit_inception(scene.onset, None) if scene.view.usable.any() else None
    return fit is not None and fit.misfit < LINEAR_MISFIT and is_driven_by_a_phase(scene, fit, LEAST_DRIVE_A)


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
