"""One relay's record, reduced to what a merge needs."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from protocols.comtrade import Record
from relay.core.block import Floats
from relay.core.measuring.inputs import MAX_BRIDGED_SAMPLES
from relay.core.relay import HIGHEST_RATE_HZ, LEAST_SAMPLES_PER_CYCLE
from relay.offline.first_settings import names
from relay.offline.first_settings.from_record import rated_kv
from relay.offline.first_settings.identify import ChannelSet, Identification, Input
from relay.offline.first_settings.waveforms import LARGEST_VALUE, rated_frequency_hz
from relay.offline.merge.gather import MergeError
from relay.offline.samples import even_rate_hz, even_states, primary_values, without_waveform

LEAST_CYCLES = 4
LONGEST_S = 60  # about the trigger


@dataclass(frozen=True, slots=True)
class ThreePhase:
    """Voltages or currents in primary units, a sample a row. One of the two may be absent."""

    phases: Floats | None
    measured_residual: Floats | None

    @property
    def residual(self) -> Floats:
        """One column."""
        if self.measured_residual is not None:
            return self.measured_residual
        assert self.phases is not None
        return np.asarray(self.phases.sum(axis=1, keepdims=True))


@dataclass(frozen=True, slots=True)
class BayFeeder:
    """One feeder's currents and breaker position in a bay's record."""

    name: str
    """Empty where the record has only this one."""
    currents: ThreePhase
    closed: NDArray[np.int8] | None


@dataclass(frozen=True, slots=True, eq=False)
class BayRecord:
    """The unbroken stretch around a record's trigger, at an even rate."""

    label: str
    station: str
    device: str
    frequency_hz: int
    rate_hz: float
    start: datetime | None
    trigger_s: float
    rated_kv: tuple[float | None, str]
    voltages: ThreePhase
    feeders: tuple[BayFeeder, ...]
    warnings: tuple[str, ...]

    @property
    def duration_s(self) -> float:
        return (len(self.voltages.residual) - 1) / self.rate_hz


def bay_record(record: Record, label: str) -> BayRecord:
    """Raises MergeError or ComtradeError with the reason why the record is of no use."""
    if not (frequency_hz := rated_frequency_hz(record)):
        raise MergeError("it is not of a 50 or 60 Hz network")
    record = _around_trigger(record, frequency_hz)
    if record.times_s[-1] < LEAST_CYCLES / frequency_hz:
        raise MergeError(
            f"it does not hold {LEAST_CYCLES} unbroken cycles at {LEAST_SAMPLES_PER_CYCLE} or more samples each"
        )
    if (rate_hz := even_rate_hz(record)) > HIGHEST_RATE_HZ:
        raise MergeError(f"its rate is above {HIGHEST_RATE_HZ} Hz")
    found = Identification(record, frequency_hz)
    if not found.buses:
        raise MergeError("it has neither three phase voltages nor a residual voltage to be lined up on")
    bus = max(found.buses, key=lambda bus: np.abs(found.residual_phasors(bus)).max())

    def values(inputs: tuple[Input, ...]) -> Floats:
        primary = primary_values(record, [item.column for item in inputs], frequency_hz)
        return _bridged(primary * np.array([item.gain for item in inputs]))

    def three_phase(item: ChannelSet) -> ThreePhase:
        return ThreePhase(
            values(item.phases) if item.phases else None, values((item.residual,)) if item.residual else None
        )

    bays = _own_bays(found, bus)
    feeders = tuple(
        BayFeeder(
            (bay.name or str(number)) if len(bays) > 1 else "",
            three_phase(bay),
            None if bay.position is None else even_states(record, [bay.position], frequency_hz)[:, 0],
        )
        for number, bay in enumerate(bays, 1)
    )
    return BayRecord(
        label,
        record.station,
        record.device,
        frequency_hz,
        rate_hz,
        record.start,
        record.trigger_s,
        rated_kv(found, bus, frequency_hz),
        three_phase(bus),
        feeders,
        tuple(record.warnings),
    )


def _own_bays(found: Identification, bus: ChannelSet) -> list[ChannelSet]:
    bays = [bay for bay in found.bays if not found.waveforms.flat[bay.columns].all()]
    if len(bays) > 1:
        bays = [bay for bay in bays if found.is_live(bay) and not names.is_no_feeder(bay.name)]
    if len(bays) > 1:  # a station's recorder, which may see other sections too
        bays = [bay for bay in bays if found.bus_of(bay) is bus]
    phases_alone = [bay for bay in bays if not bay.residual]
    residual_alone = [bay for bay in bays if not bay.phases]
    if len(bays) == 2 and phases_alone and residual_alone:  # a relay's sensitive input, on another card
        return [replace(phases_alone[0], residual=residual_alone[0].residual)]
    return bays


def _around_trigger(record: Record, frequency_hz: int) -> Record:
    """The length of a pause is not known well enough to line anything up across it."""
    breaks = sorted(
        {0, *record.breaks, *(np.flatnonzero(without_waveform(record, frequency_hz)) + 1).tolist()}
    )
    trigger = np.searchsorted(record.times_s, record.trigger_s, side="right") - 1
    firsts = np.array(breaks)
    ends = np.r_[firsts[1:], len(record.times_s)]
    long_enough = record.times_s[ends - 1] - record.times_s[firsts] >= LEAST_CYCLES / frequency_hz
    at = (2 * long_enough + ((firsts <= trigger) & (trigger < ends))).argmax()
    times_s = record.times_s[firsts[at] : ends[at]]
    from_s = max(times_s[0], min(record.trigger_s - LONGEST_S / 2, times_s[-1] - LONGEST_S))
    first, end = firsts[at] + np.searchsorted(times_s, [from_s, from_s + LONGEST_S])
    if end - first == len(record.times_s):
        return record
    from_s = float(record.times_s[first])
    used = f"Only the unbroken stretch from {from_s:.3f} to {record.times_s[end - 1]:.3f} s is used."
    return replace(
        record,
        times_s=record.times_s[first:end] - from_s,
        analog=record.analog[first:end],
        digital=record.digital[first:end],
        start=later(record.start, from_s),
        trigger_s=record.trigger_s - from_s,
        breaks=(),
        warnings=[*record.warnings, used],
    )


def later(time: datetime | None, by_s: float) -> datetime | None:
    try:
        return time and time + timedelta(seconds=by_s)
    except OverflowError:
        return None


def _bridged(values: Floats) -> Floats:
    """With the short gaps filled that the core would bridge, as resampling would widen them."""
    rows = np.arange(len(values))
    for column in values.T:
        column[~(np.abs(column) < LARGEST_VALUE)] = np.nan
        if 1 < len(known := np.flatnonzero(np.isfinite(column))) < len(rows):
            gaps = np.diff(known)[np.clip(np.searchsorted(known, rows) - 1, 0, len(known) - 2)] - 1
            short = np.isnan(column) & (gaps <= MAX_BRIDGED_SAMPLES)
            column[short] = CubicSpline(known, column[known], extrapolate=False)(rows[short])
    return values
