"""Lines up a record that has currents and no voltage.

Where the station's clocks agree, its clock is taken. Otherwise its residual current is slid along U0: healthy or
faulty, a feeder's current is what some capacitor, resistor and coil would draw from U0, and only at the right time
does that hold through the onset. Its load current decides between times that fit alike.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relay.core.block import Floats
from relay.core.relay import LEAST_SAMPLES_PER_CYCLE
from relay.offline.merge.bay_record import BayRecord
from relay.offline.merge.event import NEAR_CLOCK_S, Aligned, LeftOut, clock_ahead_s
from relay.offline.merge.match import GRID, VoltageFit
from relay.offline.merge.resample import resampled
from relay.offline.responses import network_shapes, onset_row, standing_waves

SYNCHRONISED_S = 0.0005  # among the clocks of three or more records with a voltage
MOST_MISFIT = 0.12  # of the current's change
AS_GOOD = 1.5  # in misfit
USUAL_LOSS = 0.02  # of a healthy feeder's capacitive current
CYCLES_BEFORE, CYCLES_AFTER = 2, 6
SEARCHED_S = 1  # about its trigger
LEAST_POWER_FACTOR = 0.5
LEAST_LOAD_A = 2


def place_by_current(bay: BayRecord, aligned: list[Aligned]) -> Aligned | LeftOut:
    """`aligned` are the event's records with a voltage, the reference first."""
    reference = aligned[0].bay

    def left_out(why: str) -> LeftOut:
        return LeftOut(bay.label, "unusable", f"it has no voltage to be lined up on, and {why}")

    if not bay.feeders or bay.frequency_hz != reference.frequency_hz:
        return left_out("no current that can be used")
    by_clock_s = (bay.start - reference.start).total_seconds() if bay.start and reference.start else None
    if by_clock_s is not None and abs(by_clock_s) > NEAR_CLOCK_S:
        return left_out(f"its clock is {by_clock_s:+.0f} s from the others'")
    offsets_s = _likely_offsets_s(bay, reference)
    clocks_s = [clock_ahead_s(reference, item) for item in aligned]
    in_step = len(clocks_s) >= 3 and all(s is not None and abs(s) < SYNCHRONISED_S for s in clocks_s)
    if (
        in_step
        and by_clock_s is not None
        and any(abs(s - by_clock_s) < 4 * SYNCHRONISED_S for s in offsets_s)
    ):
        offset_s = min(offsets_s, key=lambda s: abs(s - by_clock_s))
        return Aligned(bay, VoltageFit(offset_s, 0, 1, 0, 0, 0), "its clock")
    by = "the shape of its residual current"
    if len(offsets_s) > 1:
        offsets_s, by = [s for s in offsets_s if _draws_load(bay, aligned, s)], "its load current"
    if len(offsets_s) != 1:
        return left_out("neither its clock nor its currents fix its time")
    return Aligned(bay, VoltageFit(offsets_s[0], 0, 1, 0, 0, 0), by)


def _fine(bay: BayRecord, values: Floats, at_s: Floats) -> Floats:
    return resampled(values, bay.rate_hz, at_s, min(bay.rate_hz, LEAST_SAMPLES_PER_CYCLE * bay.frequency_hz))


def _likely_offsets_s(bay: BayRecord, reference: BayRecord) -> list[float]:
    """The reference's times at which the record may begin."""
    rate_hz, period = GRID * bay.frequency_hz, reference.rate_hz / reference.frequency_hz
    if (onset := onset_row(reference.voltages.residual[:, 0], period)) is None:
        return []
    window_s = onset / reference.rate_hz + np.arange(-CYCLES_BEFORE * GRID, CYCLES_AFTER * GRID) / rate_hz
    u0 = _fine(reference, reference.voltages.residual, window_s)[:, 0]
    window_s, u0 = window_s[np.isfinite(u0)], u0[np.isfinite(u0)]
    own_s = np.arange(
        max(0, bay.trigger_s - SEARCHED_S), min(bay.duration_s, bay.trigger_s + SEARCHED_S), 1 / rate_hz
    )
    current = _fine(bay, bay.feeders[0].currents.residual, own_s)[:, 0]
    if len(u0) < 3 * GRID or len(current) < len(u0) + 3:
        return []
    slid, shapes = sliding_window_view(current, len(u0)), network_shapes(u0, GRID)
    waves = np.column_stack([standing_waves(len(u0), GRID), np.arange(len(u0))])

    def left(*columns: Floats) -> Floats:
        basis = np.linalg.qr(np.column_stack([waves, *columns]))[0]
        explained = sum(np.correlate(np.nan_to_num(current), wave) ** 2 for wave in basis.T)
        return np.asarray(np.maximum(np.einsum("ij,ij->i", slid, slid) - explained, 0))

    change = left() + 1e-30
    general = np.nan_to_num(left(shapes) / change, nan=1)
    # A few degrees would make a healthy feeder look faulty, so one that can be a capacitor is placed as one.
    capacitor = np.nan_to_num(left(shapes[:, 0] + USUAL_LOSS * shapes[:, 1]) / change, nan=1)
    misfit = capacitor if capacitor.min() < MOST_MISFIT**2 else general
    allowed = min(MOST_MISFIT, AS_GOOD * math.sqrt(misfit.min())) ** 2
    before, middle, after = misfit[:-2], misfit[1:-1], misfit[2:]
    dips = np.flatnonzero((middle < before) & (middle <= after) & (middle <= allowed))
    between = (before - after)[dips] / (2 * (before + after - 2 * middle)[dips])
    return list((window_s[0] - own_s[dips + 1] - between / rate_hz).tolist())


def _draws_load(bay: BayRecord, aligned: list[Aligned], offset_s: float) -> bool:
    """Placed there, its phase currents take power from the bus at a usual power factor."""
    source = next((item for item in aligned if item.bay.voltages.phases is not None), None)
    currents = bay.feeders[0].currents.phases
    if source is None or source.bay.voltages.phases is None or currents is None:
        return False
    at_s = max(source.span_s[0], offset_s) + np.arange(GRID, 2 * GRID) / (GRID * bay.frequency_hz)
    amperes = _fine(bay, currents, at_s - offset_s)
    volts = _fine(source.bay, source.bay.voltages.phases, source.fit.own_time_s(at_s))
    loaded = np.sqrt(np.mean(amperes**2)) > LEAST_LOAD_A
    apparent = np.linalg.norm(amperes) * np.linalg.norm(volts)
    return bool(loaded and np.sum(amperes * volts) > LEAST_POWER_FACTOR * apparent)
