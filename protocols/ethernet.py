"""What SV and GOOSE frames share, and batches of frames.

destination 6 | source 6 | [0x8100, priority and VLAN 2] | EtherType 2 |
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
_TAGS = (b"\x81\x00", b"\x88\xa8")
_SIMULATED = 0x8000
_FIELDS = struct.Struct("!HHHHH")

# Quality as SV carries it; GOOSE's bit string is turned into the same.
VALIDITY, INVALID, TEST, DERIVED = 0x3, 0x1, 0x800, 0x2000

Bytes = NDArray[np.uint8]


@dataclass(frozen=True, slots=True)
class Header:
    appid: int
    destination: str = "01-0C-CD-04-00-00"
    source: str = "02-00-00-00-00-01"
    vlan_id: int | None = 0
    """None for an untagged frame."""
    vlan_priority: int = 4
    simulated: bool = False

    def frame(self, ether_type: int, pdu: bytes) -> bytes:
        tag = (
            b"" if self.vlan_id is None else _TAGS[0] + (self.vlan_priority << 13 | self.vlan_id).to_bytes(2)
        )
        fields = _FIELDS.pack(ether_type, self.appid, len(pdu) + 8, _SIMULATED * self.simulated, 0)
        return mac_bytes(self.destination) + mac_bytes(self.source) + tag + fields + pdu


def mac_bytes(text: str) -> bytes:
    return bytes.fromhex(text.replace("-", "").replace(":", ""))


def untagged(frame: bytes) -> bytes:
    """The frame as the kernel hands it to a socket."""
    while frame[12:14] in _TAGS:
        frame = frame[:12] + frame[16:]
    return frame


def ether_type(frame: bytes) -> int:
    return int.from_bytes(untagged(frame)[12:14])


def parse(frame: bytes, wanted_type: int) -> tuple[Header, Span]:
    """The header, and where the PDU lies."""
    at = 16 if frame[12:14] in _TAGS else 12
    if len(frame) < at + _FIELDS.size:
        raise FrameError("the header is cut short")
    found_type, appid, length, reserved, _ = _FIELDS.unpack_from(frame, at)
    if found_type != wanted_type:
        raise FrameError(f"the EtherType is {found_type:#06x}")
    if not 8 <= length <= len(frame) - at - 2:
        raise FrameError("the frame is shorter than its length field says")
    control = int.from_bytes(frame[14:16])
    vlan_id, priority = (control & 0xFFF, control >> 13) if at == 16 else (None, 0)
    destination, source = frame[:6].hex("-").upper(), frame[6:12].hex("-").upper()
    header = Header(appid, destination, source, vlan_id, priority, bool(reserved & _SIMULATED))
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
