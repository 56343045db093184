import io

import dpkt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols import ethernet, pcap
from protocols.ber import FrameError
from protocols.ethernet import TEST, FrameHeader
from protocols.goose import codec as goose
from protocols.survey import survey
from protocols.sv import codec as sv
from tests.protocols.frames import goose_frame

CONTROL = goose.Control("LD/LLN0$GO$a", "LD/LLN0$d", FrameHeader(7))
STREAMS = st.builds(
    sv.Stream,
    sv_id=st.text("ABC_019", min_size=1, max_size=129),
    header=st.builds(
        FrameHeader, st.integers(0, 0xFFFF), vlan_id=st.integers(0, 4094), simulated=st.booleans()
    ),
    conf_rev=st.integers(0, 2**32 - 1),
    smp_synch=st.integers(0, 254),
    values=st.integers(1, 16),
    asdus=st.integers(1, 4),
    gm_identity=st.sampled_from([None, "00-1B-19-FF-FE-00-00-01"]),
    odd_bytes=st.integers(0, 7),
)


def sv_frame(stream):
    return (
        sv.Encoder(stream, 4000).encode(3999, np.full((stream.asdus, stream.values), -2.0), TEST)[0].tobytes()
    )


@given(STREAMS, st.binary(max_size=12))
def test_any_stream_parses_back_whatever_trails_the_frame(stream, trailer):
    frame = sv_frame(stream)
    parsed, layout = sv.parse(frame + trailer)
    assert parsed == stream
    assert [int.from_bytes(frame[at : at + 2]) for at in layout.counts_at] == [3999, 0, 1, 2][: stream.asdus]
    assert frame[layout.samples_at[-1] :][:8] == bytes.fromhex("fffffffe 00000800")


PARSERS = [
    (sv.parse, sv_frame(sv.Stream("MU", FrameHeader(1)))),
    (goose.decode, goose_frame(CONTROL, [True, (goose.OPEN, 5)])),
]


@pytest.mark.parametrize(("parse", "frame"), PARSERS, ids=["sv", "goose"])
def test_every_truncation_is_refused(parse, frame):
    for length in range(len(frame)):
        with pytest.raises(FrameError):
            parse(frame[:length])


@pytest.mark.parametrize(("parse", "frame"), PARSERS, ids=["sv", "goose"])
@given(st.dictionaries(st.integers(12, 100), st.integers(0, 255), min_size=1, max_size=4))
def test_damage_is_parsed_or_refused_but_never_crashes(parse, frame, damage):
    try:
        assert parse(bytes(damage.get(at, byte) for at, byte in enumerate(frame)))
    except FrameError as error:
        assert str(error)


@pytest.mark.parametrize("tags", ["892f 0070 1234", "8100 8005 892f 1070 0001", "892f 0070 1234 8100 8005"])
@pytest.mark.parametrize("kind", ["sv", "goose"])
def test_an_hsr_tag_is_read_past_before_or_after_the_vlan_tag(kind, tags):
    plain = ethernet.untagged(PARSERS[kind == "goose"][1])
    frame = plain[:12] + bytes.fromhex(tags) + plain[12:]
    header = sv.parse(frame)[0].header if kind == "sv" else goose.decode(frame).control.header
    assert (header.hsr, header.vlan_id) == (True, 5 if "8100" in tags else None)
    (entry,), malformed = survey([(0, frame), (0, frame)])
    assert (entry["kind"], entry["frames"], malformed) == (kind, 2, 0)
    assert (ethernet.untagged(frame), ethernet.appid(frame)) == (plain, header.appid)


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
def test_a_cut_off_capture_gives_its_whole_frames_and_says_so(tmp_path, writer):
    content = io.BytesIO()
    writer(content).writepkts([(1.5, b"a" * 60), (2.5, b"b" * 60)])
    (tmp_path / "c").write_bytes(content.getvalue()[:-10])
    frames = pcap.read(tmp_path / "c")
    assert next(frames) == (1.5, b"a" * 60)
    with pytest.raises(pcap.CutShortError, match="after frame 1"):
        next(frames)
