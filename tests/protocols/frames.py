"""GOOSE frames made without a socket."""

from protocols import ber
from protocols.ethernet import GOOSE
from protocols.goose.codec import Bits, UtcTime


def member(value):
    if isinstance(value, bool):
        return ber.encode(0x83, bytes([value]))
    if isinstance(value, Bits):
        padding = -value.size % 8
        bits = f"{value.value:0{value.size}b}"[::-1] + "0" * padding
        return ber.encode(0x84, bytes([padding]) + int(bits, 2).to_bytes(len(bits) // 8))
    if isinstance(value, UtcTime):
        return ber.encode(0x91, value.content)
    if isinstance(value, tuple):
        return ber.encode(0xA2, b"".join(map(member, value)))
    return ber.encode(0x85, value.to_bytes(4, signed=True))


def goose_frame(control, values, st_num=1, sq_num=0, time_to_live_ms=2000):
    fields = {
        0x80: control.gocb_ref.encode(),
        0x81: time_to_live_ms.to_bytes(4),
        0x82: control.dataset.encode(),
        0x84: bytes(8),
        0x85: st_num.to_bytes(5),
        0x86: sq_num.to_bytes(5),
        0x87: bytes([control.header.simulated]),
        0x88: control.conf_rev.to_bytes(4),
        0x89: bytes([control.needs_commissioning]),
        0x8A: len(values).to_bytes(2),
        0xAB: b"".join(map(member, values)),
    }
    pdu = b"".join(ber.encode(tag, content) for tag, content in fields.items())
    return control.header.frame(GOOSE, ber.encode(0x61, pdu))
