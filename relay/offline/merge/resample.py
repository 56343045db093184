"""Band-limited resampling, which delays nothing at any frequency."""

import math

import numpy as np

from relay.core.block import Floats

HALF_WIDTH = 6  # samples of the band's rate
CUTOFF = 0.34  # of the band's rate; flat up to 0.18, and down by 60 dB at 0.5
_KAISER_BETA = 6
_PLACES = np.linspace(-HALF_WIDTH, HALF_WIDTH, 4097)
_KERNEL = np.sinc(2 * CUTOFF * _PLACES) * np.kaiser(len(_PLACES), _KAISER_BETA)


def margin_s(band_rate_hz: float) -> float:
    """How far inside a record's ends `resampled` has values."""
    return (HALF_WIDTH + 1) / band_rate_hz


def resampled(values: Floats, rate_hz: float, at_s: Floats, band_rate_hz: float) -> Floats:
    """Columns at other times, with only what a recorder at `band_rate_hz` would have seen of them.

    NaN near a missing sample and near the ends. `band_rate_hz` is at most `rate_hz`.
    """
    reach = math.ceil(HALF_WIDTH * rate_hz / band_rate_hz)
    beyond = np.full((1, values.shape[1]), np.nan)
    padded, nearest = np.vstack([beyond, values, beyond]), np.floor(at_s * rate_hz).astype(int)
    total, weights = np.zeros((len(at_s), values.shape[1])), np.zeros(len(at_s))
    for offset in range(1 - reach, reach + 1):
        rows = nearest + offset
        weight = np.interp((rows / rate_hz - at_s) * band_rate_hz, _PLACES, _KERNEL, 0, 0)
        total += weight[:, None] * padded[np.clip(rows + 1, 0, len(padded) - 1)]
        weights += weight
    return np.asarray(total / weights[:, None])
