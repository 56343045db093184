"""Decides which records are of one event on one bus section."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relay.offline.first_settings.identify import usual_factor
from relay.offline.merge.bay_record import BayRecord
from relay.offline.merge.match import INDEPENDENT_ERRORS, SAME, Trace, VoltageFit, fits
from relay.offline.merge.resample import resampled
from settings.text import significant

MOST_MISMATCH = 0.03  # two inputs on one VT, with unlike filters and a fault's onset between two samples
STRICT_MISMATCH = 0.01  # where the clocks do not vouch for the event
HOPELESS_MISMATCH = 0.15  # however noisy the inputs are
NOISE_SPREAD = 4  # from the quietest cycle of noise to the worst
NEAR_CLOCK_S = 120
GAIN_TOLERANCE = 0.12  # a winding of 110 V may be entered as 100 V
CLEAR_LEAD = 1 + 4**2 / INDEPENDENT_ERRORS  # in the remainder's power: four standard deviations
LEAST_LEAD = 0.003  # of U0: below an input's linearity, so no evidence
FAINT = 0.2  # of U0: a section sees less than this of its neighbour's, through the transformer
ECHO_MISMATCH = 0.05  # less than between two events
SAME_CLOCK_S = 0.002
SAME_CURRENT = 0.002  # the rounding of another data format; two feeders differ by more


@dataclass(frozen=True, slots=True)
class Aligned:
    """A record, and where it lies on the reference's time."""

    bay: BayRecord
    fit: VoltageFit
    placed_by: str = ""
    """What lined it up, if it has no voltage."""

    @property
    def span_s(self) -> tuple[float, float]:
        return self.fit.offset_s, self.fit.reference_time_s(self.bay.duration_s)


@dataclass(frozen=True, slots=True)
class LeftOut:
    """A record that is not merged, and why."""

    label: str
    cause: str
    """unreadable, unusable, other_event, ambiguous, copy or needs_ratio."""
    text: str


class _EventRecords(NamedTuple):
    reference: Trace
    aligned: list[Aligned]
    left_out: list[LeftOut]


def clock_ahead_s(reference: BayRecord, aligned: Aligned) -> float | None:
    if reference.start is None or aligned.bay.start is None:
        return None
    return (aligned.bay.start - reference.start).total_seconds() - aligned.fit.offset_s


def best_references_first(bays: list[BayRecord]) -> list[Trace]:
    """Phases show the residual's polarity and scale, so a record with them makes the best reference."""

    def rank(trace: Trace) -> tuple[bool, bool, bool, float]:
        bay = trace.bay
        return trace.onset is None, bool(bay.voltage_need), bay.voltages.phases is None, -bay.rate_hz

    return sorted(map(Trace, bays), key=rank)


def one_event(bays: list[BayRecord]) -> tuple[list[Aligned], list[LeftOut]]:
    """The largest group of records that match, its reference first; and why each of the others does not."""
    traces = best_references_first(bays)
    placed: set[BayRecord] = set()
    groups: list[_EventRecords] = []
    for reference in traces:
        if reference.bay not in placed:
            judged = [judge(reference, other) for other in traces if other is not reference]
            placed |= {item.bay for item in judged if isinstance(item, Aligned)}
            groups.append(_EventRecords(reference, *without_copies([Aligned(reference.bay, SAME), *judged])))
    joined = [group for group in groups if len(group.aligned) > 1]
    # A healthy section's relays may have recorded too, and may be more.
    own = [one for one in joined if not any(_is_echo(one.reference, other.reference) for other in joined)]
    best = max(own or groups, key=lambda group: (len(group.aligned), group.reference.size_v))
    return best.aligned, best.left_out


def _is_echo(faint: Trace, loud: Trace) -> bool:
    if faint.size_v > FAINT * loud.size_v or faint.rate_hz != loud.rate_hz:
        return False
    return any(fit.mismatch < ECHO_MISMATCH for fit in fits(loud, faint)[:1])


def judge(reference: Trace, other: Trace) -> Aligned | LeftOut:
    def foreign(why: str) -> LeftOut:
        return LeftOut(other.bay.label, "other_event", f"it is of another event or another section: {why}")

    if other.bay.frequency_hz != reference.bay.frequency_hz:
        return foreign(f"its network has {other.bay.frequency_hz} Hz")
    if other.bay.section != reference.bay.section:
        return foreign(f"the bay file puts it on section {other.bay.section}")
    if not (found := fits(reference, other)):
        return foreign("its residual voltage has nothing in common with the others'")
    best, *rivals = found
    aligned = Aligned(other.bay, best)
    ahead_s = clock_ahead_s(reference.bay, aligned)
    far = ahead_s is not None and abs(ahead_s) > NEAR_CLOCK_S
    allowed = math.hypot(STRICT_MISMATCH if far else MOST_MISMATCH, NOISE_SPREAD * best.noise)
    if best.mismatch > min(allowed, HOPELESS_MISMATCH):
        clock = f", and its clock by {ahead_s:+.0f} s" if far else ""
        return foreign(f"its residual voltage differs by {best.mismatch:.1%} at best{clock}")
    both_proven = reference.bay.voltages.phases is not None and other.bay.voltages.phases is not None
    factor = usual_factor(best.gain, GAIN_TOLERANCE)
    has_scale = not (reference.bay.voltage_need or other.bay.voltage_need)
    if has_scale and (factor is None or (both_proven and abs(factor) != 1)):
        return foreign(
            f"its residual voltage is {significant(1 / abs(best.gain))} times the others', unless its ratios are wrong"
        )
    if rivals and rivals[0].remainder ** 2 < CLEAR_LEAD * best.remainder**2 + LEAST_LEAD**2:
        apart_ms = 1e3 * abs(rivals[0].offset_s - best.offset_s)
        text = f"the match is ambiguous: its residual voltage changes too little, and fits as well {apart_ms:.0f} ms away"
        return LeftOut(other.bay.label, "ambiguous", text)
    return aligned


def without_copies(judged: list[Aligned | LeftOut]) -> tuple[list[Aligned], list[LeftOut]]:
    """A record exported twice, or a relay that was triggered twice, would put its feeder in twice."""
    aligned: list[Aligned] = []
    left_out = [item for item in judged if isinstance(item, LeftOut)]
    for item in (item for item in judged if isinstance(item, Aligned)):
        if original := next((kept.bay for kept in aligned if is_copy(item, kept)), None):
            left_out.append(LeftOut(item.bay.label, "copy", f"it holds the same current as {original.label}"))
        else:
            aligned.append(item)
    return aligned, left_out


def is_copy(one: Aligned, other: Aligned) -> bool:
    """The same device, clock and current."""
    if one.bay.device != other.bay.device or not (one.bay.feeders and other.bay.feeders):
        return False
    if abs((clock_ahead_s(other.bay, one) or 0) - (clock_ahead_s(other.bay, other) or 0)) > SAME_CLOCK_S:
        return False
    band_hz = min(one.bay.rate_hz, other.bay.rate_hz)
    at_s = np.arange(*one.span_s, 1 / band_hz)
    ours, theirs = (
        resampled(item.bay.feeders[0].currents.residual, item.bay.rate_hz, item.fit.own_time_s(at_s), band_hz)
        for item in (one, other)
    )
    both = np.isfinite(ours + theirs)
    return bool(np.linalg.norm((ours - theirs)[both]) < SAME_CURRENT * np.linalg.norm(ours[both]))
