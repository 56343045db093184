"""The default settings in closed loop, on plain networks and on random ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st

from relay.core import events as ev
from relay.core.block import Block
from relay.core.relay import Relay
from relay.core.summary import summarise
from relay.lab import closed_loop
from relay.lab.sweep_judge import judge
from relay.selectors.feeder_model.passive import fit_passive
from settings.model import Settings
from settings.protection import Protection, WheelCut
from sim_ied.cases.catalogue import KINDS, case_of_kind
from sim_ied.files import load_scenario
from tests.relay.records import scenario
from tests.scenarios import DOUBTFUL, HARD, frozen

ANGLE = np.arange(30) * np.pi / 10


def fault(feeder, ohm, at_s=0.305, phase="B", **more):
    return {"feeder": feeder, "resistance_ohm": ohm, "at_s": at_s, "phase": phase} | more


def run(*faults, earthing="resonant", edit=lambda bus: None, **changes):
    data = (
        scenario(earthing=earthing, fault=faults, duration_s=5).model_dump(exclude_unset=True, mode="json")
        | changes
    )
    edit(data["bus"][0])
    done = closed_loop.run(type(scenario()).model_validate(data), keep_samples=True)
    return done, summarise(done.events)


def selected(result):
    return [selection["feeder"] for selection in result["selections"]]


def alarms(result):
    return {(alarm["code"], alarm["subject"]) for alarm in result["alarms"]}


@pytest.mark.parametrize(("lead_deg", "share"), [(90, 0), (95, 0), (75, 0), (125.14, 0.5), (270, 1)])
def test_a_passive_feeder_may_lead_by_up_to_five_degrees_too_much(lead_deg, share):
    current = np.sin(ANGLE + np.radians(lead_deg))[:, None]
    fit = fit_passive(np.column_stack([np.cos(ANGLE), np.sin(ANGLE), -np.cos(ANGLE)]), current)
    assert fit.as_line_a / fit.current_a == pytest.approx(share, abs=0.002)


@pytest.mark.parametrize(("ohm", "opened"), [(400, ["L2"]), (4000, ["L2"]), (25_000, []), (60_000, [])])
def test_phase_resistance_and_inception(ohm, opened):
    done, result = run(fault("L2", ohm))
    (selection,) = result["selections"]
    assert (selection["feeder"], selection["phase"], done.truth.opened) == ("L2", "B", opened)
    assert selection["resistance_ohm"] == pytest.approx(ohm, rel=0.1)
    assert result["inception_s"] == pytest.approx(0.305, abs=0.002)
    assert alarms(result) == (set() if opened else {("not_tripped", "L2")})


@pytest.mark.parametrize("rate_hz", [1600, 14_400])
@pytest.mark.parametrize(("frequency_hz", "offset_hz"), [(50, -1.5), (60, 1)])
def test_any_rate_and_off_nominal(rate_hz, frequency_hz, offset_hz):
    done, result = run(
        fault("L2", 2000), rate_hz=rate_hz, frequency_hz=frequency_hz, frequency_offset_hz=offset_hz
    )
    assert selected(result) == done.truth.opened == ["L2"]


def test_one_feeder_and_no_phase_voltages():
    def only_l2(bus):
        bus.update(feeder=bus["feeder"][1:2], capacitance_uf=5)

    done, result = run(fault("L2", 1000), edit=only_l2, instruments={"voltages": "residual"})
    assert done.truth.opened == ["L2"]
    assert (result["selections"][0]["phase"], result["selections"][0]["resistance_ohm"]) == (
        None,
        pytest.approx(1000, rel=0.1),
    )


@pytest.mark.parametrize(("first_ohm", "phase"), [(60, "A"), (60, "B"), (1500, "B")])
def test_a_second_fault_is_found_during_the_first_ones_delay(first_ohm, phase):
    done, result = run(fault("L2", first_ohm), fault("L4", 3000, 0.5, phase))
    assert selected(result) == ["L2", "L4"]
    assert result["selections"][1]["time_s"] < result["trips"][0]["time_s"]
    assert sorted(done.truth.opened) == ["L2", "L4"]


def test_a_second_fault_after_the_trip_is_found_below_the_return_level():
    done, result = run(fault("L1", 60), fault("L4", 5000, 0.2, after_opening="L1"))
    before_trip = round(result["trips"][1]["time_s"] * done.scenario.rate_hz)
    assert done.samples.analog[before_trip - 80 : before_trip, 3].std() / 3 < 0.12 * 5774
    assert done.truth.opened == ["L1", "L4"]


def test_a_fault_that_goes_out_shortly_before_the_delay_ends_is_not_tripped():
    done, result = run(fault("L2", 10, duration_s=0.46))
    assert (selected(result), result["nature"], done.truth.opened) == (["L2"], "transient", [])


@pytest.mark.parametrize("earthing", ["resonant", "isolated", "resistor"])
def test_a_reversed_ct_is_named_and_not_tripped(earthing):
    done, result = run(
        fault("L2", 100),
        earthing=earthing,
        edit=lambda bus: bus["feeder"][2].update(ct={"condition": "reversed"}),
    )
    assert selected(result) == done.truth.opened == ["L2"]
    assert alarms(result) == {("ct_reversed", "L3")}


@pytest.mark.parametrize("condition", ["reversed", "dead"])
def test_a_bad_ct_on_the_faulty_feeder_is_no_bus_fault(condition):
    done, result = run(
        fault("L2", 100), edit=lambda bus: bus["feeder"][1].update(ct={"condition": condition})
    )
    assert selected(result) == done.truth.opened == []
    assert alarms(result) == {(f"ct_{condition}", "L2"), ("not_located", ""), ("not_cleared", "")}


def two_sections(closed):
    def split(data):
        (bus,) = data["bus"]
        return [bus | {"feeder": bus["feeder"][:2]}, bus | {"name": "II", "feeder": bus["feeder"][2:]}]

    buses = split(scenario().model_dump(exclude_unset=True, mode="json"))
    return {"bus": buses, "coupler": [{"name": "C", "buses": ["I", "II"], "breaker": {"closed": closed}}]}


def test_coupled_sections_are_one_network():
    done, result = run(fault("L4", 300), **two_sections(closed=True))
    assert [(selection["bus"], selection["feeder"]) for selection in result["selections"]] == [("II", "L4")]
    assert done.truth.opened == ["L4"]


def test_separate_sections_clear_simultaneous_faults_independently():
    _, result = run(fault("L2", 300), fault("L3", 300, 0.405, "C"), **two_sections(closed=False))
    assert [(trip["bus"], trip["feeder"]) for trip in result["trips"]] == [("I", "L2"), ("II", "L3")]
    assert [trip["time_s"] for trip in result["trips"]] == pytest.approx([0.81, 0.91], abs=0.006)


def test_a_weaker_selector_that_agrees_is_recorded():
    done, _ = run(fault("L2", 20))
    answers = {e.method: e.feeders for e in done.events if isinstance(e, ev.Analysed) and e.time_s < 0.5}
    assert answers["transient_polarity"] == answers["feeder_model"] == ("L2",)


@pytest.mark.parametrize("kind", KINDS)
def test_a_random_case_of_every_kind(kind):
    # Where three rare things meet, the relay may doubt. It may never be wrong.
    allowed = ("right", "missed") if kind == "mixed" else ("right",)
    assert judge(closed_loop.run(case_of_kind(kind, seed=400))).outcome in allowed


@pytest.fixture(scope="module")
def double_fault():
    done, _ = run(fault("L2", 60), fault("L4", 2000, 0.5, "A"))
    analog = done.samples.analog.copy()
    analog[[1300, 1999, 2000], 5] = np.nan
    relay = Relay(done.settings, done.scenario.rate_hz)
    return done, analog, relay.process(Block(analog, done.samples.status))


@hypothesis_settings(max_examples=8)
@given(st.lists(st.integers(0, 400), min_size=1, max_size=5).filter(any))
def test_decisions_do_not_depend_on_the_chunks(double_fault, sizes):
    done, analog, whole = double_fault
    relay, events = Relay(done.settings, done.scenario.rate_hz), []
    edges = np.cumsum(sizes * (len(analog) // sum(sizes)))
    for rows in np.split(np.arange(len(analog)), edges):
        events += relay.process(Block(analog[rows], done.samples.status[rows]))
    assert [event.feeder for event in whole if isinstance(event, ev.Trip)] == ["L2", "L4"]
    assert events == whole


@pytest.fixture(scope="module")
def passing_then_lasting():
    return run(fault("L2", 200, duration_s=0.4), fault("L4", 200, 1.8, "C"))[0]


@pytest.mark.parametrize("late_s", [0.31, 0.32, 0.335, 0.4])
def test_a_relay_that_starts_in_mid_fault_does_not_take_the_fault_for_normal(passing_then_lasting, late_s):
    done = passing_then_lasting
    first = round(late_s * done.scenario.rate_hz)
    events = Relay(done.settings, done.scenario.rate_hz).process(
        Block(done.samples.analog[first:], done.samples.status[first:])
    )
    result = summarise(events)
    assert set(selected(result)) <= {"L2", "L4"}
    assert [trip["feeder"] for trip in result["trips"]] == ["L4"]


@pytest.mark.parametrize("gap_s", [0.1, 0.7])
def test_a_fault_that_the_coil_hides_is_followed_across_a_gap_in_the_voltages(gap_s):
    def hardly_damped(bus):
        bus.update(damping_percent=0, coil_loss_percent=0.5)

    done, _ = run(fault("L1", 5), edit=hardly_damped, trip_delay_s=1.5)
    analog, rate_hz = done.samples.analog.copy(), done.scenario.rate_hz
    analog[round(0.6 * rate_hz) : round((0.6 + gap_s) * rate_hz), :4] = np.nan
    result = summarise(Relay(done.settings, rate_hz).process(Block(analog, done.samples.status)))
    assert selected(result) == ["L1"]
    assert [trip["time_s"] for trip in result["trips"]] == pytest.approx([1.81], abs=0.011)


@pytest.mark.parametrize("name", HARD)
def test_hard_cases_are_right(name):
    assert judge(closed_loop.run(frozen(f"hard/{name}"))).outcome == "right"


@pytest.mark.parametrize("name", DOUBTFUL)
def test_what_cannot_be_told_apart_is_alarmed_and_nothing_is_named(name):
    done = closed_loop.run(frozen(f"doubtful/{name}"))
    result = summarise(done.events)
    assert (selected(result), done.truth.opened, judge(done).errors) == ([], [], ())
    assert ("not_located", "") in alarms(result)


def test_only_a_wheel_cut_that_may_be_in_vain_tries_an_unproven_feeder():
    case = load_scenario("wheel-cut")
    done = closed_loop.run(case, closed_loop.settings_for(case, Protection(wheel_cut=WheelCut(reclose=True))))
    assert [name for name, closed in done.truth.closed.items() if not closed] == ["L2"]
    assert closed_loop.run(case).truth.opened == []


def test_the_evidence_names_the_account_that_won_and_its_margin():
    done, _ = run(fault("L2", 400))
    answer = next(e for e in done.events if isinstance(e, ev.Analysed) and e.feeders)
    assert answer.reason.startswith("'a source on L2' beats 'a source on no feeder' by 1.00; ")
    assert answer.evidence["L2"]["account_cost_pu"] == 0
    assert [name for name, row in answer.evidence.items() if row["unexplained_a"]] == ["L2"]
    assert "susceptance_millisiemens" not in answer.evidence["L2"]


def test_an_open_phase_is_not_counted_as_a_fault_that_cleared_itself():
    done = closed_loop.run(frozen("hard/open-phase-across-coupler"), keep_samples=True)
    relay = Relay(done.settings, done.scenario.rate_hz)
    events = relay.process(Block(done.samples.analog[:4800], done.samples.status[:4800]))
    assert [type(e) for e in events if isinstance(e, ev.Selected | ev.OpenPhase)] == [
        ev.Selected,
        ev.OpenPhase,
    ]
    assert relay.knowledge.feeders["L5"].self_clearing_count == 0


def test_a_second_fault_without_a_visible_onset_waits_for_its_own_delay():
    done = closed_loop.run(frozen("second-without-onset"))
    second = done.truth.faults[1]
    selection = [event for event in done.events if isinstance(event, ev.Selected)][1]
    trip = [event for event in done.events if isinstance(event, ev.Trip)][1]
    assert (trip.feeder, selection.phase) == (second.fault.feeder, second.fault.phase)
    assert selection.resistance_ohm == pytest.approx(second.fault.resistance_ohm, rel=0.1)
    assert 0.5 <= trip.time_s - second.began_s < 0.6


def test_the_tail_of_a_ct_after_a_strike_is_no_breaker_failure():
    result = summarise(closed_loop.run(frozen("ct-tail")).events)
    assert (len(result["trips"]), alarms(result)) == (1, set())


def test_a_second_fault_is_not_taken_for_a_reversed_ct():
    done = closed_loop.run(frozen("faulty-like-reversed-ct"))
    assert (done.truth.opened, alarms(summarise(done.events))) == (["L4", "L1"], set())


def test_no_ct_is_called_dead_in_a_network_too_small_to_tell():
    assert "ct_dead" not in dict(alarms(summarise(closed_loop.run(frozen("too-small-for-dead-ct")).events)))


@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_capacitive_current_gives_the_resistance_where_few_feeders_are_isolated(number):
    case = frozen(f"few-isolated-{number}")
    (bus,), data = case.bus, closed_loop.settings_data(case) | {"armed": True}
    data["bus"][0]["capacitive_current_a"] = bus.capacitive_a(case.frequency_hz)
    done = closed_loop.run(case, Settings.model_validate(data))
    (selection,) = summarise(done.events)["selections"]
    assert selection["resistance_ohm"] == pytest.approx(case.fault[0].resistance_ohm, rel=0.15)
    assert done.truth.opened == [case.fault[0].feeder]
