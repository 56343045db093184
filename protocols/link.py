"""Raw sockets on a network interface (Linux)."""

import ctypes
import errno
import fcntl
import os
import socket
import struct
from collections.abc import Collection
from typing import Protocol

import numpy as np

from protocols.ethernet import TAG_BYTES, Frames

_SO_ATTACH_FILTER = 26
_SIOCGIFFLAGS, _IFF_UP_AND_RUNNING = 0x8913, 0x41
# Classic BPF: A is the accumulator, and X the offset of the EtherType.
_SET_X, _LOAD_HALF_WORD_AT_X, _JUMP_IF_EQUAL, _RETURN = 0x01, 0x48, 0x15, 0x06
_X_TO_A, _A_TO_X, _ADD = 0x87, 0x07, 0x04
_ACCEPT, _DROP = (_RETURN, 0, 0, 0xFFFF), (_RETURN, 0, 0, 0)
_MOST_TAGS = 2  # besides the outer VLAN tag, which the kernel has taken off
_MOST_PER_CALL = 1024
_MESSAGE = np.dtype(  # struct mmsghdr
    [
        ("name", np.uintp),
        ("name_length", np.uint32),
        ("vector", np.uintp),
        ("vectors", np.uintp),
        ("control", np.uintp),
        ("control_length", np.uintp),
        ("flags", np.uintp),
        ("sent", np.uintp),
    ],
    align=True,
)
_libc = ctypes.CDLL(None, use_errno=True)


class LinkError(Exception):
    """An interface cannot be used. The text is one sentence with the remedy."""


def open_socket(interface: str) -> socket.socket:
    """A non-blocking packet socket that receives nothing until it is bound to an EtherType."""
    names = [name for _, name in socket.if_nameindex()]
    if interface not in names:
        raise LinkError(f"There is no network interface {interface!r}: name one of {', '.join(names)}.")
    try:
        raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
    except PermissionError:
        raise LinkError(
            f"Raw access to {interface} needs CAP_NET_RAW: run as root, or as the systemd service, "
            "which grants it."
        ) from None
    raw.bind((interface, 0))
    return raw


def accept_only(raw: socket.socket, ether_type: int, appids: Collection[int] | None) -> None:
    """Have the kernel drop every frame of another EtherType, and with `appids` every one with another APPID."""
    program = [(_SET_X, 0, 0, 12)]
    for kind, size in list(TAG_BYTES.items()) * _MOST_TAGS:
        step_over = [(_X_TO_A, 0, 0, 0), (_ADD, 0, 0, size), (_A_TO_X, 0, 0, 0)]
        program += [(_LOAD_HALF_WORD_AT_X, 0, 0, 0), (_JUMP_IF_EQUAL, 0, len(step_over), kind), *step_over]
    program += [(_LOAD_HALF_WORD_AT_X, 0, 0, 0), (_JUMP_IF_EQUAL, 1, 0, ether_type), _DROP]
    program.append(_ACCEPT if appids is None else (_LOAD_HALF_WORD_AT_X, 0, 0, 2))
    for appid in sorted(set(appids or ())):
        program += [(_JUMP_IF_EQUAL, 0, 1, appid), _ACCEPT]
    program.append(_DROP)
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    raw.setsockopt(
        socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(program), ctypes.addressof(code))
    )


def is_up(raw: socket.socket, interface: str) -> bool:
    """The interface exists, is switched on and has a carrier."""
    try:
        answer = fcntl.ioctl(raw, _SIOCGIFFLAGS, struct.pack("16s24x", interface.encode()))
    except OSError:
        return False
    flags: int = struct.unpack_from("H", answer, 16)[0]
    return flags & _IFF_UP_AND_RUNNING == _IFF_UP_AND_RUNNING


class Port(Protocol):
    """What a publisher needs of a `Transmitter`."""

    interface: str
    address: bytes
    problem: str | None

    def send(self, frame: bytes) -> bool: ...

    def close(self) -> None: ...


class Transmitter:
    """Sends single frames without ever blocking, and knows whether the last one left."""

    def __init__(self, interface: str) -> None:
        """Raises LinkError."""
        self.interface = interface
        self._socket = open_socket(interface)
        self.address: bytes = self._socket.getsockname()[4]
        self.problem: str | None = None
        """Why the last frame did not leave."""
        if len(self.address) != 6:
            self._socket.close()
            raise LinkError(f"{interface} has no Ethernet address: name an Ethernet interface.")

    def send(self, frame: bytes) -> bool:
        try:
            if self.problem is not None or not self._sent(frame):
                self._socket.bind((self.interface, 0))  # an interface that was made again has a new index
                self._socket.send(frame)
        except OSError as error:
            self.problem = error.strerror
        else:  # without a carrier the kernel takes the frame, and drops it
            self.problem = None if is_up(self._socket, self.interface) else "it has no carrier"
        return self.problem is None

    def close(self) -> None:
        self._socket.close()

    def _sent(self, frame: bytes) -> bool:
        try:
            return bool(self._socket.send(frame))
        except OSError:
            return False


class Sender:
    """Sends batches of frames with few system calls."""

    def __init__(self, interface: str) -> None:
        self._socket = open_socket(interface)
        self._socket.setblocking(True)
        self._vectors = np.zeros((_MOST_PER_CALL, 2), np.uintp)
        self._messages = np.zeros(_MOST_PER_CALL, _MESSAGE)
        self._messages["vector"] = self._vectors.ctypes.data + self._vectors.strides[0] * np.arange(
            _MOST_PER_CALL
        )
        self._messages["vectors"] = 1
        self._address = ctypes.c_void_p(self._messages.ctypes.data)

    def send(self, frames: Frames) -> int:
        """Returns how many left; fewer than all while the link is down."""
        data = np.ascontiguousarray(frames.data)
        starts = data.ctypes.data + data.shape[1] * np.arange(len(data))
        done = 0
        while count := min(len(data) - done, _MOST_PER_CALL):
            self._vectors[:count, 0] = starts[done : done + count]
            self._vectors[:count, 1] = frames.lengths[done : done + count]
            sent = _libc.sendmmsg(self._socket.fileno(), self._address, count, 0)
            if sent >= 0:
                done += sent
            elif (code := ctypes.get_errno()) in (errno.ENETDOWN, errno.ENOBUFS, errno.ENXIO):
                break
            elif code != errno.EINTR:
                raise OSError(code, os.strerror(code))
        return done

    def close(self) -> None:
        self._socket.close()
