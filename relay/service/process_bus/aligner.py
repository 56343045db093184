"""Lines the streams up by smpCnt.

The front is the newest instant that any stream in step has delivered. A sample is in step when it lies
within the allowed delay of the front as that was on its arrival, so nothing depends on how frames are
batched. An instant is released when every stream has delivered it, or when the front has moved on by the
delay. A stream that jumps is left out; only when most samples are out of step does the front follow them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.ethernet import Bytes
from relay.service.process_bus.sorter import AsduBatch
from relay.service.process_bus.templates import Indices, items

LATE_S = 0.1  # no network delays a frame for longer, so a sample further behind has a wrong count
TWIN_BLOCK_S = 0.2
TALLIES = ("received", "lost", "late", "doubled", "reordered", "out_of_step", "twin")


class AlignedRows(NamedTuple):
    """Consecutive instants; valid until the aligner is next called."""

    data: Bytes
    """Each row has every stream's sample, side by side."""
    present: NDArray[np.bool_]
    """Which of them have come."""
    after_gap: bool
    """These do not follow on from the rows before."""


class SampleAligner:
    """Holds the last second of every stream, and releases each instant once, in order."""

    def __init__(self, streams: int, sample_bytes: int, rate_hz: int, delay_s: float) -> None:
        self._streams = streams
        self._rate = rate_hz
        self._delay = round(delay_s * rate_hz)
        # One second, addressed by smpCnt. Instants are numbered so that their number modulo the rate is it.
        self._data = np.zeros((rate_hz * streams, sample_bytes), np.uint8)
        self._items = items(self._data)
        self._leads = (np.arange(2 * rate_hz) + rate_hz // 2) % rate_hz - rate_hz // 2
        """A difference of two smpCnt, the short way round."""
        self._instants = np.full(rate_hz * streams, -1)
        self._serials = np.zeros(rate_hz * streams, np.int64)
        self._serial = 0
        self._front, self._next, self._ordered = -1, 0, 0
        self._locked = False
        self._after_gap = True
        self._dissent = 0
        self._latest = np.full(streams, -1)
        self._blocked_until = np.zeros(streams, np.int64)
        self._any_blocked_until = 0
        self.arrived_s = -np.inf
        """When the newest sample in step arrived."""
        self.tallies = {name: np.zeros(streams, np.int64) for name in TALLIES}

    @property
    def pending(self) -> int:
        """Instants up to the front that are not released yet."""
        return max(0, self._front + 1 - self._next)

    @property
    def next_instant(self) -> int:
        return self._next

    def add(self, samples: AsduBatch, wanted: int = 1) -> Iterator[AlignedRows]:
        """Nothing is released until there may be `wanted` rows."""
        if _largest(samples.counts) >= self._rate:
            beyond = samples.counts >= self._rate
            self._tally("out_of_step", samples.streams[beyond])
            if not (samples := samples[~beyond]):
                return
        if not self._locked:
            self._lock(int(samples.counts[0]))
        ahead = self._leads[-self._front % self._rate :].take(samples.counts)
        moved, refused = max(0, _largest(ahead)), 0
        if (
            moved <= self._delay and moved - _least(ahead) <= self._delay
        ):  # in step, in whatever order they came
            self._store(samples, ahead + self._front)
        else:
            fronts = np.maximum.accumulate(np.maximum(ahead, 0))
            jumps = fronts[0] > self._delay or (fronts[1:] - fronts[:-1]).max(initial=0) > self._delay
            if jumps or moved > self._rate // 4:
                if len(samples) > self._rate // 8:
                    yield from self.add(samples[: len(samples) // 2], wanted)
                    yield from self.add(samples[len(samples) // 2 :], wanted)
                    return
                ahead, fronts = self._one_by_one(samples.counts)
            moved, refused = int(fronts[-1]), self._place(samples, ahead + self._front, fronts - ahead)
        self._front += moved
        if (count := self._outvoted(samples, refused)) is not None:
            yield from self.unlock()
            self._lock(count)
        elif self.pending >= wanted:
            yield from self._release(self._front - self._delay)

    def latest(self, count: int) -> AlignedRows:
        """A copy of the rows that were released last."""
        instants = np.arange(self._next - count, self._next)
        places = instants % self._rate
        present = self._instants.reshape(self._rate, -1)[places] == instants[:, np.newaxis]
        return AlignedRows(self._data.reshape(self._rate, -1)[places], present, False)

    def tally_order(self) -> None:
        """Count the released samples that had overtaken the one before. It is kept out of a trip's way."""
        first, self._ordered = (
            max(self._ordered, self._next - self._rate // 2),
            max(self._ordered, self._next),
        )
        instants = np.arange(first - 1, self._next)
        serials = self._serials.reshape(self._rate, -1).take(instants % self._rate, axis=0)
        if (overtook := serials[1:] < serials[:-1]).any():
            held = self._instants.reshape(self._rate, -1).take(instants[1:] % self._rate, axis=0)
            self.tallies["reordered"] += (overtook & (held == instants[1:, np.newaxis])).sum(axis=0)

    def awaited(self, rows: int) -> Indices:
        """How many samples of each stream have yet to come for the next `rows` instants."""
        instants = np.arange(self._next, self._next + rows)
        held = self._instants.reshape(self._rate, -1)[instants % self._rate]
        missing: Indices = (held != instants[:, np.newaxis]).sum(axis=0)
        return missing

    def unlock(self) -> Iterator[AlignedRows]:
        """Give up what is still awaited, and start afresh with the next sample."""
        yield from self._release(self._front + 1)
        self._locked = False

    def interrupt(self, stream: int) -> None:
        """The stream has another publisher from now on: never join the two."""
        self._instants[stream :: self._streams] = -1
        self._block(stream, self._front + 2 * self._delay)

    def _block(self, streams: int | Indices, until: int) -> None:
        self._blocked_until[streams] = until
        self._any_blocked_until = max(self._any_blocked_until, until)

    def _lock(self, count: int) -> None:
        self._front = (self._front // self._rate + 3) * self._rate + count
        self._next = self._front + self._delay  # the other streams may just have passed this instant
        self._ordered = self._next + 1
        self._locked, self._after_gap, self._dissent = True, True, 0

    def _one_by_one(self, counts: Indices) -> tuple[Indices, Indices]:
        """As `add` does in bulk, but a sample that jumps does not move the front."""
        rate, half, delay, front = self._rate, self._rate // 2, self._delay, 0
        ahead, fronts = [], []
        for count in (counts - self._front).tolist():
            lead = (count - front + half) % rate - half
            ahead.append(front + lead)
            if 0 < lead <= delay:
                front += lead
            fronts.append(front)
        return np.array(ahead), np.array(fronts)

    def _place(self, samples: AsduBatch, instants: Indices, lags: Indices) -> int:
        """Store what is in step, and return how many samples were not."""
        if _least(lags) >= 0 and _largest(lags) <= self._delay:
            self._store(samples, instants)
            return 0
        fits = (lags >= 0) & (lags <= self._delay)
        if fits.any():
            self._store(samples[fits], instants[fits])
        return self._refuse(samples[~fits], instants[~fits], lags[~fits])

    def _cells(self, samples: AsduBatch) -> Indices:
        return samples.counts * self._streams + samples.streams

    def _store(self, samples: AsduBatch, instants: Indices) -> None:
        cells = self._cells(samples)
        self.arrived_s = samples.times_s.item(-1)
        serials = np.arange(self._serial, self._serial + len(cells))
        self._serial += len(cells)
        fresh = self._instants.take(cells) != instants
        if np.count_nonzero(fresh) == len(cells):
            self._serials[cells] = serials
            if self._serials.take(cells).tobytes() == serials.tobytes():
                self._instants[cells], self._items[cells] = instants, items(samples.data)
                return
        self._serials[cells[fresh][::-1]] = serials[fresh][::-1]  # the first copy wins
        first = self._serials.take(cells) == serials
        self._instants[cells[first]], self._items[cells[first]] = instants[first], items(samples.data)[first]
        copies = samples[~first]
        same = self._equal(cells[~first], copies.data)
        self._tally("doubled", copies.streams[same])
        self._tally("twin", copies.streams[~same])
        if not same.all():
            self._block(copies.streams[~same], int(instants.max()) + round(TWIN_BLOCK_S * self._rate))

    def _refuse(self, samples: AsduBatch, instants: Indices, lags: Indices) -> int:
        cells = self._cells(samples)
        copy = (self._instants.take(cells) == instants) & self._equal(cells, samples.data)
        late = ~copy & (lags > 0) & (lags <= LATE_S * self._rate)
        # After a gap in all streams the count has run on with the clock, and nothing is wrong with it.
        silence = (samples.times_s - self.arrived_s) * self._rate
        resumed = ~copy & (lags < 0) & (np.abs(silence + lags) <= self._delay / 2)
        self._tally("doubled", samples.streams[copy])
        self._tally("lost", samples.streams[resumed])
        self._tally("late", samples.streams[late])
        self._tally("out_of_step", samples.streams[~copy & ~late & ~resumed])
        return int((~copy).sum())

    def _equal(self, cells: Indices, data: Bytes) -> NDArray[np.bool_]:
        same = self._data.take(cells, axis=0).view(np.uint64) == data.view(np.uint64)
        return np.ones(len(cells), bool) if same.all() else np.asarray(same.all(axis=1))

    def _outvoted(self, samples: AsduBatch, refused: int) -> int | None:
        """The smpCnt that most streams are at, once they have left the front for long enough."""
        if not (refused or self._dissent):
            return None
        self._dissent = max(0, self._dissent + 2 * refused - len(samples))
        if not self._dissent:
            self._latest[:] = -1
            return None
        self._latest[samples.streams] = samples.counts
        if self._dissent < self._streams * self._delay:
            return None
        self._dissent = 0
        counts = np.append(self._front % self._rate, self._latest[self._latest >= 0])
        apart = (counts[:, np.newaxis] - counts[1:] + self._delay) % self._rate
        self._latest[:] = -1
        winner = int((apart <= 2 * self._delay).sum(axis=1).argmax())
        return int(counts[winner]) if winner else None

    def _release(self, given_up: int) -> Iterator[AlignedRows]:
        """Instants before `given_up` go out complete or not."""
        while self.pending:
            start = self._next % self._rate
            count = min(self.pending, self._rate - start)
            instants = np.arange(self._next, self._next + count)[:, np.newaxis]
            cells = slice(start * self._streams, (start + count) * self._streams)
            present = self._instants[cells].reshape(count, -1) == instants
            if np.count_nonzero(present) == present.size:
                self.tallies["received"] += count
            else:
                awaited = np.flatnonzero(~present.all(axis=1) & (instants[:, 0] >= given_up))
                if len(awaited) and not (count := int(awaited[0])):
                    return
                present = present[:count]
                self.tallies["received"] += (received := present.sum(axis=0))
                self.tallies["lost"] += count - received
            if self._any_blocked_until > self._next:
                present &= instants[:count] >= self._blocked_until
            self._next += count
            after_gap, self._after_gap = self._after_gap, False
            yield AlignedRows(
                self._data[cells][: count * self._streams].reshape(count, -1), present, after_gap
            )

    def _tally(self, name: str, streams: Indices) -> None:
        self.tallies[name] += np.bincount(streams, minlength=self._streams)


def _largest(values: Indices) -> int:
    """A third of the time that `max` takes on a short array."""
    return values.item(values.argmax())


def _least(values: Indices) -> int:
    return values.item(values.argmin())
