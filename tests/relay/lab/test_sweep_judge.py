"""The judge, on made-up relay events, so that it is known to be able to see each failure."""

from dataclasses import replace

import pytest

from relay.core.events import Alarm, Assessed, Returned, Selected, Started, Trip
from relay.lab.closed_loop import Run, run, settings_for
from relay.lab.sweep_judge import judge
from sim_ied.simulation import Simulation
from tests.sim_ied.plants import feeder, scenario

LASTING = {"feeder": "L1", "at_s": 0.1, "resistance_ohm": 100}
BRIEF = LASTING | {"duration_s": 0.05}
WEAK = LASTING | {"resistance_ohm": 10_000}
ON_BUS = LASTING | {"feeder": None, "bus": "I"}
TREE = LASTING | {"resistance_ohm": 2000, "initial_ohm": 200_000, "growth_s": 1}  # 1 A at 0.87 s
FUSE = {"kind": "vt_fuse", "bus": "I", "at_s": 0.1}
BREAK = {"kind": "broken_conductor", "feeder": "L1", "distance_km": 1, "at_s": 0.1}


def selected(name, time_s=0.12, phase=None, bus="I"):
    return Selected(time_s, bus, name, "made_up", phase, None, None)


def trip(name, reason="selected", time_s=0.6):
    return Trip(time_s, "I", name, reason)


def alarm(code, subject, time_s=0.2):
    return Alarm(time_s, "I", code, subject, True, "")


def judgement(events, case, seconds=2):
    simulation = Simulation(case)
    for event in events:
        if isinstance(event, Trip):
            simulation.advance(max(case.sample_at(event.time_s) - simulation.count, 0))
            simulation.trip(event.feeder, event.time_s)
    simulation.advance(max(case.sample_at(seconds) - simulation.count, 0))
    return judge(Run(case, settings_for(case), events, simulation.truth, None))


def judged(events, *faults, **keys):
    """The outcome and the kinds of error, in one string."""
    result = judgement(events, scenario(fault=faults, **keys))
    return " ".join([result.outcome, *result.errors])


@pytest.mark.parametrize(
    ("fault", "events", "expected"),
    [
        (LASTING, [selected("L1"), trip("L1")], "right"),
        (LASTING, [selected("L1"), trip("L1"), alarm("core_failed", "")], "wrong crash"),
        (LASTING, [selected("L1"), trip("L1"), alarm("selector_failed", "a_plug_in")], "wrong crash"),
        (LASTING, [selected("L1")], "missed"),
        (LASTING, [], "missed"),
        (LASTING, [selected("L1"), selected("L2"), trip("L1")], "wrong wrong_selection"),
        (LASTING, [selected("L1"), selected(None), trip("L1")], "wrong wrong_selection"),
        (LASTING, [selected("L1"), trip("L1"), trip("L2")], "wrong healthy_opened"),
        (LASTING, [selected("L1", 0.05), trip("L1")], "wrong wrong_selection"),
        (LASTING, [trip("L1", "wheel_cut")], "wheel_cut"),
        (
            LASTING,
            [trip("L2", "wheel_cut"), trip("L1", "wheel_cut", 0.9)],
            "wheel_cut healthy_opened late_trip",
        ),
        (LASTING, [selected("L1"), trip("L1"), trip("L2", "wheel_cut", 0.9)], "wrong healthy_opened"),
        (LASTING, [selected("L1"), trip("L1", time_s=0.585)], "right"),
        (LASTING, [selected("L1"), trip("L1", time_s=0.575)], "wrong early_trip"),
        (LASTING, [selected("L1"), trip("L1", "switch_onto_fault", 0.3)], "wrong early_trip"),
        (BRIEF, [selected("L1")], "right"),
        (BRIEF, [selected("L1", 1.5)], "wrong wrong_selection"),
        (BRIEF, [selected("L1"), trip("L1")], "wrong healthy_opened"),
        (BRIEF, [], "missed"),
        (WEAK, [selected("L1")], "right"),
        (WEAK, [], "missed"),
        (WEAK, [selected("L1"), trip("L1")], "wrong under_least_current"),
        (WEAK, [trip("L1", "wheel_cut")], "wrong under_least_current"),
        (LASTING | {"resistance_ohm": 5800}, [selected("L1")], "right"),
        (LASTING | {"resistance_ohm": 5800}, [selected("L1"), trip("L1")], "right"),
        (LASTING | {"resistance_ohm": 5000}, [selected("L1")], "missed"),
        (TREE, [selected("L1"), trip("L1", time_s=0.7)], "wrong under_least_current"),
        (TREE, [selected("L1"), trip("L1", time_s=0.9)], "right"),
        (TREE, [selected("L1")], "missed"),
        (ON_BUS, [selected(None)], "right"),
        (ON_BUS, [selected("L1")], "wrong wrong_selection"),
        (ON_BUS, [selected(None), trip("L1", "wheel_cut")], "wheel_cut healthy_opened"),
        (None, [], "right"),
        (None, [selected(None)], "wrong wrong_selection"),
        (None, [trip("L1", "wheel_cut")], "wrong healthy_opened"),
    ],
)
def test_one_fault(fault, events, expected):
    assert judged(events, *filter(None, [fault])) == expected


def test_a_second_fault_shares_the_delay_of_a_first_only_while_that_is_queued():
    second = LASTING | {"feeder": "L2", "at_s": 0.4}
    assert judged([selected("L1"), selected("L2", 0.42), trip("L1"), trip("L2")], LASTING, second) == "right"
    events = [selected("L1"), selected("L2", 0.82), trip("L2", time_s=1)]
    assert judged(events, BRIEF, second | {"at_s": 0.8}) == "wrong early_trip"


def test_the_selection_of_an_earlier_fault_does_not_stand_for_a_later_one():
    again = WEAK | {"at_s": 1.5}
    assert judged([selected("L1")], BRIEF, again) == "missed"
    assert judged([selected("L1", 1.52)], BRIEF, again) == "missed"
    assert judged([selected("L1"), selected("L1", 1.52)], BRIEF, again) == "right"


@pytest.mark.parametrize(("off_s", "expected"), [(0.3, "right"), (0.12, "missed")])
def test_a_fault_is_excused_only_if_the_relay_was_off_for_all_of_it(off_s, expected):
    assert judged([], BRIEF, trouble=[{"kind": "restart", "duration_s": off_s}]) == expected


@pytest.mark.parametrize(("time_s", "expected"), [(0.2, "wrong early_trip"), (0.27, "right")])
def test_switching_onto_a_fault_has_its_own_delay(time_s, expected):
    keys = {"l1": {"breaker": {"closed": False}}, "event": [{"kind": "close", "breaker": "L1", "at_s": 0.1}]}
    events = [selected("L1", 0.18), trip("L1", "switch_onto_fault", time_s)]
    assert judged(events, LASTING | {"at_s": 0}, **keys) == expected


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("ct_reversed", {"l1": {"ct": {"condition": "reversed"}}}),
        ("ct_reversed", {"trouble": [{"kind": "wrong_gain", "channel": "L1 3I0", "gain": -1}]}),
        ("ct_dead", {"l1": {"ct": {"condition": "dead"}}}),
        ("breaker_failure", {"l1": {"breaker": {"stuck": True}}}),
        ("breaker_position", {"trouble": [{"kind": "false_position", "breaker": "L1"}]}),
        ("open_phase", {"event": [BREAK]}),
    ],
)
def test_an_alarm_is_false_without_its_cause(code, cause):
    assert judged([alarm(code, "L1")], **cause) == "right"
    assert judged([alarm(code, "L1")]) == "wrong false_alarm"
    assert judged([alarm(code, "L1"), alarm(code, "L2")], **cause) == "wrong false_alarm"


def test_an_alarm_must_name_the_right_defect():
    assert judged([alarm("ct_dead", "L1")], l1={"ct": {"condition": "reversed"}}) == "wrong false_alarm"
    lie = {"kind": "false_position", "breaker": "L1"}
    assert judged([alarm("breaker_failure", "L1")], trouble=[lie]) == "wrong false_alarm"


def test_a_fault_behind_a_bad_ct_needs_a_selection_or_a_ct_alarm():
    bad = {"ct": {"condition": "dead"}}
    assert (
        judged([alarm("ct_dead", "L1")], LASTING, l1=bad)
        == judged([selected(None)], LASTING, l1=bad)
        == "right"
    )
    assert judged([alarm("current_lost", "L1")], LASTING, l1=bad) == "missed"


def test_an_open_phase_is_alarmed_and_not_tripped():
    named = alarm("open_phase", "L1")
    assert judged([], event=[BREAK]) == judged([selected("L1")], event=[BREAK]) == "missed"
    assert judged([named, trip("L1")], event=[BREAK]) == "wrong healthy_opened"
    assert judged([named, trip("L1", "open_phase")], event=[BREAK]) == "right"
    assert judged([named, trip("L2", "open_phase")], event=[BREAK]) == "wrong healthy_opened"


def test_a_downed_conductor_is_an_earth_fault():
    down = LASTING | {"distance_km": 1, "load_side": True, "at_s": 0.3}
    assert judged([alarm("open_phase", "L1")], down, event=[BREAK]) == "missed"
    assert judged([selected("L1"), trip("L1")], down, event=[BREAK]) == "right"


def test_a_fault_on_a_ring_burns_until_both_feeders_are_open():
    ring, one = [{"feeders": ["L1", "L2"]}], [selected("L1"), trip("L1")]
    assert judged(one, LASTING, ring=ring) == "missed"
    assert judged([*one, selected("L2", 0.7), trip("L2", time_s=1.2)], LASTING, ring=ring) == "right"
    assert (
        judged([*one, selected("L2", 0.7), trip("L2", time_s=1.3)], LASTING, ring=ring) == "missed late_trip"
    )


def test_a_feeder_whose_recloser_has_cleared_the_fault_is_healthy():
    keys = {
        "l1": {"line_switch": [{"name": "R", "distance_km": 1}]},
        "event": [{"kind": "open", "breaker": "R", "at_s": 0.3}],
    }
    assert judged([selected("L1")], LASTING, **keys) == "right"
    assert judged([selected("L1"), trip("L1")], LASTING, **keys) == "wrong healthy_opened"
    assert judged([selected("L1")], LASTING | {"distance_km": 0.5}, **keys) == "missed"


@pytest.mark.parametrize(("closed", "expected"), [(True, "right"), (False, "wrong")])
def test_a_bus_fault_is_not_on_a_separate_section(closed, expected):
    two = scenario(fault=[ON_BUS]).changed(
        bus=[*scenario().bus, {"name": "II", "feeder": [feeder("L4", 3)]}],
        coupler=[{"name": "C", "buses": ["I", "II"], "breaker": {"closed": closed}}],
    )
    assert judgement([selected(None, bus="II")], two).outcome == expected


def test_the_relays_last_word_on_the_phase_is_reported():
    first = [selected("L1", phase="B"), trip("L1")]
    whole = judgement(first, scenario(fault=[LASTING]))
    assert (whole.outcome, whole.wrong_phases) == ("right", ("L1: B for A",))
    mended = [*first, Assessed(0.6, "I", "L1", "A", None, "permanent", 1)]
    assert judgement(mended, scenario(fault=[LASTING])).wrong_phases == ()


def test_a_relay_made_to_trip_late_is_not_right():
    case = scenario(fault=[LASTING], duration_s=5)
    slow = run(case, settings_for(case.changed(trip_delay_s=1.9)))
    assert judge(slow).outcome == "right"
    verdict = judge(replace(slow, settings=settings_for(case)))
    assert (verdict.outcome, verdict.errors) == ("missed", ("late_trip",))
    assert verdict.timings[0].late_ms == pytest.approx(1400, abs=20)


@pytest.mark.parametrize(("duration_s", "errors"), [(3, ("late_trip",)), (0.6, ())])
def test_a_solid_fault_that_outlasts_the_delay_and_then_ends_was_owed_a_trip(duration_s, errors):
    case = scenario(fault=[LASTING | {"resistance_ohm": 1, "duration_s": duration_s}])
    verdict = judgement([selected("L1")], case, seconds=3.5)
    assert (verdict.outcome, verdict.errors) == ("missed" if errors else "right", errors)


def gap(kind, at_s, **keys):
    return {"trouble": [{"kind": kind, "at_s": at_s, "duration_s": 0.6} | keys]}


SOLID_ELSEWHERE = LASTING | {"feeder": "L2", "resistance_ohm": 1, "duration_s": 0.5}
RARE_STRIKES = LASTING | {"restrike_percent": 50, "pause_s": 0.45}


@pytest.mark.parametrize(
    ("faults", "keys", "owed_s", "excuse"),
    [
        ([LASTING], {}, 0.6, None),
        ([LASTING], gap("lost_samples", 0.3), 1.4, "lost_samples"),
        ([LASTING], gap("restart", 0.3), 1.4, "restart"),
        ([LASTING], gap("lost_samples", 0.8), 0.6, None),  # the trip was late before the gap began
        ([TREE], {}, 1.39, "growing"),
        ([LASTING, SOLID_ELSEWHERE], {}, 1.1, "masked"),
        ([LASTING, SOLID_ELSEWHERE | {"phase": "B"}], {}, 0.6, None),
        ([LASTING, SOLID_ELSEWHERE | {"resistance_ohm": 1000}], {}, 0.6, None),
        ([RARE_STRIKES], {}, 1.02, "pauses"),
    ],
)
def test_an_excuse_puts_the_trip_off_by_so_much_and_no_more(faults, keys, owed_s, excuse):
    case = scenario(fault=faults, **keys)
    (sooner,), (later,) = (
        judgement([trip("L1", time_s=owed_s + by_s)], case, seconds=0).timings for by_s in (0.12, 0.19)
    )
    assert (sooner.overdue, sooner.excuse, later.overdue) == (False, excuse, True)


@pytest.mark.parametrize("code", ["not_located", "not_cleared"])
def test_an_earth_fault_alarm_needs_a_fault(code):
    assert judged([alarm(code, "")]) == "wrong false_earth_alarm"
    assert judged([selected("L1"), alarm(code, "")], BRIEF) == "right"
    assert judged([selected("L1"), alarm(code, "", 1.5)], BRIEF) == "wrong false_earth_alarm"


@pytest.mark.parametrize(("earth_fault", "expected"), [(True, "wrong false_earth_alarm"), (False, "right")])
def test_so_does_the_verdict_unlocated(earth_fault, expected):
    assert judged([Started(0.1, "I", "fixed_u0", 20, 0.1), Returned(0.3, "I", "", earth_fault)]) == expected


@pytest.mark.parametrize(
    ("keys", "excuse"),
    [
        ({"event": [BREAK]}, "open_phase"),
        ({"event": [{"kind": "injection", "bus": "I", "at_s": 0.1}]}, "coil_tuning"),
        ({"l1": {"asymmetry_percent": [20, 0, 0]}}, "standing_u0"),
        ({"l1": {"asymmetry_percent": [5, 0, 0]}}, None),
        ({"event": [FUSE], "instruments": {"voltages": "residual"}}, "vt_fuse"),
        ({"event": [FUSE]}, None),
        ({"fault": [BRIEF], "bus": {"inverter": {"delay_s": 0.01, "hold_s": 2}}}, "inverter"),
        ({"fault": [BRIEF], "bus": {"inverter": {"delay_s": 0.01, "hold_s": 0.5}}}, None),
    ],
)
def test_what_truly_displaces_the_neutral_excuses_that_alarm(keys, excuse):
    (found,) = judgement([alarm("not_located", "", 1.2)], scenario(**keys), seconds=1.2).healthy_alarms
    assert found.excuse == excuse


SPUR = {"kind": "spur_switching", "feeder": "L1", "length_km": 1, "at_s": 0.1}
COUPLED = {"kind": "coupled_circuit", "feeder": "L1", "coupling_nf": 20, "at_s": 0.1}
SLOW_POLES = {
    "l1": {"breaker": {"closed": False, "pole_scatter_s": [0, 0.06, 0]}},
    "event": [{"kind": "close", "breaker": "L1", "at_s": 0.05}],
}


@pytest.mark.parametrize(
    ("keys", "lasts"),
    [
        ({"event": [SPUR | {"apart_s": 0.3}]}, False),
        ({"event": [SPUR | {"phases": ["A", "B"]}]}, True),
        ({"event": [COUPLED]}, True),
        ({"event": [COUPLED | {"duration_s": 0.5}]}, False),
        (SLOW_POLES, False),
    ],
)
def test_a_capacitive_source_may_be_named_or_alarmed_and_never_tripped(keys, lasts):
    named = [selected("L1"), selected(None), alarm("open_phase", "L1"), alarm("not_located", "")]
    assert judged(named, **keys) == judged([], **keys) == "right"
    assert judged([*named, trip("L1")], **keys) == "wrong healthy_opened"
    assert judged([selected("L2"), alarm("open_phase", "L2")], **keys) == "wrong wrong_selection false_alarm"
    assert judged([selected("L1", 0.05)], **keys) == "wrong wrong_selection"
    assert judged([selected("L1", 1.9)], **keys) == ("right" if lasts else "wrong wrong_selection")


def test_a_cable_whose_poles_close_together_is_no_source():
    assert judged([selected("L1")], event=[SPUR]) == "wrong wrong_selection"


@pytest.mark.parametrize(("percent", "expected"), [(30, "missed"), (70, "right")])
def test_a_fault_near_a_star_point_may_be_too_small_to_trip(percent, expected):
    fault = LASTING | {"resistance_ohm": 2500, "winding": "star", "winding_percent": percent}
    assert judged([selected("L1")], fault) == expected
