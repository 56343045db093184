"""An earth fault on none of the measured feeders: they are all acquitted, yet U0 is a fault's."""

import numpy as np

from relay.core.block import Flags
from relay.core.measuring.change import CYCLE
from relay.core.measuring.check import AMPERES, CYCLES, PERCENT, Checks, over, percent, under
from relay.selectors.element_model.elements.instruments import silent
from relay.selectors.element_model.elements.lone import (
    MOVED_PERCENT,
    RESISTANCE_MISFIT_PERCENT,
    STRIKES,
    SWITCHED_U0_PERCENT,
    follows_a_phase,
)
from relay.selectors.element_model.scene import DRIVEN_SHARE, LONG_CYCLES, SMALLEST_COIL_A, Scene
from relay.selectors.element_model.suspect import Suspect

FUNDAMENTAL_PERCENT = 80  # of U0: ferroresonance mostly swings at another frequency
CIRCLE_PERCENT = 9  # by which the line's reactance and the VTs put U0 outside a resistance's reach
SURGE_CYCLES, RESISTANCE_CYCLES = 1.35, 2
UNMEASURED_ASYMMETRY_A = 0.6
HELD_PERCENT, HELD_WITH_RESISTOR_PERCENT = 25, 1  # of U0: more than asymmetry holds up
HELD_STEPS = 9  # longer than a dead bus is energised on trial, and than the harmonics take to show
LEAST_LOSSES = 0.02  # of a network, as a share of its capacitive current
CT_LAG = 0.02  # which the VT and the skew can cause, and which hides as much of the power that a feeder gives


def could_feed(scene: Scene) -> Flags:
    """In the steady state a faulty feeder supplies the network's losses, or without a coil all its current."""
    current_a, harmonics = scene.short.current_a[:-1], scene.harmonics
    could = scene.feeding_a[:-1] + [feeder.stray_a for feeder in scene.feeders[:-1]] > 0
    if scene.network.earthing == "resonant":
        could |= scene.given_a[:-1] + CT_LAG * current_a >= LEAST_LOSSES * current_a.sum()
    return np.asarray(
        scene.view.usable & (could & ~harmonics.sound | harmonics.foreign | harmonics.fed_a.any(axis=0))
    )


def _like_an_earth_fault(s: Suspect) -> Checks:
    """A resistance to earth keeps U0 within the circle on that phase's voltage."""
    scene = s.scene
    whole_v = scene.change.voltages[-CYCLE:, 1].std()
    yield over("at the rated frequency", percent(abs(scene.u0), whole_v), FUNDAMENTAL_PERCENT, PERCENT)
    neutral = scene.phases.mean()
    sources = scene.phases - neutral
    outside_v = (np.abs(neutral + sources / 2) - np.abs(sources) / 2).min() / (1 if s.has_phases else 2)
    yield under("beyond a fault's reach", percent(outside_v, scene.network.phase_v), CIRCLE_PERCENT, PERCENT)


def after_a_fault(s: Suspect) -> Checks:
    """A ring-down, an inverter or ferroresonance can keep up the U0 of a feeder's fault."""
    earlier = sum(feeder.had_fault or feeder.strikes > 0 for feeder in s.scene.feeders[:-1]) + len(
        s.scene.view.located_before
    )
    yield over("faults on feeders", earlier, 0)


def silent_feeder(s: Suspect) -> Checks:
    """The fault may be behind its dead CT. Without phase voltages, U0 itself may be false."""
    closed = s.scene.view.reads_closed
    doubtful = silent(s.scene) & (closed if s.has_phases and closed is not None else True)
    yield over("feeders that carry nothing", int(np.count_nonzero(doubtful)), 0)


def bus_surge(s: Suspect) -> Checks:
    """Energising a dead bus pole by pole moves U0 as far, and only the phase voltages tell the two apart."""
    scene = s.scene
    yield over("U0", scene.u0_percent * s.has_phases, SWITCHED_U0_PERCENT, PERCENT)
    yield over("age", scene.age, SURGE_CYCLES, CYCLES)
    yield under("age", scene.age, LONG_CYCLES, CYCLES)
    if scene.bus:
        yield over("fed from outside the feeders", s.excess_a, 0, AMPERES)
    yield from _like_an_earth_fault(s)


def bus_resistance(s: Suspect) -> Checks:
    """A change of the neutral at a standing U0 drives as much as the feeders' standing current."""
    scene = s.scene
    least = HELD_WITH_RESISTOR_PERCENT if scene.network.earthing == "resistor" else MOVED_PERCENT
    yield over("U0", scene.u0_percent, least, PERCENT)
    yield over("age", s.age, RESISTANCE_CYCLES, CYCLES)
    standing_a = np.abs(scene.change.standing[-CYCLE:] @ scene.polarity).max()
    yield from follows_a_phase(s, UNMEASURED_ASYMMETRY_A + standing_a, RESISTANCE_MISFIT_PERCENT)


def bus_restrikes(s: Suspect) -> Checks:
    yield over("strikes", s.feeder.strikes, STRIKES - 1)
    yield from _like_an_earth_fault(s)


def bus_holds_u0_up(s: Suspect) -> Checks:
    scene, levels_v = s.scene, s.scene.change.levels_v[-HELD_STEPS:]
    resistor = scene.network.earthing == "resistor" and scene.change.based.any()
    least_v = min(levels_v.min() * (len(levels_v) == HELD_STEPS), abs(scene.view.u0_phasor))
    yield over(
        "U0",
        percent(least_v, scene.network.phase_v),
        HELD_WITH_RESISTOR_PERCENT if resistor else HELD_PERCENT,
        PERCENT,
    )
    yield over("of what it was", percent(levels_v[-4:].max(), levels_v.max()), 100 * DRIVEN_SHARE, PERCENT)
    yield from _like_an_earth_fault(s)
    acquitted = scene.age <= LONG_CYCLES and (scene.change.based | ~scene.view.usable).all()  # by the onset
    if scene.bus and not acquitted:
        # So small a network may be in ferroresonance.
        yield over(
            "network", percent(scene.short.current_a[:-1].sum(), scene.u0_percent), SMALLEST_COIL_A, AMPERES
        )
        yield under("feeders that could be feeding", int(np.count_nonzero(could_feed(scene))), 1)
