"""The backup after a shot. L2 is tripped at 250 ms, told to close at 760, and reads closed at 770."""

from dataclasses import replace

import pytest

from relay.core.events import Selected
from relay.core.plugin import Finding
from tests.relay.trip_path.fake_measure import FAULT, NOTHING
from tests.relay.trip_path.fake_zone import BEGIN, L1
from tests.relay.trip_path.test_selection_trips import ON_L2, burning


def reclosed():
    """No selector finds anything from then on, and the permit measures a fault on every feeder."""
    rig = burning(
        l2={"reclose": True, "breaker_closed": "CB"}, protection={"reclose": {"dead_times_s": [0.5]}}
    )
    rig.baselines.earth_fault = False
    rig.until(250).selectors.continuous = []
    rig.until(770).shared.closed_at["L2"] = BEGIN + 770
    assert rig.cycles["L2"].stage == "reclaim"
    return rig


def test_a_lasting_fault_that_no_selector_finds_is_tripped_on_the_permits_word():
    rig = reclosed().until(1500)
    assert rig.trips[1:] == [(950, "L2", "switch_onto_fault")]
    assert [event.method for event in rig.log if isinstance(event, Selected)] == ["c", "reclosing"]


def test_so_is_one_that_a_selector_takes_to_have_gone_out():
    rig = reclosed()
    rig.selectors.continuous = [replace(ON_L2, inception=BEGIN + 770)]
    rig.until(780).selectors.continuous = [replace(ON_L2, flowing=False)]
    assert (rig.until(1500).trips[1:], rig.count(Selected)) == ([(950, "L2", "switch_onto_fault")], 2)


@pytest.mark.parametrize(("shows_ms", "queued"), [(1170, True), (1180, False)])
def test_it_needs_the_permit_within_400_ms_of_the_closing(shows_ms, queued):
    rig = reclosed()
    rig.measure.readings = [NOTHING] * 3
    assert not rig.until(shows_ms - 10).flow.queue.entries
    rig.measure.readings = [FAULT] * 3
    assert bool(rig.until(shows_ms).flow.queue.entries) == queued


def test_a_u0_that_rings_down_is_no_sign_of_it():
    rig = reclosed()
    rig.meter.u0_sustained = False
    assert not rig.until(1000).flow.queue.entries


def test_nor_is_a_u0_that_another_feeders_fault_explains():
    rig = reclosed()
    rig.selectors.continuous = [Finding(L1, flowing=True)]
    assert list(rig.until(930).flow.queue.entries) == [L1]


def test_a_feeder_that_is_off_is_not_named_by_it():
    rig = reclosed()
    rig.operate(straps={"L2": "off"})
    assert (len(rig.until(1500).trips), rig.count(Selected), rig.alarms) == (1, 1, [])


@pytest.mark.parametrize(("starts_ms", "trip_ms"), [(760, 930), (770, 870)])
def test_a_shot_into_a_running_disturbance_waits_out_a_slow_pole(starts_ms, trip_ms):
    rig = reclosed()
    rig.events.end = BEGIN + starts_ms
    rig.start().selectors.continuous = [replace(ON_L2, inception=BEGIN + 769)]
    assert rig.until(1000).trips[1:] == [(trip_ms, "L2", "switch_onto_fault")]


def test_a_shot_begins_the_rounds_afresh():
    protection = {"reclose": {"dead_times_s": [1]}, "max_rounds": 2}
    rig = burning(l2={"reclose": True, "breaker_closed": "CB"}, protection=protection)
    rig.until(250).selectors.continuous = []
    rig.measure.readings = [NOTHING] * 3
    assert rig.until(1300).states[-3:] == [(800, "clearing", 2), (1000, "holding", 2), (1260, "selecting", 1)]
    assert rig.until(1700).states[-1] == (1610, "clearing", 1)
