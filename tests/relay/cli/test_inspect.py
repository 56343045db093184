import json

from protocols import pcap
from protocols.ethernet import FrameHeader
from protocols.goose.codec import Control
from tests.protocols.frames import goose_frame
from tests.relay.records import linesel
from tests.support import shared


def test_a_cut_off_capture_among_other_traffic(tmp_path):
    frame = goose_frame(Control("LD/LLN0$GO$a", "LD/LLN0$d", FrameHeader(7)), [True])
    with (tmp_path / "c.pcap").open("wb") as file:
        pcap.write(file, [(1, frame), (2, bytes(60)), (2, frame[:30]), (3.5, frame), (4, frame)])
        file.truncate(file.tell() - 5)
    facts = json.loads(linesel("inspect", "--json", tmp_path / "c.pcap").stdout)
    assert [(s["name"], s["appid"], s["frames"]) for s in facts["streams"]] == [("LD/LLN0$GO$a", 7, 2)]
    assert facts["duration_s"] == 2.5
    assert facts["warnings"] == [
        "The capture is cut short or damaged after frame 4.",
        "1 malformed frames were left out.",
    ]
    assert "0x0007" in linesel("inspect", tmp_path / "c.pcap").stdout


def test_a_capture_of_a_real_merging_unit():
    result = linesel("inspect", "--json", shared("pcap/mgadelha-sv/SV_Normal_Traffic.cap"))
    (stream,) = json.loads(result.stdout)["streams"]
    assert (stream["kind"], stream["appid"], stream["rate_hz"], stream["values"]) == ("sv", 0x4001, 4800, 8)
