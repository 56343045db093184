"""Receives frames through a TPACKET_V2 ring, as numpy views and without a system call.

A slot: status 4 | length 4 | captured length 4 | offsets 4 | seconds 4 | nanoseconds 4 | ... | frame at 66
"""

import mmap
import socket
import struct
from collections.abc import Collection

import numpy as np

from protocols import link
from protocols.ethernet import LONGEST_FRAME, Frames
from protocols.memory_order import barrier

_SOL_PACKET = 263
_ADD_MEMBERSHIP, _RX_RING, _STATISTICS, _VERSION, _IGNORE_OUTGOING = 1, 5, 6, 10, 23
_TPACKET_V2, _PROMISCUOUS, _FILLED = 1, 1, 1
_EVERY_ETHER_TYPE = 3  # the filter chooses, since an HSR tag hides the EtherType from the kernel
_FRAME_AT = 66  # the kernel aligns what follows the 14-byte Ethernet header to 16
_SLOT = 2048 - 64  # an odd number of cache lines, so that the slots' heads do not evict each other
_FIRST_LOOK = 64


class Ring:
    """The frames of one EtherType that arrive on an interface, in memory shared with the kernel."""

    def __init__(
        self, interface: str, ether_type: int, slots: int, appids: Collection[int] | None = None
    ) -> None:
        """Holds at least `slots` frames of this EtherType, and with `appids` only those."""
        self.interface = interface
        self._socket = link.open_socket(interface)
        per_block = mmap.PAGESIZE // 64
        blocks = -(-slots // per_block)
        self._slots = blocks * per_block
        try:
            self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
            request = struct.pack("IIII", per_block * _SLOT, blocks, _SLOT, self._slots)
            self._socket.setsockopt(_SOL_PACKET, _RX_RING, request)
            memory = mmap.mmap(self._socket.fileno(), self._slots * _SLOT)
            self._socket.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
            link.accept_only(self._socket, ether_type, appids)
            self._bind()
        except OSError as error:
            self._socket.close()
            raise link.LinkError(
                f"A receive buffer of {self._slots * _SLOT >> 20} MB on {interface} was refused "
                f"({error.strerror}): free memory, or lower max_age_s."
            ) from None
        self._words = np.frombuffer(memory, np.uint32).reshape(self._slots, -1)
        self._data = self._words.view(np.uint8)[:, _FRAME_AT : _FRAME_AT + LONGEST_FRAME]
        self._status = self._words[:, 0]
        self._next = 0
        self._held = 0

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def waiting(self) -> bool:
        """There is a frame that has not been taken."""
        return self.holds(1)

    def holds(self, frames: int) -> bool:
        """At least so many frames, one or more, have not been taken."""
        return bool(self._status.item((self._next + self._held + frames - 1) % self._slots) & _FILLED)

    def take(self) -> list[Frames]:
        """Every waiting frame, in at most two parts. They are valid until `release`."""
        parts = []
        while self._held < self._slots and self.waiting:
            start = (self._next + self._held) % self._slots
            end = self._end_of_filled(start, min(self._slots, start + self._slots - self._held))
            barrier()  # read no slot before its status
            words = self._words[start:end]
            lengths = np.minimum(words[:, 2], LONGEST_FRAME)
            parts.append(Frames(self._data[start:end], lengths, words[:, 4] + words[:, 5] * 1e-9))
            self._held += end - start
            if end < self._slots:
                break
        return parts

    def copies(self) -> list[tuple[float, bytes]]:
        """Every waiting frame with its Unix time: the slow way, for when frames are few."""
        frames = [pair for part in self.take() for pair in zip(part.times_s.tolist(), part, strict=True)]
        self.release()
        return frames

    def release(self) -> None:
        """Give the taken slots back to the kernel."""
        if self._held:
            barrier()  # give back no slot before it has been read
            end = self._next + self._held
            self._status[self._next : end] = 0
            if end > self._slots:
                self._status[: end - self._slots] = 0
            self._next, self._held = end % self._slots, 0

    def dropped(self) -> int:
        """Frames that found the ring full since the last call."""
        count: int = struct.unpack("II", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]
        return count

    def link_up(self) -> bool:
        """Also finds the interface again if it was removed and has come back."""
        self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)  # or poll() reports it for ever
        if not link.is_up(self._socket, self.interface):
            return False
        try:
            if self._socket.getsockname()[0] != self.interface:
                self._bind()
        except OSError:
            return False
        return True

    def close(self) -> None:
        """The memory goes when the last view of it does."""
        self._socket.close()

    def _bind(self) -> None:
        # Asking for all multicast is not enough: Intel's igb and e1000e then still drop tagged frames.
        membership = struct.pack("iHH8x", socket.if_nametoindex(self.interface), _PROMISCUOUS, 0)
        self._socket.setsockopt(_SOL_PACKET, _ADD_MEMBERSHIP, membership)
        self._socket.bind((self.interface, _EVERY_ETHER_TYPE))

    def _end_of_filled(self, start: int, limit: int) -> int:
        # Each slot's head is a cache miss, so leap ahead to an empty one, and then check all before it.
        look = _FIRST_LOOK
        while start + look < limit and self._status.item(start + look) & _FILLED:
            look += look // 2
        filled = self._status[start : min(start + look, limit)] & _FILLED
        first = int(filled.argmin())
        return start + (len(filled) if filled.item(first) else first)
