"""The SV frame.

60 savPdu | 80 noASDU | [81 security] | A2 seqASDU | 30 ASDU, once for each sample:
    80 svID | [81 datSet] | 82 smpCnt 2 | 83 confRev 4 | [84 refrTm 8] | 85 smpSynch 1 | [86 smpRate] |
    87 sample: value 4 and quality 4, once for each channel | [88 smpMod] | [89 gmIdentity]
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from protocols import ber, ethernet
from protocols.ber import Fields, FrameError, Span
from protocols.ethernet import Bytes, FrameHeader, Frames

PAIR_BYTES = 8
UNSYNCHRONISED, LOCAL_CLOCK, GLOBAL_CLOCK = 0, 1, 2


@dataclass(frozen=True, slots=True)
class Stream:
    """What stays the same from frame to frame."""

    sv_id: str
    header: FrameHeader
    conf_rev: int = 1
    smp_synch: int = GLOBAL_CLOCK
    values: int = 8
    asdus: int = 1
    gm_identity: str | None = None
    """The PTP grandmaster that the unit follows, in hex, if it says so."""
    odd_bytes: int = 0
    """Of the dataset, beyond its whole pairs of value and quality."""


@dataclass(frozen=True, slots=True)
class Layout:
    """Where a frame has what changes from frame to frame."""

    end: int
    counts_at: tuple[int, ...]
    samples_at: tuple[int, ...]
    sample_bytes: int
    ignored: tuple[Span, ...]
    """refrTm and the HSR tag's fields."""


def parse(frame: bytes) -> tuple[Stream, Layout]:
    """Raises FrameError unless this is a whole SV frame of one stream."""
    header, span = ethernet.parse(frame, ethernet.SV)
    pdu = Fields(frame, Fields(frame, span).span(0x60, "savPdu"))
    asdus = [Fields(frame, at) for tag, at in ber.elements(frame, pdu.span(0xA2, "seqASDU")) if tag == 0x30]
    if not asdus or len(asdus) != pdu.number(0x80, "noASDU"):
        raise FrameError("noASDU is not the number of ASDUs")
    counts = [asdu.span(0x82, "smpCnt") for asdu in asdus]
    samples = [asdu.span(0x87, "sample") for asdu in asdus]
    if any(end - start != 2 for start, end in counts):
        raise FrameError("smpCnt does not have two bytes")
    kinds = {
        (asdu.text(0x80, "svID"), asdu.number(0x83, "confRev"), end - start)
        for asdu, (start, end) in zip(asdus, samples, strict=True)
    }
    if len(kinds) > 1:
        raise FrameError("the ASDUs belong to different streams")
    sv_id, conf_rev, size = kinds.pop()
    smp_synch = min(asdu.number(0x85, "smpSynch") if 0x85 in asdu.spans else 0 for asdu in asdus)
    masters = {frame[slice(*asdu.spans.get(0x89, (0, 0)))] for asdu in asdus}
    if len(masters) > 1:  # it changed over in mid-frame
        smp_synch = UNSYNCHRONISED
    master = max(masters)
    ignored = (*ethernet.hsr_fields(frame), *(asdu.spans[0x84] for asdu in asdus if 0x84 in asdu.spans))
    layout = Layout(span[1], tuple(at for at, _ in counts), tuple(at for at, _ in samples), size, ignored)
    values, odd_bytes = divmod(size, PAIR_BYTES)
    gm_identity = ethernet.mac_text(master) if any(master) else None
    return Stream(sv_id, header, conf_rev, smp_synch, values, len(asdus), gm_identity, odd_bytes), layout


class Encoder:
    """Makes many frames of one stream at once."""

    def __init__(self, stream: Stream, rate_hz: int) -> None:
        self.stream = stream
        self.rate_hz = rate_hz
        fields = (
            (0x80, stream.sv_id.encode("latin-1")),
            (0x82, bytes(2)),
            (0x83, stream.conf_rev.to_bytes(4)),
            (0x85, stream.smp_synch.to_bytes(1)),
            (0x87, bytes(PAIR_BYTES * stream.values + stream.odd_bytes)),
            *([(0x89, ethernet.mac_bytes(stream.gm_identity))] if stream.gm_identity else []),
        )
        asdu = ber.encode(0x30, b"".join(ber.encode(*field) for field in fields))
        pdu = ber.encode(0x80, stream.asdus.to_bytes(1)) + ber.encode(0xA2, asdu * stream.asdus)
        template = stream.header.frame(ethernet.SV, ber.encode(0x60, pdu))
        self._template = np.frombuffer(template, np.uint8)
        self.layout = parse(template)[1]

    def encode(self, first: int, values: NDArray[np.generic], quality: ArrayLike = 0) -> Bytes:
        """One frame a row, from one sample a row; the number of samples is a multiple of `asdus`.

        `first` numbers the first sample. float32 values go as FLOAT32; others are rounded to INT32 counts.
        """
        asdus, layout, size = self.stream.asdus, self.layout, PAIR_BYTES * self.stream.values
        pairs = np.empty((len(values), self.stream.values, 2), ">u4")
        if values.dtype == np.float32:
            pairs[..., 0] = values.view(np.uint32)
        else:
            counts = np.clip(np.rint(values.astype(float)), -(2**31), 2**31 - 1)
            pairs[..., 0] = counts.astype(np.int32).view(np.uint32)
        pairs[..., 1] = quality
        samples = pairs.view(np.uint8).reshape(-1, asdus, size)
        numbers = (np.arange(first, first + len(values)) % self.rate_hz).astype(">u2")
        smp_cnt = numbers.view(np.uint8).reshape(-1, asdus, 2)
        frames = np.tile(self._template, (len(samples), 1))
        for asdu, (count_at, sample_at) in enumerate(zip(layout.counts_at, layout.samples_at, strict=True)):
            frames[:, count_at : count_at + 2] = smp_cnt[:, asdu]
            frames[:, sample_at : sample_at + size] = samples[:, asdu]
        return frames


def interleave(streams: Sequence[Bytes]) -> Frames:
    """Several streams' frames of the same span of time, in the order in which they are due."""
    width = -(-max((rows.shape[1] for rows in streams), default=0) // 8) * 8
    data = np.zeros((sum(map(len, streams)), width), np.uint8)
    lengths = np.zeros(len(data), np.int64)
    due = np.concatenate(
        [np.zeros(0), *(np.arange(1, len(rows) + 1) / max(len(rows), 1) for rows in streams)]
    )
    places = due.argsort(kind="stable").argsort()
    done = 0
    for rows in streams:
        own = places[done : done + len(rows)]
        data[own, : rows.shape[1]], lengths[own] = rows, rows.shape[1]
        done += len(rows)
    return Frames(data, lengths, np.zeros(len(data)))
