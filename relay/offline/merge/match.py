"""Lines one record up with another on the residual voltage, which every bay of a section shares.

A steady U0 fits at every half cycle. Only its changes, above all the fault's onset, tell which is the right
one, and whether the two records are of one event at all. So each good peak of the cross-correlation is
refined by least squares, and the best must be both close and clearly better than the next.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from relay.core.block import Floats
from relay.core.relay import LEAST_SAMPLES_PER_CYCLE
from relay.offline.merge.bay_record import BayRecord
from relay.offline.merge.resample import resampled

GRID = 96  # points a cycle; a straight line between them is right to 0.05 %
CANDIDATES = 8
HOPELESS_RATIO = 3  # in unexplained power: a lag so much worse than the best is no rival to it
REFINABLE = 0.005  # of the power: what a lag between two points and a clock's drift leave unexplained
LEAST_OVERLAP_CYCLES = 3
MOST_DRIFT = 500e-6  # between two relays' sampling clocks
USUAL_DRIFT = 50e-6
PHASE_SUM_ERROR = 0.003  # of a phase voltage: what three inputs' ratio and angle errors leave in their sum
MOST_PHASE_SUM_ERROR = 0.02
STEADY = 0.05  # of U0: a change from cycle to cycle below this may be noise or an off-nominal frequency
INDEPENDENT_ERRORS = 30  # in a fit's remainder; far fewer than its samples, as filters' errors come in bursts


@dataclass(frozen=True, slots=True)
class VoltageFit:
    """The record's time t is the reference's `offset_s + t * (1 + drift)`."""

    offset_s: float
    drift: float
    gain: float
    """Turns the record's residual voltage into the reference's."""
    mismatch: float
    """What is left between them in the worst cycle, over the largest cycle; both rms."""
    remainder: float
    """The same over the whole overlap."""
    noise: float
    """The same in the quietest cycle, of what does not repeat from cycle to cycle."""

    def own_time_s(self, reference_s: Floats) -> Floats:
        return (reference_s - self.offset_s) / (1 + self.drift)

    def reference_time_s(self, own_s: float) -> float:
        return self.offset_s + own_s * (1 + self.drift)


SAME = VoltageFit(0, 0, 1, 0, 0, 0)


class Trace:
    """A record's residual voltage on a fine grid, in the low band in which all relays' filters agree."""

    def __init__(self, bay: BayRecord) -> None:
        self.bay = bay
        self.rate_hz = GRID * bay.frequency_hz
        voltages, columns = bay.voltages, bay.voltages.residual
        if voltages.phases is not None and voltages.measured_residual is None:
            columns = np.hstack([columns, np.diff(voltages.phases, axis=1) / math.sqrt(3)])
        at_s = np.arange(int(bay.duration_s * self.rate_hz)) / self.rate_hz
        band_rate_hz = min(bay.rate_hz, LEAST_SAMPLES_PER_CYCLE * bay.frequency_hz)
        fine = resampled(columns, bay.rate_hz, at_s, band_rate_hz)
        known = np.isfinite(fine).all(axis=1)
        fine -= fine[known].mean(axis=0) if known.any() else 0
        self.u0: Floats = fine[:, 0]
        self.sum_errors: Floats = fine[:, 1:]
        """Where U0 is a sum of phases: two waves, of which that sum's steady error is a small mix."""
        self.slope: Floats = np.gradient(self.u0) * self.rate_hz
        self.size_v = float(_cycle_rms(self.u0).max())
        # The second difference from cycle to cycle, as the first one grows with the frequency's error.
        change = _cycle_rms(self.u0[2 * GRID :] - 2 * self.u0[GRID:-GRID] + self.u0[: -2 * GRID])
        self.onset: int | None = None
        """The point at which U0 first changes much; None if it is steady."""
        if change.max() > STEADY * self.size_v:
            self.onset = 2 * GRID + int((change > change.max() / 2).argmax())


def _cycle_rms(values: Floats) -> Floats:
    """Over the cycle up to each point."""
    total = np.cumsum(np.r_[np.zeros(GRID), np.nan_to_num(values) ** 2])
    return np.asarray(np.sqrt(np.maximum(total[GRID:] - total[:-GRID], 0) / GRID))


def fits(reference: Trace, other: Trace) -> list[VoltageFit]:
    """The likeliest ways to line `other` up with `reference`, the best first."""
    refined = (_refined(reference, other, lag) for lag in _likely_lags(reference, other))
    return sorted(filter(None, refined), key=lambda fit: fit.remainder)


def _likely_lags(reference: Trace, other: Trace) -> list[int]:
    """In points: where the other's first lies in the reference."""
    one, two = np.nan_to_num(reference.u0), np.nan_to_num(other.u0)
    has_one, has_two = np.isfinite(reference.u0) * 1.0, np.isfinite(other.u0) * 1.0
    lags, size = np.arange(1 - len(two), len(one)), next_fast_len(len(one) + len(two))

    def slid(left: Floats, right: Floats) -> Floats:
        return np.asarray(irfft(rfft(left, size) * rfft(right, size).conj(), size)[lags])

    overlap, powers = slid(has_one, has_two), slid(one**2, has_two) * slid(has_one, two**2)
    # Two steady ends always fit each other, so the overlap must hold an onset where there is one.
    allowed = np.zeros(len(lags), bool)
    if reference.onset is not None:
        allowed |= (reference.onset - lags > GRID) & (reference.onset - lags < len(two) - GRID)
    if other.onset is not None:
        allowed |= (other.onset + lags > GRID) & (other.onset + lags < len(one) - GRID)
    if reference.onset is None or other.onset is None:
        allowed |= overlap > min(has_one.sum(), has_two.sum()) / 2
    allowed &= (overlap > LEAST_OVERLAP_CYCLES * GRID) & (powers > 1e-12 * powers.max())
    likeness = np.where(allowed, slid(one, two) ** 2 / np.where(allowed, powers, 1), 0)
    peaks = np.flatnonzero((likeness[1:-1] > likeness[:-2]) & (likeness[1:-1] >= likeness[2:])) + 1
    best = peaks[np.argsort(-likeness[peaks])[:CANDIDATES]]
    unlike = 1 - likeness[best]
    return list(lags[best[unlike <= HOPELESS_RATIO * unlike[:1] + REFINABLE]].tolist())


def _refined(reference: Trace, other: Trace, lag: int) -> VoltageFit | None:
    """Gauss-Newton on the offset and the drift. The gain and the phase sums' errors are linear."""
    points = np.arange(max(lag, 0), min(len(reference.u0), lag + len(other.u0)))
    from_middle_s = (points - points.mean()) / reference.rate_hz
    own = np.column_stack([other.u0, other.slope, other.sum_errors])
    shift_s = stretch = 0.0
    noise_v = None
    for _ in range(4):
        at = points - lag + (shift_s + stretch * from_middle_s) * other.rate_hz
        u0, slope, *errors = (np.interp(at, np.arange(len(own)), column, np.nan, np.nan) for column in own.T)
        terms = np.column_stack([u0, slope, slope * from_middle_s, *errors, reference.sum_errors[points]])
        known = np.isfinite(terms).all(axis=1) & np.isfinite(reference.u0[points])
        terms, wanted = terms[known], reference.u0[points][known]
        if len(wanted) <= 2 * GRID:
            return None
        terms, wanted = terms - terms.mean(axis=0), wanted - wanted.mean()  # each input has its own offset
        if not terms[:, 0] @ wanted:
            return None
        gain = float(terms[:, 0] @ wanted / (terms[:, 0] @ terms[:, 0]))
        terms[:, : 3 + len(errors)] *= gain
        noise_v = noise_v or float(np.std(wanted - terms[:, 0]))
        # Drift and the sums' errors are small, and are believed only as far as the samples insist.
        usual = np.array([np.inf, np.inf, USUAL_DRIFT, *[PHASE_SUM_ERROR] * (terms.shape[1] - 3)])
        doubt = len(wanted) / INDEPENDENT_ERRORS * (noise_v / usual) ** 2
        moments = terms.T @ wanted
        moments[2] -= doubt[2] * stretch
        scales = 1 / np.sqrt(np.diag(terms.T @ terms) + doubt + 1e-30)
        normal = (terms.T @ terms + np.diag(doubt)) * np.outer(scales, scales)
        solved = scales * np.linalg.lstsq(normal, scales * moments)[0]
        solved[2] = np.clip(stretch + solved[2], -MOST_DRIFT, MOST_DRIFT) - stretch
        solved[3:] = np.clip(solved[3:], -MOST_PHASE_SUM_ERROR, MOST_PHASE_SUM_ERROR)
        left = wanted - terms @ solved
        shift_s, stretch, noise_v = shift_s + solved[1], stretch + solved[2], float(np.std(left))
    own_middle_s = (points.mean() - lag) / other.rate_hz + shift_s
    largest_v = _cycle_rms(wanted).max()
    drift = 1 / (1 + stretch) - 1
    return VoltageFit(
        float(points.mean() / reference.rate_hz - own_middle_s * (1 + drift)),
        float(drift),
        gain * float(solved[0]),
        float(_cycle_rms(left).max() / largest_v),
        math.sqrt(left @ left / (wanted @ wanted)),
        float(_cycle_rms(left[GRID:] - left[:-GRID])[GRID:].min() / math.sqrt(2) / largest_v),
    )
