"""demo, bench, scan and linesel-sim, as a user runs them."""

import http.client
import json
import signal
import subprocess
import sys
from contextlib import closing, suppress

import numpy as np
import pytest
from click.testing import CliRunner

from protocols import prp
from protocols.ethernet import FrameHeader
from protocols.link import Transmitter
from protocols.sv.codec import Encoder, Stream
from relay.cli.sim.main import main as sim_main
from relay.core.block import Block
from relay.core.events import Started, Trip
from relay.core.relay import Relay
from relay.lab import namespace
from relay.lab.bench import load
from relay.lab.bench.measure import latencies_s
from relay.lab.bench.sender import SenderLog
from relay.lab.demo import demo_settings
from relay.lab.relay_process import RelayProcess
from relay.offline import replay
from relay.service.process_bus.receiver import ProcessBusReceiver
from relay.service.process_bus.supervision import AlarmSupervisor
from settings.model import Settings
from sim_ied.files import load_scenario, to_toml
from sim_ied.simulation import Simulation
from tests.live.support import SIM, Plant, in_namespace, tshark
from tests.relay.records import linesel, scenario, write_record
from tests.relay.service.station.rig import free_port, wait_until

LINESEL = [sys.executable, "-m", "relay"]
CLEARED = {"scenario": "two-faults", "faulty": ["L4", "L1"], "opened": ["L4", "L1"], "cleared": True}


def sim(*arguments):
    return CliRunner().invoke(sim_main, list(map(str, arguments)), catch_exceptions=False)


def last_line(result):
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout.splitlines()[-1])


def lines_of(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=150, check=False)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@in_namespace
def test_the_demo_by_goose_and_what_tshark_and_replay_make_of_its_traffic(tmp_path):
    path, plant = tmp_path / "demo.pcap", load_scenario("two-faults")
    assert lines_of(*LINESEL, "demo", "--json", "--pcap", path)[-1] == CLEARED
    assert tshark(path, "_ws.malformed", "frame.number") == []
    frames = tshark(path, 'sv.svID == "SIMMU01"', "sv.smpCnt", "sv.meas_value")[:4000]
    volts = np.array([values.split(",") for _, values in frames], float)[:, 4:] / 100
    assert volts == pytest.approx(Simulation(plant).advance(4000).analog[:, :4], abs=0.0051)
    assert set(np.diff([int(count) for count, _ in frames]) % 4000) == {1}
    trips = tshark(
        path,
        "goose.appid == 0x3001 && goose.stNum == 2",
        "goose.sqNum",
        "goose.timeAllowedtoLive",
        "goose.boolean",
    )
    assert [row[:2] for row in trips[:3]] == [["0", "6"], ["1", "12"], ["2", "24"]]
    assert [value in ("1", "True") for value in trips[0][2].split(",")] == [True, False, False, True] + [
        False
    ] * 4
    result = replay.replay(path, Settings.model_validate(demo_settings(plant)))
    assert [trip["feeder"] for trip in result["trips"]] == ["L4", "L1"]


@in_namespace
def test_the_demo_by_modbus():
    last = last_line(linesel("demo", "--json", "--modbus"))
    assert (sorted(last["opened"]), last["cleared"]) == (["L1", "L4"], True)


@in_namespace
def test_the_demos_page_is_reached_from_outside_its_namespace():
    port = free_port()

    def tripped():
        with (
            suppress(OSError),
            closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection,
        ):
            connection.request("GET", "/api/status")
            return b"Returned" in connection.getresponse().read()

    with subprocess.Popen(
        [*LINESEL, "demo", "--web", "--port", str(port)],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as demo:
        try:
            wait_until(tripped)
        finally:
            demo.send_signal(signal.SIGINT)
        assert "Trip L4" in demo.communicate(timeout=60)[0]
    assert demo.returncode == 0


@in_namespace
def test_the_simulator_runs_live_and_plays_a_record_at_another_rate(tmp_path):
    (tmp_path / "s.toml").write_text(to_toml(scenario(duration_s=2.5)))
    with RelayProcess(demo_settings(scenario(rate_hz=4800)), tmp_path) as relay:
        options = ["--settings", relay.path, "--interface", namespace.PLANT]
        assert last_line(sim("run", tmp_path / "s.toml", "--json", *options))["opened"] == ["L2"]
    with RelayProcess(demo_settings(scenario(rate_hz=4800)), tmp_path) as relay:
        assert sim("play", write_record(tmp_path), *options).exit_code == 0
        assert relay.wait_for("Trip")["feeder"] == "L2"


def test_export_writes_what_replay_reads_and_overwrites_nothing(tmp_path):
    words = ["export", "two-faults", "-o", tmp_path / "a.cfg"]
    subprocess.run([SIM, *words], capture_output=True, check=True)
    assert sim(*words).exit_code == 1
    assert [trip["feeder"] for trip in replay.replay(tmp_path / "a.cfg")["trips"]] == ["L4", "L1"]


@in_namespace
def test_scan_lists_rate_sync_and_quality():
    plant = Plant(scenario(rate_hz=4800), Settings.model_validate(demo_settings(scenario(rate_hz=4800))))
    plant.wire.trouble.kinds = {1: "test", 2: "unsynchronised"}
    with subprocess.Popen(
        [*LINESEL, "scan", namespace.RELAY, "--json"], stdout=subprocess.PIPE, text=True
    ) as scan:
        plant.until(lambda: scan.poll() is not None)
        found = {entry["name"]: entry for entry in map(json.loads, scan.stdout)}
    streams = [found[f"SIMMU0{n}"] for n in (1, 2, 3)]
    assert [(s["quality"], s["sync"], s["asdus"]) for s in streams] == [
        ("good", "global", 2),
        ("test", "global", 2),
        ("good", "none", 2),
    ]
    assert (streams[0]["rate_hz"], found["SIMCTRL/LLN0$GO$gcbPos"]["appid"]) == (4800, 0x101)


@in_namespace
def test_scan_counts_the_two_copies_of_a_redundant_pair_once(monkeypatch):
    port = Transmitter(namespace.PLANT)
    frames = Encoder(Stream("MU", FrameHeader(0x4000)), 4000).encode(0, np.zeros((40, 8)))
    copies = iter([copy for number, row in enumerate(frames) for copy in prp.copies(row.tobytes(), number)])
    monkeypatch.setattr("time.sleep", lambda _: [port.send(copy) for copy in copies])  # once it listens
    done = linesel("scan", namespace.RELAY, "--seconds", "0.3", "--json")
    assert last_line(done)["frames"] == 40
    assert "40 SV frames were heard twice" in done.stderr


@in_namespace
def test_bench_reports_its_figures():
    done = linesel("bench", "--streams", "3", "--seconds", "1.1", "--yardsticks", "--json")
    result = json.loads(done.stdout)
    assert (done.exit_code, result["trips_due"]) == (bool(result["failures"]), 1)  # a stall may lose a trip
    assert (result["streams"], result["rate_hz"], result["frames_sent"]) == (3, 4800, 7920)
    assert 0 <= result["frames_lost"] < 7920
    assert min(result["cpu_share"], result["rss_mb"]) > 0
    assert result["trip_latency_ms"].keys() >= {"p50", "p99", "count"}
    bare = result["yardsticks"]["bare_ring"]["trip_latency_ms"]
    assert bare["count"] >= 9  # of 11; a stall may overflow the ring
    # A GOOSE that left before its sample would be taken to answer the same smpCnt a second earlier.
    assert 0 < bare["p50"] < 500
    assert result["yardsticks"]["libiec61850"]["cpu_us_per_frame"] > 0


def test_the_one_network_load_is_the_largest_station_in_one_disturbance(monkeypatch):
    monkeypatch.setattr(load, "ONE_NETWORK_STREAMS", 8)  # the whole takes too long to simulate
    traffic = load.make_one_network()
    receiver = ProcessBusReceiver(settings := Settings.model_validate(traffic.data), AlarmSupervisor(), 0)
    blocks = receiver.feed([(0, traffic.frames)], [], 0)
    analog = np.vstack([block.analog for block in blocks])
    events = Relay(settings, load.RATE_HZ).process(Block(analog, traffic.positions.status[-len(analog) :]))
    assert all(feeder.phase_currents for feeder in settings.feeders)
    assert len({event.time_s for event in events if isinstance(event, Started)}) == 1
    assert [event.feeder for event in events if isinstance(event, Trip)] == ["S1L1"]


def test_latency_runs_from_the_latest_sending_of_the_deciding_sample():
    sent = SenderLog(0, 100 + np.arange(7200) / 2400, np.zeros(0), [(101.502, "L1")])
    assert latencies_s(sent, [("L2", 5), ("L1", 2401)]) == [pytest.approx(0.002)]
