"""What a reload opens, when it is due, and which samples it hands over."""

from types import SimpleNamespace

import numpy as np
import pytest

from protocols.link import LinkError
from relay.core.block import Block
from relay.service.equipment import Equipment
from relay.service.pending_reload import BEYOND_DELAY_S, LISTENING_S, PendingReload
from tests.relay.trip_path.fake_host import FakeHost, commands
from tests.relay.trip_path.station import process_bus, settings

WANTED_ROWS = 1200
PATIENCE_S = 0.5 + BEYOND_DELAY_S


class Receiver:
    """Its frames are blocks already."""

    def __init__(self, settings, supervisor, now_s):
        self.settings, self.counted_from, self.inherited = settings.process_bus, None, []
        self.positions = SimpleNamespace(take_over=self.inherited.append)

    def feed(self, sv, goose, now_s):
        return sv

    def count_from(self, rows):
        self.counted_from = rows


class Old:
    def __init__(self, commanding=False, idle=True, may_trip=False):
        self.settings, self.commanding, self.configured = settings(), commanding, []
        self.receiver = SimpleNamespace(positions="the old positions")
        self.relay = SimpleNamespace(idle=idle, may_trip_within=lambda ahead_s: may_trip)
        self.configure = self.configured.append


@pytest.fixture(autouse=True)
def scripted_receiver(monkeypatch):
    monkeypatch.setattr("relay.service.pending_reload.ProcessBusReceiver", Receiver)


def accepted(host=None, **changes):
    """At 100 s."""
    return PendingReload(settings(process_bus=process_bus(), **changes), Old(), [], host or FakeHost(), None)


def rows(start, stop):
    column = np.arange(start, stop)[:, None]
    return Block(column, column)


def test_settings_that_the_core_refuses_open_nothing():
    with pytest.raises(ValueError, match="no_such"):
        accepted(host := FakeHost(), protection={"selectors": ["no_such"]})
    assert host.locks == host.rings == host.ports == []


def test_the_new_receiver_knows_the_positions_and_nothing_is_sent_yet():
    pending = accepted(host := FakeHost())
    assert pending.receiver.inherited == ["the old positions"]
    assert pending.settings.process_bus == pending.equipment.process_bus
    assert host.ports[0].frames == []


@pytest.mark.parametrize("ends", [[], [700], [600, 1200], [1, 1201], [600, 1201], [500, 600, 700, 1850]])
def test_it_hands_over_just_the_latest_samples(ends):
    pending = accepted()
    pending.listen([rows(start, stop) for start, stop in zip([0, *ends], ends, strict=False)], [], 100)
    blocks, wanted = pending.hand_over(), list(range(max(ends, default=0)))[-WANTED_ROWS:]
    assert [row for block in blocks for row in block.analog[:, 0].tolist()] == wanted
    assert [row for block in blocks for row in block.status[:, 0].tolist()] == wanted
    assert all(len(block.analog) for block in blocks)
    assert pending.receiver.counted_from == len(wanted)


def test_after_a_change_of_mode_it_forgets_what_it_heard_and_listens_anew():
    pending, old = accepted(), Old()
    pending.listen([rows(0, 1000)], [], 100)
    pending.listen_afresh(old, 101)
    pending.listen([rows(0, WANTED_ROWS)], [], 101)
    assert [len(block.analog) for block in pending.hand_over()] == [WANTED_ROWS]
    assert old.configured == [pending.receiver]
    assert [pending.is_due(old, False, now_s) for now_s in (101.25, 101.375)] == [False, True]


def test_in_quiet_it_is_due_once_it_has_listened():
    (host := FakeHost()).now_s = 0
    pending = accepted(host)
    assert [pending.is_due(Old(), False, now_s) for now_s in (0.29, LISTENING_S)] == [False, True]
    assert not pending.held_up()


@pytest.mark.parametrize(
    ("old", "pulsing", "waits_s"),
    [
        ({"idle": False}, False, PATIENCE_S),
        ({}, True, PATIENCE_S),
        ({"idle": False, "may_trip": True}, False, 2 * PATIENCE_S),
    ],
)
def test_it_waits_for_a_disturbance_but_not_for_ever(old, pulsing, waits_s):
    assert not (pending := accepted()).is_due(Old(**old), pulsing, 100 + waits_s - 0.01)
    assert pending.held_up()
    assert accepted().is_due(Old(**old), pulsing, 100 + waits_s)


def test_it_never_cuts_a_command_short():
    assert not accepted().is_due(Old(commanding=True), False, 1000)


def equipment(host, held=(), folder="one", **bus):
    station = settings(process_bus=process_bus(**bus), station={"storage": {"directory": folder}})
    return Equipment.open(host, station, station.process_bus, held)


def closed(host):
    return [[each.closed for each in kind] for kind in (host.locks, host.rings, host.ports)]


def test_equipment_that_is_alike_is_shared_and_stays_open():
    old = equipment(host := FakeHost())
    new = equipment(host, [old], "./one")
    old.close([new])
    assert (closed(host), host.locks[0].holds) == ([[False]] * 3, 2)
    new.close()
    assert closed(host) == [[True]] * 3


def test_equipment_that_differs_is_replaced():
    old = equipment(host := FakeHost())
    new = equipment(host, [old], "two", interfaces=["b"])
    old.close([new])
    assert closed(host) == [[True, False]] * 3
    new.outputs.drive(commands("L1"))
    assert host.ports[1].asserted == [0]


def test_equipment_that_cannot_be_opened_leaves_all_as_it_was():
    old = equipment(host := FakeHost())
    host.taken.add("b")
    with pytest.raises(LinkError):
        equipment(host, [old], "two", interfaces=["b"])
    assert closed(host) == [[False, True], [False, True], [False]]
