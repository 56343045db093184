"""An operator's commands to the real daemon, through kills of both its processes and a reload."""

import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor

from relay.lab.demo import demo_settings
from relay.lab.relay_process import RelayProcess
from relay.offline import replay
from relay.service import command_store
from relay.service.station import journal, storage
from tests.live.support import Plant, in_namespace
from tests.relay.records import linesel, scenario


def ctl(relay, words):
    result = linesel("ctl", "--json", relay.path, *words.split())
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def kill(relay):
    for pid in relay.pids():
        os.kill(pid, signal.SIGKILL)
    relay.process.wait(60)


def alarmed(relay, code):
    return [line for line in relay.lines("Alarm") if line["code"] == code and line["active"]]


@in_namespace
def test_a_strap_and_a_block_hold_through_kill_9_and_the_fault_is_alarmed_until_the_strap_is_back(tmp_path):
    plan = scenario(fault=[{"feeder": "L2", "phase": "B", "at_s": 1.005, "resistance_ohm": 300}])
    data = demo_settings(plan)
    with RelayProcess(data, tmp_path) as relay:
        ctl(relay, "feeder L2 alarm")
        os.kill(relay.pids()[1], signal.SIGKILL)
        ctl(relay, "mode blocked")  # it waits for the next station process
        kill(relay)
    assert linesel("ctl", relay.path, "status").exit_code == 1
    plant = Plant(plan, relay.settings)
    with plant.wire, RelayProcess(data, tmp_path) as relay, ThreadPoolExecutor(1) as operator:
        assert relay.lines("running")[0]["mode"] == "blocked"
        assert ctl(relay, "mode on")["differences"] == ["The strap of L2 is at alarm."]
        plant.until(lambda: alarmed(relay, "not_tripped"))
        plant.run(1)
        assert (plant.truth.opened, relay.lines("Trip")) == ([], [])
        put_back = operator.submit(ctl, relay, "feeder L2 trip")
        plant.until(lambda: plant.truth.opened and put_back.done())
        assert (plant.truth.opened, put_back.result()["differences"]) == (["L2"], [])
    events = journal.read(tmp_path / storage.JOURNAL, 1000)
    commands = [(e["via"], e["command"]) for e in events if e["event"] == "Commanded" and not e["refusal"]]
    assert commands == [("ctl", w) for w in ("feeder L2 alarm", "mode blocked", "mode on", "feeder L2 trip")]
    selected, trip = (next(e for e in events if e["event"] == kind) for kind in ("Selected", "Trip"))
    record = tmp_path / storage.RECORDS / f"{selected['record']}.cfg"
    assert "The strap of L2 is at alarm." in record.with_suffix(".hdr").read_text()
    again = replay.replay(record)
    waits_s = [round(t["time_s"] - again["selections"][0]["time_s"], 4) for t in again["trips"]]
    in_it = trip["record"] == selected["record"]  # on a slow machine the record is full before the trip
    assert waits_s == [round(trip["time_s"] - selected["time_s"], 4)] * in_it


@in_namespace
def test_a_damaged_store_blocks_and_says_so_and_commands_move_with_the_storage_directory(tmp_path):
    (tmp_path / command_store.FILE).write_text("{")
    with RelayProcess(demo_settings(scenario()), tmp_path) as relay:
        shown = ctl(relay, "feeder L2 off")
        assert (shown["mode"], shown["healthy"]) == ("blocked", False)
        assert any("stored commands cannot be read" in text for text in shown["impairments"])
        text = relay.path.read_text().replace(str(tmp_path), str(moved := tmp_path / "moved"))
        relay.path.write_text(text.replace('name = "L2"', 'name = "Mill"'))
        relay.process.send_signal(signal.SIGHUP)
        relay.wait_for("reloaded")
        store = command_store.CommandStore(command_store.DiskFile(moved))
        assert list(store.load().straps) == ["Mill"]
        assert ctl(relay, "mode on")["differences"] == ["The strap of Mill is at off."]
    assert store.load().lost is None
    assert [path.read_text() for path in tmp_path.glob(f"{command_store.FILE}.damaged-*")] == ["{"]
    assert not list(tmp_path.rglob("*.sock"))
