"""Recognises reversed and dead CTs, and a failed VT, from how the currents answer a change of U0."""

import numpy as np

from relay.core.block import Flags
from relay.core.plugin import CtDefect
from relay.selectors.feeder_model.scene import Scene
from relay.selectors.feeder_model.sources import LASTING_CYCLES, LINEAR_CYCLES, PERSISTENT_STEPS, Sources

DEAD_A = 0.02  # at full U0; less than half a kilometre of overhead line draws
LIVE_RATIO = 10  # some feeder must carry this much more, or the whole network is just very small
# Without a coil the faulty feeder carries the others' sum, plus what is not measured.
LEAST_BALANCE, MOST_BALANCE = 0.95, 1.3
LEAST_FEEDERS_FOR_BALANCE = 3
MOST_BALANCE_OF_FEW = 1.1  # among three, a healthy feeder is often somewhat larger than the rest


class Transformers:
    def __init__(self, count: int) -> None:
        self.suspect_cts: dict[int, CtDefect] = {}
        self.suspect_vt = False
        self.silent = False
        """A feeder carries no current although U0 is high."""
        self._silent_steps = np.zeros(count, int)
        self._first_fault_at: int | None = None

    def look(self, scene: Scene, sources: Sources, located: Flags) -> None:
        rest = scene.settled & ~located
        if self._first_fault_at is None and located.any():
            self._first_fault_at = scene.view.end
        # Only the first fault's onset is a clean test: later, a faulty feeder may take power from another.
        first = self._first_fault_at is None or (scene.onset or 0) < self._first_fault_at
        if first and scene.has_baseline and LINEAR_CYCLES <= scene.age <= LASTING_CYCLES:
            for feeder in np.flatnonzero(self._backwards(scene, sources) & rest & scene.based).tolist():
                self.suspect_cts.setdefault(feeder, "reversed")
        if scene.high:
            self._check_silence(scene, rest)
        else:
            self.silent = self.suspect_vt = False

    def doubt_bus_fault(self, scene: Scene) -> bool:
        """Suspect a feeder as large as all the others: isolated, so looks the faulty one behind a reversed CT."""
        count = int(np.count_nonzero(scene.view.usable))
        if scene.network.earthing != "isolated" or count < LEAST_FEEDERS_FOR_BALANCE:
            return False
        sizes = scene.fit.susceptance_s * scene.view.usable
        feeder = int(np.argmax(sizes))
        others = sizes.sum() - sizes[feeder]
        most = MOST_BALANCE if count > LEAST_FEEDERS_FOR_BALANCE else MOST_BALANCE_OF_FEW
        if LEAST_BALANCE * others < sizes[feeder] < most * others:
            self.suspect_cts[feeder] = "reversed"
        return feeder in self.suspect_cts

    def _backwards(self, scene: Scene, sources: Sources) -> Flags:
        backwards = sources.mirrored & ~sources.active
        if self._first_fault_at is None and not (sources.coil_seen or sources.active.any()):
            # Nothing feeds the network, so the feeder that does is seen the wrong way round.
            backwards |= sources.misfits & ~scene.fit.gives_energy
        return backwards & (scene.high or scene.sustained or self._first_fault_at is not None)

    def _check_silence(self, scene: Scene, rest: Flags) -> None:
        least_a = np.maximum(DEAD_A * scene.level_v / scene.network.phase_v, scene.increments.noise_a)
        currents_a = np.abs(scene.cycle.currents)
        silent = rest & (currents_a < least_a)
        self.silent = bool(silent.any())
        self._silent_steps = (self._silent_steps + scene.steps) * silent
        if not self.silent:
            return
        # Phase voltages are supervised on their own, so with them it is the CT that is wrong.
        if scene.view.phases is None and (currents_a < scene.floor_a).all():
            self.suspect_vt |= scene.age >= LINEAR_CYCLES
        elif not self.suspect_vt and scene.sustained and (currents_a > LIVE_RATIO * least_a).any():
            for feeder in np.flatnonzero(self._silent_steps >= PERSISTENT_STEPS).tolist():
                self.suspect_cts.setdefault(feeder, "dead")
