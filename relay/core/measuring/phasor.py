"""Fundamental phasors, at any sample rate and off nominal."""

from functools import lru_cache

import numpy as np

from relay.core.block import Floats, Phasors


def phasor(rows: Floats, rate_hz: float, frequency_hz: float) -> Phasors:
    """The rms phasor of each column over the last cycle of `rows`, with its angle at the newest row."""
    weights = cycle_weights(round(100 * rate_hz / frequency_hz) / 100)
    parts = rows[-len(weights) :].T.dot(weights)  # real and imaginary, side by side
    result: Phasors = parts.view(np.complex128)[..., 0]
    return result


@lru_cache(maxsize=256)
def cycle_weights(period: float) -> Floats:
    """What `phasor` multiplies a cycle of `period` samples by, for the real and the imaginary part."""
    # Least squares with an offset, as a cycle is rarely a whole number of samples.
    angle = 2 * np.pi / period * np.arange(1 - round(period), 1)
    basis = np.column_stack([np.cos(angle), -np.sin(angle), np.ones_like(angle)])
    return np.ascontiguousarray(np.linalg.solve(basis.T @ basis, basis.T)[:2].T / np.sqrt(2))
