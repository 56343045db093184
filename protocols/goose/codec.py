"""The GOOSE frame.

61 goosePdu | 80 gocbRef | 81 timeAllowedToLive | 82 datSet | [83 goID] | 84 t | 85 stNum | 86 sqNum |
[87 simulation] | 88 confRev | [89 ndsCom] | 8A numDatSetEntries | AB allData
"""

from dataclasses import dataclass
from typing import TypeAlias

from protocols import ber, ethernet
from protocols.ber import Fields, FrameError, Span
from protocols.ethernet import Header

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

Value: TypeAlias = "bool | int | Bits | bytes | tuple[Value, ...]"
"""Types that the relay has no use for stay bytes."""


@dataclass(frozen=True, slots=True)
class Control:
    """What stays the same from frame to frame."""

    gocb_ref: str
    dataset: str
    header: Header
    conf_rev: int = 1
    needs_commissioning: bool = False
    go_id: str | None = None
    """For publishing. Without it the goID is `gocb_ref`."""


@dataclass(frozen=True, slots=True)
class Message:
    control: Control
    st_num: int
    sq_num: int
    time_to_live_s: float
    values: tuple[Value, ...]
    simulated: bool


def decode(frame: bytes) -> Message:
    """Raises FrameError unless this is a whole GOOSE frame."""
    header, span = ethernet.parse(frame, ethernet.GOOSE)
    pdu = Fields(frame, Fields(frame, span).span(0x61, "goosePdu"))
    values = _values(frame, pdu.span(0xAB, "allData"), 0)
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
    )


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
    return content
