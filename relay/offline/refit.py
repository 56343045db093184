"""Fits ε_λ and ε3 of the `zsv_threshold` start to labelled records, by maximum margin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from relay.core.block import Block, Floats
from relay.offline.inception import bus_u0
from relay.starts.zsv_threshold import BLOCK_STEPS, DROP_STEPS, band_peaks, lasting_drop
from settings.layout import Bus
from settings.methods import ZsvThresholdSettings
from settings.model import Settings


class RefitError(Exception):
    """The labels or a record cannot serve; the text says why."""


class FaultLabel(BaseModel):
    """One fault in `labels.json`."""

    inception_s: float | None = Field(None, allow_inf_nan=False)
    until_s: float | None = Field(None, allow_inf_nan=False)
    """When the fault went out by itself."""
    nature: str | None = None


class Label(BaseModel):
    """What `labels.json` says of one record."""

    faults: tuple[FaultLabel, ...]


@dataclass(frozen=True, slots=True)
class Case:
    """What one record shows to the two criteria."""

    name: str
    label: Label
    ratio: float
    """Of the highest peak to the standing maximum, in the band where that is larger."""
    drop_percent: float
    """The largest lasting drop in a cycle."""


@dataclass(frozen=True, slots=True)
class ThresholdFit:
    """The threshold that best parts two classes of records."""

    threshold: float
    margin: float
    """To the nearest record on either side."""
    below: int
    above: int
    """How many records belong on each side."""
    misfits: tuple[str, ...]
    """Those that lie on the wrong one."""


def read_labels(path: Path) -> dict[str, Label]:
    try:
        return TypeAdapter(dict[str, Label]).validate_json(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise RefitError(f"{path} cannot be read: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise RefitError(f"{path} is not UTF-8 text.") from error
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "the file"
        raise RefitError(f"{path}: {place}: {first['msg']}.") from error


def measure(name: str, label: Label, block: Block, rate_hz: float, settings: Settings) -> Case:
    """The record must begin with five healthy cycles, which give the standing maxima."""
    step = round(rate_hz / settings.frequency_hz / 2)
    healthy_s = (BLOCK_STEPS + 2) * step / rate_hz
    if step < 1 or len(block.analog) < 2 * healthy_s * rate_hz:
        raise RefitError(f"the record is shorter than {2 * healthy_s:.2f} s")
    if any(fault.inception_s is not None and fault.inception_s < healthy_s for fault in label.faults):
        raise RefitError(f"the fault begins within the first {healthy_s:.2f} s, which must be healthy")
    floor = settings.protection.zsv_threshold.floor_percent
    buses = [_peaks_percent(block, rate_hz, step, settings, bus) for bus in settings.bus]
    ratio = max((peaks / np.maximum(peaks[:BLOCK_STEPS].max(axis=0), floor)).max() for peaks in buses)
    levels = [peaks[:, 0].tolist() for peaks in buses]
    drops = (
        lasting_drop(row[i : i + DROP_STEPS]) for row in levels for i in range(len(row) - DROP_STEPS + 1)
    )
    return Case(name, label, float(ratio), max(drops))


def _peaks_percent(block: Block, rate_hz: float, step: int, settings: Settings, bus: Bus) -> Floats:
    u0 = bus_u0(block, settings, bus)
    if not np.isfinite(u0).all():
        raise RefitError(f"voltage samples of bus {bus.name} are missing")
    return band_peaks(u0, rate_hz, step, len(u0)) * (100 / (math.sqrt(2) * bus.phase_v))


def fit_ratio(cases: Sequence[Case]) -> ThresholdFit:
    """ε_λ, between the records without a fault and those with one."""
    quiet = {case.name: case.ratio for case in cases if not case.label.faults}
    faulty = {case.name: case.ratio for case in cases if case.label.faults}
    if not quiet or not faulty:
        raise RefitError("it needs records with a fault and records without")
    return _allowed(maximum_margin(quiet, faulty), "ratio")


def fit_drop(cases: Sequence[Case]) -> ThresholdFit:
    """ε3, between single faults that last and single faults that go out."""
    single = [(case, case.label.faults[0]) for case in cases if len(case.label.faults) == 1]
    steady = [(case, fault) for case, fault in single if fault.nature != "intermittent"]
    lasting = {case.name: case.drop_percent for case, fault in steady if fault.until_s is None}
    gone = {case.name: case.drop_percent for case, fault in steady if fault.until_s is not None}
    if not lasting or not gone:
        raise RefitError("it needs single faults that last and single faults with until_s")
    return _allowed(maximum_margin(lasting, gone), "drop_percent")


def _allowed(fit: ThresholdFit, key: str) -> ThresholdFit:
    try:
        ZsvThresholdSettings.model_validate({key: fit.threshold})
    except ValidationError as error:
        raise RefitError(f"the best value, {fit.threshold:g}, is outside the setting's range") from error
    return fit


def maximum_margin(below: dict[str, float], above: dict[str, float]) -> ThresholdFit:
    """The middle of the gap between the classes.

    Where they overlap, the widest of the gaps that leave the fewest records on the wrong side.
    """
    low, high = np.sort(list(below.values())), np.sort(list(above.values()))
    values = np.unique(np.concatenate([low, high]))
    middles, margins = (values[1:] + values[:-1]) / 2, np.diff(values) / 2
    errors = len(low) - np.searchsorted(low, middles) + np.searchsorted(high, middles)
    if not len(middles) or errors.min() >= min(len(low), len(high)):
        raise RefitError("no threshold separates the records better than chance")
    best = np.lexsort((-margins, errors))[0]
    threshold = float(middles[best])
    misfits = [name for name, value in below.items() if value > threshold]
    misfits += [name for name, value in above.items() if value < threshold]
    return ThresholdFit(threshold, float(margins[best]), len(low), len(high), tuple(misfits))
