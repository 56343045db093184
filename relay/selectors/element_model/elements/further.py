"""A further fault, beside a source that is known. Its feeder no longer draws what it did."""

from relay.core.measuring.check import AMPERES, CYCLES, DEGREES, PERCENT, Checks, over, under
from relay.selectors.element_model.elements.lone import ARC_MISFIT_PERCENT, CIRCLING_A, PLAIN_PERCENT
from relay.selectors.element_model.scene import LONG_CYCLES
from relay.selectors.element_model.suspect import Suspect

CONFIRM_CYCLES = 2
LEAST_A, LEAST_WITHOUT_PHASES_A = 0.2, 0.4  # what a switched line's asymmetry can add
ARC_LAG_DEGREES = 45


def second_source(s: Suspect) -> Checks:
    yield over("age", s.age, CONFIRM_CYCLES, CYCLES)
    yield under("age", s.age, LONG_CYCLES - 1, CYCLES)
    yield over("source", s.source_a, LEAST_A if s.has_phases else LEAST_WITHOUT_PHASES_A, AMPERES)
    yield under("misfit", s.source.misfit_percent, ARC_MISFIT_PERCENT, PERCENT)
    if s.has_phases:
        yield under(f"from phase {'ABC'[s.source.phase]}", s.source.degrees, ARC_LAG_DEGREES, DEGREES)


def heavy_current(s: Suspect) -> Checks:
    """Too much for anything but a fault, as when two of them short-circuit two phases through the earth."""
    yield over("unexplained", s.excess_a, CIRCLING_A, AMPERES)
    yield over("of its current", s.unexplained_percent, PLAIN_PERCENT, PERCENT)
