"""A coupler whose position is unknown."""

from relay.core.block import UNKNOWN
from relay.core.events import Returned
from tests.relay.core.plant import Recorded, fault, gap, two_sections

OPENS = {"kind": "open", "breaker": "C", "at_s": 0.4}


def without_position(scenario, from_s):
    recorded = Recorded(scenario)
    recorded.status["C CB"][recorded.times_s >= from_s] = UNKNOWN
    return recorded.decide()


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
