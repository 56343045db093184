"""A COMTRADE record of every start, with the settings and the knowledge beside it, so that a replay decides the same."""

import os
import re
from collections import Counter, deque
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import tomli_w

from protocols import comtrade
from protocols.comtrade.writer import time_quality_code, write_whole
from protocols.host_clock import clock_state
from relay.block_record import to_record
from relay.core.block import Block
from relay.core.events import Returned, Selected, Started, Trip
from relay.core.knowledge import StationKnowledge, stored_form
from relay.service import recorded_commands
from relay.service.messages import Begin, Notice, Snapshot
from relay.service.recorded_commands import Change, Timeline
from relay.service.sample_ring import SampleRing

POST_FAULT_S = 0.2
CHANGES_KEPT = 1000  # more than operators can give within one record
RECORD_NAME = re.compile(r"\d{8}T\d{6}_\d{3}Z")
_VALUE_BYTES = {2013: 4, 1999: 7}  # a float; a sign, five digits and a comma
_UNKNOWN_ERROR_S = 10.0  # COMTRADE cannot say "unknown": this is its weakest claim short of "failed"
_FAULT_MARK = ".hdr"  # the record's header file: written only when a fault was selected in it


def is_record_file(name: str) -> bool:
    stem, _, suffix = name.partition(".")
    return bool(RECORD_NAME.fullmatch(stem)) and suffix in (
        "cfg",
        "dat",
        "hdr",
        "toml",
        "knowledge",
        "commands",
    )


def _clock_error_s() -> float | None:
    clock = clock_state()
    return (clock.error_s or _UNKNOWN_ERROR_S) if clock.synchronised else None


@dataclass(slots=True)
class _Take:
    """A record in the making. Its places count samples from the start of the run."""

    name: str
    first: int
    trigger: int
    start_wall_s: float
    copied: int
    stop: int | None = None
    parts: list[Block] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    knowledge: StationKnowledge | None = None
    clock_error_s: float | None = field(default_factory=_clock_error_s)


class Recorder:
    """Copies each disturbance out of the sample ring, and keeps the folder of records within its limit."""

    def __init__(self, begin: Begin, ring: SampleRing, folder: Path) -> None:
        self._begin, self._ring, self._folder = begin, ring, folder
        self._storage = begin.settings.station.storage
        self._started: set[str] = set()
        self._takes: list[_Take] = []
        self._knowledge: StationKnowledge | None = None
        self._changes: deque[Change] = deque(maxlen=CHANGES_KEPT)
        self._snapshot: Snapshot | None = None

    def note_commands(self, snapshot: Snapshot) -> None:
        """One follows each command before another sample is decided on."""
        before, self._snapshot = self._snapshot, snapshot
        afresh = before is not None and (before.mode, before.simulation) != (
            snapshot.mode,
            snapshot.simulation,
        )
        if before is None or afresh or before.differences != snapshot.differences:
            change = Change(
                sample=round(snapshot.status.time_s * self._begin.rate_hz) + 1,
                operation=snapshot.operation,
                differences=snapshot.differences,
                afresh=afresh,
            )
            self._changes.append(change)

    def note(self, notice: Notice) -> str | None:
        """Follow an event, and return the name of the record that holds it."""
        event, rate_hz = notice.event, self._begin.rate_hz
        sample = round(event.time_s * rate_hz)
        take = self._takes[-1] if self._takes and sample < self._stop(self._takes[-1]) else None
        if isinstance(event, Started):
            self._started.add(event.bus)
            self._knowledge = notice.knowledge
        elif isinstance(event, Returned):
            self._started.discard(event.bus)
        # Events handed over again after a restart may be of samples that are gone.
        if (
            take is None
            and isinstance(event, Started | Trip)
            and self._ring.oldest <= sample < self._ring.end
        ):
            self._started.add(event.bus)
            take = self._new_take(notice, sample)
            take.knowledge = self._knowledge
        if take is None:
            return None
        if isinstance(event, Started | Returned):
            take.stop = None if self._started else sample + round(POST_FAULT_S * rate_hz)
        elif isinstance(event, Selected | Trip):
            take.findings.append(f"{type(event).__name__}: {event.feeder or 'bus ' + event.bus}")
        return take.name

    def advance(self, ending: bool = False) -> int:
        """Copy new samples, and write the records that are complete. Returns how many; raises OSError."""
        written = 0
        for take in list(self._takes):
            end = min(self._ring.end, self._stop(take))
            if end > take.copied:
                take.parts.append(self._ring.read(take.copied, end))
                take.copied = end
            if ending or end == self._stop(take):
                self._takes.remove(take)
                self._write(take)
                written += 1
        return written

    def _new_take(self, notice: Notice, sample: int) -> _Take:
        rate_hz, step = self._begin.rate_hz, self._begin.step_samples
        # On the core's own grid of steps, which a replay then shares.
        first = max(0, sample - round(self._storage.pre_fault_s * rate_hz)) // step * step
        name = f"{datetime.fromtimestamp(notice.wall_s, UTC):%Y%m%dT%H%M%S_%f}"[:-3] + "Z"
        self._takes.append(_Take(name, first, sample, notice.wall_s - (sample - first) / rate_hz, first))
        return self._takes[-1]

    def _stop(self, take: _Take) -> int:
        longest = take.trigger + round(self._storage.longest_record_s * self._begin.rate_hz)
        return min(take.stop or longest, longest)

    def _timeline(self, take: _Take) -> Timeline:
        """The first that this process has heard of holds for all before it: no command can come without it."""
        changes = list(self._changes)
        before = [change for change in changes if change.sample <= take.first][-1:] or changes[:1]
        during = [change for change in changes[1:] if take.first < change.sample < take.copied]
        return (
            *(change.model_copy(update={"sample": 0, "afresh": False}) for change in before),
            *(change.model_copy(update={"sample": change.sample - take.first}) for change in during),
        )

    def _write(self, take: _Take) -> None:
        settings, rate_hz = self._begin.settings, self._begin.rate_hz
        block = Block(np.vstack([p.analog for p in take.parts]), np.vstack([p.status for p in take.parts]))
        start = datetime.fromtimestamp(take.start_wall_s, UTC)
        device, revision = settings.station.ied_name, self._storage.comtrade_revision
        trigger_s = (take.trigger - take.first) / rate_hz
        record = to_record(
            block, settings, rate_hz, start, trigger_s, station=settings.station.name or device, device=device
        )
        path = self._folder / f"{take.name}.cfg"
        self._folder.mkdir(parents=True, exist_ok=True)
        self.tidy(room_bytes=_VALUE_BYTES[revision] * (block.analog.size + block.status.size))
        # Defaults are spelt out, as a later release may change them. Addresses stay out of a file that travels.
        tables = settings.model_dump(
            mode="json", exclude_none=True, exclude={"process_bus", "station", "armed"}
        )
        timeline = self._timeline(take)
        commanded = recorded_commands.told(timeline)
        text = "".join(f"# {line}\n" for line in commanded) + tomli_w.dumps(tables)
        write_whole(path.with_suffix(".toml"), text.encode())
        if commanded:
            write_whole(path.with_suffix(recorded_commands.SUFFIX), recorded_commands.encode(timeline))
        if take.knowledge:
            stored = stored_form.encode(take.knowledge, take.start_wall_s)
            write_whole(path.with_suffix(stored_form.SUFFIX), stored)
        if take.findings:
            header = "".join(f"{line}\r\n" for line in take.findings + commanded)
            write_whole(path.with_suffix(_FAULT_MARK), header.encode())
        comtrade.write(record, path, revision=revision, time_quality=time_quality_code(take.clock_error_s))

    def tidy(self, room_bytes: int = 0) -> None:
        """Delete what a crash left unfinished, then the oldest records beyond the limit. Only our own files."""
        sizes: Counter[str] = Counter()
        kinds: dict[str, list[str]] = {}
        with os.scandir(self._folder) as entries:  # there may be thousands, so no path is kept for each
            for entry in entries:
                name, dot, suffix = entry.name.partition(".")
                if dot and RECORD_NAME.fullmatch(name):
                    sizes[name] += entry.stat().st_size
                    kinds.setdefault(name, []).append(dot + suffix)
        excess = sizes.total() + room_bytes - self._storage.max_records_mb * 1_000_000
        for name in sorted(kinds, key=lambda name: (".cfg" in kinds[name], _FAULT_MARK in kinds[name], name)):
            if excess > 0 or ".cfg" not in kinds[name]:
                excess -= sizes[name]
                for suffix in sorted(kinds[name]):  # so the .cfg goes first
                    (self._folder / (name + suffix)).unlink(missing_ok=True)
