"""No frame ends the protection: damaged ones go the whole way, from the sorter through the core to the snapshot."""

import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocols import ber
from protocols.ethernet import GOOSE, LONGEST_FRAME, SV, FrameHeader, Frames, ether_type
from protocols.goose import codec as goose
from relay.service.health import snapshot
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import LiveProtection
from tests.protocols.frames import goose_frame
from tests.relay.service.rig import POSITIONS, Rig

pytestmark = pytest.mark.filterwarnings("error")
SOUND_S = 0.14


@cache
def traffic(encoding):
    rig = Rig(sv=[sv.model_dump() | {"encoding": encoding} for sv in Rig().settings.process_bus.sv])
    rig.run(SOUND_S)
    return rig.settings, rig.wire


def survive(strange, encoding="int32"):
    """Feeds sound traffic with these frames spread over its first half, and checks that it is still followed."""
    relay_settings, wire = traffic(encoding)
    wire = sorted(
        [*wire, *zip(np.linspace(0.02, SOUND_S / 2, len(strange)), strange, strict=True)], key=lambda f: f[0]
    )
    supervisor, driven, now_s = AlarmSupervisor(), [], 0.0
    protection = LiveProtection(relay_settings, supervisor, driven.append, lambda: now_s)
    for now_s in np.arange(0.02, SOUND_S + 0.01, 0.02):
        arrived = [(at_s, frame[:LONGEST_FRAME]) for at_s, frame in wire if now_s - 0.02 <= at_s < now_s]
        kinds = [
            [pair for pair in arrived if (ether_type(pair[1]) == GOOSE) == wanted] for wanted in (False, True)
        ]
        sv, positions = (Frames.of([f for _, f in kind], [t for t, _ in kind]) for kind in kinds)
        protection.tick([(0, sv)], [(0, positions)] * bool(len(positions)), now_s)
        protection.receiver.overhear(sv, positions, now_s)
        protection.review()
        pickle.dumps(snapshot(protection, supervisor, 0))
    assert driven == []
    assert protection.receiver.rows > 0.8 * SOUND_S * 4000


def sv_frame(appid, fields, asdus, tags, trailer):
    asdu = ber.encode(0x30, b"".join(ber.encode(tag, content) for tag, content in sorted(fields.items())))
    pdu = ber.encode(0x60, ber.encode(0x80, bytes([asdus])) + ber.encode(0xA2, asdu * asdus))
    frame = FrameHeader(appid, vlan_id=None).frame(SV, pdu)
    return frame[:12] + tags + frame[12:] + trailer


def sized(usual, most):
    return st.binary(min_size=usual, max_size=usual) | st.binary(max_size=most)


WELL_FORMED_SV = st.builds(
    sv_frame,
    st.sampled_from([0x4100, 0x4101]),
    st.fixed_dictionaries(
        {
            0x80: st.sampled_from([b"VT", b"L1", b"", b"\xff\n{"]),
            0x82: st.integers(0, 700).map(lambda count: count.to_bytes(2)) | sized(2, 3),
            0x83: st.just(b"\0\0\0\1"),
            0x85: st.just(b"\2") | sized(1, 6),
            0x87: st.integers(56, 72).flatmap(lambda size: sized(size, 200)),
        },
        optional={0x81: sized(9, 200), 0x84: sized(8, 12), 0x86: sized(2, 3), 0x89: sized(8, 12)},
    ),
    st.integers(0, 5),
    st.sampled_from([b"", b"\x81\0\0\1", b"\x89\x2f\0\0\0\0", b"\x88\xa8\0\1\x81\0\0\2"]),
    st.binary(max_size=9),
)
MEMBERS = st.recursive(
    st.booleans()
    | st.integers(-9, 9)
    | st.sampled_from([goose.OPEN, goose.BAD, goose.quality(), goose.Bits(1, 1), goose.UtcTime(b"")]),
    lambda inner: st.lists(inner, max_size=4).map(tuple),
    max_leaves=6,
)
WELL_FORMED_GOOSE = st.builds(
    goose_frame, st.just(POSITIONS), st.lists(MEMBERS, max_size=9), *[st.integers(0, 2**32 - 1)] * 3
)
DAMAGE = st.tuples(
    st.integers(0, 2000),
    st.dictionaries(st.integers(0, 130), st.integers(0, 255), max_size=4),
    st.integers(14, 400),
)


@pytest.mark.parametrize("size", range(56, 81))
def test_every_size_of_dataset(size):
    fields = {0x80: b"L1", 0x82: b"\0\x64", 0x83: b"\0\0\0\1", 0x85: b"\2", 0x87: bytes(size)}
    survive([sv_frame(0x4101, fields, asdus, b"", b"") for asdus in (1, 2)])


@settings(max_examples=40)
@given(st.lists(WELL_FORMED_SV | WELL_FORMED_GOOSE, min_size=4, max_size=12))
def test_well_formed_frames_with_any_content(frames):
    survive(frames)


@settings(max_examples=40)
@given(st.lists(DAMAGE, min_size=10, max_size=30))
def test_sound_frames_with_bytes_changed_or_cut_off(damage):
    wire = [frame for _, frame in traffic("int32")[1]]
    positions = [frame for frame in wire if ether_type(frame) == GOOSE]
    picked = [(wire[n] if n % 4 else positions[0], changes, size) for n, changes, size in damage]
    survive(
        [bytes(changes.get(at, b) for at, b in enumerate(frame))[:size] for frame, changes, size in picked]
    )


@pytest.mark.parametrize("value", ["7f800000", "ff800000", "7fa00000", "7f7fffff"])
def test_floats_that_are_no_measurement(value):
    sample = bytes.fromhex(value + "00000000") * 8
    fields = {0x80: b"VT", 0x83: b"\0\0\0\1", 0x85: b"\2", 0x87: sample}
    counts = (
        np.linspace(0.02, SOUND_S / 2, 200) * 4000 + 4
    )  # just ahead of the sound ones, so that these are used
    survive([sv_frame(0x4100, fields | {0x82: int(n).to_bytes(2)}, 1, b"", b"") for n in counts], "float32")
