"""What real interfaces ask of the relay: tags, two networks, links that go, and other senders."""

import socket
import subprocess
import sys
import time
from contextlib import closing
from ctypes import c_bool, c_char_p, c_int, c_uint32, c_void_p

import pytest

from protocols import ethernet, pcap, ring
from protocols.ethernet import GOOSE, SV, FrameHeader
from protocols.goose import codec, publisher
from protocols.goose.publisher import Publisher
from protocols.host_clock import ClockState
from protocols.libiec61850 import function
from protocols.link import Transmitter
from protocols.ring import Ring
from relay.lab.demo import demo_settings
from relay.lab.namespace import PLANT, RELAY
from relay.lab.relay_process import RelayProcess
from relay.service.host import Host
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import OutputState
from relay.service.trip_goose import TripPublisher
from settings.model import Settings
from settings.process_bus import TripGoose
from tests.live.support import Plant, in_namespace
from tests.protocols.frames import goose_frame
from tests.relay.records import scenario
from tests.relay.service.station.rig import wait_until
from tests.support import checker

CONTROL = codec.Control(
    "LD/LLN0$GO$a", "LD/LLN0$d", FrameHeader(7, "01-0C-CD-01-00-01", vlan_id=5), go_id="trips"
)


def ip(words):
    return subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True).stdout


def make_link(plant=PLANT, relay=RELAY):
    for words in (f"add {plant} type veth peer name {relay}", f"set {plant} up", f"set {relay} up"):
        ip(f"link {words}")


def standing(relay):
    codes = {
        (line["code"], line["event"].removeprefix("Cleared: ")): line["active"]
        for line in relay.lines("Alarm")
    }
    return {code: text for (code, text), active in codes.items() if active}


def heard(listener, count):
    frames = []
    wait_until(lambda: frames.extend(frame for _, frame in listener.copies()) or len(frames) >= count)
    return frames


@in_namespace
def test_a_ring_hears_its_frames_under_any_tags_and_no_others():
    listener, port = Ring(RELAY, GOOSE, 64, [7]), Transmitter(PLANT)
    tags = ["", "8100 8005", "892f 0070 0001", "8100 8005 892f 1070 0002", "892f 0070 0003 8100 8005"]
    for number, tag in enumerate(tags):
        for header, kind in ((FrameHeader(8), GOOSE), (FrameHeader(7), SV), (FrameHeader(7), GOOSE)):
            frame = ethernet.untagged(header.frame(kind, bytes([number]) * 50))
            port.send(frame[:12] + bytes.fromhex(tag) + frame[12:])
            Transmitter(RELAY).send(frame)
    found = [(ethernet.ether_type(f), ethernet.appid(f), f[-1]) for f in heard(listener, len(tags))]
    assert found == [(GOOSE, 7, number) for number in range(len(tags))]


@in_namespace
def test_the_interface_is_promiscuous_while_it_is_listened_to_also_when_made_again():
    with closing(Ring(RELAY, SV, 64)) as listener:
        assert "promiscuity 1" in ip(f"-details link show {RELAY}")
        ip(f"link del {PLANT}")
        make_link()
        wait_until(listener.link_up)
        assert "promiscuity 1" in ip(f"-details link show {RELAY}")
    del listener  # its memory holds the socket open
    assert "promiscuity 0" in ip(f"-details link show {RELAY}")


@in_namespace
def test_a_barrier_stands_between_a_slots_status_and_its_content(monkeypatch):
    listener, filled = Ring(RELAY, GOOSE, 64), []
    monkeypatch.setattr(ring, "barrier", lambda: filled.append(int(listener._status[0] & 1)))
    Transmitter(PLANT).send(goose_frame(CONTROL, [True]))
    heard(listener, 1)
    assert (filled, listener._status[0]) == ([1, 1], 0)


@in_namespace
def test_tshark_accepts_our_prp_frames(tmp_path, monkeypatch):
    make_link("plant1", "relay1")
    monkeypatch.setattr(publisher, "clock_state", lambda: ClockState(True, 0.0009))
    taps = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in range(2)]
    for tap, name in zip(taps, (RELAY, "relay1"), strict=True):
        tap.bind((name, 3))  # on the sending side, where the VLAN tag is still on
        tap.settimeout(60)
    with closing(Publisher([RELAY, "relay1"], CONTROL, [False, codec.quality()])) as sender:
        sender.repeat(0)
        sender.publish([True, codec.quality()], 0)
    frames = []
    for tap in taps:
        ours = (f for f in iter(lambda tap=tap: tap.recv(2000), b"") if f.endswith(b"\x88\xfb"))
        frames += [next(ours) for _ in range(3)]
    with (tmp_path / "prp.pcap").open("wb") as file:
        pcap.write(file, [(1.0, frame) for frame in frames])
    command = [checker("tshark"), "-r", tmp_path / "prp.pcap", "--enable-protocol", "prp"]
    text = subprocess.run([*command, "-V"], capture_output=True, text=True, check=True).stdout
    assert (text.count("[correct]"), "WRONG" in text, "Malformed" in text) == (6, False, False)
    fields = ["eth.src", "prp.trailer.prp_lan", "prp.trailer.prp_sequence_nr", "goose.stNum", "vlan.id"]
    fields += ["hsr_prp_supervision.source_mac_address"]
    command += ["-T", "fields", *(f"-e{field}" for field in fields)]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    source = sender.source.lower().replace("-", ":")
    expected = [["1", "1", "5", ""], ["2", "", "", source], ["3", "2", "5", ""]]
    assert [row.split("\t") for row in rows] == [
        [source, lan, *rest] for lan in ("10", "11") for rest in expected
    ]
    assert codec.decode(frames[2]).changed.content[-1] == 0x80 | 10  # synchronised, to ten binary places


@in_namespace
def test_libiec61850_reads_our_goose():
    subscriber = function("GooseSubscriber_create", c_void_p, c_char_p, c_void_p)(
        CONTROL.gocb_ref.encode(), None
    )
    receiver = function("GooseReceiver_create", c_void_p)()
    function("GooseReceiver_addSubscriber", None, c_void_p, c_void_p)(receiver, subscriber)
    listener = Ring(PLANT, GOOSE, 64)
    with closing(Publisher(RELAY, CONTROL, [False, codec.quality()] * 120)) as sender:
        sender.publish([False, codec.quality(), True, codec.quality(ethernet.TEST)] * 60, 0)
    (frame,) = heard(listener, 1)
    function("GooseReceiver_handleMessage", None, c_void_p, c_char_p, c_int)(receiver, frame, len(frame))
    values = function("GooseSubscriber_getDataSetValues", c_void_p, c_void_p)(subscriber)
    member = function("MmsValue_getElement", c_void_p, c_void_p, c_int)
    assert [function("MmsValue_getBoolean", c_bool, c_void_p)(member(values, n)) for n in (0, 238)] == [
        False,
        True,
    ]
    assert (
        function("MmsValue_getBitStringAsInteger", c_uint32, c_void_p)(member(values, 239)) == ethernet.TEST
    )
    assert function("GooseSubscriber_getStNum", c_uint32, c_void_p)(subscriber) == 2
    assert function("GooseSubscriber_getGoId", c_char_p, c_void_p)(subscriber) == b"trips"
    stamp = codec.decode(frame).changed.content
    assert int.from_bytes(stamp[:7]) / 2**24 == pytest.approx(time.time(), abs=60)


@in_namespace
def test_either_network_carries_the_trip_while_the_other_is_gone():
    make_link("plant1", "relay1")
    listener = Ring("plant1", GOOSE, 64)
    with closing(TripPublisher([RELAY, "relay1"], TripGoose(), ["L1"], OutputState())) as sender:
        ip(f"link del {PLANT}")
        sender.drive(OutputState(trips=frozenset({"L1"})))
        sender.review(supervisor := AlarmSupervisor(), [], 0)
    assert [(alarm.code, alarm.subject) for alarm in supervisor.review(0, 0)] == [("goose_redundancy", RELAY)]
    assert codec.decode(heard(listener, 1)[0]).values[::2] == (True, False)


@in_namespace
def test_an_interface_that_is_made_again_is_alarmed_and_then_carries_the_trip(tmp_path):
    with RelayProcess(demo_settings(scenario()), tmp_path) as relay:
        ip(f"link del {PLANT}")
        wait_until(lambda: {"link_down", "trip_goose_unsent"} <= standing(relay).keys())
        make_link()
        wait_until(lambda: not {"link_down", "trip_goose_unsent"} & standing(relay).keys())
        plant = Plant(scenario(), relay.settings)
        plant.until(lambda: plant.truth.opened)
    assert plant.truth.opened == ["L2"]


@in_namespace
def test_a_second_sender_of_the_trip_goose_cannot_start_here_and_is_alarmed_elsewhere(tmp_path):
    (tmp_path / "second").mkdir()
    second = RelayProcess(demo_settings(scenario()), tmp_path / "second")
    with RelayProcess(demo_settings(scenario()), tmp_path) as relay:
        command = [sys.executable, "-m", "relay", "run", second.path]
        done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=60)
        assert (done.returncode, "already sends the trip GOOSE" in done.stderr) == (1, True)
        assert "trip_goose_twin" not in standing(relay)
        trip = relay.settings.process_bus.trip_goose
        Transmitter(PLANT).send(
            goose_frame(codec.Control(trip.gocb_ref, trip.dataset, FrameHeader(9)), [True])
        )
        assert "02-00-00-00-00-01" in wait_until(lambda: standing(relay).get("trip_goose_twin"))


@in_namespace
def test_streams_under_another_appid_are_named_and_not_called_silent(tmp_path):
    data = demo_settings(scenario(fault=[]))
    with RelayProcess(data, tmp_path) as relay:
        data["process_bus"]["sv"][1]["appid"], data["process_bus"]["goose"][0]["appid"] = 0x4007, 0x0108
        plant = Plant(scenario(fault=[]), Settings.model_validate(data))
        plant.until(
            lambda: {"sv_appid", "goose_appid"} <= (now := standing(relay)).keys() and "sv_silent" not in now
        )
        alarms = standing(relay)
    assert "SIMMU02 has APPID 0x4007, not 0x4000" in alarms["sv_appid"]
    assert "has APPID 0x0108, not 0x0101" in alarms["goose_appid"]


@in_namespace
def test_without_a_carrier_the_goose_is_unsent_and_is_repeated_soon():
    with closing(Publisher(RELAY, CONTROL, [True])) as sender:
        ip(f"link set {PLANT} down")
        wait_until(lambda: "NO-CARRIER" in ip(f"link show {RELAY}"))
        for now_s in range(12):
            sender.repeat(now_s)
        assert sender.ports[0].problem
        assert sender.due_s == 11 + publisher.RETRY_S


@pytest.mark.parametrize("tagged", [True, False])
@in_namespace
def test_the_trip_goose_can_be_untagged(tagged):
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap:
        tap.bind((RELAY, 3))
        tap.settimeout(60)
        with closing(TripPublisher([RELAY], TripGoose(tagged=tagged), ["L1"], OutputState())) as sender:
            sender.repeat(0)
        frame = next(f for f in iter(lambda: tap.recv(2000), b"") if ethernet.ether_type(f) == GOOSE)
    assert codec.decode(frame).control.header.vlan_id == (0 if tagged else None)


@in_namespace
def test_no_two_prp_frames_of_one_host_have_the_same_source_and_number():
    def sender(name, host):
        return TripPublisher([RELAY, "relay1"], TripGoose(gocb_ref=name), ["L1"], OutputState(), host)

    make_link("plant1", "relay1")
    listener, host = Ring(PLANT, GOOSE, 64), Host()
    first, second, reloaded = sender("one", host), sender("two", Host()), sender("one", host)
    first.repeat(0)
    second.repeat(0)
    reloaded.take_over(first)
    reloaded.repeat(0)
    frames = heard(listener, 3)
    assert len({(frame[6:12], frame[-6:-4]) for frame in frames}) == 3
    assert frames[0][6:12] == frames[2][6:12] != frames[1][6:12]
