"""Reads a batch of records, and sorts it into events by their waveforms."""

from collections import defaultdict
from dataclasses import dataclass, field

from protocols import comtrade
from relay.offline.analysis.heap import Entry
from relay.offline.merge.bay_record import BayRecord, bay_record
from relay.offline.merge.by_current import place_by_current
from relay.offline.merge.event import NEAR_CLOCK_S, Aligned, LeftOut, best_references_first, is_copy, judge
from relay.offline.merge.gather import MergeError
from relay.offline.merge.match import SAME, Trace
from relay.offline.merge.section_event import Need, SectionEvent, needs_of
from settings.bays import BayFile

NEAREST = 3  # of one bay's records by the clock, which are tried for an event


@dataclass(slots=True)
class FoundEvent:
    """The records of one event."""

    entries: list[Entry]
    aligned: list[Aligned] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    merged: SectionEvent | None = None
    problem: str = ""
    """Why there is nothing merged."""

    @property
    def middle(self) -> Entry:
        """The record whose clock is the median, among those that are nearest the station's."""

        errors_s = [abs(entry.time_s - entry.recorded_s) for entry in self.entries]
        trusted = [
            e for e, error_s in zip(self.entries, errors_s, strict=True) if error_s <= min(errors_s) + 1
        ]
        return sorted(trusted, key=lambda entry: entry.time_s)[(len(trusted) - 1) // 2]

    @property
    def needs(self) -> list[Need]:
        return self.merged.needs if self.merged else needs_of(self.aligned) if self.aligned else []


def events_in(batch: list[Entry], bay_file: BayFile, encoding: str | None) -> list[FoundEvent]:
    """Oldest first. Each record is in one event, if only as left out."""
    bays: dict[BayRecord, Entry] = {}
    loose: list[tuple[Entry, LeftOut]] = []
    for entry in batch:
        read = _read(entry, bay_file, encoding)
        if isinstance(read, LeftOut):
            loose.append((entry, read))
        else:
            bays[read] = entry
    events = _matching(bays)
    for bay in (bay for bay in bays if not bay.has_voltage):
        if refusal := _add_by_current(bay, bays[bay], events):
            loose.append((bays[bay], refusal))
    for entry, reason in loose:
        nearest = min(events, key=lambda event: abs(event.middle.time_s - entry.time_s), default=None)
        if nearest is None:
            events.append(nearest := FoundEvent([entry], problem="None of its records can be used."))
        nearest.left_out.append(reason)
    for event in (event for event in events if event.aligned):
        try:
            event.merged = SectionEvent(event.aligned, event.left_out, bay_file)
            event.left_out = event.merged.left_out
        except (MergeError, comtrade.ComtradeError) as error:
            event.problem = str(error)
    return sorted(events, key=lambda event: event.middle.time_s)


def _read(entry: Entry, bay_file: BayFile, encoding: str | None) -> BayRecord | LeftOut:
    label, listed, cause = entry.file.label, entry.listed, "unreadable"
    try:
        if entry.file.problem:
            raise MergeError(entry.file.problem)
        record, cause = comtrade.read(entry.file.path, encoding), "unusable"
        kv = bay_file.section_named(listed.section if listed else "I").rated_kv
        return bay_record(record, label, entry.name, listed, kv)
    except ValueError as error:
        return LeftOut(label, cause, str(error))


def _matching(bays: dict[BayRecord, Entry]) -> list[FoundEvent]:
    traces = best_references_first([bay for bay in bays if bay.has_voltage])
    free: dict[str, list[Trace]] = defaultdict(list)
    for trace in traces:
        free[trace.bay.name].append(trace)
    events = []
    refusals: dict[BayRecord, tuple[FoundEvent, LeftOut]] = {}
    for reference in traces:
        if reference not in free[reference.bay.name]:
            continue
        free[reference.bay.name].remove(reference)
        event, at_s = (
            FoundEvent([bays[reference.bay]], [Aligned(reference.bay, SAME)]),
            bays[reference.bay].time_s,
        )
        events.append(event)
        for own in free.values():
            near = sorted(own, key=lambda trace: abs(bays[trace.bay].time_s - at_s))[:NEAREST]
            judged = {
                trace: judge(reference, trace) for trace in near if trace.bay.section == reference.bay.section
            }
            fitting = {trace: item for trace, item in judged.items() if isinstance(item, Aligned)}
            for trace in sorted(fitting, key=lambda trace: fitting[trace].fit.remainder):
                if _admit(event, fitting[trace], bays[trace.bay]):
                    own.remove(trace)
            for trace, item in judged.items():
                if isinstance(item, LeftOut) and trace.bay not in refusals:
                    refusals[trace.bay] = event, item
    return _without_strays(events, refusals)


def _admit(event: FoundEvent, item: Aligned, entry: Entry) -> bool:
    """False if the event has this bay already, so that the record is of a like event."""
    if original := next((kept.bay for kept in event.aligned if is_copy(item, kept)), None):
        event.left_out.append(
            LeftOut(item.bay.label, "copy", f"it holds the same current as {original.label}")
        )
        return True
    if any(kept.bay.name == item.bay.name for kept in event.aligned):
        return False
    event.aligned.append(item)
    event.entries.append(entry)
    return True


def _without_strays(
    events: list[FoundEvent], refusals: dict[BayRecord, tuple[FoundEvent, LeftOut]]
) -> list[FoundEvent]:
    """A record that matches no other is no event of its own if one at its time lacks its bay."""
    kept = []
    for event in events:
        bay, entry = event.aligned[0].bay, event.entries[0]
        hosts = (
            other
            for other in events
            if len(event.aligned) == 1 < len(other.aligned)
            and other.aligned[0].bay.section == bay.section
            and abs(other.middle.recorded_s - entry.recorded_s) < NEAR_CLOCK_S
            and all(each.name != entry.name for each in other.entries)
        )
        if host := min(hosts, key=lambda other: abs(other.middle.time_s - entry.time_s), default=None):
            unlike = LeftOut(bay.label, "other_event", "its residual voltage is not that of the others")
            by, reason = refusals.get(bay, (host, unlike))
            host.left_out += [reason if by is host else unlike, *event.left_out]
        else:
            kept.append(event)
    return kept


def _add_by_current(bay: BayRecord, entry: Entry, events: list[FoundEvent]) -> LeftOut | None:
    """Why not, if it has found no place."""
    refusal = None
    own = [event for event in events if event.aligned[0].bay.section == bay.section]
    for event in sorted(own, key=lambda event: abs(event.middle.time_s - entry.time_s))[:NEAREST]:
        if bay.current_need:  # it cannot be placed, but must be asked about
            placed: Aligned | LeftOut = Aligned(bay, SAME)
        else:
            placed = place_by_current(bay, [item for item in event.aligned if item.bay.has_voltage])
        if isinstance(placed, Aligned) and _admit(event, placed, entry):
            return None
        refusal = refusal or (placed if isinstance(placed, LeftOut) else None)
    return refusal or LeftOut(bay.label, "unusable", "it has no voltage, and no record of its event has one")
