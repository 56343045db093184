"""Learns a station from its old records, replayed in order by a relay that remembers."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from protocols import comtrade
from relay.core import alarm_codes
from relay.core.knowledge import StationKnowledge
from relay.offline import replay
from settings.load import SettingsError
from settings.model import Settings

NAMED_RECORDS = 3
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
            yield f"The permit refused to trip {refusal['feeder']} in its row {refusal['row']}"
    for alarm in result["alarms"]:
        if alarm["code"] in alarm_codes.IMPAIRING and not alarm["code"].startswith("ct_"):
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
            result = replay.result(recording, replay.decide(recording, knowledge))
        except (*replay.ERRORS, SettingsError) as error:
            history.results.append({"record": path.name, "error": str(error)})
            continue
        if forgotten:
            history.warnings.append(
                f"{path.name} has other settings for {', '.join(forgotten)}: what was learned of these is dropped."
            )
        history.settings, history.knowledge = recording.settings, knowledge
        history.results.append({"record": path.name, **result})
    return history


def _start(path: Path, encoding: str | None) -> datetime:
    try:
        start = comtrade.read(path, encoding).start
    except replay.ERRORS:
        return _LAST  # its replay will say why
    return start.replace(tzinfo=start.tzinfo or UTC) if start else _LAST
