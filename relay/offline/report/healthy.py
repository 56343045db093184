"""What a healthy feeder would have drawn. It shares nothing with the selectors, so it can contradict them.

A healthy feeder goes on drawing what it drew before, and answers the change of U0 as a lossy capacitor.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls

from relay.core.block import Floats
from relay.offline.report.traces import BusTraces

SMOOTHING_CYCLES = 1 / 40  # halves the power at 265 Hz; above that a line is no longer one capacitor
LEADS_DEG = (75, 95)  # of a healthy feeder's current over U0, from a leaky line to a CT's angle error
STANDING_CYCLES = 3
COIL_LEAVES_SHARE = 0.25  # of what a capacitor alone leaves: only then has the feeder a coil of its own


def smoothed(values: Floats, period: float) -> Floats:
    """NaN within reach of a lost sample."""
    result: Floats = gaussian_filter1d(values, SMOOTHING_CYCLES * period, axis=0, mode="nearest")
    return result


def standing(traces: BusTraces, signals: Floats, quiet_until: int | None, rows: slice) -> Floats:
    """What these columns would show in `rows`, had all gone on as in the cycles before `quiet_until`."""
    nothing = np.zeros_like(signals[rows])
    if quiet_until is None:
        return nothing
    quiet = slice(max(0, quiet_until - round(STANDING_CYCLES * traces.period)), quiet_until)
    if quiet.stop - quiet.start < traces.period:
        return nothing
    before, during = (_supply(traces, signals[quiet], span) for span in (quiet, rows))
    sound = np.isfinite(before).all(axis=1) & np.isfinite(signals[quiet, 0])
    if sound.sum() < traces.period / 2:
        return nothing
    result: Floats = during @ np.linalg.lstsq(before[sound], np.nan_to_num(signals[quiet][sound]))[0]
    return result


def closest(u0: Floats, current: Floats, period: float, fitted: slice, may_have_coil: bool) -> Floats:
    """The nearest that a healthy feeder of any size comes to this change of current, in the `fitted` rows."""
    slope = np.gradient(u0) * period / math.tau
    shapes = [math.sin(lead) * slope + math.cos(lead) * u0 for lead in map(math.radians, LEADS_DEG)]
    best, left = _fit(shapes, current, fitted)
    if may_have_coil:
        flux, ones = np.nancumsum(u0) * math.tau / period, np.ones_like(u0)
        with_coil, left_with_coil = _fit([*shapes, flux, ones, -ones], current, fitted)
        if left_with_coil < COIL_LEAVES_SHARE * left:
            return with_coil
    return best


def _fit(shapes: list[Floats], current: Floats, fitted: slice) -> tuple[Floats, float]:
    columns = np.column_stack(shapes)
    sound = np.isfinite(columns[fitted]).all(axis=1) & np.isfinite(current[fitted])
    if sound.sum() <= len(shapes):
        return np.full_like(current, np.nan), 0.0
    sizes, left = nnls(columns[fitted][sound], current[fitted][sound], maxiter=100)
    return columns @ sizes, float(left)


def _supply(traces: BusTraces, quiet: Floats, rows: slice) -> Floats:
    """Two waves in step with the source: the line voltages, which an earth fault leaves alone."""
    if traces.phases is not None:
        return smoothed(np.diff(traces.phases[rows], axis=1), traces.period)
    angles = _radians_per_sample(quiet, traces.period) * np.arange(rows.start, rows.stop)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _radians_per_sample(quiet: Floats, period: float) -> float:
    """From the channel that is most nearly a sine."""
    rated, cycle = math.tau / period, round(period)
    each = np.nan_to_num(quiet.T) * np.exp(-1j * rated * np.arange(len(quiet)))
    turned = each[np.argmax(np.abs(each.sum(axis=1)) / (np.linalg.norm(each, axis=1) + 1e-30))]
    advance = np.angle(turned[-cycle:].sum() * turned[:cycle].sum().conjugate())
    return rated + float(advance) / max(len(quiet) - cycle, cycle)
