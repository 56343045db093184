"""Publishes a GOOSE through libiec61850, with the retransmission that its publisher lacks."""

import os
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from ctypes import c_bool, c_char_p, c_int, c_uint32, c_uint64, c_void_p
from pathlib import Path

from protocols import link
from protocols.ethernet import mac_bytes
from protocols.goose.codec import Bits, Control
from protocols.libiec61850 import function

FIRST_REPEAT_S = 0.002
TIME_TO_LIVE_INTERVALS = 3

_create = function("GoosePublisher_createEx", c_void_p, c_char_p, c_char_p, c_bool)
_destroy = function("GoosePublisher_destroy", None, c_void_p)
_publish = function("GoosePublisher_publish", c_int, c_void_p, c_void_p)
_next_state = function("GoosePublisher_increaseStNum", c_uint64, c_void_p)
_set_time_to_live = function("GoosePublisher_setTimeAllowedToLive", None, c_void_p, c_uint32)
_set_boolean = function("MmsValue_setBoolean", None, c_void_p, c_bool)
_set_bits = function("MmsValue_setBitStringFromInteger", None, c_void_p, c_uint32)


class Publisher:
    """Sends nothing until `repeat` is first called. Times are of any one monotonic clock."""

    def __init__(
        self, interface: str, control: Control, values: Sequence[bool | Bits], heartbeat_s: float = 1
    ) -> None:
        """The source address is the interface's, not the header's."""
        self._handle = _open(interface, control)
        self._heartbeat_s = heartbeat_s
        self._interval_s = FIRST_REPEAT_S
        self.due_s = float("-inf")
        """When `repeat` next has something to send."""
        self._values = list(values)
        self._members = [_new_member(value) for value in values]
        self._dataset = function("LinkedList_create", c_void_p)()
        for member in self._members:
            function("LinkedList_add", None, c_void_p, c_void_p)(self._dataset, member)

    def publish(self, values: Sequence[bool | Bits], now_s: float) -> None:
        """If any value has changed, send a new state at once."""
        changed = False
        for member, old, new in zip(self._members, self._values, values, strict=True):
            if old is not new and old != new:
                _set(member, new)
                changed = True
        if changed:
            self._values = list(values)
            _next_state(self._handle)
            self._interval_s = FIRST_REPEAT_S
            self._send(now_s)

    def repeat(self, now_s: float) -> None:
        """Send the present state again if that is due."""
        if now_s >= self.due_s:
            self._send(now_s)

    def close(self) -> None:
        if self._handle:
            _destroy(self._handle)
            for member in self._members:
                function("MmsValue_delete", None, c_void_p)(member)
            function("LinkedList_destroyStatic", None, c_void_p)(self._dataset)
            self._handle, self._members, self.due_s = None, [], float("inf")

    def _send(self, now_s: float) -> None:
        _set_time_to_live(self._handle, round(1000 * TIME_TO_LIVE_INTERVALS * self._interval_s))
        if _publish(self._handle, self._dataset):
            raise link.LinkError("The GOOSE does not fit into one frame: shorten its names or its dataset.")
        self.due_s = now_s + self._interval_s
        self._interval_s = min(2 * self._interval_s, self._heartbeat_s)


def _open(interface: str, control: Control) -> int | None:
    header = control.header
    parameters = struct.pack(  # CommParameters
        "BHH6s", header.vlan_priority, header.vlan_id or 0, header.appid, mac_bytes(header.destination)
    )
    with link.open_socket(interface) as ours:
        before = _packet_sockets()
        handle: int | None = _create(parameters, interface.encode(), header.vlan_id is not None)
        if not handle:
            raise link.LinkError(f"libiec61850 cannot send on {interface}: name an Ethernet interface.")
        # The library's socket blocks, and takes a copy of every frame on the machine. Ours does neither.
        for descriptor in _packet_sockets() - before:
            os.dup2(ours.fileno(), descriptor, inheritable=False)
    go_id = control.go_id or control.gocb_ref
    for name, text in (("GoCbRef", control.gocb_ref), ("DataSetRef", control.dataset), ("GoID", go_id)):
        function(f"GoosePublisher_set{name}", None, c_void_p, c_char_p)(handle, text.encode())
    function("GoosePublisher_setConfRev", None, c_void_p, c_uint32)(handle, control.conf_rev)
    for name, flag in (("Simulation", header.simulated), ("NeedsCommission", control.needs_commissioning)):
        function(f"GoosePublisher_set{name}", None, c_void_p, c_bool)(handle, flag)
    return handle


def _packet_sockets() -> set[int]:
    found = set()
    for entry in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            probe = socket.socket(fileno=int(entry.name))
            if probe.family == socket.AF_PACKET:
                found.add(probe.fileno())
            probe.detach()
    return found


def _new_member(value: bool | Bits) -> int:
    member: int
    if isinstance(value, Bits):
        member = function("MmsValue_newBitString", c_void_p, c_int)(value.size)
    else:
        member = function("MmsValue_newBoolean", c_void_p, c_bool)(False)
    _set(member, value)
    return member


def _set(member: int, value: bool | Bits) -> None:
    if isinstance(value, Bits):
        _set_bits(member, value.value)
    else:
        _set_boolean(member, value)
