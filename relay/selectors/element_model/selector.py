"""The selector `element_model`. Each look measures, fits, moves each feeder's state on, and tries the table."""

from collections.abc import Iterator

import numpy as np

from relay.core.measuring.change import change_of
from relay.core.plugin import Network, Stage, Verdict, View
from relay.selectors.element_model import states
from relay.selectors.element_model.elements.instruments import failed_vt
from relay.selectors.element_model.elements.unbalance import ALLOWANCE
from relay.selectors.element_model.feeder import Feeder
from relay.selectors.element_model.scene import LONG_CYCLES, SMALLEST_COIL_A, Scene
from relay.selectors.element_model.suspect import Suspect
from relay.selectors.element_model.table import Situation, first_to_pick_up
from relay.selectors.element_model.verdict import verdict

REST_CYCLES = 2  # between two looks while nothing new is afoot
MOST_SUSPECTS = 4  # tried in one look


class ElementModel:
    """Names the feeder whose current no passive circuit could have drawn, and follows its fault."""

    stage: Stage = "continuous"

    def __init__(self, network: Network) -> None:
        self._network = network
        self._feeders = [Feeder()] * (len(network.feeders) + 1)
        self._scene: Scene | None = None
        self._began = 0

    def select(self, view: View) -> Verdict | None:
        if self._scene is None:
            self._began = view.end
            self._recall(view)
        elif self._may_rest(self._scene, view):
            return None
        elif (gap := view.end - self._scene.view.end) > (REST_CYCLES + 0.25) * self._scene.change.period:
            # Time without sound voltages does not count as time without fault current.
            self._feeders = [feeder._replace(shown_at=feeder.shown_at + gap) for feeder in self._feeders]
        self._scene = scene = Scene(self._network, view, change_of(view), self._feeders)
        self._feeders = [
            (states.follow if feeder.located else states.watch)(scene, k, feeder)
            for k, feeder in enumerate(self._feeders)
        ]
        reason = "U0 has changed but no current has" if failed_vt(scene) else self._search(scene)
        return verdict(scene, self._feeders, reason)

    def _recall(self, view: View) -> None:
        for k, defect in view.doubted_cts.items():
            self._feeders[k] = Feeder(polarity=-1 if defect == "reversed" else 1)
        for broken in view.broken_before:
            if broken.feeder is not None and broken.lost_s:
                stray_a = ALLOWANCE * broken.lost_s * self._network.phase_v
                phase = "ABC".index(broken.phase) if broken.phase else None
                reason = "it was unbalanced before the interruption"
                self._feeders[broken.feeder] = Feeder(
                    "unbalanced", reason, phase=phase, stray_a=stray_a, unbalanced_at=-(2**40)
                )

    def _may_rest(self, last: Scene, view: View) -> bool:
        """Any sudden change, and a trip that is near, end a rest."""
        since = last.change.cycles_since
        if view.before_trip or view.end - last.view.end > (REST_CYCLES - 0.25) * last.change.period:
            return False
        trigger = None if view.trigger is None else view.end - len(view.u0) + view.trigger
        same = trigger in (None, last.trigger) and view.usable.tobytes() == last.view.usable.tobytes()
        just_out = any(
            feeder.state == "out" and since(feeder.shown_at) < states.PAUSE_CYCLES for feeder in self._feeders
        )
        settled = min(since(last.trigger), since(self._began)) > LONG_CYCLES
        return same and settled and not (just_out or last.excess_a[:-1].any())

    def _search(self, scene: Scene) -> str:
        """Try the suspects in turn, until one of them may be a source. Returns what the table said of the first."""
        reasons: list[str] = []
        if any(f.state == "burning" and k not in scene.sources for k, f in enumerate(self._feeders)):
            return "a located fault has just struck again"  # the scene was fitted without it
        for k, situation in _candidates(scene):
            if self._feeders[k].state == "neutral":
                continue
            suspect = Suspect(scene, k, self._feeders[k])
            outcome, words = first_to_pick_up(suspect, situation)

            if outcome not in (None, "wait", "pass over"):
                self._feeders[k] = states.decide(suspect, outcome, words())
            if situation == "coil":
                continue
            if suspect.excess_a and not (suspect.on_bus or reasons or scene.sources):
                reasons.append(f"{self._network.feeders[k]} is suspect; {words()}")
            if (
                outcome in ("fault", "wait", "unbalance")
                or (suspect.excess_a and outcome is None)
                or self._feeders[k].polarity != suspect.feeder.polarity
            ):
                break
        return reasons[0] if reasons else "every feeder is passive"


def _candidates(scene: Scene) -> Iterator[tuple[int, Situation]]:
    """The feeders with the most unexplained first, and the bus last."""
    excess_a, free = scene.excess_a[:-1], (scene.usable & ~scene.located)[:-1]
    if scene.from_rest:  # only then does a coil differ from a capacitor backwards
        coils_a = scene.long.parts[:-1, 2] * scene.network.phase_v * free
        yield from ((int(k), "coil") for k in np.flatnonzero(coils_a > SMALLEST_COIL_A))
    for k in (-excess_a).argsort()[: min(MOST_SUSPECTS, np.count_nonzero(excess_a))].tolist():
        yield (
            k,
            "unbalanced"
            if scene.feeders[k].state == "unbalanced"
            else "further"
            if scene.sources
            else "lone",
        )
    if scene.from_rest:  # the largest feeder without a misfit may have its CT reversed
        sizes_a = scene.long.current_a[:-1] * free * (excess_a == 0)
        yield from ((k, "acquitted") for k in np.argsort(-sizes_a)[:2].tolist() if sizes_a[k])
    elif (
        not scene.sources
        and scene.driven_cycles
        and (scene.change.onset is None or any(f.had_fault for f in scene.feeders))
    ):
        yield from (
            (int(k), "acquitted")
            for k in np.flatnonzero(scene.harmonics.fed_a.any(axis=0) & free & (excess_a == 0))
        )
    if scene.view.complete and not (scene.sources or scene.located[-1]):
        yield scene.bus, "bus"
