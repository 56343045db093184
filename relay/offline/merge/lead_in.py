"""Lengthens records that begin just before the fault.

The relay must watch the healthy network for some cycles before it can judge a change. A healthy network
repeats itself, so the little that a record shows of it is continued backwards.
"""

import math
from dataclasses import replace

import numpy as np

from relay.core.block import Floats
from relay.offline.merge.bay_record import BayRecord, ThreePhase, later
from relay.offline.merge.event import Aligned
from relay.offline.responses import LEAST_CYCLES_BEFORE, onset_row

NEEDED_CYCLES = 4  # before the onset, for a baseline
ADDED_CYCLES = 10
HEALTHY_SHARE = 0.35  # of the fault's U0: with more before the onset, that may be the fault's own too
AT_REST_SHARE = 0.02  # of the U0 in the first two cycles
HARMONICS = (1, 3, 5, 7)


def with_lead_in(aligned: list[Aligned]) -> tuple[list[Aligned], float]:
    """The records, and the reference's time of the onset if they were lengthened, or else NaN."""
    cycle_s = 1 / aligned[0].bay.frequency_hz
    earliest = min((item for item in aligned if item.bay.has_voltage), key=lambda item: item.span_s[0])
    if (own_s := _onset_s(earliest.bay)) is None:
        return aligned, math.nan
    onset_s = earliest.fit.reference_time_s(own_s)
    if all(onset_s - item.span_s[0] >= NEEDED_CYCLES * cycle_s for item in aligned):
        return aligned, math.nan
    from_s = onset_s - ADDED_CYCLES * cycle_s
    longer = [_lengthened(item, from_s, onset_s) for item in aligned]
    zero_s = longer[0].fit.offset_s  # times count from the reference's first sample, which has moved
    return [
        replace(item, fit=replace(item.fit, offset_s=item.fit.offset_s - zero_s)) for item in longer
    ], onset_s


def _onset_s(bay: BayRecord) -> float | None:
    u0, period = np.nan_to_num(bay.voltages.residual[:, 0]), bay.rate_hz / bay.frequency_hz
    if (row := onset_row(u0, period)) and np.abs(u0[:row]).max() < HEALTHY_SHARE * np.abs(u0).max():
        return row / bay.rate_hz
    # Too little is healthy to fix a sine wave. A network at rest needs none.
    risen = np.abs(u0) > AT_REST_SHARE * np.abs(u0[: round(2 * period)]).max()
    return (int(risen.argmax()) - 1) / bay.rate_hz if risen.argmax() >= 3 else None


def _lengthened(item: Aligned, from_s: float, onset_s: float) -> Aligned:
    bay = item.bay
    added = math.ceil((item.span_s[0] - from_s) * bay.rate_hz)
    if added <= 0:
        return item
    period, healthy = bay.rate_hz / bay.frequency_hz, math.floor((onset_s - item.span_s[0]) * bay.rate_hz)

    def residual(values: Floats) -> Floats:
        enough = healthy >= LEAST_CYCLES_BEFORE * period
        before = _continued(values[:healthy], added, period) if enough else np.zeros((added, 1))
        if healthy < -1:  # it began after the onset, and what happened in between is not known
            before[healthy:] = np.nan
        return before

    def longer(three: ThreePhase) -> ThreePhase:
        phases, measured = three.phases, three.measured_residual
        if phases is not None:
            common = phases.mean(axis=1, keepdims=True)  # an earth fault changes little else
            between = _continued((phases - common)[: max(healthy, math.ceil(period))], added, period)
            phases = np.vstack([between + residual(common), phases])
        return ThreePhase(phases, None if measured is None else np.vstack([residual(measured), measured]))

    added_s = added / bay.rate_hz
    feeders = tuple(
        replace(
            feeder,
            currents=longer(feeder.currents),
            closed=None if feeder.closed is None else np.pad(feeder.closed, (added, 0), "edge"),
        )
        for feeder in bay.feeders
    )
    lengthened = replace(
        bay,
        voltages=longer(bay.voltages),
        feeders=feeders,
        start=later(bay.start, -added_s),
        trigger_s=bay.trigger_s + added_s,
        duration_s=bay.duration_s + added_s,
    )
    return replace(item, bay=lengthened, fit=replace(item.fit, offset_s=item.fit.reference_time_s(-added_s)))


def _continued(values: Floats, added: int, period: float) -> Floats:
    """The `added` rows before these. Only a whole cycle shows an offset and harmonics."""
    whole = len(values) >= period
    angles = math.tau / period * np.arange(-added, len(values))
    orders = [order for order in HARMONICS if order == 1 or (whole and order < period / 2)]
    waves = np.column_stack(
        [wave(order * angles) for order in orders for wave in (np.cos, np.sin)]
        + [np.ones_like(angles)] * whole
    )
    known = np.isfinite(values).all(axis=1)
    return np.asarray(waves[:added] @ np.linalg.lstsq(waves[added:][known], values[known])[0])
