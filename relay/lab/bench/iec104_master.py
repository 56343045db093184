"""Just enough of an IEC 60870-5-104 master to interrogate a station again and again.

A frame: 68 | length | sent, doubled 2 | received, doubled 2 | ASDU. An odd first number marks one without an ASDU.
"""

import errno
import socket
import struct
from collections.abc import Iterator
from itertools import count
from typing import BinaryIO

_START_DATA = bytes.fromhex("680407000000")
_TEST, _TEST_CONFIRMED = bytes.fromhex("680443000000"), bytes.fromhex("680483000000")
_ACKNOWLEDGES = 1
_HEAD_BYTES = 6
_NUMBERS = 1 << 15
_INTERROGATION, _ACTIVATION, _TERMINATION, _OF_THE_STATION = 100, 6, 10, 20


def interrogations(link: socket.socket, common_address: int) -> Iterator[list[bytes]]:
    """The ASDUs up to the end of each, events among them. Raises OSError."""
    link.sendall(_START_DATA)
    incoming = link.makefile("rb")
    _receive(incoming)  # its confirmation
    request = struct.pack("<BBHH3xB", _INTERROGATION, 1, _ACTIVATION, common_address, _OF_THE_STATION)
    received = 0
    for sent in count():
        link.sendall(_frame(2 * (sent % _NUMBERS), received, request))
        asdus: list[bytes] = []
        while not asdus or (asdus[-1][0], asdus[-1][2]) != (_INTERROGATION, _TERMINATION):
            if (frame := _receive(incoming)) == _TEST:
                link.sendall(_TEST_CONFIRMED)
            elif asdu := frame[_HEAD_BYTES:]:
                asdus.append(asdu)
                received += 1
                link.sendall(_frame(_ACKNOWLEDGES, received))
        yield asdus


def _frame(first: int, received: int, asdu: bytes = b"") -> bytes:
    return struct.pack("<BBHH", 0x68, 4 + len(asdu), first, 2 * (received % _NUMBERS)) + asdu


def _receive(incoming: BinaryIO) -> bytes:
    head = incoming.read(2)
    if len(head) < 2 or len(rest := incoming.read(head[1])) < head[1]:
        raise OSError(errno.ECONNRESET, "it hangs up")
    return head + rest
