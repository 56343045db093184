"""Runs the core on a record or a capture."""

import shlex
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from protocols import comtrade, pcap
from protocols.packed import unpacked
from relay.core.block import Block
from relay.core.events import Alarm, Event, ReclosingChanged, Selected, Trip
from relay.core.knowledge import StationKnowledge, stored_form
from relay.core.relay import Relay
from relay.core.summary import summarise
from relay.offline import hindsight
from relay.offline.inception import first_fault_inception
from relay.offline.provenance import MERGED_BY, Provenance, provenance_in
from relay.offline.report.traces import BusTraces, bus_traces
from relay.offline.samples import (
    HIGHEST_SECONDARY_V,
    column_named,
    cuts,
    even_rate_hz,
    in_record_time,
    to_block,
)
from relay.service import recorded_commands
from settings.in_force import InForce
from settings.load import SettingsError, load_settings
from settings.model import Settings
from settings.operation import Operation
from settings.toml_file import read_text

ERRORS = (ValueError, OSError, pcap.CaptureError)
"""What bad input raises; each has a sentence as its text."""


@dataclass(frozen=True, slots=True)
class Recording:
    """A record or capture, made ready for the core."""

    settings: Settings
    block: Block
    rate_hz: float
    start: datetime | None
    warnings: list[str]
    alarms: tuple[Event, ...] = ()
    """Of a capture's streams."""
    knowledge: StationKnowledge | None = None
    """What the relay knew as it made this record."""
    name: str = ""
    cuts: tuple[tuple[float, float], ...] = ()
    """The record's long pauses, which the block holds shortened."""
    station: str = ""
    """The name in the record's header."""
    provenance: Provenance | None = None
    """Of a record that was merged from several."""
    unscaled: tuple[str, ...] = ()
    """Residual voltages that may be secondary values, as neither the header nor the settings give a ratio."""
    commands: recorded_commands.Timeline = ()
    """The straps and the setting group that the relay ran under."""


def settings_beside(path: Path) -> Settings:
    beside = path.with_suffix(".toml")
    if not beside.exists():
        command = f"linesel init {shlex.quote(str(path))} > {shlex.quote(str(beside))}"
        hint = "" if pcap.is_capture(path) else f", or write a first one with: {command}"
        raise SettingsError(beside, [f"there is no such settings file. Name one with --settings{hint}"])
    return load_settings(beside)


def load(path: Path, settings: Settings | None = None, encoding: str | None = None) -> Recording:
    """Raises one of ERRORS for a bad record or bad settings."""
    with unpacked(path) as plain:
        if plain.is_file() and pcap.is_capture(plain):
            from relay.service.process_bus.capture import read_capture  # loaded only for captures

            settings = settings or settings_beside(path)
            capture = read_capture(plain, settings)
            start = datetime.fromtimestamp(capture.start_s, UTC)
            return Recording(
                settings, capture.block, capture.rate_hz, start, capture.warnings, tuple(capture.alarms)
            )
    record = comtrade.read(path, encoding)
    settings = settings or settings_beside(path)
    if record.frequency_hz and abs(record.frequency_hz - settings.frequency_hz) > 5:
        raise ValueError(
            f"it is of a {record.frequency_hz:g} Hz network, but frequency_hz is {settings.frequency_hz}"
        )
    block, made_cuts = to_block(record, settings), cuts(record, settings.frequency_hz)
    warnings = record.warnings + [
        f"Long pauses were cut short: a report's times after {end_s:.3f} s lack {cut_s:.3f} s."
        for end_s, cut_s in made_cuts[-1:]
    ]
    known = _knowledge_beside(path, warnings)
    provenance = _provenance_beside(path) if record.device == MERGED_BY else None
    rate_hz, name = even_rate_hz(record), path.stem
    return Recording(
        settings,
        block,
        rate_hz,
        record.start,
        warnings,
        (),
        known,
        name,
        made_cuts,
        record.station,
        provenance,
        _unscaled(record, settings),
        recorded_commands.beside(path, warnings),
    )


def _unscaled(record: comtrade.Record, settings: Settings) -> tuple[str, ...]:
    """Phase voltages would show it, as a dead bus."""
    names = [channel.name for channel in record.analog_channels]
    alone = (bus.residual_voltage for bus in settings.bus if not bus.phase_voltages)
    columns = (column_named(each.channel, names, "analog") for each in alone if each and each.scale == 1)
    return tuple(
        names[column]
        for column in columns
        if record.analog_channels[column].scale in ("unstated", "secondary")
        and np.nan_to_num(record.analog[:, column]).std() < HIGHEST_SECONDARY_V
    )


def _provenance_beside(path: Path) -> Provenance:
    try:
        return provenance_in(read_text(path.with_suffix(".toml")))
    except SettingsError:
        return Provenance()


def traces_of(recording: Recording) -> list[BusTraces]:
    return [bus_traces(recording, bus) for bus in recording.settings.bus]


def _knowledge_beside(path: Path, warnings: list[str]) -> StationKnowledge | None:
    beside = path.with_suffix(stored_form.SUFFIX)
    try:
        return stored_form.decode(beside.read_bytes())[0]
    except FileNotFoundError:
        return None
    except (stored_form.KnowledgeError, OSError) as error:
        warnings.append(f"{beside.name} is ignored, so the relay may have decided otherwise: {error}")
        return None


def decide(recording: Recording, knowledge: StationKnowledge | None = None) -> list[Event]:
    """With `knowledge`, the relay starts from that and adds to it, so that it can learn record by record."""
    knowledge = knowledge or (recording.knowledge.copy() if recording.knowledge else None)
    if knowledge:  # it is of another moment than the record's first sample
        knowledge.forget_reclosing()
    start = recording.start
    start_s = start.replace(tzinfo=start.tzinfo or UTC).timestamp() if start else 0
    relay = Relay(recording.settings, recording.rate_hz, knowledge, start_s, recording.name)
    events = [*recording.alarms, *recorded_commands.process(relay, recording.block, recording.commands)]
    events += [event for event in relay.finish() if not _ends_a_cycle(event)]
    for traces in traces_of(recording):
        events = hindsight.without_unfounded_resistances(events, traces)
    return sorted(events, key=lambda event: event.time_s)


def _ends_a_cycle(event: Event) -> bool:
    """That the record is over is no lockout."""
    return isinstance(event, ReclosingChanged) or (
        isinstance(event, Alarm) and event.code == "reclose_lockout"
    )


def result(recording: Recording, events: list[Event]) -> dict[str, Any]:
    summary = summarise(events)
    if recording.settings.protection.inception == "vmd_teager":
        inception_s = first_fault_inception(events, recording.block, recording.rate_hz, recording.settings)
        summary["inception_s"] = summary["inception_s"] if inception_s is None else round(inception_s, 6)
    known = recording.provenance
    warnings = recording.warnings + (known.cautions if known else [])
    if summary["verdict"] == "no_fault" and (doubt := _doubt(recording, events)):
        summary["verdict"], summary["doubt"] = doubt
        warnings.append(doubt[1])
    return summary | {"ended_before_delay_s": _ended_before_delay_s(recording, events), "warnings": warnings}


def _doubt(recording: Recording, events: list[Event]) -> tuple[str, str] | None:
    start_percent, known = recording.settings.protection.u0_start_percent, recording.provenance
    for traces in traces_of(recording):
        if doubt := hindsight.doubt_about_no_fault(traces, events, start_percent, merged=known is not None):
            return doubt
    if recording.unscaled:
        return (
            "blocked",
            f"{', '.join(recording.unscaled)} may hold secondary values: give it its ratio as a scale.",
        )
    if known and (known.needs or known.doubted or known.has_unused):
        return "blocked", "Not every bay that has a record could be judged."
    return None


def _ended_before_delay_s(recording: Recording, events: list[Event]) -> float | None:
    """How long the first fault had lasted when the record ended, if it was still burning and not yet due."""
    first = next((event for event in events if isinstance(event, Selected)), None)
    if first is None or any(isinstance(event, Trip) for event in events):
        return None
    in_force = InForce(
        recording.settings, recording.commands[-1].operation if recording.commands else Operation()
    )
    delay_s = next(in_force.trip_delay_s(bus) for bus in recording.settings.bus if bus.name == first.bus)
    lasted_s = len(recording.block.analog) / recording.rate_hz - (first.inception_s or first.time_s)
    burns = summarise(events)["nature"] != "transient" and hindsight.was_cut_short(events, first.bus)
    return round(lasted_s, 3) if burns and lasted_s < delay_s + 2 / recording.settings.frequency_hz else None


def replay(
    path: str | Path, settings: Settings | None = None, *, encoding: str | None = None, events: bool = False
) -> dict[str, Any]:
    """What `linesel replay --json` prints for one record, with `error` if it cannot be replayed."""
    try:
        recording = load(Path(path), settings, encoding)
        decided = decide(recording)
    except ERRORS as error:
        return {"record": str(path), "error": str(error)}
    listed = (
        {"events": [event.as_dict() | {"text": text} for event, text in hindsight.told(decided)]}
        if events
        else {}
    )
    return {"record": str(path), **in_record_time(result(recording, decided) | listed, recording.cuts)}
