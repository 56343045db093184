"""A further fault, beside a source that is known. Its feeder no longer draws what it did."""

import numpy as np

from relay.core.measuring.check import AMPERES, CYCLES, DEGREES, PERCENT, Checks, over, percent, under
from relay.selectors.element_model import tolerance
from relay.selectors.element_model.elements.lone import (
    ARC_LAG_DEGREES,
    CIRCLING_A,
    IN_PHASE_DEGREES,
    MOVED_PERCENT,
    PLAIN_PERCENT,
    RESISTANCE_MISFIT_PERCENT,
)
from relay.selectors.element_model.scene import LONG_CYCLES
from relay.selectors.element_model.suspect import Suspect

CONFIRM_CYCLES = 2
LEAST_A, LEAST_WITHOUT_PHASES_A = 0.2, 0.4  # what a switched line's asymmetry can add
MISFIT_PERCENT = 33  # an arc leaves less, and a line that rings or is switched more
STEADY_A = 1  # without an onset: more than a change of asymmetry
STEADY_CYCLES = 3
LEFT_PERCENT = 40  # of a misfit, once a steady source is allowed for; an arc's harmonics stay
IN_OTHERS_PERCENT = 35
LEAK_PERCENT = 50, 150  # a resistance adds 100 %, and spill, a ring's current or a capacitance none


def second_source(s: Suspect) -> Checks:
    yield over("age", s.age, CONFIRM_CYCLES, CYCLES)
    yield under("age", s.age, LONG_CYCLES - 1, CYCLES)
    yield over("source", s.source_a, LEAST_A if s.has_phases else LEAST_WITHOUT_PHASES_A, AMPERES)
    yield under("misfit", s.source.misfit_percent, MISFIT_PERCENT, PERCENT)
    if s.has_phases:
        yield under(f"from phase {'ABC'[s.source.phase]}", s.source.degrees, ARC_LAG_DEGREES, DEGREES)


def _steady_resistance(s: Suspect) -> Checks:
    source = s.steady_source
    yield over("source", abs(source.admittance) * s.scene.network.phase_v, STEADY_A, AMPERES)
    yield under("misfit", source.misfit_percent, RESISTANCE_MISFIT_PERCENT, PERCENT)
    yield over("leak", source.leak_percent, LEAK_PERCENT[0], PERCENT)
    yield under("leak", source.leak_percent, LEAK_PERCENT[1], PERCENT)
    if s.has_phases:
        yield under(f"from phase {'ABC'[source.phase]}", source.degrees, IN_PHASE_DEGREES, DEGREES)


def steady_source(s: Suspect) -> Checks:
    """Its onset is lost in another fault's transient. But while U0 swings, a healthy feeder follows U0 alone."""
    scene = s.scene
    yield over("suspect for", s.suspect_cycles, STEADY_CYCLES, CYCLES)
    plain, sourced = scene.fit(STEADY_CYCLES), scene.fit(STEADY_CYCLES, with_source=True)
    yield under(
        "left by a steady source",
        percent(sourced.stepped_a[s.k], plain.stepped_a[s.k]),
        LEFT_PERCENT,
        PERCENT,
    )
    yield over(
        "unexplained",
        tolerance.beside_a_source(plain, scene.change, scene.floor_a)[s.k],
        s.feeder.stray_a,
        AMPERES,
    )
    # Spill and a ring's current are steady sources too, but show as much in the neutral or in the partner.
    sourced_a = np.sqrt(np.abs(plain.stepped_a**2 - sourced.stepped_a**2))
    witnesses_a = sourced_a * (s.others & scene.usable & ~scene.located)
    yield under(
        "in others", percent(witnesses_a.max(), sourced_a[s.k] * scene.usable[-1]), IN_OTHERS_PERCENT, PERCENT
    )
    yield from _steady_resistance(s)


def takes_over(s: Suspect) -> Checks:
    """Another fault has gone, and U0 does not ring down, because this feeder has a resistance too."""
    scene = s.scene
    yield over("earlier faults", sum(feeder.had_fault for feeder in scene.feeders), 0)
    yield over("suspect for", s.suspect_cycles, STEADY_CYCLES, CYCLES)
    yield over("U0", scene.u0_percent, MOVED_PERCENT, PERCENT)
    yield over("gives", s.given_a, 0, AMPERES)
    yield from _steady_resistance(s)


def heavy_current(s: Suspect) -> Checks:
    """Too much for anything but a fault, as when two of them short-circuit two phases through the earth."""
    yield over("unexplained", s.excess_a, CIRCLING_A, AMPERES)
    yield over("of its current", s.unexplained_percent, PLAIN_PERCENT, PERCENT)
