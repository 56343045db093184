"""The signs by which the only source in a network is known for an earth fault. A switch gives none of them."""

import numpy as np

from relay.core.measuring.change import CYCLE
from relay.core.measuring.check import AMPERES, CYCLES, DEGREES, PERCENT, Checks, over, percent, under
from relay.core.measuring.source import RECENT_CYCLES
from relay.selectors.element_model.scene import LONG_CYCLES, SHORT_CYCLES
from relay.selectors.element_model.suspect import Suspect
from relay.selectors.element_model.tolerance import LINE_SHARE

PLAIN_PERCENT = 25  # of a feeder's current: more than a line's ringing leaves unexplained
PULSE_CYCLES = 2.6  # for which one pulse stays in the short window
RAISED_PERCENT = 15  # of U0

SWITCHED_U0_PERCENT = 60  # the most that the poles of a switch cause by moving one after another
CHARGING_SHARE = 0.25  # of what the other feeders draw: whatever makes U0 jump has to charge them

IN_PHASE_DEGREES = 25  # a CT's error, the line's reactance and an arc's lag
SMALL_A = 2  # spill and switching can mimic less than this for a cycle or two
RESISTANCE_MISFIT_PERCENT = 20
PULSE_LEAK_PERCENT = 200  # a switch's pulse fits too, but only with twice a resistance's conductance
FAINT_A = 0.08  # 100 kΩ at 20 kV draws 0.1 A at the lowest service voltage
FAINT_CYCLES, FAINT_MISFIT_PERCENT = 3, 10
LEAST_ARC_A = 1  # a smaller fault has no arc to distort its current
ARC_MISFIT_PERCENT = 50  # a worse fit is of pulses
ARC_LAG_DEGREES = 45

FLASHOVER_CYCLES = 1.7, 2.5, 3.5  # soonest with a position, soonest without, and latest
ONE_SIGN_PERCENT, AFTERWARDS_PERCENT = 80, 50
STRIKES = 3  # within the restrike hold time: no switch does that. With U0 raised, one fewer is enough

HELD_CYCLES, HELD_UNEXPLAINED_PERCENT, DRIVEN_CYCLES = 3.5, 10, 2

SWITCHED_ASYMMETRY_A = 0.4  # one section of overhead line out, and another in
CIRCLING_A = 6  # the most that load drives round a ring, or spills from a sum of phase CTs
MOVED_PERCENT = 3  # of U0: more than a change of load causes
STANDING_PERCENT = 22  # the most that asymmetry holds up
KEPT_PERCENT = 85  # of U0 over five cycles, in which the least damped ring-down loses more
MIRROR_SHARE = 0.15


def surge(s: Suspect) -> Checks:
    """It moved U0 further than a switch can: a solid fault."""
    scene = s.scene
    yield over("U0", scene.peak_percent(SHORT_CYCLES), SWITCHED_U0_PERCENT, PERCENT)
    yield under("age", s.age, PULSE_CYCLES, CYCLES)
    yield over("unexplained", s.unexplained_percent, PLAIN_PERCENT, PERCENT)
    yield over("gives", percent(scene.long.given_a[s.k], s.current_a), -PLAIN_PERCENT, PERCENT)
    passive_a = scene.long.current_a[:-1] @ (scene.excess_a[:-1] == 0)
    yield over("current", s.current_a, CHARGING_SHARE * passive_a, AMPERES)


def follows_a_phase(s: Suspect, least_a: float, misfit_percent: float) -> Checks:
    yield under("age", s.age, RECENT_CYCLES, CYCLES)
    yield over("source", s.source_a, least_a, AMPERES)
    yield under("misfit", s.source.misfit_percent, misfit_percent, PERCENT)
    if s.has_phases:
        yield under(f"from phase {'ABC'[s.source.phase]}", s.source.degrees, IN_PHASE_DEGREES, DEGREES)


def resistance(s: Suspect) -> Checks:
    yield from follows_a_phase(s, SMALL_A, RESISTANCE_MISFIT_PERCENT)
    yield under("leak", s.source.leak_percent, PULSE_LEAK_PERCENT, PERCENT)


def high_resistance(s: Suspect) -> Checks:
    """Asymmetry and spill are as large, but less clean."""
    yield over("age", s.age, FAINT_CYCLES, CYCLES)
    if s.feeder.onset != s.scene.change.onset:  # spill can be told only while its step is in the long window
        yield under("age", s.age, LONG_CYCLES - 1, CYCLES)
    clean_percent = FAINT_MISFIT_PERCENT if s.source_a < LEAST_ARC_A else RESISTANCE_MISFIT_PERCENT
    yield from follows_a_phase(s, max(FAINT_A, s.scene.floor_a[s.k]), clean_percent)


def arc(s: Suspect) -> Checks:
    """It fits worse, so it has to outlast a pulse."""
    yield over("age", s.age, PULSE_CYCLES, CYCLES)
    yield under("age", s.age, RECENT_CYCLES, CYCLES)
    yield over("feeds", s.feeding_a, 0, AMPERES)
    yield over("source", s.source_a, SMALL_A, AMPERES)
    yield under("misfit", s.source.misfit_percent, ARC_MISFIT_PERCENT, PERCENT)


def flashover(s: Suspect) -> Checks:
    """It discharged one phase. The poles of a closing switch give back what the first took."""
    scene, closed = s.scene, s.scene.view.reads_closed
    yield over("age", s.age, FLASHOVER_CYCLES[0 if closed is not None and closed[s.k] else 1], CYCLES)
    yield under("age", s.age, FLASHOVER_CYCLES[2], CYCLES)
    yield over("U0", scene.peak_percent(s.age), RAISED_PERCENT, PERCENT)
    yield over("unexplained", s.unexplained_percent, PLAIN_PERCENT, PERCENT)
    rows = slice(-round(s.age * CYCLE) - 2, None)
    slope, current = scene.change.voltages[rows, 0], scene.currents[rows, s.k]
    # The feeder's own capacitance shows in what rings on afterwards, if anything does.
    own_s = slope[CYCLE:] @ current[CYCLE:] / (slope[CYCLE:] @ slope[CYCLE:] + LINE_SHARE * slope @ slope)
    pulse, afterwards = np.split(current - max(own_s, 0) * slope, [CYCLE])
    yield over("of one sign", percent(abs(pulse.sum()), np.abs(pulse).sum()), ONE_SIGN_PERCENT, PERCENT)
    yield under(
        "afterwards", percent(np.abs(afterwards).sum(), abs(pulse.sum())), AFTERWARDS_PERCENT, PERCENT
    )


def restrikes(s: Suspect) -> Checks:
    scene = s.scene
    yield over("strikes", s.feeder.strikes, STRIKES - 1 - (scene.u0_percent > RAISED_PERCENT))
    yield over("unexplained", s.unexplained_percent, PLAIN_PERCENT, PERCENT)
    # Ferroresonance or another fault may be striking U0, while this feeder's CT only spills.
    unsteady_a = scene.fit(SHORT_CYCLES, with_source=True).beyond_line_a[s.k]
    yield over(
        "not a steady current", percent(unsteady_a, scene.short.beyond_line_a[s.k]), PLAIN_PERCENT, PERCENT
    )


def holds_u0_up(s: Suspect) -> Checks:
    """It fed at the onset, and U0 stays, although a coil may hide its current by now."""
    yield over("age", s.age, HELD_CYCLES, CYCLES)
    yield under("age", s.age, LONG_CYCLES, CYCLES)
    yield over("U0", s.scene.u0_percent, RAISED_PERCENT, PERCENT)
    yield over("driven for", s.scene.driven_cycles, DRIVEN_CYCLES - 0.5, CYCLES)
    yield over("unexplained", s.unexplained_percent, HELD_UNEXPLAINED_PERCENT, PERCENT)


def keeps_feeding(s: Suspect) -> Checks:
    """It needs no onset: a tree, or a fault that began in a gap."""
    scene = s.scene
    cycles = min(s.suspect_cycles, s.alone_cycles)
    yield over("feeds", s.feeding_a, 0, AMPERES)
    yield over("for", cycles, PULSE_CYCLES, CYCLES)
    yield over("current", max(s.feeding_a, s.given_a), SWITCHED_ASYMMETRY_A, AMPERES)
    if s.feeding_a > CIRCLING_A:
        return
    if cycles < RECENT_CYCLES or s.unexplained_percent < PLAIN_PERCENT:
        yield over("U0 driven for", scene.driven_cycles, DRIVEN_CYCLES - 0.5, CYCLES)
    else:  # a fault that comes and goes holds U0 only on the whole
        before_v, lately_v = (half.max(initial=0) for half in np.array_split(scene.change.levels_v, 2))
        yield over("U0, of what it was", percent(lately_v, before_v), KEPT_PERCENT, PERCENT)
    if s.given_a < SMALL_A:
        mirrors = scene.short.beyond_mirror_a[s.k] < MIRROR_SHARE * scene.short.current_a[s.k]
        if not (scene.change.based[s.k] or mirrors):
            yield over("U0 without a baseline", scene.u0_percent, STANDING_PERCENT, PERCENT)
        elif scene.network.earthing != "resistor":
            yield over("U0", scene.u0_percent, MOVED_PERCENT, PERCENT)


def feeds_harmonics(s: Suspect) -> Checks:
    """Asymmetry feeds the source's harmonics too, so at a U0 that it could cause only an arc's third counts."""
    scene = s.scene
    yield over("U0", scene.u0_percent, MOVED_PERCENT, PERCENT)
    yield over("driven for", scene.driven_cycles, 3.5, CYCLES)
    fed_a = scene.harmonics.fed_a[: None if scene.u0_percent > STANDING_PERCENT else 1].max(axis=0)
    yield over("harmonics fed", fed_a[s.k], 0, AMPERES)
    yield under("feeders that feed them", int(np.count_nonzero(fed_a)), 2)
