"""Finds a further fault as a departure from the admittance that its feeder has shown so far."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from relay.core.block import Flags, Phasors
from relay.selectors.feeder_model.learned import LearnedFeeders
from relay.selectors.feeder_model.scene import ASYMMETRY_A, HIGHEST_FAULT_OHM, Scene
from relay.selectors.feeder_model.sources import LINEAR_MISFIT, is_driven_by_a_phase
from relay.selectors.feeder_model.track import COLLAPSED_PU, Track, in_phase

EXCITATION_SHARE = 0.25  # of the present U0; rows from before it rose teach nothing
CROSSTALK_SHARE = 0.1
CONFIRM_STEPS = 4  # in phase with one voltage for longer than a pulse stays in the window
RELEARN_STEPS = 50  # a departure that nothing explains for this long is a change of the feeder itself
STEP_SHARE = 0.002  # of the feeder's admittance; at one steady current a CT repeats better than this
STEP_SIGMAS = 2.5  # of the smoothed noise, which a phasor averages down three times more
FLAT_SHARE = 0.3
LEAST_ACTIVE_SHARE = 0.15  # a switched length of line changes the susceptance alone
BALANCE_SHARE = 0.5
LEAST_WITHOUT_PHASES_A = 2 * ASYMMETRY_A  # what a baseline leaves once it has drifted half a turn
TAKEOVER_SHARE = 0.2  # the errors of two CTs, and U0's small change
SWING_CYCLES = 3.9, 8  # after the trip: its pulse has left the window, and the swing is still large
STEP_SPAN = 8  # half cycles from before a step to after it


class SecondFaults:
    def __init__(self, count: int) -> None:
        self.learned = LearnedFeeders(count)
        self.doubted: Flags = np.zeros(count, bool)
        """Feeders that have departed from their admittance for a while."""
        self.surplus: Phasors = np.zeros(count, complex)
        self.changed: Flags = np.zeros(count, bool)
        """Feeders that no longer draw what they did."""
        self.departing: Flags = np.zeros(count, bool)
        """Those of them that are not yet located."""
        self._steps = np.zeros(count, int)
        self._unexplained_a = 0.0
        self._following: dict[int, tuple[int, int]] = {}
        self._admittances: deque[Phasors] = deque(maxlen=STEP_SPAN)
        self._opened_s = 0j

    def note_opened(self, feeder: int) -> None:
        """While U0 stays as it is, a further faulty feeder must take on the current that this one carried."""
        self._opened_s = complex(self._admittances[0][feeder]) if self._admittances else 0j

    def look(self, scene: Scene, passive: Flags) -> None:
        """`passive`: feeders that are neither located nor suspect."""
        learned = self.learned
        self.surplus, error_a = learned.surplus(scene.cycle)
        self._unexplained_a = float((scene.fit.unexplained_a * (passive & scene.settled)).max(initial=0))
        self.changed = learned.known & scene.settled & (np.abs(self.surplus) > error_a + scene.floor_a)
        self.departing = passive & self.changed
        self._steps = (self._steps + scene.steps) * self.departing
        self.doubted |= self._steps >= 2 * CONFIRM_STEPS
        if scene.high:
            self.doubted |= passive & learned.erratic
        stale = ~scene.settled | (self._steps >= RELEARN_STEPS)
        if stale.any():
            learned.forget(stale)
        least_v = max(scene.least_u0_v, EXCITATION_SHARE * scene.level_v)
        learned.learn(scene.window, passive & scene.settled & ~self.departing, least_v)
        if scene.high and scene.view.complete and not scene.jagged:
            self._admittances.append(scene.cycle.currents / scene.cycle.u0 * scene.settled)
        else:
            self._admittances.clear()

    def by_phase_voltage(self, scene: Scene, burning: int) -> Track | None:
        """A feeder whose surplus current keeps following one phase voltage."""
        following, self._following = self._following, {}
        if scene.cycle.phases is None or not self.departing.any():
            return None
        sizes = np.abs(self.surplus) * self.departing
        # A heavy fault disturbs the other feeders a little too, most of all across two phases or in strikes.
        rough = burning > 1 or scene.jagged
        heavy_a = float(scene.fit.unexplained_a.max()) if rough else self._unexplained_a
        for feeder in np.flatnonzero(sizes > CROSSTALK_SHARE * max(sizes.max(), heavy_a)).tolist():
            for phase, conductance in self._phases_followed(scene, feeder):
                before, steps = following.get(feeder, (phase, 0))
                self._following[feeder] = phase, steps + 1 if before == phase else 1
                if self._following[feeder][1] >= CONFIRM_STEPS and conductance > 1 / HIGHEST_FAULT_OHM:
                    return self._track(scene, feeder, phase, conductance)
        return None

    def describe(self, scene: Scene, track: Track) -> None:
        """Give a fault whose onset was not seen the phase and size of its feeder's surplus current."""
        feeder = track.feeder
        if feeder is None or not self.learned.known[feeder]:
            return
        for phase, conductance in self._phases_followed(scene, feeder):
            track.phase, track.conductance_s, track.own = phase, conductance, self.learned.own(feeder)

    def _phases_followed(self, scene: Scene, feeder: int) -> Iterator[tuple[int, float]]:
        """Each phase whose voltage could drive the feeder's surplus current, and through what conductance."""
        if scene.cycle.phases is None:
            return
        current = complex(self.surplus[feeder])
        for phase, voltage in enumerate(scene.cycle.phases.tolist()):
            if abs(voltage) >= COLLAPSED_PU * scene.network.phase_v and in_phase(current, voltage):
                yield phase, abs(current / voltage)

    def by_step(self, scene: Scene, first: Track) -> Track | None:
        """A feeder that has taken over a steady part of the first fault's current, on the same phase.

        The first fault holds that phase so low that the second draws a few per cent of its feeder's
        current or less, at an angle that cannot be checked. So it is queued as masked.
        """
        if (
            first.feeder is None
            or first.strikes > 1
            or len(self._admittances) < STEP_SPAN
            or not _collapsed(scene)
        ):
            return None
        history = self._admittances
        steps = history[-1] - history[2]
        given = complex(steps[first.feeder])
        steps[first.feeder] = 0
        feeder = int(np.argmax(np.abs(steps)))
        step = complex(steps[feeder])
        noise_s = STEP_SIGMAS * scene.increments.noise_a[feeder] / scene.level_v
        if abs(step) <= max(noise_s, STEP_SHARE * abs(history[-1][feeder])) or not scene.settled[feeder]:
            return None
        series = np.array(history)[:, [feeder, first.feeder]]
        wander = np.abs(series[[0, 1, -3, -2]] - series[[2, 2, -1, -1]]).max()
        own = complex(series[2, 0]) / (abs(series[2, 0]) + 1e-30)
        if (
            wander > FLAT_SHARE * abs(step)
            or abs(step + given) > BALANCE_SHARE * abs(step)
            or abs((step * own.conjugate()).imag) < LEAST_ACTIVE_SHARE * abs(step)
        ):
            return None
        track = self._track(scene, feeder, first.phase, None)
        track.masked, track.alone_from = True, scene.view.end
        return track

    def by_takeover(self, scene: Scene) -> Track | None:
        """With no located fault left to hold U0 up, the feeder that has begun to give power in its stead."""
        if not scene.sustained or not self.departing.any():
            return None
        collapsed = _collapsed(scene)
        if scene.cycle.phases is not None and not collapsed:
            return None  # the phase voltage is the better witness
        given = -(self.surplus * scene.cycle.u0.conjugate()).real / scene.level_v
        giving = given > LEAST_ACTIVE_SHARE * np.abs(self.surplus)
        if collapsed:
            opened = self._opened_s * scene.cycle.u0
            giving |= np.abs(self.surplus - opened) < TAKEOVER_SHARE * abs(opened)
        giving &= self._steps >= 2 * CONFIRM_STEPS
        if giving.sum() != 1:
            return None
        feeder = int(np.argmax(giving))
        if not scene.high and abs(self.surplus[feeder]) < LEAST_WITHOUT_PHASES_A:
            return None
        room_v = scene.network.phase_v - scene.level_v
        conductance = None if collapsed else abs(complex(self.surplus[feeder])) / room_v
        if conductance is not None and conductance < 1 / HIGHEST_FAULT_OHM:
            return None
        return self._track(scene, feeder, None, conductance)

    def by_swing(self, scene: Scene) -> Track | None:
        """A fault too old to show as a departure. After a trip U0 swings, and its current does not follow."""
        if not SWING_CYCLES[0] < scene.age < SWING_CYCLES[1] or scene.network.earthing != "resonant":
            return None
        if not (found := scene.fit_lately()):
            return None
        feeder, fit = found
        least_a = scene.network.phase_v / HIGHEST_FAULT_OHM
        if scene.view.phases is None:
            least_a = max(least_a, LEAST_WITHOUT_PHASES_A)
        if fit.misfit > LINEAR_MISFIT or not is_driven_by_a_phase(scene, fit, least_a):
            return None
        track = Track(feeder, scene.onset, scene.view.end, scene.view.end)
        track.adopt(fit, scene.view.phases is not None)
        track.misfit = 0
        return track

    def _track(self, scene: Scene, feeder: int, phase: int | None, conductance_s: float | None) -> Track:
        now, own = scene.view.end, self.learned.own(feeder)
        # No later than its first departure; at the sudden change if that is recent.
        steps = max(int(self._steps[feeder]), CONFIRM_STEPS)
        recent = scene.age <= steps / 2 + 2
        inception = scene.onset if recent else now - round(steps * scene.increments.period / 2)
        return Track(feeder, inception, now, now, phase, conductance_s, own, 0, phase is not None)


def _collapsed(scene: Scene) -> bool:
    if scene.cycle.phases is None:
        return scene.level_v > (1 - 2 * COLLAPSED_PU) * scene.network.phase_v
    return float(np.abs(scene.cycle.phases).min()) < 2 * COLLAPSED_PU * scene.network.phase_v
