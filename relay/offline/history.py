"""Learns a station from its old records, replayed in order by a relay that remembers."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from protocols import comtrade
from relay.core import alarm_codes
from relay.core.events import Assessed, Event, Trip
from relay.core.knowledge.facts import KEPT_SELF_CLEARING, Origin, StationKnowledge
from relay.offline import replay
from settings.load import SettingsError
from settings.model import Settings

NAMED_RECORDS = 3
_WIRING = ("vt_wiring", "phase_order", "breaker_position")
_LAST = datetime.max.replace(tzinfo=UTC)


@dataclass(slots=True)
class StationHistory:
    """What a run of records has taught."""

    settings: Settings | None = None
    """Those of the last record that could be replayed."""
    knowledge: StationKnowledge = field(default_factory=StationKnowledge)
    results: list[dict[str, Any]] = field(default_factory=list)
    """Of each record's replay, in order; with `error` for one that could not be replayed."""
    warnings: list[str] = field(default_factory=list)

    @property
    def obstacles(self) -> list[str]:
        """What went wrong in the records, and would go wrong again in service."""
        records: dict[str, list[str]] = defaultdict(list)
        for result in self.results:
            for trouble in dict.fromkeys(() if "error" in result else troubles(result)):
                records[trouble].append(result["record"])
        return [
            f"{trouble}, in {', '.join(names[:NAMED_RECORDS])}"
            + f" and {len(names) - NAMED_RECORDS} more" * (len(names) > NAMED_RECORDS)
            + "."
            for trouble, names in records.items()
        ]


def troubles(result: dict[str, Any]) -> Iterator[str]:
    """What an armed relay could not have done in this replay. A CT's defect is part of the knowledge."""
    if result["verdict"] == "unlocated":
        yield "An earth fault was not located"
    for trip in result["trips"]:
        if trip["reason"] == "wheel_cut":
            yield f"The wheel cut would have opened {trip['feeder']} on trial"
    tripped = {trip["feeder"] for trip in result["trips"]}
    for refusal in result["refusals"]:
        if refusal["feeder"] not in tripped:
            yield f"The permit's “{refusal['row']}” row refused to trip {refusal['feeder']}"
    for alarm in result["alarms"]:
        if alarm["code"] in _WIRING:
            yield f"{alarm['text'].partition('. ')[0].rstrip('.')} ({alarm['code']})"
        elif alarm["code"] in alarm_codes.IMPAIRING and not alarm["code"].startswith("ct_"):
            subject = alarm["subject"] or f"bus {alarm['bus']}"
            yield f"The alarm {alarm['code']} of {subject} impaired the protection"


def records_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix.lower() in (".cfg", ".cff"))


def learn(paths: list[Path], settings: Settings | None, encoding: str | None = None) -> StationHistory:
    """Oldest first by their headers, then by name. Without `settings` each takes the .toml beside it."""
    history = StationHistory()
    for path in sorted(paths, key=lambda path: _start(path, encoding)):
        try:
            recording = replay.load(path, settings, encoding)
            knowledge = history.knowledge.copy()  # a record that fails half-way teaches nothing
            forgotten = knowledge.fit(recording.settings)
            events = replay.decide(recording, knowledge)
            result = replay.result(recording, events)
        except (*replay.ERRORS, SettingsError) as error:
            history.results.append({"record": path.name, "error": str(error)})
            continue
        count_late_self_clearing(recording, events, knowledge)
        if forgotten:
            history.warnings.append(
                f"{path.name} has other settings for {', '.join(forgotten)}: what was learned of these is dropped."
            )
        history.settings, history.knowledge = recording.settings, knowledge
        history.results.append({"record": path.name, **result})
    return history


def count_late_self_clearing(
    recording: replay.Recording, events: list[Event], knowledge: StationKnowledge
) -> None:
    """The relay counts a fault once it has stayed out for a while, and most records end sooner."""
    tripped = {event.feeder for event in events if isinstance(event, Trip)}
    for name, last in {e.feeder: e for e in events if isinstance(e, Assessed) and e.feeder}.items():
        known = knowledge.feeders[name]
        counted = any(origin.record == recording.name for origin in known.self_clearing)
        if last.nature == "transient" and not counted and name not in tripped:
            at_s = _aware(recording.start).timestamp() if recording.start else 0
            faults = (*known.self_clearing, Origin(at_s, f"a self-clearing fault on {name}", recording.name))
            knowledge.update_feeder(
                name,
                self_clearing=faults[-KEPT_SELF_CLEARING:],
                self_clearing_count=known.self_clearing_count + 1,
            )


def _aware(time: datetime) -> datetime:
    return time.replace(tzinfo=time.tzinfo or UTC)


def _start(path: Path, encoding: str | None) -> datetime:
    try:
        start = comtrade.read(path, encoding).start
    except replay.ERRORS:
        return _LAST  # its replay will say why
    return _aware(start) if start else _LAST
