import json
import resource
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from relay.core import events as ev
from relay.core.block import Block
from relay.offline import replay
from relay.service.messages import Begin, Notice
from relay.service.sample_ring import SampleRing
from relay.service.station import journal
from relay.service.station.recorder import Recorder
from tests.relay.records import HOSTILE, linesel, scenario
from tests.relay.service.station.rig import running, settings_with


def kinds(rig):
    return [event["event"] for event in rig.journal() if event.get("code") != "station"]


def all_stored(rig):
    return kinds(rig) == [type(event).__name__ for event in rig.events]


def test_replaying_the_relays_own_record_reproduces_its_decisions(tmp_path):
    faults = [
        {"feeder": HOSTILE, "phase": "B", "at_s": 1.234, "resistance_ohm": 60},
        {"feeder": "L4", "phase": "A", "at_s": 1.5, "resistance_ohm": 2000},
    ]
    with running(tmp_path, scenario(HOSTILE, fault=faults, duration_s=4, rate_hz=4800)) as rig:
        rig.play(4)
        (path,) = rig.wait(rig.records)
        rig.wait(lambda: all_stored(rig))
    again = replay.decide(replay.load(path))
    shift_s = rig.events[0].time_s - again[0].time_s
    assert again[0].time_s == pytest.approx(0.6, abs=0.011)
    assert [trip.feeder for trip in again if isinstance(trip, ev.Trip)] == [HOSTILE, "L4"]
    assert [(type(e), getattr(e, "feeder", None)) for e in again] == [
        (type(e), getattr(e, "feeder", None)) for e in rig.events
    ]
    assert [e.time_s + shift_s for e in again] == pytest.approx([e.time_s for e in rig.events], abs=1e-6)
    assert {event["record"] for event in rig.journal()} == {path.stem}
    assert f"Trip {HOSTILE}" in linesel("events", tmp_path).stdout
    assert json.loads(linesel("events", tmp_path, "--last", 1, "--json").stdout)["event"] == "Returned"


def test_a_killed_station_process_returns_and_no_event_is_lost_or_doubled(tmp_path):
    with running(tmp_path) as rig:
        for until_s in (0.4, 0.82, 1.2):
            rig.play(until_s)
            rig.wait(lambda: rig.link._socket and rig.link.problem is None and kinds(rig))
            rig.link._process.kill()
            rig.wait(lambda: rig.link.problem)
        rig.play(2.5)
        rig.wait(lambda: all_stored(rig))
    assert "Trip" in kinds(rig)
    assert all(replay.load(path) for path in rig.records())


def test_a_full_disk_alarms_and_the_events_are_stored_once_there_is_room(tmp_path, capfd):
    with running(tmp_path) as rig:
        rig.tick()
        resource.prlimit(rig.link._process.pid, resource.RLIMIT_FSIZE, (4000, resource.RLIM_INFINITY))
        rig.play(2.5)
        output = []
        rig.wait(
            lambda: output.append("".join(capfd.readouterr())) or "could not be written" in "".join(output)
        )
        assert not rig.records()
        assert not kinds(rig)
        resource.prlimit(rig.link._process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        rig.wait(lambda: all_stored(rig))
    assert any("held in memory" in event["text"] for event in rig.journal())
    assert not list(tmp_path.rglob("*.part"))


def test_a_stop_in_mid_fault_still_writes_the_record(tmp_path):
    with running(tmp_path) as rig:
        rig.play(0.6)
        rig.wait(lambda: all_stored(rig))
    assert replay.replay(rig.records()[0])["selections"][0]["feeder"] == "L2"


def notice(number):
    return Notice(number, ev.Returned(0, "I", str(number)), 1e9, False), None


def test_the_journal_is_bounded_and_takes_each_notice_once(tmp_path):
    store = journal.Journal(tmp_path / "j", max_events=100)
    store.append("run", [notice(n) for n in range(150)])
    store.append("run", [notice(n) for n in range(140, 160)])
    store.close()
    assert [event["reason"] for event in journal.read(tmp_path / "j", 1000)] == [
        str(n) for n in range(60, 160)
    ]


def test_a_newer_or_foreign_journal_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "newer")) as database:
        database.execute("PRAGMA user_version = 99")
    (tmp_path / "foreign").write_text("my notes " * 100)
    for name, cause in (("newer", "from a newer linesel"), ("foreign", "not a database")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(journal.JournalError, match=cause):
            journal.Journal(tmp_path / name, 100).append("run", [notice(1)])
        assert (tmp_path / name).read_bytes() == before
        assert cause in linesel("events", tmp_path / name).stderr


def test_records_are_bounded_and_those_without_a_fault_go_first(tmp_path):
    settings = settings_with(scenario(), tmp_path, storage={"max_records_mb": 1})
    recorder = Recorder(Begin(settings, 4000, 40, "run"), SampleRing(settings, 4000), tmp_path)
    for day, suffixes in ((1, "cfg dat hdr"), (2, "cfg dat"), (3, "cfg dat"), (4, "dat toml cfg.part")):
        for suffix in suffixes.split():
            (tmp_path / f"2026010{day}T000000_000Z.{suffix}").write_bytes(bytes(400_000 * (suffix == "dat")))
    (tmp_path / "XYZ.dat").write_text("the user's own")
    recorder.tidy()
    assert {path.name[:8] for path in tmp_path.iterdir()} == {"20260101", "20260103", "XYZ.dat"}


def test_the_ring_wraps_and_never_passes_new_samples_off_as_old(tmp_path):
    ring = SampleRing(settings_with(scenario(), tmp_path), 1000)
    ring.write(Block(np.arange(9000.0)[:, None] * np.ones(8), np.ones((9000, 4), np.int8)))
    assert ring.read(7998, 8002).analog[:, 0].tolist() == [7998, 7999, 8000, 8001]
    assert np.isnan(ring.read(500, 502).analog).all()
