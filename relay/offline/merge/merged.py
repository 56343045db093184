"""Builds one record, and its settings, from records that are lined up."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import PurePosixPath

import numpy as np
from numpy.typing import NDArray

from protocols.comtrade import AnalogChannel, Record, stored_name
from relay.core.block import Floats
from relay.offline.first_settings import names, ratings
from relay.offline.first_settings.draft import Draft
from relay.offline.first_settings.from_record import LONGEST_NAME
from relay.offline.first_settings.identify import usual_factor
from relay.offline.first_settings.waveforms import Waveforms
from relay.offline.merge.bay_record import LEAST_CYCLES, BayFeeder, later
from relay.offline.merge.event import GAIN_TOLERANCE, Aligned
from relay.offline.merge.gather import MergeError
from relay.offline.merge.naming import Origin
from relay.offline.merge.resample import margin_s, resampled
from relay.offline.provenance import MERGED_BY
from settings.bays import loose

DEVICE = MERGED_BY
USUAL_WINDOW_SPREAD_S = 0.15  # one record that is shorter by more does not cut all the others short


def record_names(aligned: list[Aligned]) -> list[str]:
    """For its recording device, or where that is not unique its file, with as many folders as it takes."""
    paths = [PurePosixPath(item.bay.label) for item in aligned]
    choices = [
        [
            item.bay.name,
            *Origin(item.bay.label, "", item.bay.device).offers,
            path.stem,
            f"{path.parent.stem} {path.stem}",
            str(path),
        ]
        for item, path in zip(aligned, paths, strict=True)
    ]
    chosen = [""] * len(aligned)
    for offered in zip(*choices, strict=True):
        short = [stored_name(name)[-LONGEST_NAME:].strip() for name in offered]
        counts = Counter(loose(kept or name) for kept, name in zip(chosen, short, strict=True))
        chosen = [kept or name * (counts[loose(name)] == 1) for kept, name in zip(chosen, short, strict=True)]
    return [name or f"bay {number}" for number, name in enumerate(chosen, 1)]


def natural(label: str) -> str:
    """L2 before L10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(9), label)


@dataclass(slots=True)
class MergedFeeder:
    """A feeder's channel names in the merged record."""

    name: str
    source: Aligned
    recorded: BayFeeder
    residual: str | None = None
    phases: list[str] = field(default_factory=list)
    position: str | None = None


class MergedRecord:
    """All channels on the reference's time, in the band of the slowest recorder.

    A feeder's current is judged against the voltage. Were the voltage to show a transient that a slow bay
    could not record, that bay would look faulty.
    """

    def __init__(self, aligned: list[Aligned]) -> None:
        self._aligned, reference = aligned, aligned[0].bay
        self.frequency_hz = reference.frequency_hz
        self._with_voltage = [item for item in aligned if item.bay.has_primary_voltage]
        self._band_rate_hz = min(item.bay.rate_hz for item in aligned)
        self.rate_hz = round(max(item.bay.rate_hz for item in aligned))
        self.warnings: list[str] = []
        self.in_order = sorted(aligned, key=lambda item: natural(item.bay.name or item.bay.label))
        self._names = record_names(self.in_order)
        self.first_s, last_s = self._window_s()
        self._times_s = np.arange(int((last_s - self.first_s) * self.rate_hz) + 1) / self.rate_hz
        self._analog: dict[AnalogChannel, Floats] = {}
        self._digital: dict[str, NDArray[np.int8]] = {}
        self._phases: list[str] = []
        self._residual: str | None = None
        self._add_voltages()
        self.feeders = [
            self._add_feeder(f"{name} {feeder.name}".strip()[: LONGEST_NAME + 20], feeder, item)
            for item, name in zip(self.in_order, self._names, strict=True)
            for feeder in item.bay.feeders
            if (item.bay.listed and item.bay.listed.feeder) or not names.is_no_feeder(name)
        ]
        self._warn()
        triggers_s = [item.fit.reference_time_s(item.bay.trigger_s) - self.first_s for item in aligned]
        self.record = Record(
            tuple(self._analog),
            tuple(self._digital),
            self._times_s,
            np.column_stack(list(self._analog.values())),
            np.array(list(self._digital.values()), np.int8).reshape(-1, len(self._times_s)).T,
            self.rate_hz,
            reference.frequency_hz,
            later(reference.start, self.first_s),
            float(np.clip(np.median(triggers_s), 0, self._times_s[-1])),
            Counter(item.bay.station for item in aligned).most_common(1)[0][0],
            DEVICE,
        )

    def _window_s(self) -> tuple[float, float]:
        starts, ends = np.array([item.span_s for item in self._aligned]).T
        first_s = starts[starts <= np.median(starts) + USUAL_WINDOW_SPREAD_S].max()
        last_s = ends[ends >= np.median(ends) - USUAL_WINDOW_SPREAD_S].min()
        # Some record must hold the voltage throughout.
        covered_s = np.minimum(ends, last_s) - np.maximum(starts, first_s)
        best = np.where([item.bay.has_primary_voltage for item in self._aligned], covered_s, -np.inf).argmax()
        first_s, last_s = max(first_s, starts[best]), min(last_s, ends[best])
        self._whole = [
            item for item in self._aligned if item.span_s[0] <= first_s and last_s <= item.span_s[1]
        ]
        margin = margin_s(self._band_rate_hz)
        if last_s - first_s - 2 * margin < (LEAST_CYCLES - 1) / self._aligned[0].bay.frequency_hz:
            raise MergeError(f"The records have less than {LEAST_CYCLES} cycles in common.")
        return float(first_s + margin), float(last_s - margin)

    def _add(self, item: Aligned, values: Floats, unit: str, owner: str) -> list[str]:
        """A residual or three phases. Returns their names."""
        at_s = item.fit.own_time_s(self.first_s + self._times_s)
        symbol = "U" if unit == "V" else "I"
        kinds = {"N": f"3{symbol}0"} if values.shape[1] == 1 else {p: symbol + p.lower() for p in "ABC"}
        channels = [
            AnalogChannel(f"{owner} {kind}".strip(), unit, phase, owner) for phase, kind in kinds.items()
        ]
        columns = resampled(values, item.bay.rate_hz, at_s, self._band_rate_hz).T
        self._analog |= dict(zip(channels, columns, strict=True))
        return [channel.name for channel in channels]

    def _add_voltages(self) -> None:
        whole = [item for item in self._whole if item.bay.has_primary_voltage]
        sources = sorted(whole, key=lambda item: np.isnan(item.bay.voltages.residual).any())
        for item in sources:
            if item.bay.voltages.phases is not None and not self._phases:
                self._phases = self._add(item, item.bay.voltages.phases * self._factor(item), "V", "")
            if item.bay.voltages.measured_residual is not None and not self._residual:
                self._residual = self._add(item, item.bay.voltages.residual * self._factor(item), "V", "")[0]

    def _factor(self, item: Aligned) -> float:
        """What turns a record's voltages into those that most records, or most with phases, agree on."""
        proven = [
            each for each in self._with_voltage if each.bay.voltages.phases is not None
        ] or self._with_voltage
        common = Counter(usual_factor(other.fit.gain, GAIN_TOLERANCE) or 1 for other in proven).most_common(
            1
        )[0][0]
        return usual_factor(item.fit.gain / common, 2 * GAIN_TOLERANCE) or item.fit.gain / common

    def _add_feeder(self, name: str, feeder: BayFeeder, item: Aligned) -> MergedFeeder:
        merged = MergedFeeder(name, item, feeder)
        if feeder.currents.measured_residual is not None:
            merged.residual = self._add(item, feeder.currents.measured_residual, "A", name)[0]
        if feeder.currents.phases is not None:
            merged.phases = self._add(item, feeder.currents.phases, "A", name)
        if feeder.closed is not None:
            rows = np.floor(item.fit.own_time_s(self.first_s + self._times_s) * item.bay.rate_hz).astype(int)
            merged.position = f"{name} CB"
            self._digital[merged.position] = feeder.closed[np.clip(rows, 0, len(feeder.closed) - 1)]
        return merged

    def _warn(self) -> None:
        for item, name in zip(self.in_order, self._names, strict=True):
            said = list(item.bay.warnings)
            explained = item.bay.current_need or (item.bay.listed and item.bay.listed.feeder is False)
            if not explained and not any(feeder.source is item for feeder in self.feeders):
                why = (
                    "It is named as an incomer or a coupler"
                    if item.bay.feeders
                    else "It shows no residual current"
                )
                said.append(f"{why}, so {name} is no feeder, and only its voltages serve.")
            if item not in self._whole:
                said.append("It is much shorter than the others; what it lacks counts as lost samples.")
            if item.bay.has_voltage and self._factor(item) < 0:
                said.append("Its voltage is reversed against the others'.")
            self.warnings += [f"{item.bay.label}: {text}" for text in said]

    def columns(self, channels: list[str]) -> Floats:
        return self.record.analog[:, self._numbers(channels)]

    def _numbers(self, channels: list[str]) -> list[int]:
        every = [channel.name for channel in self.record.analog_channels]
        return [every.index(name) for name in channels]

    @property
    def u0(self) -> Floats:
        return np.asarray(self.columns([self._residual] if self._residual else self._phases).sum(axis=1) / 3)

    @property
    def phase_voltages(self) -> Floats | None:
        return self.columns(self._phases) if self._phases else None

    def residual_current(self, feeder: MergedFeeder) -> Floats:
        return np.asarray(self.columns([feeder.residual] if feeder.residual else feeder.phases).sum(axis=1))

    def turn(self, feeder: MergedFeeder) -> None:
        """Its phase currents too, so that they go on summing to its residual."""
        self.record.analog[:, self._numbers([*filter(None, [feeder.residual]), *feeder.phases])] *= -1

    def settings_text(
        self,
        source: str,
        section: str,
        rated_kv: tuple[float | None, str],
        earthing: tuple[str, str],
        trip_delay_s: float,
        complete: bool,
        doubted: Collection[str],
    ) -> str:
        """`complete`: every feeder of the section is here. The `doubted` ones are switched off."""
        draft = Draft(source)
        draft.key("frequency_hz", self.frequency_hz)
        draft.bus(rated_kv, earthing, section, trip_delay_s)
        if self._phases:
            draft.key("phase_voltages", self._phases)
        if self._residual:
            draft.key("residual_voltage", self._residual)
        why = (
            "as given"
            if complete
            else "true only if no bay of the section is missing; else no bus fault is named"
        )
        draft.key("all_feeders_measured", complete, why)
        for feeder in self.feeders:
            draft.table("[[bus.feeder]]")
            draft.key("name", feeder.name, f"from {feeder.source.bay.label}")
            if feeder.name in doubted:
                draft.key("mode", "off", "its polarity is in doubt; state it in the bay file")
            keys = {
                "residual_current": feeder.residual,
                "phase_currents": feeder.phases,
                "breaker_closed": feeder.position,
            }
            for key, value in keys.items():
                if value:
                    draft.key(key, value)
        return f"{draft}\n"

    def rated_kv(self) -> tuple[float | None, str]:
        bays = sorted((item.bay for item in self._with_voltage), key=lambda bay: bay.voltages.phases is None)
        unknown = None, "no record has phase voltages or its VT's rating; or give merge --rated-kv"
        return next(
            (bay.rated_kv for bay in bays if bay.rated_kv[0] or bay.voltages.phases is not None), unknown
        )

    def earthing(self, kv: float | None, doubted: Collection[str]) -> tuple[str, str]:
        phasors = Waveforms(self.record, self.frequency_hz).phasors

        def residual(one: str | None, three: list[str]) -> NDArray[np.complex128]:
            return np.asarray(phasors[:, self._numbers([one] if one else three)].sum(axis=1))

        currents = [residual(each.residual, each.phases) for each in self.feeders if each.name not in doubted]
        feeders_a = np.array(currents).reshape(-1, len(phasors)).T
        return ratings.earthing(residual(self._residual, self._phases), feeders_a, kv)
