"""A client's side of reading input registers over Modbus TCP."""

import errno
import socket
import struct

_READ_INPUT_REGISTERS = 4
_HEAD_BYTES = 9  # the TCP header, the function, and a byte count or an exception code


def read_registers(link: socket.socket, first: int, count: int) -> tuple[int, ...]:
    """Waits for as long as the socket's time-out. Raises OSError for anything but the registers."""
    link.sendall(struct.pack("!HHHBBHH", 1, 0, 6, 1, _READ_INPUT_REGISTERS, first, count))
    head = _receive(link, _HEAD_BYTES)
    if head[7] == _READ_INPUT_REGISTERS | 0x80:
        raise OSError(errno.EPROTO, f"it refuses a read with exception {head[8]}")
    if head != struct.pack("!HHHBBB", 1, 0, 3 + 2 * count, 1, _READ_INPUT_REGISTERS, 2 * count):
        raise OSError(errno.EPROTO, "its answer does not fit the request")
    return struct.unpack(f"!{count}H", _receive(link, 2 * count))


def _receive(link: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (part := link.recv(size - len(data))):
            raise OSError(errno.ECONNRESET, "it hangs up")
        data += part
    return data
