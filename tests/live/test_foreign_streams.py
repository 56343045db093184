"""Other people's frames decode as tshark decodes them."""

from ctypes import c_char_p, c_int, c_int32, c_uint8, c_uint16, c_uint32, c_void_p

import numpy as np
import pytest

from protocols import ethernet, pcap
from protocols.goose import codec as goose
from protocols.libiec61850 import function
from protocols.ring import Ring
from protocols.survey import survey
from relay.lab import namespace
from relay.service.process_bus.capture import read_capture
from settings.model import Settings
from tests.live.support import in_namespace, tshark
from tests.relay.service.station.rig import wait_until
from tests.support import shared


def assert_decodes_as_tshark(path, rate_hz):
    (stream, *_), malformed = survey(pcap.read(path))
    subscription = {"sv_id": stream["name"], "appid": stream["appid"], "conf_rev": stream["conf_rev"]}
    subscription |= {"currents": {"I": 1}, "voltages": {"U": 5}}
    bus = {
        "name": "I",
        "rated_kv": 10,
        "earthing": "isolated",
        "residual_voltage": "U",
        "feeder": [{"name": "L", "residual_current": "I"}],
    }
    process_bus = {"interfaces": ["a"], "rate_hz": rate_hz, "max_age_s": 2, "sv": [subscription]}
    ours = read_capture(
        path, Settings.model_validate({"frequency_hz": 50, "bus": [bus], "process_bus": process_bus})
    ).block.analog
    theirs = np.array([row[0].split(",") for row in tshark(path, "sv", "sv.meas_value")], float).reshape(
        -1, 8
    )
    skipped = round(0.005 * rate_hz)  # while the streams fall into step
    assert (malformed, len(ours)) == (0, len(theirs) - skipped)
    assert ours == pytest.approx(theirs[skipped:, [4, 0]] * [0.01, 0.001])


@pytest.mark.parametrize(
    ("name", "rate_hz"), [("mgadelha-sv/SV_Normal_Traffic.cap", 4800), ("guseynov-sv/pcap4000.pcap", 4000)]
)
def test_third_party_sv(name, rate_hz):
    assert_decodes_as_tshark(shared(f"pcap/{name}"), rate_hz)


def test_third_party_goose():
    path = shared("pcap/enmu-goose/GOOSE.pcap")
    ours = [
        goose.decode(frame) for _, frame in pcap.read(path) if ethernet.ether_type(frame) == ethernet.GOOSE
    ]
    theirs = tshark(path, "goose", "goose.gocbRef", "goose.stNum", "goose.sqNum", "goose.numDatSetEntries")
    assert (
        [[m.control.gocb_ref, str(m.st_num), str(m.sq_num), str(len(m.values))] for m in ours] == theirs != []
    )


@in_namespace
def test_libiec61850_as_the_merging_unit(tmp_path):
    ring = Ring(namespace.RELAY, ethernet.SV, 512)
    publisher = function("SVPublisher_create", c_void_p, c_void_p, c_char_p)(None, namespace.PLANT.encode())
    name = c_char_p(b"FOREIGN")  # the library keeps the pointer
    asdu = function("SVPublisher_addASDU", c_void_p, c_void_p, c_char_p, c_char_p, c_uint32)(
        publisher, name, None, 1
    )
    places = [
        function(f"SVPublisher_ASDU_add{kind}", c_int, c_void_p)(asdu)
        for _ in range(8)
        for kind in ("INT32", "Quality")
    ]
    function("SVPublisher_setupComplete", None, c_void_p)(publisher)
    function("SVPublisher_ASDU_setSmpSynch", None, c_void_p, c_uint8)(asdu, 2)
    for count in range(200):
        for channel, place in enumerate(places[::2], 1):
            function("SVPublisher_ASDU_setINT32", None, c_void_p, c_int, c_int32)(
                asdu, place, (count - 100) * 1001 * channel
            )
        for place in places[1::2]:
            function("SVPublisher_ASDU_setQuality", None, c_void_p, c_int, c_uint16)(asdu, place, 0)
        function("SVPublisher_ASDU_setSmpCnt", None, c_void_p, c_uint16)(asdu, (3900 + count) % 4000)
        function("SVPublisher_publish", None, c_void_p)(publisher)
    frames = []
    wait_until(lambda: frames.extend(ring.copies()) or len(frames) == 200)
    with (tmp_path / "foreign.pcap").open("wb") as file:
        pcap.write(file, frames)
    assert_decodes_as_tshark(tmp_path / "foreign.pcap", 4000)
