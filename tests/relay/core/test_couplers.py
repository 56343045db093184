"""A coupler whose position is unknown or false."""

from relay.core.block import CLOSED, UNKNOWN
from relay.core.events import Returned
from tests.relay.core.plant import Recorded, fault, gap, two_sections

OPENS = {"kind": "open", "breaker": "C", "at_s": 0.4}


def without_position(scenario, from_s):
    recorded = Recorded(scenario)
    recorded.status["C CB"][recorded.times_s >= from_s] = UNKNOWN
    return recorded.decide()


def reading_closed(scenario):
    recorded = Recorded(scenario)
    recorded.status["C CB"][:] = CLOSED
    return recorded.decide()


def test_it_is_taken_as_open_if_it_reads_closed_between_different_u0_until_they_agree_again():
    switching = [OPENS | {"at_s": 0.1}, OPENS | {"kind": "close", "at_s": 1.2}]
    decided = reading_closed(two_sections(fault("L3", 20), event=switching, seconds=1.4))
    assert set(decided.selected + decided.trips) == {"L3"}
    assert 0.4 < decided.alarms["breaker_position", "C"].time_s < 0.45
    assert 1.26 < decided.ended_s("breaker_position")[0] < 1.3


def test_a_blown_vt_fuse_does_not_make_it_open():
    fuse = {"kind": "vt_fuse", "bus": "II", "at_s": 0.2}
    assert "breaker_position" not in reading_closed(two_sections(event=[fuse], seconds=0.5)).codes


def test_its_sides_stay_one_network_while_their_voltages_agree_or_are_missing():
    decided = without_position(two_sections(fault("L3"), trouble=[gap(0.45, 0.05, "II")]), 0.1)
    assert decided.trips == ["L3"]
    assert "a coupler has switched" not in {event.reason for event in decided.of(Returned)}


def test_its_sides_are_separate_networks_once_their_voltages_differ():
    decided = without_position(two_sections(fault("L3", 20), event=[OPENS]), 0.1)
    assert decided.of(Returned)[0].reason == "a coupler has switched"
    assert set(decided.selected) == set(decided.trips) == {"L3"}


def test_a_fault_that_may_lie_beyond_it_is_not_put_on_the_bus():
    decided = without_position(two_sections(fault("L3", 20)), 0)
    assert decided.selected == decided.trips == ["L3"]
    assert "not_located" in decided.codes
