"""Walks a pcapng file's blocks. dpkt's own reader applies the first interface's time resolution to them all."""

import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

from dpkt import pcapng

MAGIC = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_LEAST_BLOCK = 12  # type, length, and the length again
_PACKET_FIELDS = {pcapng.PCAPNG_BT_EPB: "IIII4x", pcapng.PCAPNG_BT_PB: "H2xIII4x"}
"""Interface, the two halves of the time, and the captured length."""


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int
    offset_s: int


def packets(read: Callable[[int], bytes]) -> Iterator[tuple[int, float, bytes]]:
    """Each packet with its link type and Unix time. Damage raises ValueError, EOFError or a parser's error."""
    order = ""
    interfaces: list[_Interface] = []
    while head := read(_LEAST_BLOCK):
        if head[:4] == MAGIC:  # a new section, as in files that were joined
            order, interfaces = _BYTE_ORDERS.get(head[8:], ""), []
        if not order:
            raise ValueError("no byte order")
        kind, length = struct.unpack_from(order + "II", head)
        block = head + read(length - _LEAST_BLOCK)
        if len(block) != length or block[-4:] != head[4:8]:
            raise EOFError
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(block, order))
        elif fields := _PACKET_FIELDS.get(kind):
            number, high, low, size = struct.unpack_from(order + fields, block, 8)
            at = 8 + struct.calcsize(order + fields)
            if number >= len(interfaces) or at + size > length - 4:
                raise ValueError("a packet fits no interface, or not its block")
            link_type, ticks_per_s, offset_s = interfaces[number]
            yield link_type, offset_s + (high << 32 | low) / ticks_per_s, block[at : at + size]


def _interface(block: bytes, order: str) -> _Interface:
    parsed = (pcapng.InterfaceDescriptionBlockLE if order == "<" else pcapng.InterfaceDescriptionBlock)(block)
    options = {option.code: option.data for option in parsed.opts}
    (resolution,) = struct.unpack("B", options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06"))
    (offset_s,) = struct.unpack(order + "q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return _Interface(parsed.linktype, (2 if resolution & 0x80 else 10) ** (resolution & 0x7F), offset_s)
