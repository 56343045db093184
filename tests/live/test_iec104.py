"""The real daemon with c104 as its master, and tshark on what passes between them."""

import json
import os
import signal
import socket
import threading
from contextlib import contextmanager, suppress
from datetime import datetime

import dpkt

from relay.lab.demo import demo_settings
from relay.lab.relay_process import RelayProcess
from relay.service.station import journal, storage
from relay.service.station.iec104_points import points
from tests.live.support import in_namespace, station, tshark
from tests.relay.records import linesel, scenario
from tests.relay.service.station.iec104_masters import BareMaster, scada, set_point
from tests.relay.service.station.pki import Pki
from tests.relay.service.station.rig import listens, wait_until

PORT, TLS_PORT = 2404, 19998
EVENTS = int(os.environ.get("LINESEL_IEC104_EVENTS", "30"))  # each is a real command, and waits for the disk
PLAIN = {"iec104": {"control_from": ["127.0.0.1", "127.0.0.2"]}}
_IPV4 = 0x0800


def listed(relay):
    return [json.loads(line) for line in linesel("points", "--json", relay.path).stdout.splitlines()]


def journalled(folder, kind):
    return [event for event in journal.read(folder / storage.JOURNAL, 100_000) if event["event"] == kind]


def kill(relay):
    for pid in reversed(relay.pids()):
        os.kill(pid, signal.SIGKILL)
    wait_until(lambda: not listens(PORT) and not listens(TLS_PORT))


@contextmanager
def captured(path):
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap, path.open("wb") as file:
        tap.bind(("lo", _IPV4))
        tap.settimeout(0.1)
        writer, done = dpkt.pcap.Writer(file, snaplen=1 << 16), threading.Event()

        def copy():
            while not done.is_set():
                with suppress(TimeoutError):
                    while True:
                        writer.writepkt(tap.recv(1 << 16))

        thread = threading.Thread(target=copy)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


@in_namespace
def test_a_trip_is_told_in_utc_and_a_strap_holds_through_a_kill(tmp_path):
    os.environ["TZ"] = "CST-8"
    faulty = scenario(fault=[{"feeder": "L2", "phase": "B", "at_s": 1.005, "resistance_ohm": 300}])
    capture = tmp_path / "104.pcap"
    with station(tmp_path, faulty, station=PLAIN) as (plant, relay), captured(capture):
        plant.until(lambda: relay.lines("Released") and listens(PORT))
        with scada(PORT, listed(relay)) as master:
            wait_until(lambda: master.history("L2.trip")[:2] == ["yes", "no"])
            assert (master.connection.test(1), master.connection.clock_sync(1)) == (True, False)
            assert (master.history("L2.fault")[0], master.history("L2.phase")[0]) == ("yes", "B")
            assert master.command("L2.set_strap", "alarm")
            kill(relay)
    with station(tmp_path, faulty, station=PLAIN) as (plant, relay):
        plant.until(lambda: any(line["code"] == "not_tripped" for line in relay.lines("Alarm")))
        plant.run(1)
        wait_until(lambda: listens(PORT))
        with scada(PORT, listed(relay)) as master:
            wait_until(lambda: master["L2.strap"] == "alarm" and "yes" in master.history("L2.not_tripped"))
    assert relay.lines("Trip") == []

    os.environ["TZ"] = "UTC"
    assert (
        tshark(capture, "_ws.malformed || iec60870_104 && _ws.expert.severity >= error", "frame.number") == []
    )
    fields = [f"iec60870_asdu.cp56time.{part}" for part in ("day", "hour", "min", "ms")]
    ioa = points(relay.settings)["L2.trip"].ioa
    at = datetime.fromisoformat(journalled(tmp_path, "Trip")[0]["time"])
    packets = tshark(capture, f"iec60870_asdu.ioa == {ioa} && iec60870_asdu.causetx == 3", *fields)
    tags = {tag for packet in packets for tag in zip(*(map(int, f.split(",")) for f in packet), strict=True)}
    assert (at.day, at.hour, at.minute, 1000 * at.second + at.microsecond // 1000) in tags
    types = {
        kind
        for (kinds,) in tshark(capture, "iec60870_asdu", "iec60870_asdu.typeid")
        for kind in kinds.split(",")
    }
    assert types == {"13", "30", "35", "36", "49", "100", "103", "107"}


@in_namespace
def test_events_reach_a_late_master_over_two_drops_a_reload_and_a_kill(tmp_path):
    settings, heard = demo_settings(scenario()) | {"station": PLAIN}, {}

    def toggle(count):
        """By another master, whose own acknowledgements must cost the late one nothing."""
        wait_until(lambda: listens(PORT))
        other = BareMaster(PORT, named := points(relay.settings), "127.0.0.2")
        with other.link:
            for n in range(count):
                select, execute = (set_point(named["L2.set_strap"].ioa, 2 - n % 2, s) for s in (True, False))
                assert (other.ask(select), other.ask(execute), other.answer()[2]) == (7, 7, 10)

    def straps(events):
        return {at: value for name, value, at in events[:] if name == "L2.strap" and value}

    def listen(count):
        wait_until(lambda: listens(PORT))
        with scada(PORT, listed(relay), interrogate=False) as master:
            wait_until(lambda: len(heard | straps(master.events)) >= count)
        heard.update(straps(master.events))

    with RelayProcess(settings, tmp_path, real_time=False) as relay:
        toggle(EVENTS - 4)
        listen(EVENTS // 3)
        _, old_station = relay.pids()
        with BareMaster(PORT, {}, "127.0.0.3").link:  # silent, with its window full
            relay.process.send_signal(signal.SIGHUP)
            wait_until(lambda: old_station not in relay.pids())
        toggle(2)
        listen(2 * EVENTS // 3)
        toggle(2)
        wait_until(lambda: len(journalled(tmp_path, "Commanded")) == EVENTS)
        assert [line for line in relay.log if line.get("level", "error") == "error"] == []
        kill(relay)
    with RelayProcess(settings, tmp_path, real_time=False) as relay:
        listen(EVENTS)
    assert list(heard.values()) == ["alarm", "trip"] * (EVENTS // 2)
    assert list(heard) == sorted(heard)


@in_namespace
def test_by_tls_only_an_operator_commands_and_the_others_are_journalled(tmp_path):
    pki = Pki(tmp_path)
    servers = {"iec104": {"tls_port": TLS_PORT, "plain": False}, "tls": pki.table}
    with RelayProcess(demo_settings(scenario()) | {"station": servers}, tmp_path, real_time=False) as relay:
        wait_until(lambda: listens(TLS_PORT))
        for identity, obeyed in (("hmi", False), ("scada", True)):
            with pki.tunnel(TLS_PORT, identity) as port, scada(port, listed(relay)) as master:
                wait_until(lambda m=master: m["L2.strap"] == "trip")
                assert master.command("L2.set_strap", "off") == obeyed
        with suppress(OSError):
            BareMaster(TLS_PORT, {}, link=pki.connect(TLS_PORT, "foreign"))
            raise AssertionError("a foreign certificate was let in")
        wait_until(lambda: any(e["command"] == "connect" for e in journalled(tmp_path, "Commanded")))
        assert not listens(PORT)
    viewer, operator, stranger = journalled(tmp_path, "Commanded")
    assert (viewer["who"], viewer["command"], viewer["refusal"]) == (
        "hmi at 127.0.0.1",
        "feeder L2 off",
        "its role is viewer",
    )
    assert (operator["who"], operator["via"], operator["refusal"]) == ("scada at 127.0.0.1", "iec104", None)
    assert "certificate" in stranger["refusal"]
