import json
import os
import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import comtrade
import numpy as np
import pytest

from protocols.host_clock import ClockState
from relay.core import events as ev
from relay.core.block import Block
from relay.offline import replay
from relay.service.messages import Begin, Notice
from relay.service.sample_ring import SampleRing
from relay.service.station import journal, storage
from relay.service.station.recorder import Recorder
from settings.station import Storage
from tests.relay.records import HOSTILE, linesel, scenario
from tests.relay.service.station.rig import running, settings_with
from tests.support import ROOT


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
    store = journal.Journal(tmp_path / "j", max_events=100, on_loss=pytest.fail)
    store.append("run", [notice(n) for n in range(150)])
    store.append("run", [notice(n) for n in range(140, 160)])
    store.close()
    assert [event["reason"] for event in journal.read(tmp_path / "j", 1000)] == [
        str(n) for n in range(60, 160)
    ]


def test_a_newer_journal_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "j")) as database:
        database.execute("PRAGMA user_version = 99")
    before = (tmp_path / "j").read_bytes()
    with pytest.raises(journal.JournalError, match="from a newer linesel"):
        journal.Journal(tmp_path / "j", 100, pytest.fail).append("run", [notice(1)])
    assert (tmp_path / "j").read_bytes() == before
    assert "from a newer linesel" in linesel("events", tmp_path / "j").stderr


def overwrite(path, page):
    with path.open("r+b") as file:
        file.seek(4096 * page)
        file.write(b"garbage " * 1500)


def drop_the_table(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("DROP TABLE events")


DAMAGE = {
    "text": lambda path: path.write_text("my notes " * 100),
    "header": lambda path: overwrite(path, 0),
    "middle": lambda path: overwrite(path, 8),
    "cut short": lambda path: os.truncate(path, 20_000),
    "no table": drop_the_table,
}


def filled_journal(path, losses):
    store = journal.Journal(path, 10_000, losses.append)
    store.append("old", [notice(n) for n in range(1000)])
    store.close()
    return store


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_journal_is_set_aside_and_begun_again(tmp_path, damage, is_open):
    path, losses = tmp_path / "j", []
    store = filled_journal(path, losses)
    if is_open:
        store.append("run", [])
    DAMAGE[damage](path)
    store.append("run", [notice(7)])
    store.close()
    (aside,) = tmp_path.glob("j.damaged-*Z")
    assert [aside.name in text for text in losses] == [True]
    assert aside.stat().st_size >= 900
    assert [event["reason"] for event in journal.read(path, 10)] == ["7"]


def test_reading_a_journal_or_locking_it_is_no_damage(tmp_path):
    store = filled_journal(tmp_path / "j", losses := [])
    store.append("run", [notice(1)])
    with closing(sqlite3.connect(tmp_path / "j")) as other:
        other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        store.append("run", [notice(2)])
        other.execute("BEGIN IMMEDIATE")
        store._database.execute("PRAGMA busy_timeout = 0")
        with pytest.raises(journal.JournalError, match="locked"):
            store.append("run", [notice(3)])
    store.append("run", [notice(3)])
    store.close()
    assert (losses, len(journal.read(tmp_path / "j", 5000))) == ([], 1003)


def test_only_the_last_damaged_journals_are_kept(tmp_path):
    store = journal.Journal(tmp_path / "j", 100, lambda _: None)
    for n in range(journal.DAMAGED_KEPT + 2):
        (tmp_path / "j").write_text(f"{n} " * 500)
        store.append("run", [])
        store.close()
    assert sorted(path.read_text()[0] for path in tmp_path.glob("j.damaged-*Z")) == list("23456")


@pytest.mark.parametrize(
    "lose", [Path.unlink, lambda path: os.truncate(path, 0), lambda path: shutil.rmtree(path.parent)]
)
def test_a_journal_deleted_under_the_relay_alarms_with_no_event_to_prompt_it(tmp_path, lose):
    with running(tmp_path / "state") as rig:
        rig.play(0.6)
        rig.wait(lambda: all_stored(rig))
        lose(tmp_path / "state/journal.sqlite")
        rig.wait(lambda: any("was deleted" in event["text"] and event["active"] for event in rig.journal()))
        rig.play(2.5)
        rig.wait(lambda: "Trip" in kinds(rig))


def test_a_journal_deleted_while_the_relay_was_stopped_alarms(tmp_path):
    with running(tmp_path) as rig:
        rig.play(0.6)
        rig.wait(lambda: all_stored(rig))
    assert not any(event.get("subject") == "journal_lost" for event in rig.journal())
    (tmp_path / "journal.sqlite").unlink()
    with running(tmp_path) as rig:
        assert rig.wait(rig.journal)[0]["subject"] == "journal_lost"


def test_storage_belongs_to_one_relay_at_a_time(tmp_path):
    first, second = storage.StorageLock(), storage.StorageLock()
    one, other = (Storage(directory=str(tmp_path / name)) for name in "ab")
    first.hold(one)
    first.hold(one)  # a reload
    second.hold(other)
    (tmp_path / "link").symlink_to(tmp_path / "a")
    for lock, wanted in ((second, Storage(directory=str(tmp_path / "link"))), (first, other)):
        with pytest.raises(storage.StorageInUseError, match="Another linesel is running"):
            lock.hold(wanted)
    first.hold(Storage(directory="/dev/null/unusable"))
    second.hold(one)
    second.release()


def test_a_second_relay_on_the_same_storage_refuses_to_start(tmp_path):
    text = (ROOT / "deploy/station.toml").read_text().replace('"eth1"', '"absent0"')
    (tmp_path / "a.toml").write_text(f'{text}\n[station.storage]\ndirectory = "{tmp_path}"\n')
    lock = storage.StorageLock()
    lock.hold(Storage(directory=str(tmp_path)))
    done = subprocess.run(
        [sys.executable, "-m", "relay", "run", tmp_path / "a.toml"],
        capture_output=True,
        text=True,
        timeout=90,
    )
    lock.release()
    assert done.returncode == 1
    assert f"Another linesel is running with the storage directory {tmp_path}" in done.stderr


@pytest.mark.parametrize("revision", [1999, 2013])
def test_a_record_names_its_station_and_device_in_either_revision(tmp_path, revision):
    station = {"name": "North, 10 kV", "ied_name": "EF1", "storage": {"comtrade_revision": revision}}
    with running(tmp_path, **station) as rig:
        rig.play(1.5)
        rig.wait(lambda: all_stored(rig))
    (path,) = rig.records()
    foreign = comtrade.load(str(path))
    assert (foreign.rev_year, foreign.station_name[:5], foreign.rec_dev_id) == (str(revision), "North", "EF1")
    assert [trip["feeder"] for trip in replay.replay(path)["trips"]] == ["L2"]


@pytest.mark.parametrize(
    ("clock", "line"),
    [(ClockState(True, 0.0004), "7,3"), (ClockState(True), "B,3"), (ClockState(False), "F,3")],
)
def test_a_record_says_how_good_the_clock_was(tmp_path, monkeypatch, clock, line):
    monkeypatch.setattr("relay.service.station.recorder.clock_state", lambda: clock)
    settings = settings_with(scenario(), tmp_path)
    ring = SampleRing(settings, 4000)
    ring.write(Block(np.zeros((400, 8)), np.ones((400, 4), np.int8)))
    recorder = Recorder(Begin(settings, 4000, 40, "run"), ring, tmp_path)
    name = recorder.note(Notice(1, ev.Started(0.05, "I", "fixed_u0", 50, None), 1e9, False))
    recorder.advance(ending=True)
    assert (tmp_path / f"{name}.cfg").read_text().split()[-1] == line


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
