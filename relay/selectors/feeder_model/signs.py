"""The signs by which a source is known for a fault. A switch is a source too, for a moment, but gives none."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.accounts import Comparison
from relay.selectors.feeder_model.drive import Drive, SourceFit, broken_conductor, fit_source
from relay.selectors.feeder_model.located import FollowedFault, phase_followed
from relay.selectors.feeder_model.observation import Observation


@dataclass(slots=True)
class Suspect:
    """A feeder that has won a comparison, and what it has done since."""

    feeder: int
    onset: int | None
    first_won_at: int
    won_at: int
    comparison: Comparison
    pulses: int = 1
    pulsed_at: int = 0
    plain: bool = False
    """At a sudden change it plainly charged the other feeders."""
    surged: bool = False
    """And U0 rose further than a switch can move it."""
    sudden: bool = False
    """Or at least above the start level, from rest."""
    fed_cycles: float = 0
    steady: tuple[complex, complex, int] | None = None
    """U0 and its current since U0 has stood still, and the sample."""
    driven_cycles: float = 0
    """For how long U0 has stood with no located fault to hold it up."""


class Hearing:
    """One look at one suspect. `alone`: no located fault burns."""

    def __init__(self, seen: Observation, suspect: Suspect, alone: bool) -> None:
        self.seen, self.suspect, self.alone = seen, suspect, alone
        self.k = k = suspect.feeder
        self.age = seen.cycles_since(suspect.onset)
        self.flipped = k in suspect.comparison.best.reversed_cts
        # The window from the onset remembers a pulse, and the U0 of a transfer that brought spill with it.
        source_a = seen.fit.current_a[k] if self.flipped else seen.unexplained_a[k]
        self.lasts = bool(source_a > 0 and seen.has_answered(k, seen.fit, source_a))
        self.feeding = suspect.won_at == seen.view.end and (self.age < b.CONFIRM_CYCLES or self.lasts)

    @cached_property
    def fit(self) -> SourceFit | None:
        return fit_source(self.seen, self.suspect.onset, self.k, flipped=self.flipped, alone=self.alone)

    def open_phase(self) -> Drive | None:
        """Only the first source of a disturbance can be told from an earth fault."""
        first = (
            self.alone and not self.seen.has_located and self.seen.level_v > self.seen.volts(b.LEAST_U0_PU)
        )
        return broken_conductor(self.seen, self.fit) if first and self.fit else None


def _surges(hearing: Hearing) -> bool:
    return hearing.suspect.surged


def _flashes_over(hearing: Hearing) -> bool:
    seen, suspect, k = hearing.seen, hearing.suspect, hearing.k
    if not (suspect.sudden and hearing.alone and hearing.age < b.SWITCHING_CYCLES and hearing.fit):
        return False
    # A breaker that opens traps a charge too, but leaves its feeder without a current.
    closed = seen.view.reads_closed is not None and seen.view.reads_closed[k]
    tail_a = b.CT_TAIL_SHARE * suspect.comparison.fit.current_a[k] + seen.floor_a[k]
    rings_on = hearing.age >= b.LASTING_CYCLES and abs(seen.cycle.currents[k]) > tail_a
    return (closed or rings_on or seen.network.earthing == "resistor") and hearing.fit.is_one_discharge()


def _restrikes(hearing: Hearing) -> bool:
    return hearing.feeding and hearing.suspect.pulses >= b.PULSES - hearing.seen.high


def _follows_a_phase(hearing: Hearing) -> bool:
    seen, suspect = hearing.seen, hearing.suspect
    # As U0 builds up, a small fault's current sinks into its feeder's own. The fit since the onset still shows it.
    fed = hearing.alone and suspect.fed_cycles >= b.LASTING_CYCLES and seen.high and seen.sustained
    if not ((hearing.feeding or fed) and seen.level_v > seen.volts(b.LEAST_U0_PU) / 2 and hearing.fit):
        return False
    own_onset = seen.view.phases is not None and suspect.onset != seen.first_onset
    if not (hearing.alone or own_onset or seen.is_plain(hearing.k)):
        return False  # a CT's error follows the other fault's U0, and so a phase
    drive = hearing.fit.earth_fault()
    size_a = drive.size_s * seen.volts(1)
    if seen.level_v < seen.volts(b.ANSWER_PU) and seen.fit.current_a[hearing.k] < b.RIVAL_SHARE * size_a:
        return False  # that current has stopped
    pulse = drive.own[0] < -drive.size_s  # which fits too, but only with a negative capacitance
    if pulse or drive.off_axis_deg > b.IN_PHASE_DEG or drive.size_s < 1 / b.HIGHEST_FAULT_OHM:
        return False
    rings_down = hearing.alone and seen.has_located and suspect.driven_cycles < b.CONFIRM_CYCLES
    if rings_down and size_a < b.CIRCLING_A and seen.network.earthing == "resonant":
        return False  # the U0 that another fault left answers for any spill
    if size_a < b.SMALL_FAULT_A or not hearing.feeding:
        returns = suspect.comparison.returns or seen.high
        return returns and hearing.age >= b.SWITCHING_CYCLES and drive.misfit < b.FAULT_MISFIT
    # An arc fits worse, so it has to outlast a pulse.
    lasting = hearing.alone and hearing.age > b.LASTING_CYCLES
    return lasting or drive.shape_misfit < 1 or drive.cost < b.MOST_COST


def _is_faint(hearing: Hearing) -> bool:
    """Little more than a feeder's asymmetry, but from rest, and plainly a resistance on one phase."""
    seen, onset = hearing.seen, hearing.suspect.onset
    first = hearing.alone and not seen.has_located and onset is not None and onset == seen.first_onset
    if not (first and b.SWITCHING_CYCLES <= hearing.age < b.RECENT_CYCLES and hearing.fit):
        return False
    drive = hearing.fit.earth_fault()
    faint = (1 - b.FAULT_MISFIT) / b.FAINTEST_FAULT_OHM < drive.size_s < b.SMALL_FAULT_A / 2 / seen.volts(1)
    pulse = drive.own[0] < -drive.size_s
    clean = drive.misfit < b.FAULT_MISFIT and drive.off_axis_deg < b.IN_PHASE_DEG
    return faint and clean and not pulse and hearing.lasts


def _keeps_feeding(hearing: Hearing) -> bool:
    """For a fault too fitful to hold U0 steady, or one that began with another."""
    seen, k = hearing.seen, hearing.k
    if not (hearing.feeding and hearing.suspect.fed_cycles >= b.RECENT_CYCLES and seen.is_plain(k)):
        return False
    if seen.has_located and seen.fit.as_reversed_line_a[k] < b.CT_LEAD * seen.fit.current_a[k]:
        return False  # a reversed CT does so too
    follows = hearing.alone and seen.signals.based[k] and _follows_now(seen, k)
    return bool(seen.unexplained_a[k] > (b.SMALL_FAULT_A / 2 if follows else b.CIRCLING_A))


def holds_u0_up(hearing: Hearing) -> bool:
    seen, suspect = hearing.seen, hearing.suspect
    if hearing.age < b.SWITCHING_CYCLES or suspect.driven_cycles < b.CONFIRM_CYCLES:
        return False
    raised = seen.level_v > seen.volts(b.STANDING_PU)
    if raised and suspect.plain:
        return True  # although a coil may hide it now
    steadily = hearing.feeding and suspect.fed_cycles >= b.LASTING_CYCLES and not hearing.flipped
    return (
        steadily and _could_feed_alone(seen, hearing.k) and (raised or _is_beyond_asymmetry(seen, hearing.k))
    )


def _could_feed_alone(seen: Observation, k: int) -> bool:
    taken_back = (seen.unexplained_a > 0) & (-seen.given_a > b.MATCH_SHARE * abs(seen.given_a[k]))
    if taken_back.any() and seen.given_a[k] < b.CIRCLING_A and not seen.harmonics.feeding[k]:
        return False  # it may circle in a ring
    if seen.may_be_spill(k):
        rivals = seen.unexplained_a > b.RIVAL_SHARE * seen.unexplained_a[k]
        rivals &= seen.fit.as_reversed_line_a > b.CT_LEAD * seen.fit.current_a
        rivals[k] = False
        if seen.fit.current_a[k] < b.SWITCHED_ASYMMETRY_A:
            return False  # or asymmetry, beside a failed VT
        if rivals.any() or (seen.harmonics.charging[k] and not seen.harmonics.feeding.any()):
            return False
    return seen.network.earthing != "resonant" or bool(
        seen.given_a[k] >= b.LEAST_DAMPING * seen.fit.current_a.sum()
    )


def _is_beyond_asymmetry(seen: Observation, k: int) -> bool:
    """For a U0 at which a healthy network could stand."""
    earthing = seen.network.earthing
    ohmic = seen.cycle.phases is None or _follows_now(seen, k)
    untuned = earthing != "resonant" and seen.is_plain(k) and ohmic  # only a coil raises an asymmetry far
    if seen.level_v >= seen.volts(b.ANSWER_PU) and (untuned or seen.signals.baseline_end is not None):
        return bool(max(seen.given_a[k], seen.unexplained_a[k]) > b.SWITCHED_ASYMMETRY_A)
    least_a = b.SMALL_FAULT_A / (2 if ohmic and seen.signals.based[k] else 1)
    return earthing == "resistor" and bool(seen.given_a[k] > least_a)


def _follows_now(seen: Observation, k: int) -> bool:
    return phase_followed(seen, complex(seen.cycle.currents[k] * seen.polarity[k])) is not None


SIGNS: dict[str, Callable[[Hearing], bool]] = {
    "it moved U0 further than a switch can": _surges,
    "it discharged one phase": _flashes_over,
    "it strikes again and again": _restrikes,
    "its current follows a phase voltage": _follows_a_phase,
    "a faint current follows a phase voltage closely": _is_faint,
    "it holds U0 up": holds_u0_up,
    "it goes on feeding the network": _keeps_feeding,
}


def size_in_steady_state(seen: Observation, fault: FollowedFault, k: int) -> None:
    """Without its onset, a fault's current is known only as far as the feeder's own can be guessed."""
    cycle = seen.cycle
    if fault.inception is not None or cycle.phases is None:
        return
    current, u0 = complex(cycle.currents[k] * seen.polarity[k]), cycle.u0
    remembered = complex(math.nan if seen.view.admittances is None else seen.view.admittances[k])
    own = (
        remembered * seen.polarity[k] if math.isfinite(remembered.real) else 1j * max((current / u0).imag, 0)
    )
    if followed := phase_followed(seen, current - own * u0):
        fault.phase, fault.conductance_s = followed
