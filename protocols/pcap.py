"""Reads pcap and pcapng captures of Ethernet, and writes pcap."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import dpkt

from protocols import pcapng

MAX_BYTES = 4 << 30
_ETHERNET = 1
_PCAP = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d", b"\xa1\xb2\xcd\x34")
_LONGEST_BLOCK = 1 << 20


class CaptureError(ValueError):
    """The text names the cause."""


class CutShortError(CaptureError):
    """The file ends or is damaged in mid-frame. The frames before that are sound."""


class _Bounded:
    """Keeps a damaged length field from asking for gigabytes, and notices a read that falls short."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.name = file.name

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _LONGEST_BLOCK or 0 < len(data := self._file.read(size)) < size:
            raise EOFError
        return data


def is_capture(path: Path) -> bool:
    """By the file's first bytes; False if it cannot be read."""
    try:
        with path.open("rb") as file:
            magic = file.read(4)
    except OSError:
        return False
    return magic == pcapng.MAGIC or magic in _PCAP or magic[::-1] in _PCAP


def read(path: Path) -> Iterator[tuple[float, bytes]]:
    """Each Ethernet frame with its Unix time."""
    count = 0
    try:
        with path.open("rb") as file:
            if path.stat().st_size > MAX_BYTES:
                raise CaptureError(f"The capture is larger than {MAX_BYTES >> 30} GB: cut it with editcap.")
            foreign = False
            for link_type, time_s, frame in _packets(_Bounded(file), file.peek(4)[:4]):
                if link_type == _ETHERNET:
                    count += 1
                    yield time_s, frame
                else:
                    foreign = True
            if foreign and not count:
                raise CaptureError("The capture is not of Ethernet: capture on the interface, not on 'any'.")
    except CaptureError:
        raise
    except OSError as error:
        raise CaptureError(f"The capture cannot be read: {error.strerror}.") from None
    except (dpkt.Error, struct.error, EOFError, ValueError, ArithmeticError):
        if count:
            raise CutShortError(f"The capture is cut short or damaged after frame {count}.") from None
        raise CaptureError("The file is not a pcap or pcapng capture, or its header is damaged.") from None


def _packets(file: _Bounded, magic: bytes) -> Iterator[tuple[int, float, bytes]]:
    if magic == pcapng.MAGIC:
        return pcapng.packets(file.read)
    reader = dpkt.pcap.Reader(file)
    return ((reader.datalink(), float(time_s), frame) for time_s, frame in reader)


def write(file: BinaryIO, frames: Iterable[tuple[float, bytes]]) -> None:
    """A whole capture, from frames with their Unix times."""
    dpkt.pcap.Writer(file, snaplen=65535).writepkts(frames)
