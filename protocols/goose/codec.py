"""The GOOSE frame.

61 goosePdu | 80 gocbRef | 81 timeAllowedToLive | 82 datSet | [83 goID] | 84 t | 85 stNum | 86 sqNum |
[87 simulation] | 88 confRev | [89 ndsCom] | 8A numDatSetEntries | AB allData
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

from protocols import ber, ethernet
from protocols.ber import Fields, FrameError, Span
from protocols.ethernet import FrameHeader

_DEEPEST_STRUCTURE = 8
_QUALITY_BITS = 13


@dataclass(frozen=True, slots=True)
class Bits:
    """A bit string. Its first bit on the wire is the lowest of `value`."""

    value: int
    size: int

    @property
    def is_quality(self) -> bool:
        return _QUALITY_BITS <= self.size <= 16


def quality(flags: int = 0) -> Bits:
    """From the flags in `protocols.ethernet`."""
    if flags & ethernet.VALIDITY in (1, 2):
        flags ^= ethernet.VALIDITY  # as a bit string, "invalid" is 01 in wire order
    return Bits(flags, _QUALITY_BITS)


MOVING, OPEN, CLOSED, BAD = Bits(0, 2), Bits(2, 2), Bits(1, 2), Bits(3, 2)
"""Dbpos: 00, 01, 10 and 11 in wire order."""


@dataclass(frozen=True, slots=True)
class UtcTime:
    """A time stamp: seconds 4 | binary fraction 3 | TimeQuality 1."""

    content: bytes

    @classmethod
    def of(cls, unix_s: float, time_quality: int) -> "UtcTime":
        return cls((int(unix_s * 2**24) % 2**56).to_bytes(7) + time_quality.to_bytes(1))


Value: TypeAlias = "bool | int | Bits | UtcTime | bytes | tuple[Value, ...]"
"""Types that the relay has no use for stay bytes."""


@dataclass(frozen=True, slots=True)
class Control:
    """What stays the same from frame to frame."""

    gocb_ref: str
    dataset: str
    header: FrameHeader
    conf_rev: int = 1
    needs_commissioning: bool = False
    go_id: str | None = None
    """For publishing. Without it the goID is `gocb_ref`."""


@dataclass(frozen=True, slots=True)
class Message:
    """One frame, decoded."""

    control: Control
    st_num: int
    sq_num: int
    time_to_live_s: float
    values: tuple[Value, ...]
    simulated: bool
    changed: UtcTime
    """`t`: when the publisher entered this state."""


def decode(frame: bytes) -> Message:
    """Raises FrameError unless this is a whole GOOSE frame."""
    header, span = ethernet.parse(frame, ethernet.GOOSE)
    pdu = Fields(frame, Fields(frame, span).span(0x61, "goosePdu"))
    values = _all_data(frame[slice(*pdu.span(0xAB, "allData"))])
    if len(values) != pdu.number(0x8A, "numDatSetEntries"):
        raise FrameError("numDatSetEntries is not the number of values")
    names = pdu.text(0x80, "gocbRef"), pdu.text(0x82, "datSet")
    return Message(
        Control(*names, header, pdu.number(0x88, "confRev"), pdu.flag(0x89)),
        pdu.number(0x85, "stNum"),
        pdu.number(0x86, "sqNum"),
        pdu.number(0x81, "timeAllowedToLive") / 1000,
        values,
        header.simulated or pdu.flag(0x87),
        UtcTime(frame[slice(*pdu.spans.get(0x84, (0, 0)))]),
    )


class MessageEncoder:
    """Makes the frames of one control block. What never changes is encoded once, to keep a trip's way short."""

    def __init__(self, control: Control) -> None:
        self._start = control.header.frame(ethernet.GOOSE, b"")
        self._length_at = ethernet.type_offset(self._start) + 4
        self._gocb_ref = ber.encode(0x80, control.gocb_ref.encode())
        go_id = control.go_id or control.gocb_ref
        self._names = ber.encode(0x82, control.dataset.encode()) + ber.encode(0x83, go_id.encode())
        self._flags = (
            ber.encode(0x87, bytes([control.header.simulated]))
            + _unsigned(0x88, control.conf_rev)
            + ber.encode(0x89, bytes([control.needs_commissioning]))
        )

    def frame(
        self, members: Sequence[bytes], changed: UtcTime, st_num: int, sq_num: int, time_to_live_s: float
    ) -> bytes:
        """`members` come from `encode_member`."""
        fields = (
            self._gocb_ref,
            _unsigned(0x81, round(1000 * time_to_live_s)),
            self._names,
            ber.encode(0x84, changed.content),
            _unsigned(0x85, st_num),
            _unsigned(0x86, sq_num),
            self._flags,
            _unsigned(0x8A, len(members)),
            ber.encode(0xAB, b"".join(members)),
        )
        pdu, at = ber.encode(0x61, b"".join(fields)), self._length_at
        return self._start[:at] + (len(pdu) + 8).to_bytes(2) + self._start[at + 2 :] + pdu


def encode_member(value: bool | Bits) -> bytes:
    if isinstance(value, bool):
        return ber.encode(0x83, bytes([value]))
    padding = -value.size % 8
    wire_order = int(f"{value.value:0{value.size}b}"[::-1], 2) << padding
    return ber.encode(0x84, bytes([padding]) + wire_order.to_bytes((value.size + padding) // 8))


def _unsigned(tag: int, number: int) -> bytes:
    return ber.encode(tag, number.to_bytes(number.bit_length() // 8 + 1))


@lru_cache(maxsize=256)  # nearly every frame repeats its publisher's last
def _all_data(content: bytes) -> tuple[Value, ...]:
    return _values(content, (0, len(content)), 0)


def _values(frame: bytes, span: Span, depth: int) -> tuple[Value, ...]:
    if depth > _DEEPEST_STRUCTURE:
        raise FrameError("structures are nested too deeply")
    return tuple(
        _values(frame, at, depth + 1) if tag in (0xA1, 0xA2) else _value(tag, frame[at[0] : at[1]])
        for tag, at in ber.elements(frame, span)
    )


def _value(tag: int, content: bytes) -> Value:
    if tag == 0x83 and content:
        return any(content)
    if tag in (0x85, 0x86):
        return int.from_bytes(content, signed=tag == 0x85)
    if tag == 0x84 and len(content) > 1 and content[0] < 8:
        size = 8 * (len(content) - 1) - content[0]
        return Bits(int(f"{int.from_bytes(content[1:]) >> content[0]:0{size}b}"[::-1], 2), size)
    return UtcTime(content) if tag == 0x91 else content
