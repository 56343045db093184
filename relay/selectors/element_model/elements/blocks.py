"""What makes a current untrustworthy, or too young to judge."""

import numpy as np

from relay.core.measuring.check import AMPERES, CYCLES, DEGREES, PERCENT, Checks, over, percent, under
from relay.selectors.element_model.elements.burning import PLAIN_LOSSES
from relay.selectors.element_model.elements.instruments import least_live_a
from relay.selectors.element_model.elements.lone import CIRCLING_A
from relay.selectors.element_model.scene import LONG_CYCLES, SCATTER_CYCLES, SHORT_CYCLES
from relay.selectors.element_model.suspect import Suspect
from relay.selectors.element_model.tolerance import SUM_SHARE

CLOSING_CYCLES = 3.5  # the scatter and a late auxiliary contact, then the short window
STEP_CYCLES = 1.5  # of a step in admittance, before its return can be judged

ALIASING_SHARE = 0.05  # of a fault's sudden current, which shows in other feeders
SCREEN_SHARE = 0.25  # of a fault's current, which may return through another feeder's CT in a cable's screen

STRAY_U0_PERCENT = 25  # spill and rings do not raise U0 so far
STRAY_FLOOR_A = 0.02
TAKEN_BACK_PERCENT = 50
TUNED_PERCENT = 80  # of the other feeders' capacitive current
MOST_IN_BAY_PERCENT = 300  # with the resistor, and plant that is not measured; two faults in series draw more

# A current moves U0 by itself over the network's admittance, which draws at most this at full U0.
NETWORK_A, RESISTOR_A = 100, 1500
RESOLVED_U0_PERCENT, RESOLVED_WITH_RESISTOR_PERCENT = 0.2, 0.1
LOAD_U0_PERCENT = 3  # more than a change of load causes, through VT errors and unequal lines
# A resistor that the settings deny shows itself in a current of just U0's shape, and too large for spill.
RESISTIVE_SHARE, SUDDEN_SPILL_A, STEADY_SPILL_A = 0.94, 2, 6

LINE_DEGREES = 12  # from dU0/dt, of what a length of line draws
ON_PHASE_DEGREES = 20
WITNESS_U0_PERCENT = 70  # beyond this the faulty phase's voltage is too low to give an angle


def switched_out(s: Suspect) -> Checks:
    """Opening a feeder takes its standing current away, which is a change, but leaves no current."""
    least_a = max(abs(s.scene.phasors[s.k]) / 2, least_live_a(s.scene))
    yield under("current left", s.scene.whole_a[s.k], least_a, AMPERES)


def crosstalk(s: Suspect) -> Checks:
    """A heavy fault leaves a little of itself in other feeders' CTs."""
    long = s.scene.long
    share = ALIASING_SHARE * long.suddenness if 2 * long.stepped_a[s.k] > s.excess_a else SCREEN_SHARE
    yield under(
        "unexplained",
        s.excess_a,
        share * (long.current_a * [f.had_fault for f in s.scene.feeders] * s.others).max(),
        AMPERES,
    )


def too_early(s: Suspect) -> Checks:
    yield under("age", s.age, STEP_CYCLES if s.scene.sources else SCATTER_CYCLES, CYCLES)


def just_closed(s: Suspect) -> Checks:
    yield under("closed for", s.closed_cycles, CLOSING_CYCLES, CYCLES)


def circling(s: Suspect) -> Checks:
    """A ring's current comes back in its partner. A CT's spill seems to come back through the neutral."""
    scene, long = s.scene, s.scene.long
    yield over("unexplained", s.excess_a, 0, AMPERES)
    if not (scene.sources or (scene.from_rest and s.feeder.onset == scene.change.onset)):
        levels_v = scene.change.levels_v[-2 * LONG_CYCLES :]
        risen_v = (levels_v - np.minimum.accumulate(levels_v)).max()
        yield under("U0 has risen", percent(risen_v, scene.network.phase_v), STRAY_U0_PERCENT, PERCENT)
    # A lone source looks like one circuit, if no passive one. Beside another, any step has to be accounted for.
    alone = scene.sources in ([], [s.k])
    whole_a = max(long.beyond_coil_a[s.k], s.feeding_a / 2) * alone
    yield over("its step", long.stepped_a[s.k], whole_a / 2 + STRAY_FLOOR_A, AMPERES)
    if not scene.sources:  # two faults take back each other's current too, until one of them is located
        yield under("its step", 2 * long.stepped_a[s.k], CIRCLING_A, AMPERES)
    witnesses = s.others & scene.usable & ~scene.located
    witnesses[scene.sources] = False
    # One that was suspect before may have a fault, and then takes back any other's current.
    earlier = s.feeder.since - STEP_CYCLES * scene.change.period
    witnesses[:-1] &= [f.state != "suspect" or f.since > earlier or f.stray_a > 0 for f in scene.feeders[:-1]]
    own, others = long.left[:, s.k], long.left[:, witnesses]
    taken = -(own @ others) / np.maximum(own @ own, np.vecdot(others.T, others.T))
    yield over("taken back", 100 * taken.max(initial=0), TAKEN_BACK_PERCENT, PERCENT)


def neutral_feeds(s: Suspect) -> Checks:
    """An inverter or spill gives more power than this feeder, whose small current may then be a ring's."""
    scene = s.scene
    yield under("unexplained", s.excess_a, CIRCLING_A, AMPERES)
    yield over("U0 driven for", scene.driven_cycles * scene.usable[-1], 1, CYCLES)
    least_a = max(s.given_a, SUM_SHARE * scene.short.current_a[:-1].sum())
    yield over("the neutral gives", scene.given_a[-1], least_a, AMPERES)


def tunes_the_others(s: Suspect) -> Checks:
    """The coil's bay, where no onset has shown it. Its controller switches a resistor, which is no second fault."""
    scene = s.scene
    capacitive_a = (scene.phasors[:-1] * scene.u0.conjugate()).imag / (abs(scene.u0) + 1e-9)
    others_a = float(capacitive_a.clip(min=0) @ ~scene.located[:-1])
    yield over("draws as a coil", percent(-capacitive_a[s.k] * s.resonant, others_a), TUNED_PERCENT, PERCENT)
    yield under("current", percent(abs(scene.phasors[s.k]), others_a), MOST_IN_BAY_PERCENT, PERCENT)


def unanswered(s: Suspect) -> Checks:
    """Fault current has to return, and the network takes it only as U0 moves."""
    scene, long = s.scene, s.scene.long
    spill_a = SUDDEN_SPILL_A if scene.from_rest else STEADY_SPILL_A
    resistive = long.given_a[s.k] > max(spill_a, RESISTIVE_SHARE * long.current_a[:-1].max(initial=0))
    if resistive or scene.network.earthing == "resistor":
        least = max(RESOLVED_WITH_RESISTOR_PERCENT, percent(s.current_a, RESISTOR_A))
    else:
        least = max(RESOLVED_U0_PERCENT, percent(s.current_a, NETWORK_A))
    cycles = SHORT_CYCLES if s.feeding_a else LONG_CYCLES
    yield under("U0", scene.peak_percent(cycles), min(least, LOAD_U0_PERCENT), PERCENT)


def too_small(s: Suspect) -> Checks:
    """Whatever holds U0 up alone supplies the network's losses. A smaller current is a bystander's."""
    scene = s.scene
    yield over("U0 driven for", scene.driven_cycles, 0, CYCLES)
    others_a = float(scene.short.current_a[:-1] @ s.others[:-1])
    yield under("current", max(s.given_a, s.excess_a), PLAIN_LOSSES * others_a, AMPERES)


def unreturned(s: Suspect) -> Checks:
    """Beside another source U0 proves nothing, so the neutral has to be a witness, and cannot while it changes."""
    stepped_a = s.scene.long.stepped_a
    yield over(
        "the neutral's step",
        stepped_a[-1] * (s.scene.bus not in s.scene.sources),
        max(stepped_a[s.k], s.excess_a) / 2,
        AMPERES,
    )


def line_switched(s: Suspect) -> Checks:
    """A length of line that is switched during a fault changes its feeder's capacitance, and nothing else."""
    scene = s.scene
    step = complex(scene.change.phasors(scene.long.left[:, s.k]))
    degrees = abs(abs(float(np.angle(step / (scene.u0 + 1e-9), deg=True))) - 90)
    yield under(
        "from dU0/dt",
        min(degrees, s.source.line_degrees if s.age < LONG_CYCLES else 90),
        LINE_DEGREES,
        DEGREES,
    )
    others_a = scene.short.parts[:, 0].sum() * abs(scene.u0)
    yield under("its step", 2 * scene.long.stepped_a[s.k], others_a / 2, AMPERES)
    if s.has_phases and scene.u0_percent < WITNESS_U0_PERCENT:
        yield over("from a phase voltage", s.source.degrees, ON_PHASE_DEGREES, DEGREES)
