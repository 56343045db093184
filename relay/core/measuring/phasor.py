"""Fundamental phasors, at any sample rate and off nominal."""

from functools import lru_cache

import numpy as np

from relay.core.block import Floats, Phasors


def phasor(rows: Floats, rate_hz: float, frequency_hz: float) -> Phasors:
    """The rms phasor of each column over the last cycle of `rows`, with its angle at the newest row."""
    weights = cycle_weights(round(rate_hz / frequency_hz, 2))
    parts = np.dot(rows[-len(weights) :].T, weights)  # real and imaginary, side by side
    result: Phasors = parts.view(np.complex128)[..., 0]
    return result


@lru_cache(maxsize=256)
def cycle_weights(period: float) -> Floats:
    """What `phasor` multiplies a cycle of `period` samples by, for the real and the imaginary part."""
    # Least squares with an offset, as a cycle is rarely a whole number of samples.
    angle = 2 * np.pi / period * np.arange(1 - round(period), 1)
    basis = np.column_stack([np.cos(angle), -np.sin(angle), np.ones_like(angle)])
    return np.ascontiguousarray(np.linalg.solve(basis.T @ basis, basis.T)[:2].T / np.sqrt(2))


@lru_cache(maxsize=64)
def calculus_weights(period: float) -> tuple[Floats, Floats, Floats]:
    """Weights over a cycle and two samples for the phasors of a signal, of its slope over ω, and of ω times
    its integral. The cycle ends one sample before the last.
    """
    weights, angle = cycle_weights(period), 2 * np.pi / period
    plain, later, earlier = (np.pad(weights, (pad, (0, 0))) for pad in ((1, 1), (2, 0), (0, 2)))
    summed = np.cumsum(plain[::-1], axis=0)[::-1] - plain / 2
    return plain, (later - earlier) / (2 * np.sin(angle)), 2 * np.tan(angle / 2) * summed
