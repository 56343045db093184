"""What a bad network or a sick merging unit does to a stream."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from protocols.ethernet import INVALID, TEST, Bytes
from protocols.sv.codec import UNSYNCHRONISED, Encoder

Kind = Literal[
    "lost",
    "doubled",
    "reordered",
    "silent",
    "invalid",
    "test",
    "unsynchronised",
    "jump",
    "conf_rev",
    "truncated",
]
_LOST_SHARE = 0.02
_JUMP_SAMPLES = 1234


class Trouble:
    """Spoils the frames of a live run's streams."""

    def __init__(self) -> None:
        self.kinds: dict[int, Kind] = {}
        """By the stream's number in the settings. Change it at any time."""
        self._random = np.random.default_rng(0)

    def frames(
        self, stream: int, encoder: Encoder, first: int, counts: NDArray[np.floating], invalid: bool
    ) -> Bytes:
        kind = self.kinds.get(stream)
        if kind == "unsynchronised":
            encoder = Encoder(replace(encoder.stream, smp_synch=UNSYNCHRONISED), encoder.rate_hz)
        elif kind == "conf_rev":
            encoder = Encoder(replace(encoder.stream, conf_rev=encoder.stream.conf_rev ^ 1), encoder.rate_hz)
        quality = INVALID * (invalid or kind == "invalid") | TEST * (kind == "test")
        rows = encoder.encode(first + _JUMP_SAMPLES * (kind == "jump"), counts, quality)
        match kind:
            case "lost":
                return rows[self._random.random(len(rows)) >= _LOST_SHARE]
            case "doubled":
                return rows.repeat(2, axis=0)
            case "reordered":
                return rows[np.argsort(np.arange(len(rows)) ^ 1)]
            case "silent":
                return rows[:0]
            case "truncated":
                return rows[:, :-20]
        return rows
