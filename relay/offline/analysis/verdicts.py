"""Gives one event its verdict."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from relay.core.events import Event
from relay.core.knowledge import StationKnowledge
from relay.offline import history, replay
from relay.offline.analysis.memory import SectionMemory
from relay.offline.analysis.sorting import FoundEvent
from relay.offline.merge.bay_record import later
from relay.offline.merge.section_event import Need, asking
from relay.offline.provenance import Provenance
from relay.offline.report import headline
from relay.offline.report.advice import advice
from relay.offline.samples import to_block
from settings.bays import BayFile
from settings.load import parse_settings


@dataclass(frozen=True, slots=True)
class BaySeen:
    """What an event has shown of a bay, for the draft of the bay file."""

    name: str
    channels: tuple[tuple[str, object], ...]
    is_feeder: bool


@dataclass(frozen=True, slots=True)
class Outcome:
    """An event's result, small enough to keep for years of them."""

    result: dict[str, Any]
    """What `linesel analyse --json` prints."""
    time_s: float
    keys: tuple[str, ...]
    """Of its records."""
    bays: tuple[BaySeen, ...]
    needs: tuple[Need, ...]
    failed: bool
    """An input could not be used."""


@dataclass(frozen=True, slots=True)
class ReportJob:
    """All that an event's report is made from."""

    name: str
    result: dict[str, Any]
    provenance: Provenance
    recording: replay.Recording | None = None
    """None if the event could not be replayed."""
    events: list[Event] = field(default_factory=list)
    knowledge: StationKnowledge = field(default_factory=StationKnowledge)


def section_of(event: FoundEvent) -> str:
    return listed.section if (listed := event.entries[0].listed) else "I"


def decide(
    event: FoundEvent, name: str, bay_file: BayFile, memory: SectionMemory
) -> tuple[Outcome, ReportJob, SectionMemory]:
    labels = [entry.file.label for entry in event.entries]
    provenance = Provenance(labels, left_out=[(item.label, item.text) for item in event.left_out])
    problem, job = event.problem, None
    if merged := event.merged:
        text, provenance = merged.settle(name, memory.signs)
        here = {feeder.name for feeder in merged.merged.feeders}
        earlier = [name for name in memory.feeders if name not in here] * (not bay_file.bay)
        provenance = replace(provenance, missing=provenance.missing + earlier)
        try:
            if Need("", "rated_kv") in event.needs:
                raise ValueError(asking(event.needs))
            job, memory = _replayed(event, name, text, provenance, bay_file, memory)
        except ValueError as error:
            problem = str(error)
    job = job or ReportJob(name, _blocked(problem), provenance)
    triggered = event.middle.triggered
    result = {
        "record": name,
        "time": triggered and triggered.isoformat(timespec="milliseconds"),
        "section": section_of(event),
        **job.result,
        "records": provenance.records,
        "left_out": [
            {"record": item.label, "label": item.label, "cause": item.cause, "text": item.text}
            for item in event.left_out
        ],
        "missing": provenance.missing,
        "turned": list(provenance.turned),
        "weak": list(provenance.weak),
        "guessed": provenance.guessed,
        "needs": [{"bay": need.bay or None, "key": need.key} for need in event.needs],
    }
    feeders = {feeder.source.bay.name for feeder in merged.merged.feeders} if merged else None
    bays = tuple(
        BaySeen(bay.name, bay.channels, feeders is None or bay.name in feeders or bool(bay.current_need))
        for bay in (item.bay for item in event.aligned)
    )
    failed = bool(problem or event.needs) or any(
        item.cause in ("unreadable", "unusable") for item in event.left_out
    )
    keys = tuple(entry.key for entry in event.entries)
    outcome = Outcome(result, event.middle.recorded_s, keys, bays, tuple(event.needs), failed)
    return outcome, replace(job, result=result), memory


def _replayed(
    event: FoundEvent, name: str, text: str, provenance: Provenance, bay_file: BayFile, memory: SectionMemory
) -> tuple[ReportJob, SectionMemory]:
    assert event.merged
    merged, settings = event.merged.merged, parse_settings(text, name)
    record = merged.record
    recording = replay.Recording(
        settings,
        to_block(record, settings),
        merged.rate_hz,
        _start(event),
        [],
        name=name,
        station=bay_file.station or record.station,
        provenance=provenance,
    )
    knowledge = memory.for_replay(settings)
    recording = replace(recording, knowledge=knowledge.copy() if memory.settings else None)
    events = replay.decide(recording, knowledge)
    history.count_late_self_clearing(recording, events, knowledge)
    result = replay.result(recording, events)
    found = advice(recording, events, result)
    result |= {
        "summary": headline.sentences(result),
        "advice": found and found.as_dict(),
        "rated_kv": settings.bus[0].rated_kv,
        "earthing": settings.bus[0].earthing,
    }
    job = ReportJob(name, result, provenance, recording, events, knowledge)
    return job, memory.after(settings, knowledge, event.merged.signs)


def _start(event: FoundEvent) -> datetime | None:
    """Of the merged record, on the clock that dates the event."""
    assert event.merged
    merged, label = event.merged.merged, event.middle.file.label
    item = next(item for item in event.merged.aligned if item.bay.label == label)
    return later(item.bay.start, merged.first_s - item.fit.offset_s)


def _blocked(problem: str) -> dict[str, Any]:
    """With the keys of a replay. Nothing is known, and least of all that there was no fault."""
    lists = ("selections", "trips", "alarms", "open_phases", "refusals", "closes", "lockouts")
    return {
        "verdict": "blocked",
        "inception_s": None,
        "nature": None,
        **{key: [] for key in lists},
        "warnings": [problem],
        "summary": f"The event cannot be judged. {problem}",
        "advice": None,
    }
