"""Recognises SV frames in bulk.

A frame is parsed only when it is the first of its kind. Later ones equal it in every byte but smpCnt,
refrTm and the samples, so those of one layout are all looked up at once, whatever their stream.
"""

import numpy as np
from numpy.typing import NDArray

from protocols.ethernet import Bytes
from protocols.sv.codec import Layout

Indices = NDArray[np.intp]


class FrameTemplate:
    """The known frames of one layout."""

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
        self._mask = fixed.view(np.uint64)[self._columns]
        self._key = np.dtype(f"S{self._mask.nbytes}")
        self._count_columns = np.array([(at, at + 1) for at in layout.counts_at]).ravel()
        self._known = np.zeros((0, len(self._columns)), np.uint64)
        self._sources: Indices = np.zeros(0, np.intp)

    def learn(self, frame: bytes, source: int) -> None:
        row = np.frombuffer(frame.ljust(self.width, b"\0")[: self.width], np.uint8)
        known = np.vstack([self._known, self._fixed(row[np.newaxis])])
        order = known.view(self._key).ravel().argsort()
        self._known, self._sources = known[order], np.append(self._sources, source)[order]

    def identify(self, rows: Bytes) -> tuple[Indices, NDArray[np.bool_] | None]:
        """The source of each frame, and which of those are real matches; None if all are."""
        fixed = self._fixed(rows)
        places = self._known.view(self._key).ravel().searchsorted(fixed.view(self._key).ravel())
        same = self._known.take(places, axis=0, mode="clip") == fixed
        return self._sources.take(places, mode="clip"), None if same.all() else same.all(axis=1)

    def counts(self, rows: Bytes) -> Indices:
        """smpCnt of every ASDU."""
        return rows.take(self._count_columns, axis=1).view(">u2").astype(np.intp).ravel()

    def samples(self, rows: Bytes, width: int) -> Bytes:
        """The sample of every ASDU, padded to `width` bytes."""
        size, places = self.layout.sample_bytes, self.layout.samples_at
        samples = (np.empty if size == width else np.zeros)((len(rows), len(places), width), np.uint8)
        for asdu, at in enumerate(places):
            samples[:, asdu, :size] = rows[:, at : at + size]
        return samples.reshape(-1, width)

    def _fixed(self, rows: Bytes) -> NDArray[np.uint64]:
        fixed = rows.view(np.uint64).take(self._columns, axis=1)
        fixed &= self._mask
        return fixed
