"""Holds each verdict against what the crew found."""

import csv
import hashlib
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from relay.offline.analysis.verdicts import Outcome
from relay.offline.report import headline
from relay.offline.workbench.store import Finding
from settings.text import spreadsheet_text

BUS, NOTHING, ELSEWHERE = "bus", "nothing", "elsewhere"
FEEDER = "feeder:"
"""Before a feeder's name, so that none can be taken for one of the other places."""
OTHER_PLACES = {BUS: "the busbar", ELSEWHERE: "a feeder without a record", NOTHING: "no earth fault"}
MARKS = ("right", "partly right", "wrong", "not located", "not checked")
_COLUMNS = (
    "time",
    "section",
    "verdict",
    "selected",
    "crew_found",
    "result",
    "note",
    "entered",
    "verdict_when_entered",
    "records",
)


@dataclass(frozen=True, slots=True)
class Row:
    """An event, a finding, or both. A finding outlives the records of its event."""

    outcome: Outcome | None
    finding: Finding | None

    @property
    def result(self) -> dict[str, Any]:
        return self.outcome.result if self.outcome else {}

    @property
    def id(self) -> str:
        return handle(self.outcome.keys[0]) if self.outcome else ""

    @property
    def time(self) -> str:
        return (
            (self.result.get("time") or "") if self.outcome or not self.finding else self.finding.event_time
        )

    @property
    def word(self) -> str:
        return headline.word(self.result) if self.outcome else "Records gone"

    @property
    def selected(self) -> str:
        return headline.places(self.result) if self.outcome else ""

    @property
    def found(self) -> str:
        places = self.finding.places if self.finding else ()
        return ", ".join(OTHER_PLACES.get(place) or place.removeprefix(FEEDER) for place in places)

    @property
    def mark(self) -> str:
        if not (self.outcome and self.finding and self.finding.places):
            return "not checked"
        found = set(self.finding.places) - {NOTHING}
        if self.result["verdict"] == "no_fault":
            return "wrong" if found else "right"
        named = {FEEDER + each["feeder"] if each["feeder"] else BUS for each in self.result["selections"]}
        if not named:
            return "not located"
        return "right" if named == found else "partly right" if named < found else "wrong"


def handle(key: str) -> str:
    """Stands for a record in the page."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()[:16]


def rows(outcomes: Sequence[Outcome], findings: Sequence[Finding]) -> list[Row]:
    """Oldest first."""
    event_of = {key: number for number, outcome in enumerate(outcomes) for key in outcome.keys}
    latest: dict[int, Finding] = {}
    orphans: dict[str, Finding] = {}
    for finding in findings:
        if numbers := Counter(event_of[key] for key in finding.records if key in event_of):
            latest[numbers.most_common(1)[0][0]] = finding
        else:
            orphans[finding.event_time] = finding
    listed = [Row(outcome, latest.get(number)) for number, outcome in enumerate(outcomes)]
    return sorted([*listed, *(Row(None, finding) for finding in orphans.values())], key=lambda row: row.time)


def tally(listed: Sequence[Row]) -> dict[str, int]:
    counts = Counter(row.mark for row in listed)
    return {mark: counts[mark] for mark in MARKS}


def as_csv(listed: Sequence[Row]) -> bytes:
    """With the mark by which a spreadsheet knows UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(_COLUMNS)
    for row in listed:
        finding, result = row.finding, row.result
        entry = (finding.note, finding.entered, finding.verdict) if finding else ("", "", "")
        cells = row.time, result.get("section", ""), row.word, row.selected, row.found, row.mark, *entry
        writer.writerow(map(spreadsheet_text, (*cells, str(len(result.get("records", ()))))))
    return text.getvalue().encode("utf-8-sig", "replace")
