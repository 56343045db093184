"""Sorts records into batches by their headers alone. All the records of one event are in one batch."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from protocols.comtrade import ComtradeError
from protocols.comtrade.reader import read_header
from relay.core.block import Floats
from relay.offline.merge.bay_record import later
from relay.offline.merge.event import NEAR_CLOCK_S, LeftOut
from relay.offline.merge.gather import MOST_RECORDS, RecordFile
from relay.offline.merge.merged import DEVICE
from relay.offline.merge.naming import Origin, bay_names
from settings.bays import Bay, BayFile

WRONG_ZONE_S = 15 * 3600  # a clock on another time zone is off by less
VOTERS = 20  # of a bay's records, to find how far its clock is off
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True, slots=True)
class Entry:
    """A record whose header could be read."""

    file: RecordFile
    origin: Origin
    triggered: datetime | None
    time_s: float
    """Of the trigger, on the station's clock as far as that can be told."""
    name: str = ""
    listed: Bay | None = None

    @property
    def recorded_s(self) -> float:
        """Of the trigger, on its own clock."""
        return ((self.triggered or _EPOCH) - _EPOCH).total_seconds()

    @property
    def key(self) -> str:
        """The same wherever the record's files are moved, and whatever its bay is called."""
        return f"{self.origin.station}|{self.origin.device}|{self.triggered or self.origin.path.name}"


def batches(
    files: Iterable[RecordFile], bay_file: BayFile, encoding: str | None
) -> tuple[list[list[Entry]], list[LeftOut]]:
    """Oldest first; and the files without a readable header."""
    entries, unreadable = [], []
    for file in files:
        try:
            header = read_header(file.path, encoding)
        except ComtradeError as error:
            unreadable.append(LeftOut(file.label, "unreadable", file.problem or str(error)))
            continue
        if header.device != DEVICE:  # an earlier merge of these same records
            triggered = later(header.start, header.trigger_s)
            origin = Origin(file.label, header.station, header.device)
            entries.append(Entry(file, origin, triggered, ((triggered or _EPOCH) - _EPOCH).total_seconds()))
    if not entries:
        return [], unreadable
    guessed = bay_names([[entry.origin for entry in run] for run in _runs(entries)])
    named = []
    for entry in entries:
        listed = bay_file.bay_recorded_as(guessed[entry.origin], *entry.origin.aliases)
        named.append(replace(entry, name=listed.name if listed else guessed[entry.origin], listed=listed))
    return _with_strays(_runs(_on_one_clock(named))), unreadable


def _runs(entries: Sequence[Entry]) -> list[list[Entry]]:
    """Cut wherever nothing was recorded for a while, and a long storm at its widest pauses."""
    runs: list[list[Entry]] = []
    for entry in sorted(entries, key=lambda entry: (entry.time_s, entry.file.label)):
        if not runs or entry.time_s - runs[-1][-1].time_s > NEAR_CLOCK_S:
            runs.append([])
        elif len(run := runs[-1]) >= MOST_RECORDS:
            half = len(run) // 2
            cut = half + 1 + int(np.diff([each.time_s for each in run[half:]]).argmax())
            runs[-1:] = [run[:cut], run[cut:]]
        runs[-1].append(entry)
    return runs


def _on_one_clock(entries: Sequence[Entry]) -> list[Entry]:
    """A bay whose records keep no company has a wrong clock: it is moved by what gives most of them some.

    This only brings records together. Their waveforms decide whether they are of one event.
    """
    by_bay: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        by_bay[entry.name].append(entry)
    every_s = np.sort([entry.time_s for entry in entries])

    def company(own: list[Entry]) -> int:
        times_s = np.array([entry.time_s for entry in own])
        return int(
            np.sum(
                np.searchsorted(every_s, times_s + NEAR_CLOCK_S)
                - np.searchsorted(every_s, times_s - NEAR_CLOCK_S)
            )
        )

    clocks: dict[float, Floats] = {}  # by their shift, the times as recorded
    moved = []
    for own in sorted(by_bay.values(), key=company, reverse=True):
        times_s = np.array([entry.time_s for entry in own])
        shift_s = next((shift for shift, known in clocks.items() if _near(times_s, known).mean() > 0.2), None)
        if shift_s is None:
            shift_s = _likeliest_shift_s(times_s, clocks[0]) if clocks else 0
        clocks[shift_s] = np.sort(np.r_[clocks.get(shift_s, ()), times_s])
        moved += [replace(entry, time_s=entry.time_s + shift_s) for entry in own]
    return moved


def _near(times_s: Floats, known_s: Floats) -> Floats:
    after, before = (np.searchsorted(known_s, times_s + side * NEAR_CLOCK_S) for side in (1, -1))
    return np.asarray(after > before, float)


def _likeliest_shift_s(times_s: Floats, known_s: Floats) -> float:
    events_s = known_s[np.diff(known_s, prepend=-np.inf) > NEAR_CLOCK_S]
    voters_s = np.unique(times_s[np.linspace(0, len(times_s) - 1, VOTERS).astype(int)])
    shifts_s = np.sort((events_s - voters_s[:, None]).ravel())
    votes = np.searchsorted(shifts_s, shifts_s + NEAR_CLOCK_S / 2) - np.arange(len(shifts_s))
    if votes.max() <= len(voters_s) / 2:
        return 0
    return float(min(shifts_s[votes == votes.max()], key=abs))


def _with_strays(runs: list[list[Entry]]) -> list[list[Entry]]:
    """Neighbours in time without a bay in common may be one event, on clocks that differ now and then."""
    joined: list[list[Entry]] = []
    for run in runs:
        before = joined[-1] if joined else []
        near = bool(before) and run[0].time_s - before[0].time_s < WRONG_ZONE_S
        if near and not {entry.name for entry in before} & {entry.name for entry in run}:
            before += run
        else:
            joined.append(run)
    return joined
