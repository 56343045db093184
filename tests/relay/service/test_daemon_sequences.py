"""The daemon's rules for reloads, trials and failures, each in a short sequence on the simulated host."""

import pytest

from relay.core.events import Alarm, Returned, Started, Trip
from relay.core.summary import describe
from relay.lab.sequences.invariants import breaches
from relay.lab.sequences.play import play
from relay.lab.sequences.sequence import Sequence

ON_L2 = {"place": "L2", "at_s": 0.4, "ohm": 100}
# The wheel cut opens L1 in vain at about 0.7 s.
IN_VAIN = {"fault": [ON_L2 | {"at_s": 0, "ohm": 20}], "undecided": True, "reclose": True}


def played(*trouble, fault=(ON_L2,), **plant):
    sequence = Sequence(plant=plant, fault=fault, trouble=trouble)
    history = play(sequence)
    assert breaches(sequence, history) == {}
    return history


def reload(at_s, edit, **keys):
    return {"kind": "reload", "at_s": at_s, "edit": edit} | keys


def orders(history):
    return list(
        dict.fromkeys((order.feeder, "close" if order.closes else "open") for order in history.orders)
    )


def events(history, kind):
    return [event for _, event in history.events if isinstance(event, kind)]


def raised(history):
    return [alarm.code for alarm in events(history, Alarm) if alarm.active]


def test_two_long_gaps_within_the_delay_do_not_lose_the_trip():
    gaps = ({"kind": "gap", "at_s": at_s, "duration_s": 0.7, "unit": "I"} for at_s in (0.52, 1.32))
    assert orders(played(*gaps, trip_delay_s=1.5, tick_ms=20)) == [("L2", "open")]


@pytest.mark.parametrize("flaw", ["interface", "plug_in"])
def test_a_refused_file_forbids_nothing(flaw):
    assert orders(played(reload(0.48, "disarm", flaw=flaw))) == [("L2", "open")]


def test_a_refused_file_does_not_undo_one_that_waits():
    history = played(reload(0.48, "disarm"), reload(0.52, "arm", flaw="syntax"))
    assert (orders(history), len(history.reloaded_s)) == ([], 1)


def test_a_reload_comes_into_force_under_a_fault_that_stands():
    history = played(reload(0.04, "alarm_only"), reload(0.8, "arm"))
    assert orders(history) == [("L2", "open")]
    assert history.orders[0].time_s >= history.reloaded_s[1] > 2.8


def test_a_reload_keeps_the_positions_that_it_has_heard():
    silence = {"kind": "lost_positions", "at_s": 0.24, "duration_s": 0.4}
    history = played(
        silence,
        reload(0.24, "delay"),
        second_section_km=(4, 5),
        coupler_closed=True,
        fault=[ON_L2 | {"at_s": 0.61}],
    )
    assert [started.bus for started in events(history, Started)] == ["I", "II"]
    assert len({started.inception_s for started in events(history, Started)}) == 1
    assert "bus_fault" not in raised(history)


def test_what_a_test_set_played_is_not_handed_to_new_settings():
    """The fault is waited for until 2.6 s, and the new settings would then look back on the test set's last samples."""
    test_set = {"kind": "simulation", "at_s": 0.2, "duration_s": 2.72}
    history = played(test_set, reload(0.52, "nothing"), trip_delay_s=0.1)
    assert orders(history) == [("L2", "open")]
    assert "simulation" in raised(history)


def test_new_places_under_a_new_conf_rev_are_taken():
    history = played(reload(0.04, "reorder_with_conf_rev"))
    assert (orders(history), len(history.reloaded_s)) == ([("L2", "open")], 1)


@pytest.mark.parametrize(("feeder", "outputs"), [("L3", "goose"), ("L2", "both")])
def test_after_a_restart_with_moved_places_the_other_feeders_and_the_coils_still_trip(feeder, outputs):
    restart = {"kind": "restart", "at_s": 0.04, "edit": "reorder"}
    history = played(restart, fault=[ON_L2 | {"place": feeder}], outputs=outputs)
    assert orders(history) == [(feeder, "open")]
    assert not history.moments[-1].healthy


@pytest.mark.parametrize(
    "trouble",
    [
        {"kind": "restart", "at_s": 0.8, "killed": True},
        {"kind": "mode", "at_s": 0.8, "duration_s": 0.1},
        {"kind": "failing_core", "at_s": 0.8, "duration_s": 0.02, "part": "meter"},
        {"kind": "lost_positions", "at_s": 0.8, "duration_s": 0.1},
    ],
    ids=lambda trouble: trouble["kind"],
)
def test_a_trial_that_is_broken_off_is_alarmed_and_never_reclosed(trouble):
    gap = [{"kind": "gap", "at_s": 0.8, "duration_s": 6}] * (
        trouble["kind"] == "lost_positions"
    )  # too long ago
    history = played(trouble, *gap, {"kind": "reset", "at_s": 1.6}, **IN_VAIN)
    assert ("L1", "open") in orders(history)
    assert ("L1", "close") not in orders(history)
    assert ("I", "left_open", "L1") in history.moments[-1].alarms


def test_a_trial_that_was_withheld_does_not_count_as_tried():
    blocked = {"kind": "mode", "at_s": 0.04, "duration_s": 1.2}
    history = played(blocked, **IN_VAIN | {"fault": [ON_L2 | {"place": "L1", "at_s": 0, "ohm": 20}]})
    assert orders(history) == [("L1", "open")]
    assert "left_open" not in raised(history)


def test_an_exception_costs_one_alarm_and_leaves_the_other_section_alone():
    failure = {"kind": "failing_core", "at_s": 0.48, "duration_s": 0.12, "part": "flow"}
    history = played(failure, second_section_km=(4, 5))
    assert [(a.bus, a.code) for a in events(history, Alarm) if a.code == "core_failed"] == [
        ("I", "core_failed")
    ]
    assert {event.bus for event in events(history, Started | Returned)} == {"I"}
    assert len(events(history, Started)) - len(events(history, Returned)) in (0, 1)
    assert (orders(history), history.moments[-1].healthy) == ([("L2", "open")], False)


@pytest.mark.parametrize("part", ["start", "start_constructor"])
def test_a_start_detector_that_fails_leaves_the_other(part):
    history = played(
        {"kind": "failing_plug_in", "at_s": 0, "duration_s": 1, "part": part, "name": "fixed_u0"}
    )
    assert (orders(history), raised(history)) == ([("L2", "open")], ["start_failed"])


def test_a_fault_that_goes_with_the_queue_is_not_said_to_have_outlasted_its_delay():
    history = played(
        fault=[ON_L2 | {"ohm": 1000}, {"place": "L3", "at_s": 0.7, "ohm": 500}], trip_delay_s=0.5
    )
    assert [describe(trip) for trip in events(history, Trip)] == [
        "Trip L2: its fault outlasted the delay.",
        "Trip L3: its fault was queued when another's delay ended.",
    ]
