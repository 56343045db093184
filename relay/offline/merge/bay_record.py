"""One relay's record, reduced to what a merge needs."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from protocols.comtrade import Record
from relay.core.block import Floats
from relay.core.measuring.inputs import MAX_BRIDGED_SAMPLES
from relay.core.relay import HIGHEST_RATE_HZ, LEAST_SAMPLES_PER_CYCLE
from relay.offline.first_settings.identify import ChannelSet, Input
from relay.offline.first_settings.waveforms import LARGEST_VALUE, rated_frequency_hz
from relay.offline.merge.bay_channels import BayChannels
from relay.offline.merge.gather import MergeError
from relay.offline.responses import standing_waves
from relay.offline.samples import even_rate_hz, even_states, primary_values, without_waveform
from settings.bays import Bay

SIGN_CORRELATION = 0.8  # of a residual's change with that of the phases' sum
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
    channel: str = ""
    """The residual current's name in the record."""
    sign: int = 1
    """-1 if `currents` has the residual turned."""
    sign_source: Literal["", "phases", "file"] = ""
    """What vouches for the sign: the bay's phase currents, or the bay file."""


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
    duration_s: float
    name: str = ""
    """The bay's, where that is known before the records are compared."""
    listed: Bay | None = None
    voltage_need: str = ""
    """The key of the bay file without which its voltages have no scale."""
    current_need: str = ""
    """The same for its currents. It then has no feeders."""
    channels: tuple[tuple[str, object], ...] = ()
    """What was used, as keys and values of the bay file."""

    @property
    def has_voltage(self) -> bool:
        return self.voltages.phases is not None or self.voltages.measured_residual is not None

    @property
    def has_primary_voltage(self) -> bool:
        return self.has_voltage and not self.voltage_need

    @property
    def section(self) -> str:
        return self.listed.section if self.listed else "I"


def bay_record(
    record: Record, label: str, name: str = "", listed: Bay | None = None, kv: float | None = None
) -> BayRecord:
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
    found = BayChannels(record, frequency_hz, listed, kv)
    if not (found.bus.inputs or found.bays):
        raise MergeError("it has neither three phase voltages, a residual voltage nor a residual current")

    def values(inputs: tuple[Input, ...]) -> Floats:
        primary = primary_values(found.record, [item.column for item in inputs], frequency_hz)
        return _bridged(primary * np.array([item.gain for item in inputs]))

    def three_phase(item: ChannelSet) -> ThreePhase:
        return ThreePhase(
            values(item.phases) if item.phases else None, values((item.residual,)) if item.residual else None
        )

    feeders = []
    for number, bay in enumerate([] if found.current_need else found.bays, 1):
        feeder = BayFeeder(
            (bay.name or str(number)) if len(found.bays) > 1 else "",
            three_phase(bay),
            None if bay.position is None else even_states(record, [bay.position], frequency_hz)[:, 0],
            record.analog_channels[bay.residual.column].name if bay.residual else "",
        )
        feeder = _signed(feeder, listed.polarity if listed else "auto", rate_hz / frequency_hz)
        if not found.phase_currents_have_scale:
            feeder = replace(feeder, currents=replace(feeder.currents, phases=None))
        feeders.append(feeder)
    return BayRecord(
        label,
        record.station,
        record.device,
        frequency_hz,
        rate_hz,
        record.start,
        record.trigger_s,
        found.rated_kv,
        three_phase(found.bus),
        tuple(feeders),
        tuple(warning for warning in record.warnings if "give it a scale" not in warning),
        (len(primary_values(record, [0], frequency_hz)) - 1) / rate_hz,
        listed.name if listed else name,
        listed,
        found.voltage_need,
        found.current_need,
        tuple(found.as_keys().items()),
    )


def _signed(feeder: BayFeeder, polarity: str, period: float) -> BayFeeder:
    """With its residual positive into the feeder, as far as the bay file or its own phase currents tell."""
    phases, residual = feeder.currents.phases, feeder.currents.measured_residual
    agreement = 1 if residual is None else 0 if phases is None else _agreement(phases, residual, period)
    sign = {"normal": 1, "reversed": -1}.get(polarity) or agreement or 1
    currents = ThreePhase(
        None if phases is None else phases * (sign * agreement or 1),
        None if residual is None else residual * sign,
    )
    by_phases: Literal["", "phases"] = "phases" if agreement else ""
    return replace(
        feeder, currents=currents, sign=sign, sign_source=by_phases if polarity == "auto" else "file"
    )


def _agreement(phases: Floats, residual: Floats, period: float) -> int:
    """1 if the residual changes as the phases' sum does, -1 if the other way, and 0 if that cannot be told.

    What stands throughout is left out, as the load's spill in the sum may be far larger than the residual.
    """
    both = np.column_stack([phases.sum(axis=1), residual[:, 0]])
    known = np.isfinite(both).all(axis=1)
    waves = standing_waves(len(both), period)[known]
    total, own = (both[known] - waves @ np.linalg.lstsq(waves, both[known])[0]).T
    correlation = total @ own / (np.linalg.norm(total) * np.linalg.norm(own) or 1)
    return int(np.sign(correlation)) if abs(correlation) > SIGN_CORRELATION else 0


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
