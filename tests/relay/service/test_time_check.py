"""A merging unit that believes it is synchronised, and whose own copy of the bus voltages shows that it is not."""

import pytest

from relay.core.events import Alarm
from relay.service.process_bus.supervision import HOLD_S
from tests.relay.service.rig import FEEDERS, Rig

COPIES = {"Ua": (4, 0.01), "Ub": (5, 0.01), "Uc": (6, 0.01)}


def carrying(*faults, feeders=FEEDERS, copies=COPIES, **changes):
    rig = Rig(*faults, **changes)
    for feeder in feeders:
        rig.units[feeder].also = copies
    return rig


def out_of_time(rig):
    return {subject for code, subject in rig.standing if code == "sv_time_offset"}


def subscriptions(**changes):
    """Of the rig, with these changes to L2's."""
    return [sv.model_dump() | (changes if sv.sv_id == "L2" else {}) for sv in Rig().settings.process_bus.sv]


def test_units_in_time_raise_nothing_through_a_fault():
    rig = carrying(("L4", 0.305))
    rig.run(0.9)
    assert (rig.opened, rig.raised) == (["L4"], set())


@pytest.mark.parametrize("samples", [1, 4, 40])
def test_a_unit_out_of_time_is_named_and_left_out_until_it_is_right(samples):
    rig = carrying(("L4", 0.405))
    rig.units["L2"].early_samples = samples
    rig.run(0.9)
    assert out_of_time(rig) == {"L2"}
    assert ("current_lost", "L2") in rig.standing
    assert f"L2 samples {samples / 4:.2f} ms" in " ".join(alarm.text for alarm in rig.events(Alarm))
    assert rig.selected == rig.opened == ["L4"]
    rig.units["L2"].early_samples = 0
    rig.run(1.1 + HOLD_S)
    assert not rig.standing


def test_when_all_disagree_with_the_voltages_it_is_their_unit_that_is_off():
    rig = carrying(("L4", 0.305))
    rig.units["VT"].early_samples = 4
    rig.run(0.8)
    assert (out_of_time(rig), rig.tripped) == ({"VT"}, [])


def test_a_single_witness_does_not_blind_the_section():
    rig = carrying(feeders=["L2"])
    rig.units["L2"].early_samples = 4
    rig.run(0.3)
    assert out_of_time(rig) == {"L2"}


def test_a_voltage_that_drifts_as_on_a_line_just_opened_is_no_wrong_clock():
    rig = carrying(feeders=["L2"])
    for step in range(15):
        rig.units["L2"].early_samples = 2 * step
        rig.run(0.02 * (step + 1))
    assert not rig.raised


def test_the_verdict_stands_while_there_is_no_voltage_to_compare():
    rig = carrying()
    rig.units["L2"].early_samples = 4
    rig.run(0.2)
    rig.units["L2"].also = {}
    rig.run(0.4 + HOLD_S)
    assert out_of_time(rig) == {"L2"}


@pytest.mark.parametrize(
    ("copies", "changes", "named"),
    [
        ({name: (index, 0.001) for name, (index, _) in COPIES.items()}, {}, set()),
        (COPIES, {"check_time": False}, set()),
        ({"Ub": (0, 0.01)}, {"voltage_copies": {"Ub": 1}}, {"L2"}),
    ],
    ids=["another voltage level", "switched off", "at a place of its own"],
)
def test_what_is_compared(copies, changes, named):
    rig = carrying(feeders=["L2"], copies=copies, sv=subscriptions(**changes))
    rig.units["L2"].early_samples = 4
    rig.run(0.3)
    assert out_of_time(rig) == named
