"""A source that is capacitance, and no earth fault. The permit asks the same, so the tests are the core's."""

from relay.core.measuring import unbalance
from relay.core.measuring.check import AMPERES, CYCLES, PERCENT, Checks, over, under
from relay.core.measuring.source import RECENT_CYCLES
from relay.selectors.element_model.suspect import Suspect
from relay.selectors.element_model.tolerance import CT_LEAD

EARTHED_CYCLES, EARTHED_MISFIT_PERCENT, EARTHED_LEAK_PERCENT = 2, 50, 70
ALLOWANCE = 1.5  # over an unbalance's size: what a break drives follows the load beyond it


def capacitive_fifth(s: Suspect) -> Checks:
    return unbalance.capacitive_fifth(s.fitted)


def inrush(s: Suspect) -> Checks:
    return unbalance.inrush(s.fitted)


def off_every_phase(s: Suspect) -> Checks:
    return unbalance.off_every_phase(s.fitted)


def no_leak(s: Suspect) -> Checks:
    """A CT's angle error hides the leak of a source that is too small to trip. That is alarmed as an earth fault."""
    if s.resonant and not s.has_phases:
        yield from unbalance.no_leak(s.fitted)
        network = s.scene.network
        hidden_a = CT_LEAD * s.source.own[0] * network.phase_v
        yield over("source", s.source_a, min(hidden_a, network.protection.min_trip_current_a), AMPERES)


def resonance(s: Suspect) -> Checks:
    return unbalance.resonance(s.fitted)


def further_pole(s: Suspect) -> Checks:
    return unbalance.further_pole(s.fitted, s.feeder.stray_a / ALLOWANCE, s.feeder.source.leak_percent)


def earthed_break(s: Suspect) -> Checks:
    """A further source on an unbalanced feeder adds conductance: its broken conductor has reached the ground."""
    yield over("age", s.age, EARTHED_CYCLES, CYCLES)
    yield under("age", s.age, RECENT_CYCLES, CYCLES)
    yield under("misfit", s.source.misfit_percent, EARTHED_MISFIT_PERCENT, PERCENT)
    yield over("leak", s.source.leak_percent, EARTHED_LEAK_PERCENT, PERCENT)
