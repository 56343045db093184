"""CTs that are reversed or dead, a failed VT, and the bay that is no feeder but the station's coil."""

import numpy as np

from relay.core.block import Flags
from relay.core.measuring.check import AMPERES, CYCLES, PERCENT, Checks, over, percent, under
from relay.selectors.element_model.passive import PassiveFit
from relay.selectors.element_model.scene import Scene
from relay.selectors.element_model.suspect import Suspect
from relay.selectors.element_model.tolerance import SUM_SHARE

MIRROR_PERCENT = 25  # what a line's ringing leaves of a fit
RIVAL_SHARE = 0.2  # of a reversed feeder's current, which the true source carries at least
TURNED_CYCLES = 1.3  # from rest, by when a coil differs from a capacitor backwards
NO_LINE_PERCENT = 50  # of its susceptance: no line has so much coil or conductance
BAY_CABLE_PERCENT = 10  # of its coil: a coil's bay has next to no cable
BAY_MISFIT_PERCENT = 10

SHORTEST_LINE_A = 0.02  # at full U0; half a kilometre of overhead line draws more
SILENT_U0_PERCENT = 2  # below this a closed feeder may carry nothing that can be measured
DEAD_U0_PERCENT, DEAD_CYCLES = 15, 2
LIVE_RATIO = 12  # over a silent feeder: unless some other carries this, the whole network is just very small


def _neutral_left_a(scene: Scene, turned: Flags) -> float:
    """What no passive neutral could draw, if these CTs were turned."""
    neutral = scene.currents[:, -1] + 2 * scene.currents[:, :-1] @ turned[:-1]
    rows = np.column_stack([scene.change.voltages, neutral])[-len(scene.long.left) :]
    return float(PassiveFit(rows - rows.mean(axis=0)).beyond_coil_a[0])


def reversed_ct(s: Suspect) -> Checks:
    """A capacitor backwards is a fault only if nothing else feeds: a lone fault in an isolated network is one."""
    scene, long = s.scene, s.scene.long
    mirror_percent = 100 * long.beyond_mirror_a / (long.current_a + 1e-9)
    yield under("unlike a capacitor backwards", mirror_percent[s.k], MIRROR_PERCENT, PERCENT)
    unlike = mirror_percent > MIRROR_PERCENT
    unlike[-1] = False  # a saturating CT leaves a little in the neutral too
    rivals = s.others & ((scene.excess_a > 0) | scene.located) & (unlike | (long.current_a > s.current_a))
    yield over("another source", (long.current_a * rivals).max(), RIVAL_SHARE * s.current_a, AMPERES)
    if scene.view.complete and not (scene.excess_a[-1] or scene.located[-1]):
        # A feeder that truly feeds, such as a ring's partner, would leave the neutral feeding once it is turned.
        left_a = _neutral_left_a(scene, ~s.others)
        yield under(
            "left once it is turned", left_a, s.current_a + SUM_SHARE * long.current_a[:-1].sum(), AMPERES
        )


def reversed_source(s: Suspect) -> Checks:
    """A source behind a reversed CT looks like the rest of the network, and makes the bus seem to feed."""
    scene, long = s.scene, s.scene.long
    yield over("age", scene.age * scene.from_rest, TURNED_CYCLES, CYCLES)
    yield over("the bus seems to feed", scene.excess_a[-1] * (not scene.sources), s.current_a / 10, AMPERES)
    susceptance, conductance, coil = long.parts[s.k]
    yield over("coil and conductance", percent(coil + conductance, susceptance), NO_LINE_PERCENT, PERCENT)
    turned = (long.beyond_mirror_a < MIRROR_PERCENT / 100 * long.current_a) | ~s.others
    left_a = _neutral_left_a(scene, turned)
    most_a = max(SUM_SHARE * long.current_a[:-1].sum(), scene.excess_a[-1] / 2)
    yield under("left once it is turned", left_a, most_a, AMPERES)


def carries_the_rest(s: Suspect) -> Checks:
    """Without a coil, a source behind a reversed CT is a capacitor just as large as all the others together."""
    scene, known = s.scene, s.scene.view.admittances
    yield over("age", scene.age * scene.from_rest, TURNED_CYCLES, CYCLES)
    yield over("the bus seems to feed", scene.excess_a[-1] * (not scene.sources), 0, AMPERES)
    # Two feeders may well be alike.
    isolated = scene.network.earthing == "isolated"
    yield over("feeders of an isolated network", int(np.count_nonzero(scene.view.usable)) * isolated, 2)
    yield under("feeders that carry nothing", int(np.count_nonzero(silent(scene))), 1)
    yield under("faults that proved its CT", int(known is not None and known[s.k].imag > 0), 1)
    rows = slice(-len(scene.long.left), None)
    left_a = (scene.currents[rows, -1] + 2 * scene.currents[rows, s.k]).std()
    yield under("left once it is turned", left_a, 2 * SUM_SHARE * s.current_a, AMPERES)


def coil_bay(s: Suspect) -> Checks:
    """It stands for the neutral, whose controller may switch a resistor or an inverter."""
    scene = s.scene
    yield over("age", scene.age * scene.from_rest, TURNED_CYCLES, CYCLES)
    susceptance_a, _, coil_a = scene.long.parts[s.k] * scene.network.phase_v
    yield under("its cable", percent(susceptance_a, coil_a), BAY_CABLE_PERCENT, PERCENT)
    yield under("misfit", percent(scene.long.beyond_coil_a[s.k], s.current_a), BAY_MISFIT_PERCENT, PERCENT)


def least_live_a(scene: Scene) -> float:
    """What any closed feeder carries at this U0."""
    return SHORTEST_LINE_A * scene.u0_percent / 100 * (scene.u0_percent > SILENT_U0_PERCENT)


def silent(scene: Scene) -> Flags:
    """Feeders that carry nothing although U0 is raised. One that its own coil tunes did so at the onset."""
    least_a = np.maximum(least_live_a(scene), scene.change.noise_a)
    return scene.usable[:-1] & (np.maximum(scene.whole_a, scene.long.current_a[:-1]) < least_a)


def failed_vt(scene: Scene) -> bool:
    """U0 is high, and no current has changed. Phase voltages are supervised on their own."""
    if not (scene.u0_percent > DEAD_U0_PERCENT and scene.view.phases is None):
        return False
    unchanged = np.abs(scene.phasors[:-1]) < np.maximum(least_live_a(scene), scene.floor_a[:-1])
    return bool(scene.view.usable.any() and unchanged.all())


def dead_cts(scene: Scene) -> list[int]:
    """Without a position, a silent feeder is simply open."""
    if (
        scene.u0_percent < DEAD_U0_PERCENT
        or scene.driven_cycles <= DEAD_CYCLES
        or scene.view.reads_closed is None
    ):
        return []
    least_a = least_live_a(scene)
    if not np.count_nonzero(scene.long.current_a[:-1] < least_a):
        return []
    resolved = (scene.change.noise_a < least_a) & (scene.whole_a.max(initial=0) > LIVE_RATIO * least_a)
    return [int(k) for k in np.flatnonzero(silent(scene) & resolved & scene.view.reads_closed)]
