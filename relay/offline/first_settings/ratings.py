"""A bus's rated voltage and earthing, as far as a record shows them."""

import math

import numpy as np

from relay.core.block import Phasors
from settings.text import significant

COMMON_KV = {50: (3, 6, 10, 15, 20, 35, 66), 60: (6, 10, 13.8, 20, 35, 66)}
OTHER_KV = (
    2.4,
    3.3,
    4.16,
    5,
    6.3,
    6.6,
    10.5,
    11,
    12.47,
    13.2,
    13.8,
    15,
    22,
    24.9,
    27.5,
    30,
    33,
    34.5,
    45,
    69,
)
HEALTHY_BAND, WIDEST_BAND = 0.1, 0.15  # about the rated voltage
RATING_TOLERANCE = 0.003  # headers round 10 kV / √3 to 5774 or 5770
TELLING_U0_PU, FAULT_U0_PU = 0.001, 0.3
RISEN = 2  # times the first cycle's U0
NO_NEUTRAL_SHARE = 0.25  # of the feeders' currents: what their sum may be without a neutral connection


def rated_kv(line_v: float | None, vt_primary_v: float | None, frequency_hz: int) -> tuple[float | None, str]:
    """With the reason; None if it cannot be established. `line_v` is measured, `vt_primary_v` from the header."""
    levels = (*COMMON_KV[frequency_hz], *OTHER_KV)
    # A VT is rated for the voltage between phases or to earth, and an open delta for the full 3U0.
    by_vt = [
        kv
        for kv in levels
        for factor in (1, math.sqrt(3), 1 / math.sqrt(3))
        if vt_primary_v and abs(vt_primary_v * factor / (1e3 * kv) - 1) < RATING_TOLERANCE
    ]
    if line_v is None:
        if by_vt:
            return by_vt[0], f"the header rates the VT at {vt_primary_v:.0f} V"
        return None, "the record has no healthy stretch of voltages between phases"
    seen = f"a healthy stretch shows {significant(line_v / 1e3)} kV between phases"
    common = COMMON_KV[frequency_hz]
    for choice, band in (
        (by_vt, WIDEST_BAND),
        (common, HEALTHY_BAND),
        (OTHER_KV, HEALTHY_BAND),
        (common, WIDEST_BAND),
    ):
        if near := [kv for kv in choice if abs(line_v / 1e3 / kv - 1) <= band]:
            return min(near, key=lambda kv: abs(line_v / 1e3 / kv - 1)), seen
    if line_v < 1e3:
        return None, f"{seen}: if these are secondary values, give each channel its ratio as a scale"
    return None, f"{seen}, which is no usual medium voltage"


def earthing(residual_v: Phasors, feeders_a: Phasors, kv: float | None) -> tuple[str, str]:
    """With the fault on a feeder, all residual currents together are what the neutral takes."""
    sizes_v, full_v = np.abs(residual_v), math.sqrt(3) * 1e3 * (kv or math.inf)
    size = float(sizes_v @ np.abs(feeders_a).sum(axis=1))
    # A standing U0 tells nothing: it comes with the feeders' own unbalance.
    risen = (
        sizes_v.max() > max(RISEN * sizes_v[0], TELLING_U0_PU * full_v)
        or sizes_v.max() > FAULT_U0_PU * full_v
    )
    if feeders_a.shape[1] < 2 or not risen or not size:
        return "resonant", "the record does not show it"
    taken = -complex(residual_v.conj() @ feeders_a.sum(axis=1)) / size
    if taken.real > max(NO_NEUTRAL_SHARE, abs(taken.imag) / 2):
        return "resistor", "the neutral takes active current"
    if taken.imag > -NO_NEUTRAL_SHARE:
        return "isolated", "the neutral takes no inductive current"
    return "resonant", "the neutral takes inductive current, unless the fault is on the bus"
