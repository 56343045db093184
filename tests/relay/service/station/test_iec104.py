"""The IEC 60870-5-104 server on a real journal, with the test in the place of the protection process."""

import json
import math
import socket
import sqlite3
import struct
import time
from contextlib import closing
from dataclasses import replace

import pytest
import tomli_w

from protocols.host_clock import ClockState
from protocols.iec104.selections import Selections
from protocols.iec104.server import MOST_CONNECTIONS
from relay.core import events as ev
from relay.core.relay import Relay
from relay.lab.closed_loop import settings_data
from relay.service.messages import (
    Notice,
    Reset,
    SetGroup,
    SetMode,
    SetReclosing,
    SetStrap,
    SetWheelCut,
    Snapshot,
)
from relay.service.station import iec104_bookmarks, iec104_reporter, storage
from relay.service.station.iec104_points import points
from relay.service.station.iec104_service import Iec104Service
from relay.service.station.journal import Journal
from relay.service.station.process_image import ProcessImage
from settings.load import load_settings
from settings.operation import Operation
from tests.relay.records import linesel, scenario
from tests.relay.service.station.iec104_masters import STARTDT, STOPDT, BareMaster, request, scada, set_point
from tests.relay.service.station.rig import PATIENCE_S, free_port, wait_until

EPOCH_S = 1_780_000_000
GI = request(100, body=b"\x14")
A_TIME = bytes([0, 0, 30, 12, 1, 6, 26])


class Station:
    def __init__(self, folder, **server):
        self.folder, self.port, self.path = folder, free_port(), folder / "relay.toml"
        data = settings_data(scenario()) | {"group": [{"name": "fire danger"}]}
        data["bus"][0]["feeder"][3]["mode"] = "alarm"
        data["station"] = {"iec104": {"port": self.port, "control_from": ["127.0.0.1"]} | server}
        self.path.write_text(tomli_w.dumps(data))
        self.settings = load_settings(self.path)
        self.points = points(self.settings)
        self.obeyed, self.refused, self.run, self.count = [], [], "first", 0
        snapshot = Snapshot(0, Relay(self.settings, 4000).status(), "on", False, True, (), ())
        self.image = ProcessImage(self.settings, folder, self._control, snapshot, math.inf)
        self.journal = Journal(folder / storage.JOURNAL, 100_000, lambda _: None)
        self.service = None

    def _control(self, command, peer):
        (self.refused if peer.barred else self.obeyed).append(peer.barred or command)
        return peer.barred

    def start(self):
        self.stop()
        self.service = Iec104Service(self.image)
        return self

    def stop(self):
        if self.service:
            self.service.close()
        self.service = None

    def happen(self, *events, sent=True):
        """The nth event of all happens n and a quarter seconds after the epoch."""
        notices = [Notice(n, e, EPOCH_S + n + 0.25, sent) for n, e in enumerate(events, self.count + 1)]
        self.count += len(events)
        self.journal.append(self.run, [(notice, None) for notice in notices])

    def toggle(self, count):
        self.happen(*(commanded(f"feeder L2 {('alarm', 'trip')[n % 2]}") for n in range(count)))

    def show(self, **changes):
        self.image.snapshot = replace(self.image.snapshot, **changes)

    def show_l2(self, **changes):
        (bus,) = self.image.snapshot.status.buses
        feeders = tuple(replace(f, **changes) if f.name == "L2" else f for f in bus.feeders)
        self.show(status=replace(self.image.snapshot.status, buses=(replace(bus, feeders=feeders),)))

    def master(self, source="127.0.0.1", **options):
        return BareMaster(self.port, self.points, source, **options)

    def listed(self):
        return [json.loads(line) for line in linesel("points", "--json", self.path).stdout.splitlines()]

    def acknowledged(self, master="127.0.0.1"):
        """The number of the last event, by the stored bookmark."""
        self.service.refresh()
        stored = json.loads((self.folder / iec104_bookmarks.FILE).read_text())["masters"]
        return master in stored and (stored[master]["place"] or [0])[-1]


def commanded(words, refusal=None):
    return ev.Commanded(0, "", "ctl", "root", words, refusal)


def alarm(code, subject, active, bus="I"):
    return ev.Alarm(0, bus, code, subject, active, "")


def numbers(master, name="L2.strap"):
    return [round(seen.wall_s - EPOCH_S - 0.25, 3) for seen in master.events(name)]


def backlog(master):
    """An interrogation is answered after every event."""
    master.interrogate()
    return [(seen.name, seen.value) for seen in master.events()]


@pytest.fixture
def make(tmp_path, monkeypatch):
    monkeypatch.setattr("relay.service.station.iec104_service.STORE_EVERY_S", 0)
    monkeypatch.setattr(iec104_reporter, "POLL_S", 0.02)
    monkeypatch.setattr(iec104_reporter, "COMPARE_EVERY_S", 0)
    monkeypatch.setattr(
        iec104_reporter, "UNEXPLAINED_S", math.inf
    )  # most tests' snapshots ignore their events
    made = []
    yield lambda **server: made.append(Station(tmp_path, **server)) or made[-1]
    for station in made:
        station.stop()
        station.journal.close()


@pytest.fixture
def station(make):
    return make().start()


def test_c104_reads_and_commands_with_nothing_but_the_list(make):
    station = make(common_address=513).start()
    station.show(
        mode="blocked", operation=Operation(straps={"L1": "off"}, group="fire danger", wheel_cut=False)
    )
    station.show_l2(selected_by="x", phase="C", resistance_ohm=1234.5, current_a=7.5, reclosing="lockout")
    with scada(station.port, station.listed()) as master:
        expected = {"relay.mode": "blocked", "relay.group": "fire danger", "relay.wheel_cut_strap": "off"}
        expected |= {"L1.strap": "off", "L2.strap": "trip", "L4.strap": "alarm", "L2.reclosing": "lockout"}
        expected |= {"L2.fault": "yes", "L2.phase": "C", "L2.resistance": 1230, "L2.current": 7.5}
        expected |= {"L1.fault": "no", "L1.current": None, "L1.resistance": None, "I.frequency": None}
        assert {name: master[name] for name in expected} == expected
        station.show(mode="test")
        assert master.points["relay.mode"].read()
        wait_until(lambda: master["relay.mode"] == "test")
        commands = {
            ("L2.set_strap", "alarm"): SetStrap("L2", "alarm"),
            ("relay.reset", "reset"): Reset(),
            ("relay.set_mode", "test/blocked"): SetMode("test/blocked"),
            ("relay.set_group", "fire danger"): SetGroup("fire danger"),
            ("relay.set_group", "default"): SetGroup(None),
            ("relay.set_wheel_cut_strap", "on"): SetWheelCut(True),
            ("relay.set_reclosing_strap", "off"): SetReclosing(False),
        }
        assert all(master.command(*command) for command in commands)
        assert station.obeyed == list(commands.values())
        assert (master.connection.test(513), master.connection.clock_sync(513)) == (True, False)


def test_a_thousand_events_reach_c104_which_connects_late_and_drops_twice(station):
    station.toggle(1000)
    heard = []
    for enough in (300, 600, 1000):
        with scada(station.port, station.listed(), interrogate=False) as master:
            wait_until(lambda n=enough, m=master: len({*heard, *m.events}) >= n)
        heard.extend(master.events)
    first = list(dict.fromkeys(heard))
    assert [value for _, value, _ in first] == ["alarm", "trip"] * 500
    assert first == sorted(first, key=lambda event: event[2])


def test_a_disturbance_is_told_point_by_point_with_each_events_own_time(station):
    station.happen(
        ev.Started(0, "I", "incremental", 80, 0),
        ev.Analysed(0, "feeder_model", "feeder_model", "feeder", ("L2",), ""),
        ev.Selected(0, "I", "L2", "feeder_model", "B", 300, 0),
        ev.Trip(0, "I", "L2", "selected"),
        ev.Assessed(0, "I", "L2", "B", 310, "permanent", 1),
        ev.Released(0, "I", "L2"),
        ev.ReclosingChanged(0, "I", "L2", "dead_time", 1, ""),
        ev.Returned(0, "I", ""),
        ev.Reclose(0, "I", "L2", 1),
        ev.Released(0, "I", "L2"),
        commanded("reset", refusal="its role is viewer"),
        commanded("reset"),
        commanded("group 'fire danger'"),
        commanded("feeder L4 trip"),
    )
    master = station.master()
    master.interrogate()
    assert [
        (at, seen.name, seen.value) for at, seen in zip(numbers(master, None), master.events(), strict=True)
    ] == [
        (1, "I.started", 1),
        *[(3, "L2.fault", 1), (3, "L2.phase", 2), (3, "L2.resistance", 300)],
        *[(4, "L2.operate", 1), (4, "L2.trip", 1), (5, "L2.resistance", 310)],
        *[(6, "L2.operate", 0), (6, "L2.trip", 0), (7, "L2.reclosing", 2), (8, "I.started", 0)],
        *[(9, "L2.close", 1), (10, "L2.close", 0)],
        *[(12, "L2.fault", 0), (12, "L2.phase", 0), (12, "L2.resistance", None)],
        *[(13, "relay.group", 2), (14, "L4.strap", 2)],
    ]


def test_a_trip_that_is_not_sent_in_earnest_is_no_trip(station):
    station.happen(ev.Trip(0, "I", "L2", "selected"), ev.Reclose(0, "I", "L1"), sent=False)
    station.show_l2(tripping=True)
    station.show(mode="test", tripping=("L2",))
    master = station.master()
    now = master.interrogate()
    assert (backlog(master), now["L2.operate"], now["L2.trip"]) == ([("L2.operate", 1)], 1, 0)


def test_a_shared_alarm_point_stands_until_its_last_alarm_has_gone_also_across_a_restart(station):
    station.happen(alarm("ct_dead", "L2", True), alarm("open_phase", "L2", True))
    first = station.master()
    first.until(lambda: len(first.events()) == 5)
    assert [seen.name for seen in first.events()] == [
        *["L2.ct_dead", "L2.alarm", "I.bus_alarm", "relay.any_alarm"],
        "L2.open_phase",
    ]
    wait_until(lambda: station.acknowledged() == 2)
    station.start().happen(alarm("ct_dead", "L2", False), alarm("sv_silent", "MU", True, bus=""))
    station.happen(alarm("open_phase", "L2", False))
    assert backlog(station.master()) == [
        *[("L2.ct_dead", 0), ("relay.sv_alarm", 1)],
        *[("L2.open_phase", 0), ("L2.alarm", 0), ("I.bus_alarm", 0)],
    ]


def test_what_stood_when_the_relay_was_killed_ends_with_the_next_run(station):
    station.happen(ev.Trip(0, "I", "L2", "selected"), alarm("remote_io", "io", True, bus=""))
    station.run = "second"
    station.happen(alarm("remote_io", "io", True, bus=""))
    assert backlog(station.master())[4:] == [
        *[("L2.operate", 0), ("L2.trip", 0), ("relay.output_alarm", 0), ("relay.any_alarm", 0)],
        *[("relay.output_alarm", 1), ("relay.any_alarm", 1)],
    ]


def test_only_an_acknowledgement_moves_the_bookmark(station):
    station.toggle(4)
    first = station.master()
    first.until(lambda: len(first.events()) == 4)
    first.acknowledges = False
    station.toggle(6)
    first.until(lambda: len(first.events()) == 10)
    wait_until(lambda: station.acknowledged() == 4)
    first.link.close()
    second = station.start().master()
    second.interrogate()
    assert numbers(second) == [5, 6, 7, 8, 9, 10]


def test_no_event_is_lost_wherever_a_connection_is_reset(station):
    station.toggle(300)
    heard = set()
    for count in range(1, 300):
        master = station.master()
        master.until(lambda m=master, n=count: len(m.events()) >= n or 300 in numbers(m))
        master.link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        master.link.close()
        heard |= set(numbers(master))
        if 300 in heard:
            break
    assert heard == set(range(1, 301))


def test_a_master_that_acknowledges_as_it_hangs_up_gets_nothing_twice(station):
    station.toggle(4)
    master = station.master()
    master.acknowledges = False
    master.until(lambda: len(master.events()) == 4)
    master.link.send(bytes([0x68, 4, 1, 0, 8, 0]), socket.MSG_MORE)
    master.link.close()
    wait_until(lambda: station.acknowledged() == 4)


def test_events_wait_through_stopdt_and_a_stopped_master_commands_nothing(station):
    master = station.master(start=False)
    for select in (True, False):
        master.send(set_point(station.points["L2.set_strap"].ioa, 2, select))
    station.toggle(2)
    station.service.ask("127.0.0.1", PATIENCE_S)  # which is not given them either
    master.switch(STARTDT)
    master.until(lambda: len(master.events()) == 2)
    wait_until(lambda: station.acknowledged() == 2)
    master.switch(STOPDT)
    station.toggle(40)
    master.switch(STARTDT)
    master.switch(STOPDT)
    master.switch(STARTDT)
    master.interrogate()
    assert (list(dict.fromkeys(numbers(master))), station.obeyed) == (list(range(1, 43)), [])


def test_each_master_has_its_own_bookmark_and_a_silent_or_crowding_one_holds_up_no_other(station):
    station.toggle(100)
    first, deaf = station.master(), station.master("127.0.0.2")
    deaf.acknowledges = False
    crowd = [station.master(start=False) for _ in range(2 * MOST_CONNECTIONS)]
    crowd[-1].link.sendall(b"\x68\xfd\x00")
    late = station.master("127.0.0.3")
    assert len(backlog(first)) == len(backlog(late)) == 100
    wait_until(lambda: station.acknowledged() == station.acknowledged("127.0.0.3") == 100)
    assert not station.acknowledged("127.0.0.2")
    assert crowd[MOST_CONNECTIONS].link.recv(1) == b""


def test_a_command_that_waits_holds_up_no_other_master(station):
    slow, other, ioa = station.master(), station.master("127.0.0.2"), station.points["L2.set_strap"].ioa
    station.image.control = lambda *_: wait_until(other.events) and "it is too late"
    assert slow.ask(set_point(ioa, 2, True)) == 7
    slow.send(set_point(ioa, 2, False))
    station.toggle(1)
    assert backlog(other) == [("L2.strap", 2)]
    assert slow.answer()[2] == 0x47


def test_a_journal_from_before_the_server_was_set_up_is_not_sent(make):
    station = make()
    station.toggle(10)
    station.start().toggle(2)
    master = station.start().master()
    master.interrogate()
    assert numbers(master) == [11, 12]


@pytest.mark.parametrize("known", [True, False])
def test_after_pruning_what_is_left_is_sent_and_the_gap_is_told(station, known):
    station.toggle(2)
    if known:
        with (master := station.master()).link:
            master.until(lambda: len(master.events()) == 2)
            wait_until(lambda: station.acknowledged() == 2)
    station.stop()
    station.toggle(6)
    with closing(sqlite3.connect(station.folder / storage.JOURNAL)) as database, database:
        database.execute("DELETE FROM events WHERE id <= 6")
    lost = [("relay.events_lost", 1), ("relay.events_lost", 0)]
    assert backlog(station.start().master()) == [*lost, ("L2.strap", 2), ("L2.strap", 1)]


def test_a_journal_that_is_begun_again_is_sent_from_its_first_event(station):
    station.toggle(4)
    master = station.master()
    master.until(lambda: len(master.events()) == 4)
    (station.folder / storage.JOURNAL).unlink()
    station.toggle(6)
    master.interrogate()
    assert (numbers(master), numbers(master, "relay.events_lost")) == (list(range(1, 11)), [5, 5])


def test_damaged_bookmarks_cost_repeats_and_a_damaged_row_only_itself(station):
    station.toggle(4)
    station.stop()
    (station.folder / iec104_bookmarks.FILE).write_text("{")
    with closing(sqlite3.connect(station.folder / storage.JOURNAL)) as database, database:
        database.execute("UPDATE events SET data = '[' WHERE id = 2")
    station.happen(commanded("feeder gone off"), commanded("feeder L2 off"))
    master = station.start().master()
    master.interrogate()
    assert numbers(master) == [1, 3, 4, 6]


def test_an_interrogation_follows_the_backlog_and_a_broadcast_is_answered_in_the_stations_name(make):
    station = make(interrogation_time_tags=False).start()
    station.toggle(51)
    master = station.master()
    master.send(request(100, body=b"\x14", common_address=0xFFFF))
    assert (master.answer(), len(master.events())) == (request(100, body=b"\x14", cause=7), 51)
    assert master.answer() == request(100, body=b"\x14", cause=10)
    answered = master.seen[51:]
    assert sorted(seen.name for seen in answered) == sorted(
        n for n, p in station.points.items() if not p.commands
    )
    assert {(seen.cause, seen.type) for seen in answered} == {(20, 1), (20, 11), (20, 13)}


def test_a_change_without_an_event_is_sent_and_silent_protection_makes_all_but_health_invalid(
    station, monkeypatch
):
    monkeypatch.setattr(iec104_reporter, "UNEXPLAINED_S", 0.05)
    master = station.master()
    master.interrogate()
    before_s = time.time()
    station.show(mode="off")
    master.until(master.events)
    assert backlog(master) == [("relay.mode", 5)]
    assert before_s - 0.01 <= master.events()[0].wall_s <= time.time() - 0.05
    station.image.heard_s = -math.inf
    master.until(lambda: master.events("L2.strap"))
    valid = {name: value for name, value in master.interrogate().items() if value is not None}
    assert (valid, master.events("L2.strap")[0].value) == ({"relay.health": 3, "relay.events_lost": 0}, None)


def test_a_change_waits_for_its_event_and_so_is_sent_once_with_its_own_time(station):
    master = station.master()
    master.interrogate()
    station.show(operation=Operation(straps={"L2": "alarm"}))
    for amperes in (1, 2):  # two comparisons have seen the strap
        station.show_l2(current_a=amperes)
        master.until(lambda n=amperes: len(master.events("L2.current")) == n)
    station.toggle(1)
    master.interrogate()
    assert numbers(master) == [1]


def test_a_measurand_is_sent_when_it_leaves_its_deadband_or_its_quality_changes(station):
    master = station.master()
    master.interrogate()
    for step, amperes in enumerate([0.25, 0.28, 0.5, 100, 101.5, 102.5, None, math.inf], 1):
        station.show_l2(current_a=amperes)
        (bus,) = station.image.snapshot.status.buses
        station.show(status=replace(station.image.snapshot.status, buses=(replace(bus, u0_v=1000 * step),)))
        master.until(lambda n=step: len(master.events("I.u0")) == n)
    master.interrogate()
    assert [seen.value for seen in master.events("L2.current")] == [0.25, 0.5, 100, 102.5, None, None]


@pytest.mark.parametrize("synchronised", [True, False])
def test_a_time_tag_is_marked_invalid_while_the_clock_is_not_synchronised(station, monkeypatch, synchronised):
    monkeypatch.setattr(iec104_reporter, "clock_state", lambda: ClockState(synchronised))
    station.toggle(1)
    master = station.master()
    with master.link.makefile("rb") as frames:
        tag = frames.read(25)[-7:]
    # Thursday, 28 May 2026, 20:26:41.250 UTC
    assert tag == struct.pack("<H5B", 41_250, 26 | 0x80 * (not synchronised), 20, 4 << 5 | 28, 5, 26)


def test_an_execute_needs_its_own_select_of_the_same_point_and_value(station):
    master, other = station.master(), station.master()
    l1, l2 = (station.points[f"{name}.set_strap"].ioa for name in ("L1", "L2"))
    steps = [
        (master, set_point(l2, 2, False), -7),
        *[(master, set_point(l2, 2, True), 7), (master, set_point(l2, 3, False), -7)],
        (master, set_point(l2, 2, False), -7),
        *[(master, set_point(l2, 2, True), 7), (master, set_point(l1, 2, False), -7)],
        *[(master, set_point(l2, 2, True), 7), (master, set_point(l2, 2, True, cause=8), 9)],
        *[(master, set_point(l2, 2, True, cause=8), -9), (master, set_point(l2, 2, False), -7)],
        *[(master, set_point(l2, 2, True), 7), (master, set_point(l2, 2, False, cause=0x86), -7)],
        *[(master, set_point(l2, 2, True, cause=0x86), -7), (master, set_point(l2, 2, False), -7)],
        *[(master, set_point(l2, 0, True), -7), (master, set_point(l2, 4, True), -7)],
        (master, request(45, station.points["relay.reset"].ioa, b"\x80"), -7),
        (master, set_point(l2, 2, True), 7),
        *[(other, set_point(l2, 2, False), -7), (other, set_point(l2, 3, True), -7)],
        *[(other, set_point(l2, 2, True, cause=8), -9), (other, set_point(l1, 3, True), 7)],
    ]
    assert [who.ask(asdu) for who, asdu, _ in steps] == [cause for *_, cause in steps]
    assert (station.obeyed, len(station.refused)) == ([], 10)
    assert (master.ask(request(62, l2, b"\2\0\0" + A_TIME)), master.answer()[2]) == (7, 10)
    assert (master.ask(set_point(l2, 2, False)), station.obeyed) == (-7, [SetStrap("L2", "alarm")])
    other.link.close()
    wait_until(lambda: master.ask(set_point(l1, 2, True)) == 7)


def test_a_select_ends_with_its_time():
    selections = Selections(10)
    assert selections.select("a", 5, 1, now_s=0) is selections.use("a", 5, 1, now_s=10) is None
    assert selections.select("a", 5, 1, now_s=20) is selections.select("b", 5, 1, now_s=30.1) is None
    assert selections.use("a", 5, 1, now_s=30.1) == "its select is more than 10 s old"


def test_a_master_that_is_not_in_control_from_can_neither_command_nor_reserve(station):
    stranger, ioa = station.master("127.0.0.2"), station.points["L2.set_strap"].ioa
    assert [stranger.ask(set_point(ioa, 3, select)) for select in (False, True)] == [-7, -7]
    assert station.master().ask(set_point(ioa, 2, True)) == 7
    assert (station.obeyed, station.refused) == ([], ["the client is not in station.iec104.control_from"] * 2)


def test_what_is_not_served_is_answered_with_its_cause(station):
    master, strap, shown = (
        station.master(),
        station.points["L2.set_strap"].ioa,
        station.points["L2.strap"].ioa,
    )
    answers = {
        request(46, strap, b"\x82"): -44,
        request(101, body=b"\5"): -44,
        request(105, body=b"\1"): -44,
        request(200, body=b"abc"): -44,
        set_point(strap, 2, True, cause=3): -45,
        set_point(strap, 2, True, cause=0x46): -45,
        set_point(strap, 2, True, common_address=2): -46,
        set_point(strap, 2, True, common_address=0xFFFF): -46,
        request(100, body=b"\x14", common_address=2): -46,
        set_point(99, 2, True): -47,
        set_point(shown, 2, True): -47,
        request(45, strap, b"\x81"): -47,
        request(102, strap, cause=5): -47,
        request(100, 1, b"\x14"): -47,
        request(100, body=b"\x15"): -7,
        request(100, body=b"\x14", cause=8): -9,
        request(103, body=A_TIME): -7,
        request(107, body=b"\x34\x12" + A_TIME, cause=0x86): 7,
    }
    assert {asdu: master.ask(asdu) for asdu in answers} == answers


@pytest.mark.parametrize(
    "asdu", [b"\x31\1\6", GI[:-1], GI + b"\0", b"\x64\0" + GI[2:], request(49, 51, b"\1")]
)
def test_a_malformed_request_ends_its_connection_and_no_other(station, asdu, capfd):
    good, bad = station.master(), station.master()
    bad.send(asdu)
    with pytest.raises(ConnectionError):
        bad.answer()
    assert good.interrogate()["relay.mode"] == 1
    assert capfd.readouterr() == ("", "")


def test_a_taken_port_is_an_os_error_and_a_closed_server_fails_its_keepers_question(station):
    with pytest.raises(OSError, match="in use"):
        Iec104Service(station.image)
    service = station.service
    station.stop()
    with pytest.raises(ConnectionRefusedError):
        service.ask("127.0.0.1", PATIENCE_S)
