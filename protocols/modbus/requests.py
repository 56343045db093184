"""What a Modbus server answers to one request, each given without its TCP header.

    function | first address 2 | then, by function:          answer:

     1       count 2                                         function | bytes | bits, the lowest first
     3, 4    count 2                                         function | bytes | registers
     5       FF00 on, 0000 off                               the request
    15       count 2 | bytes | bits, the lowest first        its first 5 bytes

A refusal is the function plus 80, and an exception code.
"""

import struct
from collections.abc import Callable, Collection, Sequence

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
_READ_COILS, _READ_REGISTERS, _WRITE_COIL, _WRITE_COILS = 1, (3, 4), 5, 15
_MOST_REGISTERS, _MOST_READ_COILS, _MOST_WRITTEN_COILS = 125, 2000, 1968  # what fits one frame
_COIL_VALUES = {b"\xff\0": True, b"\0\0": False}
_SHORTEST = 5


def refused(request: bytes, code: int) -> bytes:
    return bytes([request[0] | 0x80, code])


def answer_registers(request: bytes, registers: Sequence[int]) -> bytes:
    """Read-only registers, as both input and holding registers."""
    if request[0] not in _READ_REGISTERS:
        return refused(request, ILLEGAL_FUNCTION)
    wanted = _addresses(request)
    if len(request) != _SHORTEST or not 1 <= len(wanted) <= _MOST_REGISTERS:
        return refused(request, ILLEGAL_VALUE)
    if wanted.stop > len(registers):
        return refused(request, ILLEGAL_ADDRESS)
    values = registers[wanted.start : wanted.stop]
    return struct.pack(f"!BB{len(values)}H", request[0], 2 * len(values), *values)


class CoilBank:
    """Outputs that can be written and read back. The gaps between them read as off."""

    def __init__(self, coils: Collection[int], on_write: Callable[[int, bool], None]) -> None:
        self._states = dict.fromkeys(coils, False)
        self._on_write = on_write

    def answer(self, request: bytes) -> bytes:
        if request[0] == _READ_COILS:
            return self._read(request)
        if request[0] not in (_WRITE_COIL, _WRITE_COILS):
            return refused(request, ILLEGAL_FUNCTION)
        if not (written := _written(request)):
            return refused(request, ILLEGAL_VALUE)
        if written.keys() - self._states.keys():
            return refused(request, ILLEGAL_ADDRESS)
        self._states |= written
        for coil, on in written.items():
            self._on_write(coil, on)
        return request[:_SHORTEST]

    def _read(self, request: bytes) -> bytes:
        wanted = _addresses(request)
        if len(request) != _SHORTEST or not 1 <= len(wanted) <= _MOST_READ_COILS:
            return refused(request, ILLEGAL_VALUE)
        if wanted[-1] > max(self._states, default=0) | 15:  # a device's coils come in words
            return refused(request, ILLEGAL_ADDRESS)
        bits = sum(self._states.get(coil, False) << place for place, coil in enumerate(wanted))
        return bytes([_READ_COILS, _bytes_for(wanted)]) + bits.to_bytes(_bytes_for(wanted), "little")


def _addresses(request: bytes) -> range:
    first = int.from_bytes(request[1:3])
    return range(first, first + int.from_bytes(request[3:5]))


def _bytes_for(coils: range) -> int:
    return (len(coils) + 7) // 8


def _written(request: bytes) -> dict[int, bool]:
    """Each coil's new value; none if the request is malformed."""
    coils = _addresses(request)
    if request[0] == _WRITE_COIL:
        return {coils.start: _COIL_VALUES[request[3:]]} if request[3:] in _COIL_VALUES else {}
    data = request[_SHORTEST + 1 :]
    if (
        not data
        or len(coils) > _MOST_WRITTEN_COILS
        or not request[_SHORTEST] == len(data) == _bytes_for(coils)
    ):
        return {}
    bits = int.from_bytes(data, "little")
    return {coil: bool(bits >> place & 1) for place, coil in enumerate(coils)}
