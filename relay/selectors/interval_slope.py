"""Wei's description of a distorted current: its interval slope, and the M shape that an arc leaves in it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from relay.core.block import Counts, Floats

POINTS = 48
"""Slopes are taken at this many points of a cycle, whatever the sample rate."""
MARGIN_CYCLES = 0.125
"""Samples needed on either side of the cycle."""
INTERVAL_CYCLES = 1 / 8
LOW_PASS_HZ = 1500
GRUBBS_LIMIT = 3.3  # standard deviations: the 5 % critical value for about 100 samples
PLAIN_CLEARANCE = 0.3  # of the M's height: as much as a mild arc leaves in its own current

_POINTS = np.arange(POINTS).reshape(2, -1)
_BOTH = np.arange(2)
_ANGLES = 2 * np.pi * np.arange(POINTS) / POINTS
_FUNDAMENTAL = np.array([np.sin(_ANGLES), np.cos(_ANGLES)])
_SMOOTH = np.vstack([np.ones(POINTS), _FUNDAMENTAL, _FUNDAMENTAL * _ANGLES]).T
_DISTORTION = np.eye(POINTS) - _SMOOTH @ np.linalg.pinv(_SMOOTH)
_HARMONICS = np.array([wave(n * _ANGLES) / n for n in range(2, 8) for wave in (np.sin, np.cos)]).T
_SIGNS = np.array([1.0, -1.0])[:, None]
_EDGE = POINTS // 16  # the paper's d: no dip is looked for this close to a zero of the slope


@dataclass(frozen=True, slots=True)
class Dips:
    """The middle of the M: for the rising half cycle, then the falling one."""

    depth: Floats
    """Below the mean of the two maxima, as a share of that mean."""
    clearance: Floats
    """Below the lower maximum, likewise; 0 without an M."""
    point: Counts


def span(period: float) -> int:
    """Rows that `interval_slopes` needs for one cycle."""
    return round(period * (1 + 2 * MARGIN_CYCLES))


def interval_slopes(rows: Floats, period: float, rate_hz: float) -> Floats:
    """Least-squares slopes per radian, a row a channel, after impulses and high frequencies are removed."""
    slopes: Floats = _without_impulses(rows).T @ _weights(len(rows), round(period * 2) / 2, rate_hz)
    return slopes


def distortion(slopes: Floats) -> Floats:
    """What is left without an offset and a fundamental that may grow or fade."""
    rest: Floats = slopes @ _DISTORTION
    return rest


def fundamental(slopes: Floats) -> Floats:
    """One channel's fundamental, and below it that fundamental's own slope, both with a peak of 1."""
    sine, cosine = (_FUNDAMENTAL @ slopes).tolist()
    size = math.hypot(sine, cosine) or 1.0
    waves: Floats = np.array([[sine, cosine], [-cosine, sine]]) / size @ _FUNDAMENTAL
    return waves


def low_order_share(distorted: Floats) -> Floats:
    """The share of the 2nd and 3rd harmonics in the distortion of the signals that have these slopes."""
    power = (distorted @ _HARMONICS) ** 2
    share: Floats = power[:, :4].sum(axis=1) / (power.sum(axis=1) + 1e-30)
    return share


def dips(slopes: Floats) -> Dips:
    """Of one channel or, given several rows, of the first with a plain double M, or else the clearest.

    Half cycles run between the zeros of the slope's fundamental.
    """
    rows = np.atleast_2d(slopes)
    sine, cosine = _FUNDAMENTAL @ rows.T
    rising = np.rint(np.arctan2(-cosine, sine) * POINTS / math.tau).astype(np.int64)
    points = (_POINTS + rising[:, None, None]) % POINTS
    each = np.arange(len(rows))[:, None]
    halves = rows[each[:, None], points] * _SIGNS
    left = np.maximum.accumulate(halves, axis=2)
    right = np.maximum.accumulate(halves[..., ::-1], axis=2)[..., ::-1]
    below = np.minimum(left, right) - halves
    at = each, _BOTH, below[..., _EDGE:-_EDGE].argmax(axis=2) + _EDGE
    top = np.maximum((left + right)[at] / 2, 1e-12)
    clearance = below[at] / top
    best = int(np.minimum(clearance.min(axis=1), PLAIN_CLEARANCE).argmax())
    return Dips(np.minimum(1 - halves[at] / top, 2)[best], clearance[best], points[at][best])


def _without_impulses(rows: Floats) -> Floats:
    """Samples that fail Grubbs' test against the median of three take that median."""
    earlier, own, later = rows[:-2], rows[1:-1], rows[2:]
    residual = own - np.minimum(np.maximum(own, np.minimum(earlier, later)), np.maximum(earlier, later))
    power = residual * residual
    cleaned = rows.copy()
    cleaned[1:-1] -= residual * (power > GRUBBS_LIMIT**2 / len(own) * power.sum(axis=0))
    return cleaned


@lru_cache(maxsize=32)
def _weights(count: int, period: float, rate_hz: float) -> Floats:
    centres = (MARGIN_CYCLES + np.arange(POINTS) / POINTS) * period
    offsets = np.arange(count)[:, None] - centres
    # The low-pass, a moving mean with its first zero at twice the cut-off, rounds the interval's ends.
    rounding = max(rate_hz / (2 * LOW_PASS_HZ), 1)
    inside = np.clip((INTERVAL_CYCLES * period / 2 - np.abs(offsets)) / rounding + 0.5, 0, 1)
    offsets -= (inside * offsets).sum(axis=0) / inside.sum(axis=0)
    weights: Floats = inside * offsets / (inside * offsets**2).sum(axis=0) * period / (2 * np.pi)
    return weights
