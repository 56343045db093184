"""Recognises SV frames in bulk.

A frame is parsed only when it is the first of its kind. Later ones equal it in every byte but smpCnt,
refrTm and the samples, so those of one layout are all looked up at once, whatever their stream.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from protocols.ethernet import Bytes
from protocols.sv.codec import Layout

Indices = NDArray[np.intp]
_HASH_ATTEMPTS = 32  # at weights under which no two known frames collide; the first nearly always does
_RANDOM = np.random.default_rng(0)


class FrameTemplate:
    """The known frames of one layout. A row is a frame's first `width` bytes."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.width = -(-layout.end // 8) * 8
        fixed = np.zeros(self.width, np.uint8)
        fixed[: layout.end] = 0xFF
        counts = ((at, at + 2) for at in layout.counts_at)
        samples = ((at, at + layout.sample_bytes) for at in layout.samples_at)
        for start, end in (*counts, *samples, *layout.ignored):
            fixed[start:end] = 0
        self._columns = np.flatnonzero(fixed.view(np.uint64))
        self._mask = fixed.view(np.uint64)[self._columns, np.newaxis]
        self._count_columns = np.array([(at, at + 1) for at in layout.counts_at]).ravel()
        self._known = np.zeros((len(self._columns), 0), np.uint64)
        """A column for each known frame, as in `_fixed`."""
        self._sources: Indices = np.zeros(0, np.intp)
        self._weights = np.zeros(len(self._columns), np.uint64)
        self._hashes = np.zeros(0, np.uint64)

    def learn(self, frame: bytes, source: int) -> None:
        row = np.frombuffer(frame.ljust(self.width, b"\0")[: self.width], np.uint8)
        known = np.hstack([self._known, self._fixed(row[np.newaxis])])
        for _ in range(_HASH_ATTEMPTS):
            hashes = self._weights @ known
            if len(set(hashes.tolist())) == len(hashes):
                break
            self._weights = _RANDOM.integers(2**64, size=len(self._weights), dtype=np.uint64)
        order = (hashes := self._weights @ known).argsort()
        self._known, self._hashes = known.take(order, axis=1), hashes[order]
        self._sources = np.append(self._sources, source)[order]

    def identify(self, rows: Bytes) -> tuple[Indices, NDArray[np.bool_] | None]:
        """The source of each frame, and which of those are real matches; None if all are."""
        fixed = self._fixed(rows)
        places = self._hashes.searchsorted(
            self._weights @ fixed
        )  # only a guess, which is then compared whole
        guessed = self._known.take(places, axis=1, mode="clip")
        same = None if guessed.tobytes() == fixed.tobytes() else (guessed == fixed).all(axis=0)
        return self._sources.take(places, mode="clip"), same

    def counts(self, rows: Bytes) -> Indices:
        """smpCnt of every ASDU."""
        return rows.take(self._count_columns, axis=1).view(">u2").astype(np.intp).ravel()

    def samples(self, rows: Bytes, width: int) -> Bytes:
        """The sample of every ASDU, padded to `width` bytes."""
        size, places = self.layout.sample_bytes, self.layout.samples_at
        samples = (np.empty if size == width else np.zeros)((len(rows), len(places), width), np.uint8)
        for asdu, at in enumerate(places):
            items(samples[:, asdu, :size])[:] = items(rows[:, at : at + size])
        return samples.reshape(-1, width)

    def _fixed(self, rows: Bytes) -> NDArray[np.uint64]:
        """The words that never change, a frame a column: numpy is slow along a short axis."""
        fixed: NDArray[np.uint64] = rows.view(np.uint64).T[self._columns]
        fixed &= self._mask
        # This loses nothing. The hash multiplies, and would spread a word's top byte over 8 bits only.
        fixed ^= fixed >> 32
        return fixed


def items(rows: Bytes) -> NDArray[np.void]:
    """A view with each row as one item, which numpy copies several times faster than a row of bytes."""
    return rows.view(_item_type(rows.shape[1]))[:, 0]


@cache
def _item_type(size: int) -> np.dtype[np.void]:
    return np.dtype((np.void, size))
