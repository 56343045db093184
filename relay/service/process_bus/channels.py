"""Picks the relay's channels out of aligned samples, and obeys their quality."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from protocols.ethernet import TEST, VALIDITY
from protocols.sv.codec import PAIR_BYTES
from relay.core.block import Floats
from relay.service.process_bus.aligner import AlignedRows
from settings.process_bus import SvSubscription

_INVALID, _TEST = np.array([VALIDITY, TEST], ">u8").view(np.uint64)  # as they lie in memory
LARGEST_FLOAT = 1e9  # volts or amperes: anything larger, infinity included, is no measurement


class ChannelPlace(NamedTuple):
    """Where a channel comes from."""

    stream: int
    value: int
    """In the stream's dataset, from 0."""
    unit: float
    """Volts or amperes a count."""


def channel_places(subscriptions: Sequence[SvSubscription]) -> dict[str, ChannelPlace]:
    return {
        name: ChannelPlace(stream, index, unit)
        for stream, subscription in enumerate(subscriptions)
        for name, (index, unit) in subscription.channels.items()
    }


class ChannelDecoder:
    """Turns the counts at some places of the streams into volts and amperes."""

    def __init__(
        self, subscriptions: Sequence[SvSubscription], places: Sequence[ChannelPlace], sample_bytes: int
    ) -> None:
        self._streams = np.array([place.stream for place in places], np.intp)
        self._units = np.array([place.unit for place in places])
        indices = np.array([place.value for place in places], np.intp)
        self._pairs = self._streams * (sample_bytes // PAIR_BYTES) + indices
        self._barred = np.zeros(0, np.intp)
        self._floats = np.flatnonzero(
            [subscriptions[stream].encoding == "float32" for stream in self._streams]
        )
        self.accept_test = False
        self.tallies = {name: np.zeros(len(subscriptions), np.int64) for name in ("invalid", "test")}

    def bar(self, streams: Collection[int]) -> None:
        """From now on the channels of these streams, and of no others, count as missing."""
        self._barred = np.flatnonzero(np.isin(self._streams, list(streams)))

    def decode(self, rows: AlignedRows) -> Floats:
        """Volts and amperes, with NaN for what is missing or unusable."""
        pairs = rows.data.view(np.uint64).take(self._pairs, axis=1)  # each a value and its quality
        counts = pairs.view(">i4")[:, ::2]
        analog: Floats = counts * self._units
        if len(self._floats):
            with np.errstate(invalid="ignore"):  # the wire may carry a signalling NaN
                floats = counts.view(">f4")[:, self._floats]
                analog[:, self._floats] = np.where(abs(floats) < LARGEST_FLOAT, floats, np.nan)
        if len(self._barred):
            analog[:, self._barred] = np.nan
        unusable = _INVALID if self.accept_test else _INVALID | _TEST
        flagged = np.bitwise_or.reduce(pairs, axis=None) & unusable
        if flagged or np.count_nonzero(rows.present) < rows.present.size:
            flags, present = pairs & unusable, rows.present[:, self._streams]
            analog[(flags != 0) | ~present] = np.nan
            for name, mask in (("invalid", _INVALID), ("test", _TEST)):
                np.add.at(self.tallies[name], self._streams, (present & (flags & mask != 0)).sum(axis=0))
        return analog
