"""The selector: puts the model's rules together and follows each located fault."""

import numpy as np

from relay.core.block import Flags
from relay.core.plugin import Network, Stage, Verdict, View
from relay.selectors.feeder_model.elsewhere import Elsewhere
from relay.selectors.feeder_model.scene import MOST_STEPS, NOISE_SIGMAS, Scene
from relay.selectors.feeder_model.second import SecondFaults
from relay.selectors.feeder_model.sources import IMPULSIVE_MISFIT, LASTING_CYCLES, SOURCE_SHARE, Sources
from relay.selectors.feeder_model.track import Track
from relay.selectors.feeder_model.transformers import Transformers
from relay.selectors.feeder_model.window import CYCLE

WATCHFUL_CYCLES = 5  # after a sudden change, every half cycle is looked at
LEVEL_MEMORY = 0.97  # a step; the window takes three to lose a fault that has gone
KEPT_LEVEL = 0.6  # of U0 when the fault current was last seen; less is not the same fault holding it up
FIT_CYCLES = 3.2  # U0 has built up enough by then to separate the feeder from its fault
CHAIN_CYCLES = 2.5  # a steady U0 vouches for a fault only if its current was seen this recently
ALONE_CYCLES = 5  # a ring-down would have ended the chain by then
STRIKE_CYCLES = 1.2  # one strike shows in up to three steps
UNEXPLAINED_STEPS = 10  # of a high U0 that nothing accounts for, before weaker methods get their turn


class FeederModel:
    stage: Stage = "continuous"

    def __init__(self, network: Network) -> None:
        count = len(network.feeders)
        self._network = network
        self._scene: Scene | None = None
        self._sources = Sources(count)
        self._transformers = Transformers(count)
        self._second = SecondFaults(count)
        self._elsewhere = Elsewhere()
        self._tracks: dict[int | None, Track] = {}
        self._located: Flags = np.zeros(count, bool)
        self._was_active: Flags = np.zeros(count, bool)
        self._unexplained_steps = self._usable = 0
        self._answered = self._calm = self._has_opened = False

    def select(self, view: View) -> Verdict | None:
        if self._scene is None:
            self._scene = Scene(self._network, view)
        elif self._may_rest(self._scene, view):
            return None
        else:
            self._skip_gap(view.end - self._scene.view.end, self._scene.increments.period)
            self._scene.look(view)
        scene = self._scene
        self._sources.look(scene)
        self._transformers.look(scene, self._sources, self._located)
        suspect = np.zeros_like(self._located)
        suspect[list(self._transformers.suspect_cts)] = True
        self._second.look(scene, ~(self._located | suspect))
        if self._transformers.suspect_vt:
            self._tracks.clear()
            self._located[:] = False
        else:
            self._follow(scene)
            self._locate(scene, suspect)
        self._answered |= bool(self._tracks) or scene.age >= LASTING_CYCLES + 0.5
        self._answered |= view.end - scene.began >= 3 * scene.increments.period
        self._calm = self._is_calm(scene)
        return self._verdict(scene) if self._answered else None

    def _skip_gap(self, samples: int, period: float) -> None:
        """Time in which the voltages were not sound does not count as time without fault current."""
        if samples > (MOST_STEPS + 0.5) * period / 2:
            for track in self._tracks.values():
                track.flowed_at += samples

    def _may_rest(self, scene: Scene, view: View) -> bool:
        """While nothing new is afoot, one look at each window's worth of samples is enough."""
        if view.end - scene.view.end > (MOST_STEPS - 0.5) * scene.increments.period / 2:
            return False
        onset = None if view.trigger is None else view.end - len(view.u0) + view.trigger
        same = onset in (None, scene.onset) and view.usable.tobytes() == scene.view.usable.tobytes()
        return same and self._calm and not view.before_trip

    def _is_calm(self, scene: Scene) -> bool:
        period, now = scene.increments.period, scene.view.end
        recent = min(scene.age, (now - scene.began) / period) < WATCHFUL_CYCLES
        if recent or self._sources.pending(scene, self._located):
            return False
        if any(0 < now - track.flowed_at <= CHAIN_CYCLES * period for track in self._tracks.values()):
            return False
        return not (self._second.departing | (self._sources.active & ~self._located)).any()

    def _locate(self, scene: Scene, suspect: Flags) -> None:
        burning = [track for track in self._tracks.values() if track.flowing and not track.masked]
        alone = all(track.feeder is None for track in burning)
        now, second = scene.view.end, self._second
        found = second.by_phase_voltage(scene, len(burning))
        if (
            found is None
            and (feeder := self._sources.new_source(scene, self._located, suspect, alone)) is not None
        ):
            self._transformers.suspect_cts.pop(feeder, None)
            found = Track(feeder, self._sources.first_onset.get(feeder, scene.recent_onset), now, now)
            found.sizable = alone or scene.view.phases is not None
            self._refine(scene, found)
        if found is None and burning:
            found = second.by_step(scene, burning[0])
        if found is None and not self._tracks:
            found = second.by_takeover(scene)
        if found is None and not self._tracks and self._has_opened:
            found = second.by_swing(scene)
        usable, self._usable = self._usable, int(np.count_nonzero(scene.view.usable))
        if self._tracks or self._usable < usable:  # a feeder just opened may have been the faulty one
            self._elsewhere.stand_down()
        elif found is None and self._is_elsewhere(scene):
            found = Track(None, scene.recent_onset, now, now)
            self._refine(scene, found)
        if found and found.feeder not in self._tracks:
            self._tracks[found.feeder] = found
            if found.feeder is not None:
                self._located[found.feeder] = True

    def _doubted(self, scene: Scene) -> Flags:
        """Feeders that cannot be vouched for, should U0 stay high without a located fault."""
        fit = scene.fit
        # A coil hides the faulty feeder among the others unless the onset was seen.
        unproven = ~scene.based & (self._network.earthing == "resonant")
        largest_a = (fit.current_a * scene.view.usable).max(initial=0)
        unproven |= (fit.unexplained_a > SOURCE_SHARE * largest_a) | (
            largest_a < NOISE_SIGMAS * scene.increments.noise_a
        )
        return scene.view.usable & (self._second.doubted | self._was_active | unproven | ~scene.settled)

    def _is_elsewhere(self, scene: Scene) -> bool:
        transformers = self._transformers
        sound = scene.view.complete and not transformers.suspect_cts and not transformers.silent
        if self._has_opened and not scene.view.usable.any():
            return False  # a coil with nothing left to tune swings widely
        if not (self._elsewhere.is_faulty(scene) and sound):
            return False
        passive = not (self._doubted(scene) | self._second.departing).any()
        return passive and not transformers.doubt_bus_fault(scene)

    def _refine(self, scene: Scene, track: Track) -> None:
        if track.inception is None or scene.view.end - track.inception < FIT_CYCLES * scene.increments.period:
            track.look_at_phases(scene.cycle, self._network.phase_v)
        elif track.conductance_s is not None:
            track.impulsive |= track.strikes > 1 and track.misfit > IMPULSIVE_MISFIT
            return
        own_s = self._second.learned.susceptance_of(track.feeder)
        if track.misfit and (fit := scene.fit_inception(track.inception, track.feeder, own_s)):
            track.adopt(fit, scene.view.phases is not None)
        elif track.conductance_s is None and not scene.high:
            self._second.describe(scene, track)
        track.impulsive = (scene.high or track.strikes > 1) and track.misfit > IMPULSIVE_MISFIT
        if track.phase is None:
            track.look_at_phases(scene.cycle, self._network.phase_v)

    def _follow(self, scene: Scene) -> None:
        view = scene.view
        self._was_active = (self._was_active & scene.high) | (
            self._sources.active & self._sources.misfits & scene.settled
        )
        if scene.high and not self._tracks and scene.age < WATCHFUL_CYCLES:
            # In a very small network even the faulty feeder's current is below the floor.
            least_a = SOURCE_SHARE * (scene.fit.current_a * view.usable).max(initial=0)
            self._was_active |= scene.settled & (scene.fit.unexplained_a > least_a)
        held = self._network.protection.restrike_hold_s * self._network.rate_hz
        for feeder, track in list(self._tracks.items()):
            opened = feeder is not None and view.closed_for is not None and not view.closed_for[feeder]
            unmeasured = feeder is not None and not view.usable[feeder]
            if opened or (view.end - track.flowed_at > held and not unmeasured):
                del self._tracks[feeder]
                self._has_opened |= opened
                if feeder is not None:
                    self._located[feeder] = False
                    # If it has not opened, its fault may only have been lost sight of.
                    self._was_active[feeder] = scene.high and not opened
                    if opened:
                        self._second.note_opened(feeder)
            elif unmeasured:
                track.flowed_at = view.end if scene.sustained and track.flowing else track.flowed_at
            else:
                self._refine(scene, track)
                track.flowing = self._flows(scene, track)
                if track.flowing:
                    track.flowed_at = view.end
                    track.level_v = max(scene.level_v, LEVEL_MEMORY * track.level_v)

    def _flows(self, scene: Scene, track: Track) -> bool:
        now, period, phase_v = scene.view.end, scene.increments.period, self._network.phase_v
        feeder = track.feeder
        active = feeder is None or bool(self._sources.active[feeder])
        if scene.strike and active and now - track.struck_at > STRIKE_CYCLES * period:
            track.strikes += self._struck(scene, feeder)
            track.struck_at = now
        driven = scene.sustained and now - track.flowed_at <= CHAIN_CYCLES * period
        driven &= scene.level_v > max(KEPT_LEVEL * track.level_v, scene.least_u0_v)
        if feeder is None:
            return driven or now == track.struck_at or (scene.high and scene.sustained)
        ohmic = track.obeys_ohm(scene.cycle, phase_v)
        others = any(other.flowing for other in self._tracks.values() if other is not track)
        if self._has_opened and not others:  # the trip of another fault has lowered U0
            driven |= scene.sustained and scene.level_v > scene.least_u0_v and self._second.changed[feeder]
        if self._network.earthing != "resonant":
            active |= bool(self._sources.mirrored[feeder])
        # The window may only remember a fault that has just gone.
        if active and not (scene.sustained or scene.strike):
            active = self._sources.still_gives(scene, feeder, CYCLE // 2)
        if active:
            track.note_current(float(scene.fit.unexplained_a[feeder]), phase_v)
        # Its turn has come when it plainly gives power, or holds U0 up alone.
        if others:
            track.alone_from = now
        if track.masked and (active or ohmic or (driven and now - track.alone_from > ALONE_CYCLES * period)):
            track.masked = False
        # Only a coil can hide a fault current. Without one, a steady U0 may be ferroresonance.
        hidden = track.masked or others or self._network.earthing == "resonant"
        if active or (hidden and (driven if ohmic is None else ohmic)):
            track.unbroken = hidden and not others
            return True
        track.unbroken &= scene.high and scene.sustained and scene.onset in (None, track.inception)
        if track.unbroken and now - track.flowed_at > ALONE_CYCLES * period:
            track.own = None  # U0 has not stirred, so the fault is there and its feeder was fitted wrongly
            return True
        return False

    def _struck(self, scene: Scene, feeder: int | None) -> bool:
        """The strike was this feeder's, not another fault's."""
        unexplained = scene.fit.unexplained_a * scene.view.usable
        return feeder is None or bool(unexplained[feeder] >= unexplained.max())

    def _verdict(self, scene: Scene) -> Verdict:
        transformers, view = self._transformers, scene.view
        explained = any(track.flowing for track in self._tracks.values())
        self._unexplained_steps = (self._unexplained_steps + scene.steps) * (scene.high and not explained)
        healthy = view.usable & ~self._located
        reason = "every feeder is passive"
        if transformers.suspect_vt:
            reason = "U0 has changed but no current has"
        elif self._tracks:
            reason = "its current is not a healthy feeder's" if self._located.any() else reason
        elif self._network.earthing != "resonant" and scene.has_baseline and scene.based[view.usable].all():
            reason = "no feeder feeds the network, and without a coil a faulty one would"
        elif (self._unexplained_steps >= UNEXPLAINED_STEPS or not scene.has_baseline) and scene.sustained:
            doubted = self._doubted(scene)
            doubted[list(transformers.suspect_cts)] = False
            healthy &= ~doubted
            reason = "no feeder's current is beyond doubt" if doubted.any() else reason
        shown = np.where(view.usable, 1, np.nan)
        figures = {
            "current_a": scene.fit.current_a * shown,
            "unexplained_a": scene.fit.unexplained_a * shown,
            "surplus_a": np.abs(self._second.surplus) * np.where(self._second.learned.known, shown, np.nan),
            "susceptance_ms": 1e3 * scene.fit.susceptance_s * shown,
            "conductance_ms": 1e3 * scene.fit.conductance_s * shown,
        }
        findings = tuple(track.finding() for track in self._tracks.values())
        vouched = tuple(np.flatnonzero(healthy).tolist())
        suspects = dict(transformers.suspect_cts)
        waiting = self._sources.pending(scene, self._located)
        return Verdict(findings, reason, figures, vouched, suspects, transformers.suspect_vt, waiting)
