"""The daemon as its own process, through stops, kills, reloads and a link that goes down."""

import ctypes
import os
import resource
import signal
import socket
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomli_w

from protocols.ethernet import GOOSE
from protocols.goose import codec
from protocols.modbus.server import serve_coils
from protocols.ring import Ring
from relay.lab import namespace
from relay.lab.demo import demo_settings
from relay.lab.relay_process import RelayProcess
from relay.offline import replay
from relay.service import knowledge_store
from relay.service.station import journal, storage
from settings.model import Settings
from tests.live.support import Plant, in_namespace, station
from tests.relay.records import scenario
from tests.relay.service.station.rig import wait_until
from tests.support import ROOT

STUCK = {"stuck": True}


def plant_with_fault_after_opening(**changes):
    """L2 is faulty from the moment that the test opens L4."""
    return scenario(
        fault=[{"feeder": "L2", "phase": "B", "at_s": 0.8, "resistance_ohm": 300, "after_opening": "L4"}],
        **changes,
    )


def alarms(relay, active=True):
    return [line["code"] for line in relay.lines("Alarm") if line["active"] == active]


def trips_on_the_wire(ring):
    return [any(codec.decode(frame).values[::2]) for _, frame in ring.copies()]


@in_namespace
def test_the_daemons_record_replays_to_its_live_decisions(tmp_path):
    with station(
        tmp_path, scenario(fault=[{"feeder": "L2", "phase": "B", "at_s": 1.005, "resistance_ohm": 300}])
    ) as (plant, relay):
        plant.until(lambda: list(tmp_path.rglob("*.cfg")))
    live = [e for e in journal.read(tmp_path / storage.JOURNAL, 100) if e["event"] in ("Selected", "Trip")]
    again = replay.replay(next(tmp_path.rglob("*.cfg")))
    assert [(e["event"], e["feeder"]) for e in live] == [("Selected", "L2"), ("Trip", "L2")]
    assert again["selections"][0]["feeder"] == again["trips"][0]["feeder"] == "L2"
    assert again["trips"][0]["time_s"] - again["selections"][0]["time_s"] == pytest.approx(
        live[1]["time_s"] - live[0]["time_s"]
    )
    assert (live[1]["sent"], relay.process.returncode) == (True, 0)


@in_namespace
def test_what_was_learned_outlives_a_reload_and_a_restart_and_a_damaged_store_alarms(tmp_path):
    passing = [{"feeder": "L2", "phase": "B", "at_s": 1.005, "resistance_ohm": 300, "duration_s": 0.2}]
    warned = {"protection": {"insulation_warning_count": 1}}
    with station(tmp_path, scenario(fault=passing), **warned) as (plant, relay):
        wait_until((tmp_path / storage.JOURNAL).exists)  # the recorder is up
        plant.until(lambda: "insulation_warning" in alarms(relay) and list(tmp_path.rglob("*Z.knowledge")))
        relay.process.send_signal(signal.SIGHUP)
        plant.until(lambda: alarms(relay).count("insulation_warning") == 2)
    with station(tmp_path, scenario(fault=[]), **warned) as (plant, relay):
        plant.until(lambda: "insulation_warning" in alarms(relay))
    (tmp_path / knowledge_store.FILE).write_text("{")
    with station(tmp_path, scenario(fault=[]), **warned) as (plant, relay):
        plant.until(lambda: "knowledge_set_aside" in alarms(relay))
    assert "insulation_warning" not in alarms(relay)


@in_namespace
def test_a_stop_drops_the_trip_and_a_restart_asserts_none_before_it_has_selected_again(tmp_path):
    data = scenario(earthing="isolated").model_dump(mode="json", exclude_unset=True)
    data["bus"][0]["feeder"][1]["breaker"] = STUCK
    stuck, ring = type(scenario()).model_validate(data), Ring(namespace.PLANT, GOOSE, 4096)
    settings = demo_settings(stuck) | {"protection": {"breaker_failure_s": 10}}
    plant = Plant(stuck, RelayProcess(settings, tmp_path).settings)
    for ending in (signal.SIGKILL, signal.SIGTERM):
        with RelayProcess(settings, tmp_path) as relay:
            plant.until(lambda relay=relay: relay.lines("Trip"))
            seen = trips_on_the_wire(ring)
            assert (seen[0], seen[-1], len(relay.lines("Selected"))) == (False, True, 1)
            station_pid = relay.pids()[1]
            relay.process.send_signal(ending)
            relay.process.wait(60)
        last = trips_on_the_wire(ring)
        assert not os.path.exists(f"/proc/{station_pid}/fd/0")  # noqa: PTH110  (it ends with its parent)
    assert (last[-1], relay.process.returncode) == (False, 0)
    assert [
        e["feeder"] for e in journal.read(tmp_path / storage.JOURNAL, 100) if e["event"] == "Selected"
    ] == ["L2"] * 2
    assert all("error" not in replay.replay(path) for path in tmp_path.rglob("*.cfg"))


@in_namespace
def test_modbus_trips_while_the_station_process_hangs_and_it_is_replaced_when_it_dies(tmp_path):
    with station(tmp_path, scenario(), modbus=True) as (plant, relay):
        hung = wait_until(lambda: relay.pids()[1:])[0]
        wait_until(lambda: b"relay.service.station" in Path(f"/proc/{hung}/cmdline").read_bytes())
        os.kill(hung, signal.SIGSTOP)
        plant.until(lambda: plant.truth.opened)
        os.kill(hung, signal.SIGKILL)
        plant.until(lambda: "station_process" in alarms(relay, active=False))
    assert plant.truth.opened == ["L2"]
    assert "Trip" in [event["event"] for event in journal.read(tmp_path / storage.JOURNAL, 100)]


@in_namespace
def test_sighup_refuses_bad_settings_and_applies_good_ones_once_idle(tmp_path):
    with station(tmp_path, scenario(trip_delay_s=1.5)) as (plant, relay):
        good = relay.path.read_text()
        relay.path.write_text(good.replace("rated_kv = 10.0", "rated_kv = 400"))
        relay.process.send_signal(signal.SIGHUP)
        assert "rated_kv = 400" in relay.wait_for("reload refused")["reason"]
        plant.until(lambda: relay.lines("Selected"))
        relay.path.write_text(good.replace("trip_delay_s = 1.5", "trip_delay_s = 1.4"))
        relay.process.send_signal(signal.SIGHUP)
        plant.until(lambda: {"settings_refused", "reload_waiting"} <= set(alarms(relay, active=False)))
        story = [line.get("kind", line["event"]) for line in relay.log]
    assert (
        story.index("reload waits") < story.index("Trip") < story.index("Returned") < story.index("reloaded")
    )
    assert plant.truth.opened == ["L2"]


@pytest.mark.parametrize("what", ["the relay", "the feeder"])
@in_namespace
def test_a_reload_that_disarms_does_not_wait_for_the_trip(tmp_path, what):
    with station(tmp_path, scenario(trip_delay_s=1.5)) as (plant, relay):
        plant.until(lambda: relay.lines("Selected"))
        data = tomllib.loads(relay.path.read_text())
        if what == "the relay":
            data["armed"] = False
        else:
            data["bus"][0]["feeder"][1]["mode"] = "alarm"
        relay.path.write_text(tomli_w.dumps(data))
        relay.process.send_signal(signal.SIGHUP)
        plant.until(lambda: relay.lines("Trip") and "reload_waiting" in alarms(relay))
        plant.run(0.2)
    assert plant.truth.opened == [line for line in relay.lines("Trip") if not line["withheld"]] == []


@in_namespace
def test_disarming_withdraws_a_trip_that_the_remote_io_has_not_taken(tmp_path):
    with RelayProcess(demo_settings(scenario(), modbus=True), tmp_path) as relay:
        plant = Plant(scenario(), Settings.model_validate(demo_settings(scenario())))  # with no remote I/O
        plant.until(lambda: "breaker_failure" in alarms(relay))
        relay.path.write_text(relay.path.read_text().replace("armed = true", "armed = false"))
        relay.process.send_signal(signal.SIGHUP)
        plant.until(lambda: relay.lines("reload waits"))
        device, written = relay.settings.station.remote_io, {}
        server = serve_coils(device.address, device.port, range(8), written.__setitem__)
        plant.until(lambda: len(written) == 8)
        server.close()
    assert not any(written.values())


@in_namespace
def test_without_permission_for_real_time_it_runs_and_warns(tmp_path):
    resource.setrlimit(resource.RLIMIT_RTPRIO, (0, 0))
    ctypes.CDLL(None).prctl(24, 23, 0, 0, 0)  # drops CAP_SYS_NICE from the bounding set
    with RelayProcess(demo_settings(scenario()), tmp_path) as relay:
        assert not relay.real_time
    (warning,) = [line for line in relay.log if line["event"].startswith("Real-time priority was refused")]
    assert (warning["level"], relay.process.returncode) == ("warning", 0)


@in_namespace
def test_protection_returns_after_the_link_was_down(tmp_path):
    with station(tmp_path, plant_with_fault_after_opening()) as (plant, relay):
        plant.run(0.3)
        for state, ended in (("down", True), ("up", False)):
            subprocess.run(["ip", "link", "set", namespace.RELAY, state], check=True)
            plant.until(lambda ended=ended: "link_down" in alarms(relay, ended))
        plant.simulation.trip("L4")
        plant.until(lambda: "L2" in plant.truth.opened)
    assert [line["feeder"] for line in relay.lines("Trip")] == ["L2"]


@in_namespace
def test_a_dead_modbus_peer_alarms_until_it_answers(tmp_path):
    with RelayProcess(
        demo_settings(plant := plant_with_fault_after_opening(), modbus=True), tmp_path
    ) as relay:
        wait_until(lambda: "remote_io" in alarms(relay))
        running = Plant(plant, relay.settings)
        running.until(lambda: "remote_io" in alarms(relay, active=False))
        running.simulation.trip("L4")
        running.until(lambda: "L2" in running.truth.opened)
    assert [line["feeder"] for line in relay.lines("Trip")] == ["L2"]


@in_namespace
def test_systemd_is_told_of_readiness_and_its_watchdog_is_fed(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("\0linesel-test")
        systemd.settimeout(60)
        os.environ.update(NOTIFY_SOCKET="@linesel-test", WATCHDOG_USEC="200000")
        with RelayProcess(demo_settings(scenario()), tmp_path):
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]


@in_namespace
def test_a_missing_interface_or_capability_gets_one_sentence(tmp_path):
    path = RelayProcess(demo_settings(scenario()), tmp_path).path
    drop_net_raw = lambda: ctypes.CDLL(None).prctl(24, 13, 0, 0, 0)  # noqa: E731  (from the bounding set)
    command = [sys.executable, "-m", "relay", "run", path]
    without = subprocess.run(
        command, capture_output=True, text=True, preexec_fn=drop_net_raw, check=False, timeout=60
    )
    path.write_text(path.read_text().replace(namespace.RELAY, "eth7"))
    missing = subprocess.run(command, capture_output=True, text=True, check=False, timeout=60)
    assert "needs CAP_NET_RAW" in without.stderr
    assert missing.stderr.startswith("Error: There is no network interface 'eth7': name one of ")
    assert [(done.returncode, done.stderr.count("\n")) for done in (without, missing)] == [(1, 1)] * 2


def test_settings_without_a_process_bus_cannot_run():
    done = subprocess.run(
        [sys.executable, "-m", "relay", "run", ROOT / "deploy/paper.toml"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, "no [process_bus] table" in done.stderr) == (2, True)
