"""Picks the relay's channels out of aligned samples, and obeys their quality."""

from collections.abc import Sequence

import numpy as np

from protocols.ethernet import TEST, VALIDITY
from relay.core.block import Floats
from relay.service.process_bus.aligner import AlignedRows
from settings.process_bus import SvSubscription


class ChannelDecoder:
    def __init__(
        self, subscriptions: Sequence[SvSubscription], names: Sequence[str], sample_bytes: int
    ) -> None:
        given = {
            name: (stream, index, unit)
            for stream, subscription in enumerate(subscriptions)
            for name, (index, unit) in subscription.channels.items()
        }
        self._streams = np.array([given[name][0] for name in names], np.intp)
        self._units = np.array([given[name][2] for name in names])
        indices = np.array([given[name][1] for name in names], np.intp)
        self._values = self._streams * (sample_bytes // 4) + 2 * indices
        self._qualities = self._values + 1
        self._floats = np.flatnonzero(
            [subscriptions[stream].encoding == "float32" for stream in self._streams]
        )
        self.accept_test = False
        self.tallies = {name: np.zeros(len(subscriptions), np.int64) for name in ("invalid", "test")}

    def decode(self, rows: AlignedRows) -> Floats:
        """Volts and amperes, with NaN for what is missing or unusable."""
        words = rows.data.view(">i4")
        counts = words.take(self._values, axis=1)
        analog: Floats = counts * self._units
        if len(self._floats):
            with np.errstate(invalid="ignore"):  # the wire may carry a signalling NaN
                analog[:, self._floats] = counts.view(">f4")[:, self._floats]
        flags = words.take(self._qualities, axis=1) & (VALIDITY if self.accept_test else VALIDITY | TEST)
        if flags.any() or not rows.present.all():
            present = rows.present[:, self._streams]
            analog[(flags != 0) | ~present] = np.nan
            for name, mask in (("invalid", VALIDITY), ("test", TEST)):
                np.add.at(self.tallies[name], self._streams, (present & (flags & mask != 0)).sum(axis=0))
        return analog
