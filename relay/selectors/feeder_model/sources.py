"""Finds the feeder that feeds the zero-sequence network."""

import math

import numpy as np

from relay.core.block import Flags
from relay.selectors.feeder_model.inception_fit import InceptionFit
from relay.selectors.feeder_model.passive import fit_passive
from relay.selectors.feeder_model.scene import ASYMMETRY_A, HIGHEST_FAULT_OHM, Scene
from relay.selectors.feeder_model.window import CYCLE

SOURCE_SHARE = 0.25  # of a feeder's current; line resonances leave less than this after smoothing
ACTIVE_SHARE = 0.05  # enough for a feeder that is known to be faulty, or steady
MIRROR_SHARE = 0.2
# Kirchhoff: without a coil, the faulty feeder carries at least the others' sum. CT ratio errors allowed for.
LEAST_BALANCE = 0.85
MOST_BALANCE_WITHOUT_COIL = 1.15
EARLIEST_CYCLES = 0.75
LINEAR_CYCLES = 0.9  # longer than any pole scatter
LINEAR_MISFIT = 0.2
IMPULSIVE_MISFIT = 0.5  # of the fault current; a worse fit is of pulses, which no resistance describes
LASTING_CYCLES = 1.9  # the pole scatter has left the last cycle
PULSE_SHARE = 0.3  # of the fault's conductance: a fit that needs more negative capacitance is of a pulse
WHOLE_SHARE = 0.3  # of the unexplained change; the feeder's asymmetry may cancel the rest
ON_AXIS_DEG = 25
PERSISTENT_STEPS = 5  # longer than one pulse stays in the window
SURGE_STEPS = 3
PULSES, PULSES_AT_HIGH_U0 = 3, 2  # from one feeder, within the restrike hold time: no switch does that
PULSE_CYCLES = 2  # after its sudden change, a pulse has left the window
SMALL_FAULT_A = 1  # at full voltage; one open pole of an overhead line draws as much
SMALL_FAULT_CYCLES = 1.4
ONSET_CYCLES = 3


class Sources:
    def __init__(self, count: int) -> None:
        self.active: Flags = np.zeros(count, bool)
        """Feeders that are plainly not passive now."""
        self.misfits: Flags = np.zeros(count, bool)
        """Feeders of whose current a good part is unexplained."""
        self.mirrored: Flags = np.zeros(count, bool)
        """Feeders that would be passive with their current reversed."""
        self._steps = np.zeros(count, int)
        self.coil_seen = False
        """A feeder has given energy, and not as a mere negative capacitor."""
        self._pulses = np.zeros(count, int)
        self._pulsed_at: dict[int, int] = {}
        self.first_onset: dict[int, int | None] = {}
        """Where each feeder's present run of pulses began."""
        self._switched_onto: tuple[int, int] | None = None

    def pending(self, scene: Scene, located: Flags) -> bool:
        """A feeder that has just closed, or has just given a pulse, may yet be named."""
        since = scene.view.end - scene.network.protection.restrike_hold_s * scene.network.rate_hz
        pulsed = any(
            at > since and not located[feeder]
            for feeder, at in self._pulsed_at.items()
            if scene.view.usable[feeder]
        )
        return pulsed or self._switched_onto is not None

    def look(self, scene: Scene) -> None:
        fit = scene.fit
        beyond = scene.measured & (fit.unexplained_a > scene.floor_a)
        self.mirrored = beyond & (fit.unexplained_if_reversed_a < MIRROR_SHARE * fit.current_a)
        self.misfits = beyond & (fit.unexplained_a > SOURCE_SHARE * fit.current_a)
        giving = fit.gives_energy & ~self.mirrored
        if self.mirrored.any() and (balancing := self._balancing(scene)) is not None:
            giving[balancing] = True
        self.active = beyond & giving & (fit.unexplained_a > ACTIVE_SHARE * fit.current_a)
        if float(np.abs(scene.window.u0).max()) < math.sqrt(2) * scene.least_u0_v:
            self.active[:] = False
        if self.active.any():
            self.active &= _is_more_than_a_lost_baseline(scene, self.active)
        self.coil_seen |= bool((self.active & ~self.mirrored).any())
        self._steps = (self._steps + scene.steps) * self.active
        if self.active.any():
            self._count_pulse(scene)

    def _count_pulse(self, scene: Scene) -> None:
        feeder = int(np.argmax(scene.fit.unexplained_a * scene.view.usable))
        if not (self.active[feeder] and self.misfits[feeder] and scene.settled[feeder]):
            return
        pause = scene.view.end - self._pulsed_at.get(feeder, -(2**40))
        if pause > scene.network.protection.restrike_hold_s * scene.network.rate_hz:
            self._pulses[feeder], self.first_onset[feeder] = 1, scene.recent_onset
        elif pause > (scene.steps + 0.5) * scene.increments.period / 2:
            # A small lasting current also comes and goes as U0 beats, but not suddenly.
            self._pulses[feeder] += scene.strike or scene.age < PULSE_CYCLES
        self._pulsed_at[feeder] = scene.view.end

    def _balancing(self, scene: Scene) -> int | None:
        """The feeder that looks like a negative capacitor because it carries all the others' current."""
        sizes = scene.fit.current_a * scene.view.usable
        feeder = int(np.argmax(sizes * self.mirrored))
        size, against = float(sizes[feeder]), float(sizes[self.mirrored].sum())
        others = float(sizes.sum()) - size
        if size < LEAST_BALANCE * others:
            # Two faults on one phase share the others' current between them.
            shared = against > size and against >= LEAST_BALANCE * (others + size - against)
            return feeder if shared and scene.network.earthing != "resonant" else None
        if against - size > LEAST_BALANCE * size:
            return None  # one of the two is reversed, but which?
        if scene.network.earthing != "resonant":
            return feeder
        coil_is_out = np.count_nonzero(sizes) > 2 and size < MOST_BALANCE_WITHOUT_COIL * others
        return feeder if coil_is_out and not self.coil_seen else None

    def new_source(self, scene: Scene, located: Flags, suspect: Flags, alone: bool) -> int | None:
        """A feeder, not yet `located`, that is shown to be faulty. `alone`: no other fault is burning."""
        if feeder_and_time := self._switched_onto:
            feeder, at = feeder_and_time
            if scene.settled[feeder] or scene.view.end - at > 2 * ONSET_CYCLES * scene.increments.period:
                self._switched_onto = None
                if scene.settled[feeder] and alone and scene.high and scene.sustained and not located[feeder]:
                    return feeder
        fresh = self.active & ~located
        if not fresh.any():
            return None
        feeder = int(np.argmax(scene.fit.unexplained_a * fresh))
        rivals = scene.view.usable & ~(suspect & self.mirrored & ~self.active)
        strongest = scene.fit.unexplained_a[feeder] >= (scene.fit.unexplained_a * rivals).max()
        plain = strongest and alone and bool(self.misfits[feeder])
        if not scene.settled[feeder]:
            if plain:
                self._switched_onto = feeder, scene.view.end
            return None
        # Only beside a coil can a faulty feeder with a reversed CT go on giving energy.
        cleared = scene.sustained and (self.mirrored[feeder] or scene.network.earthing != "resonant")
        if suspect[feeder] and not cleared:
            return None
        if plain and not suspect[feeder] and self._is_a_fault(scene, feeder):
            return feeder
        # A solid fault beside a weaker one is over its transient sooner than a persistent source is trusted.
        surging = scene.surged and self._steps[feeder] >= SURGE_STEPS
        if surging and strongest and self.misfits[feeder] and not suspect[feeder]:
            return feeder
        persistent = self._steps[feeder] >= PERSISTENT_STEPS and (strongest or self.misfits[feeder])
        persistent &= scene.high or scene.fit.unexplained_a[feeder] > ASYMMETRY_A
        return feeder if persistent and self.still_gives(scene, feeder, CYCLE) else None

    def _is_a_fault(self, scene: Scene, feeder: int) -> bool:
        """Tells a fault from the pulse of a switch further down the feeder."""
        if scene.age < EARLIEST_CYCLES and not scene.strike:
            return False
        if scene.fully_shifted:
            return scene.age >= EARLIEST_CYCLES or self._steps[feeder] > 1
        if self._pulses[feeder] >= (PULSES_AT_HIGH_U0 if scene.high else PULSES):
            return True
        lasting = scene.age >= LASTING_CYCLES
        if scene.age < LINEAR_CYCLES or not self.still_gives(scene, feeder, CYCLE if lasting else CYCLE // 2):
            return False
        fit = scene.fit_inception(scene.onset, feeder)
        if fit is None or not is_driven_by_a_phase(scene, fit, scene.network.phase_v / HIGHEST_FAULT_OHM):
            return False
        if not lasting and fit.own_susceptance_s < -PULSE_SHARE * fit.conductance_s:
            return False
        small = fit.conductance_s * scene.network.phase_v < SMALL_FAULT_A
        if lasting:
            return not small or fit.misfit < IMPULSIVE_MISFIT
        return fit.misfit < LINEAR_MISFIT and (not small or scene.age >= SMALL_FAULT_CYCLES)

    def still_gives(self, scene: Scene, feeder: int, rows: int) -> bool:
        """In the last rows, both the change and the whole current are beyond a healthy feeder's.

        Switching off part of a feeder changes its current against the baseline, but leaves it passive.
        """
        window, last = scene.window, slice(-rows, None)
        slope, u0, current = window.slope[last], window.u0[last], window.currents[last, feeder, None]
        standing = window.standing[last]
        change = fit_passive(slope, u0, current, detrend=rows >= CYCLE)
        whole = fit_passive(
            slope + standing[:, 1],
            u0 + standing[:, 0],
            current + standing[:, 2 + feeder, None],
            detrend=rows >= CYCLE,
        )
        least_a = max(scene.floor_a[feeder], ACTIVE_SHARE * change.current_a[0])
        return bool(change.unexplained_a[0] > least_a and whole.unexplained_a[0] > least_a / 2)


def _is_more_than_a_lost_baseline(scene: Scene, asked: Flags) -> Flags:
    """Switching off a feeder, or part of one, takes away its standing current, yet leaves it passive."""
    window, change_a = scene.window, scene.fit.unexplained_a
    standing = window.standing
    plainly: Flags = change_a > 2 * np.abs(standing[:, 2:]).max(axis=0)
    if plainly[asked].all():
        return plainly
    whole = fit_passive(
        window.slope + standing[:, 1], window.u0 + standing[:, 0], window.currents + standing[:, 2:]
    )
    return plainly | (whole.unexplained_a > WHOLE_SHARE * change_a)


def is_driven_by_a_phase(scene: Scene, fit: InceptionFit, least_a: float) -> bool:
    on_axis = scene.view.phases is None or fit.off_axis_deg < ON_AXIS_DEG
    return on_axis and fit.conductance_s * scene.network.phase_v >= least_a
