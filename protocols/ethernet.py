"""What SV and GOOSE frames share, and batches of frames.

destination 6 | source 6 | [0x8100, priority and VLAN 2] | [0x892F, HSR path and size 2, sequence 2] | EtherType 2 |
APPID 2 | length from APPID on 2 | Reserved1 2 | Reserved2 2 | PDU | [padding] | [PRP trailer]
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from protocols.ber import FrameError, Span

SV, GOOSE = 0x88BA, 0x88B8
LONGEST_FRAME = 1536
VLAN, SERVICE_VLAN, HSR = 0x8100, 0x88A8, 0x892F
TAG_BYTES = {VLAN: 4, SERVICE_VLAN: 4, HSR: 6}
"""What may stand before the EtherType, in any order."""
_SIMULATED = 0x8000
_FIELDS = struct.Struct("!HHHHH")

# Quality as SV carries it; GOOSE's bit string is turned into the same.
VALIDITY, INVALID, TEST, DERIVED = 0x3, 0x1, 0x800, 0x2000

Bytes = NDArray[np.uint8]


@dataclass(frozen=True, slots=True)
class FrameHeader:
    """What an SV or GOOSE frame says before its PDU."""

    appid: int
    destination: str = "01-0C-CD-04-00-00"
    source: str = "02-00-00-00-00-01"
    vlan_id: int | None = 0
    """None for an untagged frame."""
    vlan_priority: int = 4
    simulated: bool = False
    hsr: bool = False
    """It came with an HSR tag, so a second copy is on its way round the ring. Never sent."""

    def frame(self, ether_type: int, pdu: bytes) -> bytes:
        tag = (
            b"" if self.vlan_id is None else struct.pack("!HH", VLAN, self.vlan_priority << 13 | self.vlan_id)
        )
        fields = _FIELDS.pack(ether_type, self.appid, len(pdu) + 8, _SIMULATED * self.simulated, 0)
        return mac_bytes(self.destination) + mac_bytes(self.source) + tag + fields + pdu


def mac_bytes(text: str) -> bytes:
    return bytes.fromhex(text.replace("-", "").replace(":", ""))


def mac_text(address: bytes) -> str:
    return address.hex("-").upper()


def _tags(frame: bytes) -> Iterator[tuple[int, int]]:
    """The kind and the offset of each tag."""
    at = 12
    while (kind := int.from_bytes(frame[at : at + 2])) in TAG_BYTES:
        yield kind, at
        at += TAG_BYTES[kind]


def type_offset(frame: bytes) -> int:
    """Where the EtherType lies, after any tags."""
    at = 12
    while size := TAG_BYTES.get(int.from_bytes(frame[at : at + 2])):
        at += size
    return at


def hsr_fields(frame: bytes) -> list[Span]:
    """Where an HSR tag has its path and sequence number, which differ from frame to frame."""
    return [(at + 2, at + TAG_BYTES[HSR]) for kind, at in _tags(frame) if kind == HSR]


def untagged(frame: bytes) -> bytes:
    """The frame without its VLAN and HSR tags."""
    return frame[:12] + frame[type_offset(frame) :]


def ether_type(frame: bytes) -> int:
    at = type_offset(frame)
    return int.from_bytes(frame[at : at + 2])


def appid(frame: bytes) -> int | None:
    """None if the frame ends before it."""
    at = type_offset(frame) + 2
    return int.from_bytes(frame[at : at + 2]) if len(frame) >= at + 2 else None


def parse(frame: bytes, wanted_type: int) -> tuple[FrameHeader, Span]:
    """The header, and where the PDU lies."""
    at, tags = type_offset(frame), dict(_tags(frame))
    if len(frame) < at + _FIELDS.size:
        raise FrameError("the header is cut short")
    found_type, found_appid, length, reserved, _ = _FIELDS.unpack_from(frame, at)
    if found_type != wanted_type:
        raise FrameError(f"the EtherType is {found_type:#06x}")
    if not 8 <= length <= len(frame) - at - 2:
        raise FrameError("the frame is shorter than its length field says")
    vlan_id, priority = None, 0
    if vlan_at := tags.get(VLAN) or tags.get(SERVICE_VLAN):
        priority, vlan_id = frame[vlan_at + 2] >> 5, int.from_bytes(frame[vlan_at + 2 : vlan_at + 4]) & 0xFFF
    destination, source = mac_text(frame[:6]), mac_text(frame[6:12])
    header = FrameHeader(
        found_appid, destination, source, vlan_id, priority, bool(reserved & _SIMULATED), HSR in tags
    )
    return header, (at + _FIELDS.size, at + 2 + length)


@dataclass(frozen=True, slots=True)
class Frames:
    """Frames in order, one a row. Rows are a multiple of 8 bytes wide, and padded with anything."""

    data: Bytes
    lengths: NDArray[np.integer]
    times_s: NDArray[np.float64]
    """When each arrived, in Unix time."""

    @classmethod
    def of(cls, frames: Sequence[bytes], times_s: Sequence[float] | float = 0.0) -> Self:
        lengths = np.array([len(frame) for frame in frames], np.int64)
        width = -(-int(lengths.max(initial=1)) // 8) * 8
        data = np.frombuffer(b"".join(frame.ljust(width, b"\0") for frame in frames), np.uint8)
        return cls(data.reshape(-1, width), lengths, np.zeros(len(frames)) + times_s)

    def __len__(self) -> int:
        return len(self.lengths)

    def __iter__(self) -> Iterator[bytes]:
        return map(self.frame, range(len(self)))

    def frame(self, row: int) -> bytes:
        return self.data[row, : self.lengths[row]].tobytes()
