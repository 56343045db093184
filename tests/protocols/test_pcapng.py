import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols import pcap


def block(order, kind, body):
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


def section(order):
    return block(order, 0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))


def interface(order, resolution=None, offset_s=0, link_type=1):
    options = b"" if resolution is None else struct.pack(order + "HHB3x", 9, 1, resolution)
    options += struct.pack(order + "HHq4x", 14, 8, offset_s)
    return block(order, 1, struct.pack(order + "HHI", link_type, 0, 0) + options)


def packet(order, number, ticks, frame):
    return block(order, 6, struct.pack(order + "5I", number, *divmod(ticks, 2**32), 4, 4) + frame)


MIXED = b"".join(
    [
        section("<"),
        interface("<", link_type=113),
        interface("<"),
        interface("<", 9),
        packet("<", 0, 0, b"any "),
        packet("<", 1, 100_500_000, b"usec"),
        packet("<", 2, 101_250_000_000, b"nsec"),
        section(">"),
        interface(">", 0x8A, offset_s=100),
        packet(">", 0, 2048, b"2^10"),
    ]
)


def test_each_interface_has_its_own_time_resolution(tmp_path):
    (tmp_path / "c").write_bytes(MIXED)
    assert list(pcap.read(tmp_path / "c")) == [(100.5, b"usec"), (101.25, b"nsec"), (102, b"2^10")]


def test_a_capture_without_ethernet_is_refused(tmp_path):
    (tmp_path / "c").write_bytes(section("<") + interface("<", link_type=113) + packet("<", 0, 0, b"any "))
    with pytest.raises(pcap.CaptureError, match="not of Ethernet"):
        list(pcap.read(tmp_path / "c"))


@given(st.integers(0, len(MIXED)), st.integers(0, 4), st.binary(max_size=4))
def test_damage_is_read_or_refused_but_never_crashes(tmp_path_factory, at, cut, put):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(MIXED[:at] + put + MIXED[at + cut :])
    try:
        assert len(list(pcap.read(path))) <= 4
    except pcap.CaptureError as error:
        assert str(error)
