import gzip
import json
import zipfile

import numpy as np

from protocols import pcap, prp
from protocols.ethernet import FrameHeader
from protocols.goose.codec import Control
from protocols.sv.codec import Encoder, Stream
from tests.protocols.frames import goose_frame
from tests.relay.records import linesel, write_record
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


def inspected(path):
    return json.loads(linesel("inspect", "--json", path).stdout)


def sv_capture(path, changed):
    frames = Encoder(Stream("MU", FrameHeader(0x4000)), 4000).encode(0, np.zeros((400, 8)))
    with gzip.open(path, "wb") as file:
        pcap.write(
            file, [(n / 4000, copy) for n, row in enumerate(frames) for copy in changed(row.tobytes(), n)]
        )
    return path


def test_a_packed_capture_of_both_lans(tmp_path):
    facts = inspected(sv_capture(tmp_path / "c.pcap.gz", prp.copies))
    assert (facts["streams"][0]["rate_hz"], "heard twice" in facts["warnings"][0]) == (4000, True)


def test_a_capture_that_cut_its_frames(tmp_path):
    facts = inspected(sv_capture(tmp_path / "c.pcap.gz", lambda frame, _: [frame[:96]]))
    assert "cut its frames at 96 bytes" in facts["warnings"][-1]


def test_a_zipped_record(tmp_path):
    path = write_record(tmp_path)
    with zipfile.ZipFile(tmp_path / "r.zip", "w") as archive:
        for file in (path, path.with_suffix(".dat")):
            archive.write(file, file.name)
    assert inspected(tmp_path / "r.zip")["analog"] == inspected(path)["analog"]


def test_a_capture_of_a_real_merging_unit():
    result = linesel("inspect", "--json", shared("pcap/mgadelha-sv/SV_Normal_Traffic.cap"))
    (stream,) = json.loads(result.stdout)["streams"]
    assert (stream["kind"], stream["appid"], stream["rate_hz"], stream["values"]) == ("sv", 0x4001, 4800, 8)
