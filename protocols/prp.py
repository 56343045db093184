"""Sending as a node of two parallel networks: the Parallel Redundancy Protocol of IEC 62439-3.

Both copies of a frame have one source address, and end in a trailer by which the receiver drops the second:

    sequence number 2 | LAN, A or B, 4 bits | size from the EtherType's end to the trailer's, 12 bits | 88FB

A supervision frame tells the other nodes that this one is on both networks:

    01-15-4E-00-01-00 | source 6 | 88FB | version 0001 | its own sequence number 2 | 14 06 source 6 | 00 00
"""

import struct

from protocols import ethernet

SUFFIX = 0x88FB
TRAILER_BYTES = 6
LIFE_CHECK_S = 2.0
_LANS = (0xA, 0xB)
_LEAST_PAYLOAD = 46  # padding goes before the trailer, which has to be the frame's end
_SUPERVISION_ADDRESS = bytes.fromhex("01154e000100")
_VERSION, _DISCARDS_DUPLICATES = 1, 20


def copies(frame: bytes, sequence: int) -> list[bytes]:
    """The frame for LAN A and for LAN B."""
    payload_at = ethernet.type_offset(frame) + 2
    padded = frame.ljust(payload_at + _LEAST_PAYLOAD, b"\0")
    size = len(padded) - payload_at + TRAILER_BYTES
    return [padded + struct.pack("!HHH", sequence % 0x10000, lan << 12 | size, SUFFIX) for lan in _LANS]


def supervision(source: bytes, number: int) -> bytes:
    """Without its trailer."""
    body = struct.pack("!HHHBB6sH", SUFFIX, _VERSION, number % 0x10000, _DISCARDS_DUPLICATES, 6, source, 0)
    return _SUPERVISION_ADDRESS + source + body
