"""Which outputs a set of settings opens, and which it shares with the one before."""

import math

import pytest

from relay.core.events import Alarm
from relay.core.status import Status
from relay.service.outputs import Outputs
from tests.relay.trip_path.fake_host import FakeHost, Notes, commands
from tests.relay.trip_path.station import REMOTE_IO, process_bus, section, settings


def opened(host, replaces=None, moved=(), **changes):
    station = settings(**{"process_bus": process_bus(), "station": REMOTE_IO} | changes)
    return Outputs(station, commands(), replaces, host, moved)


def run(outputs, host, state=None, alarms=()):
    """An eighth of a second later. Returns when they are next due."""
    host.now_s += 0.125
    if state:
        outputs.drive(state)
    status = Status(0, (), {}, tuple(Alarm(0, "I", code, name, True, "") for code, name in alarms))
    return [outputs.poll(lambda: status, host.now_s) for _ in range(8)][-1]


def test_a_trip_leaves_by_both_ways():
    outputs = opened(host := FakeHost())
    assert not outputs.busy
    run(outputs, host, commands("L2"))
    assert (host.ports[0].asserted, host.device.on, outputs.busy) == ([2], {2}, True)
    outputs.cancel(["L2"])
    assert (host.device.on, outputs.busy) == (set(), False)


def test_an_unarmed_relay_writes_no_coils():
    outputs = opened(host := FakeHost(), armed=False)
    run(outputs, host, commands("L2"))
    assert (host.device.connections, host.device.ever_on) == (0, set())


def test_a_relay_that_is_disarmed_by_a_reload_writes_no_coils():
    outputs = opened(host := FakeHost(), opened(host), armed=False)
    run(outputs, host, commands("L2"))
    assert (host.device.connections, host.device.ever_on) == (0, set())


@pytest.mark.parametrize(
    "changes", [{"process_bus": None}, {"process_bus": process_bus(trip_goose=None)}, {"bus": [section()]}]
)
def test_a_relay_without_outputs_does_nothing(changes):
    outputs, notes = opened(host := FakeHost(), station={}, **changes), Notes()
    outputs.take_over(opened(FakeHost()))
    opened(FakeHost()).take_over(outputs)
    assert run(outputs, host, commands("L2")) == math.inf
    outputs.cancel(["L2"])
    outputs.review(notes, [], 100)
    outputs.close()
    assert (host.ports, notes, outputs.lost_trips(), outputs.busy) == ([], [], [], False)
    assert outputs.doubted_trips() == []


def test_they_are_due_when_the_earlier_one_is():
    outputs = opened(host := FakeHost())
    assert run(outputs, host) == pytest.approx(host.now_s + 0.002)
    outputs = opened(host := FakeHost(), process_bus=None)
    assert run(outputs, host) == host.now_s + 1


def test_without_a_host_they_take_the_machines():
    outputs = opened(None)
    outputs.drive(commands("L1"))
    assert outputs.busy


def test_a_trip_waits_for_the_device_only_while_its_breaker_is_closed_on_the_fault():
    outputs = opened(host := FakeHost())
    host.device.away = True
    run(outputs, host, commands("L1 L2"))
    alarms = [("breaker_failure", "L1"), ("ct_dead", "L2")]
    run(outputs, host, commands(), alarms)
    host.device.away = False
    run(outputs, host, alarms=alarms)
    assert host.device.ever_on == {1}


def test_a_way_that_fails_is_alarmed_and_its_trip_is_not_forgotten():
    outputs, notes = opened(host := FakeHost()), Notes()
    outputs.review(notes, [], 100)
    host.device.away, host.ports[0].problem = True, "no carrier"
    run(outputs, host, commands("L1"))
    run(outputs, host, commands())
    outputs.review(notes, [], 100)
    assert notes == [
        ("trip_goose_unsent", "a", 100, "no carrier"),
        ("remote_io", "127.0.0.1:502", 100, "it is away"),
    ]
    host.ports[0].problem = None
    assert outputs.lost_trips() == ["L1"]


@pytest.mark.parametrize(("way", "doubted"), [(None, []), ("goose", ["L1"]), ("coil", ["L1"])])
def test_a_trip_that_fails_on_either_way_is_doubted(way, doubted):
    outputs = opened(host := FakeHost())
    host.device.away, host.ports[0].problem = way == "coil", "no carrier" if way == "goose" else None
    run(outputs, host, commands("L1"))
    run(outputs, host, commands())
    assert outputs.doubted_trips() == doubted


def test_unchanged_outputs_run_on_through_a_reload():
    old = opened(host := FakeHost())
    run(old, host, commands("L2"))
    new = opened(host, old, protection={"max_rounds": 1})
    new.take_over(old)
    old.close([new])
    run(new, host)
    (port,) = host.ports
    assert (port.closed, port.last.st_num, host.device.on) == (False, 2, {2})
    new.close()
    assert (port.closed, host.device.on, host.device.connections) == (True, set(), 0)


@pytest.mark.parametrize(
    "changes",
    [{"l2": {"name": "Mill"}}, {"moved": ["L2"]}, {"process_bus": process_bus(trip_goose={"conf_rev": 2})}],
)
def test_a_changed_goose_is_opened_anew_and_counts_on(changes):
    old = opened(host := FakeHost())
    run(old, host, commands("L1"))
    new = opened(host, old, **changes)
    new.take_over(old)
    old.close([new])
    run(new, host)
    assert [port.closed for port in host.ports] == [True, False]
    assert host.ports[1].last.st_num == 3


def test_a_changed_coil_takes_effect():
    old = opened(host := FakeHost())
    run(old, host, commands("L1"))
    new = opened(host, old, l2={"trip_coil": 7})
    old.close([new])
    run(new, host, commands("L2"))
    assert host.device.on == {7}


def test_a_goose_can_be_added_to_a_relay_that_had_only_coils():
    new = opened(host := FakeHost(), opened(host, process_bus=None))
    run(new, host, commands("L2"))
    assert (host.ports[0].asserted, host.device.on) == ([2], {2})
