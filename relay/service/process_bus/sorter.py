"""Turns batches of SV frames into the samples of the subscribed streams."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.ber import FrameError
from protocols.ethernet import Bytes, Frames
from protocols.sv import codec
from relay.service.process_bus.publishers import SvPublishers
from relay.service.process_bus.templates import FrameTemplate, Indices, items

MOST_TEMPLATES = 64
MOST_PARSED = 512  # in one batch, so that a flood of strange frames cannot take all the time

Arrivals = Sequence[tuple[int, Frames]]
"""Frames, with the number of the interface they came in on."""


@dataclass(slots=True)
class AsduBatch:
    """One ASDU a row, in order of arrival."""

    streams: Indices
    counts: Indices
    data: Bytes
    times_s: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.streams)

    def __getitem__(self, rows: slice | Indices | NDArray[np.bool_]) -> "AsduBatch":
        return AsduBatch(self.streams[rows], self.counts[rows], self.data[rows], self.times_s[rows])


class _Match(NamedTuple):
    template: FrameTemplate
    rows: Bytes
    sources: Indices
    times_s: NDArray[np.float64]


class SvSorter:
    """Matches frames against the templates of the known sources, and parses only those that match none."""

    def __init__(self, publishers: SvPublishers, sample_bytes: int) -> None:
        self._publishers = publishers
        self._sample_bytes = sample_bytes
        self._templates: dict[tuple[int, int, codec.Layout], FrameTemplate] = {}

    def sort(self, arrivals: Arrivals) -> AsduBatch | None:
        """None if there is no usable sample."""
        if self._publishers.crowded or len(self._templates) > MOST_TEMPLATES:
            self._templates.clear()
            self._publishers.forget()
        matches: list[_Match] = []
        for interface, frames in arrivals:
            if strange := self._match(interface, frames, matches):
                self._learn(interface, strange)
                self._match(interface, strange, matches)
        for match in matches:
            self._publishers.heard(match.sources, match.times_s)
        self._publishers.judge()
        parts = [samples for match in matches if (samples := self._samples(match))]
        if len(parts) < 2:
            return parts[0] if parts else None
        joined = AsduBatch(
            *(np.concatenate([getattr(part, name) for part in parts]) for name in AsduBatch.__slots__)
        )
        return joined[joined.times_s.argsort(kind="stable")]

    def _match(self, interface: int, frames: Frames, matches: list[_Match]) -> Frames | None:
        """Adds the frames of known sources to `matches`, and returns the others."""
        left = frames.lengths.copy()
        for (own_interface, length, _), template in self._templates.items():
            if own_interface != interface or not (count := np.count_nonzero(fitting := left == length)):
                continue
            chosen = slice(None) if count == len(left) else fitting.nonzero()[0]
            rows = (
                np.ascontiguousarray(items(frames.data[:, : template.width])[chosen])
                .view(np.uint8)
                .reshape(count, -1)
            )
            sources, known = template.identify(rows)
            if known is not None:
                chosen, rows, sources = fitting.nonzero()[0][known], rows[known], sources[known]
            matches.append(_Match(template, rows, sources, frames.times_s[chosen]))
            if len(rows) == len(left):
                return None
            left[chosen] = 0
        strange = np.flatnonzero(left)
        return Frames(frames.data[strange], left[strange], frames.times_s[strange]) if len(strange) else None

    def _learn(self, interface: int, frames: Frames) -> None:
        for _ in range(MOST_PARSED):
            frame = frames.frame(0)
            try:
                stream, layout = codec.parse(frame)
            except FrameError as error:
                self._publishers.malformed(interface, frame, error, float(frames.times_s[0]))
                frames = Frames(frames.data[1:], frames.lengths[1:], frames.times_s[1:])
            else:
                if (key := (interface, len(frame), layout)) not in self._templates:
                    self._templates[key] = FrameTemplate(layout)
                self._templates[key].learn(frame, self._publishers.add(interface, stream))
                if (rest := self._match(interface, frames, [])) is None:
                    return
                frames = rest
            if not frames or len(self._templates) > MOST_TEMPLATES:
                return

    def _samples(self, match: _Match) -> AsduBatch | None:
        template, rows, sources, times_s = match
        streams = self._publishers.routes.take(sources)
        if not len(streams) or (self._publishers.any_unused and streams.min() < 0):
            used = streams >= 0
            if not used.any():
                return None
            rows, streams, times_s = rows[used], streams[used], times_s[used]
        asdus = len(template.layout.counts_at)
        data = template.samples(rows, self._sample_bytes)
        return AsduBatch(streams.repeat(asdus), template.counts(rows), data, times_s.repeat(asdus))
