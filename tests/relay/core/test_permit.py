"""Each row of the permit against a selector that is sure and wrong, and true faults that must pass it."""

import numpy as np
import pytest

from relay.core import registry
from relay.core.events import Refused, Trip
from relay.core.permit.table import ROWS
from relay.core.plugin import Finding, Verdict
from relay.core.relay import Relay
from relay.core.summary import describe
from relay.lab import closed_loop
from relay.lab.permit_bypass import permit_bypassed
from tests.relay.core.bench import scripted
from tests.relay.core.plant import (
    ONSET_S,
    RATE_HZ,
    Decided,
    Recorded,
    abstainer,
    accuser,
    fault,
    gap,
    play,
    section,
    settings_of,
    station,
)
from tests.scenarios import frozen
from tests.support import ROOT

L1, L2 = 0, 1
PHASE_V = 10e3 / 3**0.5
AGAINST_U0_DEG = -120  # in a fault on phase B, what gives power is in phase with that phase
SATURATING = {"L2": {"ct": {"iron": {"knee_a": 30}}}}


@pytest.mark.parametrize(
    ("path", "plant"),
    [
        ({"ohm": 2}, {"overcompensation_percent": 0, "damping_percent": 0}),
        ({"ohm": 4000}, {}),
        ({"ohm": 10, "restrike_percent": 80, "pause_s": 0.04}, {}),
        ({"ohm": 2}, {"feeders": SATURATING}),
        ({"ohm": 2500}, {"earthing": "isolated"}),
        ({"ohm": 170}, {"earthing": "isolated", "earthing_in_settings": "resonant"}),
        ({"ohm": 2500}, {"earthing": "resistor", "resistor_ohm": 10}),
        ({"ohm": 200, "at_s": 0}, {}),
        ({"ohm": 200, "at_s": 0}, {"earthing": "resistor", "resistor_ohm": 10}),
    ],
    ids=[
        "tuned",
        "high",
        "restriking",
        "saturating",
        "isolated",
        "coil-out",
        "resistor",
        "standing",
        "standing-resistor",
    ],
)
@pytest.mark.parametrize("voltages", ["both", "residual"])
def test_a_true_fault_passes_on_time(monkeypatch, path, plant, voltages):
    scenario = station(fault(**path), bus=[section(**plant)], instruments={"voltages": voltages}, seconds=0.9)
    decided = Recorded(scenario).decide(**accuser(monkeypatch, L2))
    (trip,) = decided.of(Trip)
    assert trip.time_s < path.get("at_s", ONSET_S) + 0.56
    assert [(row.name, row.passed) for row in trip.permit] == [(name, True) for name in ROWS]


@pytest.mark.parametrize("place", ["L2", "I"])
@pytest.mark.parametrize("earthing", ["resonant", "isolated", "resistor"])
def test_source_a_passive_feeder_is_refused_although_its_ct_leads(monkeypatch, place, earthing):
    bus = section(earthing=earthing, feeders={"L1": {"ct": {"angle_error_deg": 5}}})
    decided = Recorded(station(fault(place, 30), bus=[bus])).decide(**accuser(monkeypatch, L1))
    assert (decided.trips, decided.refusals) == ([], [("L1", "source")])
    assert "in its row source" in describe(decided.of(Refused)[0])
    assert "healthy feeder" in decided.alarms["not_tripped", "L1"].text


@pytest.mark.parametrize(
    ("path", "told"),
    [({"ohm": 30}, "isolated"), ({"ohm": 30}, None), ({"ohm": 1000, "duration_s": 0.4}, None)],
)
def test_source_a_coil_bay_is_passive(monkeypatch, path, told):
    bus = section(coil_bay="L1", damping_percent=0 if told else 12, earthing_in_settings=told)
    scenario = station(fault(**path), bus=[bus])
    assert Recorded(scenario).decide(**accuser(monkeypatch, L1)).refusals == [("L1", "source")]


def test_source_one_pulse_from_a_switch_is_no_fault_current(monkeypatch):
    recorded = Recorded(station(fault(ohm=1000)))
    recorded.analog["L1 3I0"] += recorded.wave(20, AGAINST_U0_DEG, 0.502, 0.508)
    assert recorded.decide(**accuser(monkeypatch, L1)).refusals == [("L1", "source")]


@pytest.mark.parametrize("ohm", [6800, 25_000])
@pytest.mark.parametrize("earthing", ["resonant", "isolated"])
def test_current_is_measured_and_not_taken_from_the_selector(monkeypatch, ohm, earthing):
    recorded = Recorded(station(fault(ohm=ohm), bus=[section(earthing=earthing)]))
    decided = recorded.decide(**accuser(monkeypatch, L2), u0_change_percent=0.3)
    assert (decided.trips, decided.refusals) == ([], [("L2", "current")])
    assert recorded.status_at_end.buses[0].feeders[L2].refused_by == "current"
    assert recorded.decide(
        **accuser(monkeypatch, L2), u0_change_percent=0.3, min_trip_current_a=0.1
    ).trips == (["L2"] if ohm < 10_000 or earthing == "resonant" else [])


@pytest.mark.parametrize("earthing", ["resonant", "isolated", "resistor"])
@pytest.mark.parametrize("degrees", [60, 180, 300])
def test_voltage_a_motors_spill_that_u0_does_not_answer_is_refused(monkeypatch, earthing, degrees):
    recorded = Recorded(station(bus=[section(earthing=earthing)]))
    recorded.analog["L1 3I0"] += recorded.wave(3, degrees, ONSET_S)
    for name, share in (("Ua", 1), ("Ub", 1), ("Uc", 1), ("3U0", 3)):  # the VTs' errors change with the dip
        recorded.analog[name] += recorded.wave(share * 0.008 * PHASE_V, degrees + 180, ONSET_S)
    decided = recorded.decide(**accuser(monkeypatch, L1))
    assert (decided.trips, decided.refusals) == ([], [("L1", "voltage")])


def test_voltage_the_smaller_of_two_currents_shows_no_resistor_that_the_settings_deny(monkeypatch):
    recorded = Recorded(station())
    recorded.analog["L1 3I0"] += recorded.wave(8, AGAINST_U0_DEG, ONSET_S)
    recorded.analog["L2 3I0"] += recorded.wave(12, AGAINST_U0_DEG + 180, ONSET_S)
    for name, share in (("Ua", 1), ("Ub", 1), ("Uc", 1), ("3U0", 3)):
        recorded.analog[name] += recorded.wave(share * 0.008 * PHASE_V, AGAINST_U0_DEG + 180, ONSET_S)
    decided = recorded.decide(**accuser(monkeypatch, L1))
    assert (decided.trips, decided.refusals) == ([], [("L1", "voltage")])


def test_voltage_a_fault_that_has_gone_out_is_refused_while_u0_rings_down(monkeypatch):
    scenario = station(fault(ohm=30, duration_s=0.3), bus=[section(damping_percent=0)])
    decided = Recorded(scenario).decide(**accuser(monkeypatch, L2))
    assert (decided.trips, decided.refusals) == ([], [("L2", "voltage")])


def test_voltage_a_healthy_u0_of_18_percent_is_no_answer_without_a_baseline_of_this_run(monkeypatch):
    """The store is of a quieter day, and the network now stands near resonance with its asymmetry on L1."""
    quiet = Recorded(station(seconds=0.4))
    quiet.decide()
    stored = quiet.relay.knowledge
    stored.recall()
    bus = section(
        overcompensation_percent=2, damping_percent=9, feeders={"L1": {"asymmetry_percent": (20, 0, 0)}}
    )
    recorded = Recorded(station(bus=[bus]))
    decided = recorded.decide(stored, start_s=1, min_trip_current_a=0.3, **accuser(monkeypatch, L1))
    assert 15 < recorded.status_at_end.buses[0].u0_percent < 21
    assert (decided.trips, decided.refusals) == ([], [("L1", "voltage")])


@pytest.mark.parametrize("partner", [None, "L3"], ids=["spill", "ring"])
def test_return_a_current_that_returns_nowhere_or_in_a_ring_is_refused(monkeypatch, partner):
    recorded = Recorded(station(fault(ohm=30)))
    current = recorded.wave(5, AGAINST_U0_DEG - 40, 0.55)
    recorded.analog["L1 3I0"] += current
    if partner:
        recorded.analog[f"{partner} 3I0"] -= current
    decided = recorded.decide(**accuser(monkeypatch, L1))
    assert (decided.trips, decided.refusals) == ([], [("L1", "return")])


@pytest.mark.parametrize("phase", ["A", "C"])
def test_return_a_true_second_fault_passes(monkeypatch, phase):
    scenario = station(fault(ohm=30), fault("L1", 3000, 0.55, phase=phase))
    assert Recorded(scenario).decide(**accuser(monkeypatch, L1)).trips == ["L1"]


@pytest.mark.parametrize("doubt", [{"suspect_cts": {L2: "reversed"}}, {"suspect_vt": True}])
def test_instruments_that_are_suspect_refuse_a_fault_that_would_pass(monkeypatch, doubt):
    decided = Recorded(station(fault())).decide(**accuser(monkeypatch, L2, **doubt))
    assert (decided.trips, decided.refusals) == ([], [("L2", "instruments")])


def test_without_the_permit_the_wrong_selector_would_trip(monkeypatch):
    recorded = Recorded(station(fault()))
    settings = settings_of(recorded.scenario, **accuser(monkeypatch, L1))
    relay = Relay(settings, RATE_HZ)
    with permit_bypassed():
        assert Decided(relay.process(recorded.block(settings))).trips == ["L1"]


def test_the_wheel_cut_opens_the_feeder_that_has_shown_fault_current_and_no_other(monkeypatch):
    decided = play(station(fault("L3"), seconds=2.6), **abstainer(monkeypatch), max_rounds=1)
    assert [(trip.feeder, trip.reason) for trip in decided.of(Trip)] == [("L3", "wheel_cut")]


def test_the_wheel_cut_leaves_a_fault_that_is_too_small(monkeypatch):
    bus = section(overcompensation_percent=0, damping_percent=1)
    scenario = station(fault(ohm=8000), bus=[bus], seconds=2)
    decided = play(scenario, **abstainer(monkeypatch), max_rounds=1, wheel_cut={"reclose": True})
    assert decided.trips == []
    assert "permit refuses" in decided.alarms["not_cleared", ""].text


@pytest.mark.parametrize(
    ("at_s", "wheel_cut", "tried"),
    [(0, {}, []), (ONSET_S, {"max_left_open": 2}, []), (0, {"max_left_open": 2}, ["L1", "L2"])],
    ids=["by default", "shown passive", "when trials in vain are accepted"],
)
def test_the_wheel_cut_in_a_bus_fault(monkeypatch, at_s, wheel_cut, tried):
    bus = section(feeders={"L1": {"ct": {"angle_error_deg": 5}}})
    scenario = station(fault("I", 30, at_s), bus=[bus], seconds=2.4)
    assert play(scenario, **abstainer(monkeypatch), max_rounds=1, wheel_cut=wheel_cut).trips == tried


def test_the_manual_lists_every_row():
    manual = (ROOT / "docs/protection.md").read_text(encoding="utf-8")
    assert [name for name in ROWS if f"| `{name}` |" not in manual] == []


def test_voltage_a_u0_that_swings_on_by_itself_at_half_the_frequency_is_refused(monkeypatch):
    recorded = Recorded(
        station(
            fault(ohm=30, duration_s=0.2),
            bus=[section(earthing="isolated")],
            instruments={"voltages": "residual"},
        )
    )
    swing = 2**0.5 * PHASE_V * np.sin(np.pi * 50 * recorded.times_s) * (recorded.times_s > 0.55)
    recorded.analog["3U0"] += 6 * swing
    assert recorded.decide(**accuser(monkeypatch, L2)).trips == []


@pytest.mark.parametrize("known_by", ["nothing", "an earlier fault", "the settings"])
def test_current_without_a_coil_a_large_feeders_own_capacitance_counts_once_it_is_known(known_by):
    bus = section(lengths=(("L1", 1), ("L2", 6), ("L3", 1)), earthing="isolated")
    faults = [fault("L1", duration_s=0.25)] * (known_by == "an earlier fault") + [fault(ohm=3000, at_s=1.6)]
    told = {"capacitive_current_a": 12.2} if known_by == "the settings" else None
    decided = play(station(*faults, bus=[bus], seconds=2.3), bus=told)
    assert (decided.trips, decided.refusals) == (
        ([], [("L2", "current")]) if known_by == "nothing" else (["L2"], [])
    )


def test_current_short_strikes_count_by_their_peak(monkeypatch):
    bus = section(lengths=(("L1", 0.6), ("L2", 1.2), ("L3", 0.4)), earthing="isolated")
    striking = fault(ohm=100, restrike_percent=90, burn_s=0.0005, pause_s=0.06)
    assert Recorded(station(striking, bus=[bus])).decide(**accuser(monkeypatch, L2)).trips == ["L2"]


def test_return_two_faults_that_feed_each_other_pass_although_the_first_ones_onset_was_not_seen(monkeypatch):
    scenario = station(fault(ohm=600, at_s=0), fault("L1", 1000, 0.3, phase="A"))
    assert Recorded(scenario).decide(**accuser(monkeypatch, L1)).trips == ["L1"]


@pytest.mark.parametrize(
    ("spill_a", "later"),
    [(3, (0.025 * PHASE_V, 30)), (8, (0.009 * PHASE_V, 130))],
    ids=["turns away", "goes back"],
)
def test_voltage_a_spill_that_u0_matched_only_for_a_moment_is_refused(monkeypatch, spill_a, later):
    recorded = Recorded(station(instruments={"voltages": "phases"}))
    recorded.analog["L1 3I0"] += recorded.wave(spill_a, 40, ONSET_S)
    for name in ("Ua", "Ub", "Uc"):
        recorded.analog[name] += recorded.wave(0.025 * PHASE_V, 220, ONSET_S, 0.4) + recorded.wave(
            *later, 0.4
        )
    decided = recorded.decide(**accuser(monkeypatch, L1))
    assert (decided.trips, decided.refusals) == ([], [("L1", "voltage")])


def spur(km=5, phases="A", **keys):
    return {
        "kind": "spur_switching",
        "feeder": "L2",
        "at_s": ONSET_S,
        "length_km": km,
        "phases": list(phases),
    } | keys


FIFTH = {"harmonics_percent": {5: 2}}
COUPLED = {"kind": "coupled_circuit", "feeder": "L2", "at_s": ONSET_S, "coupling_nf": 30, "rated_kv": 110}


@pytest.mark.parametrize(
    ("event", "earthing", "keys", "shown_by"),
    [
        (spur(), "resonant", {"harmonics_percent": {}}, "from the nearest phase"),
        (COUPLED, "isolated", FIFTH, "from the nearest phase"),
        (spur(), "isolated", FIFTH, "fifth harmonic"),
        (spur(), "isolated", FIFTH | {"trouble": [gap(ONSET_S - 0.01, 0.05)]}, "fifth harmonic"),
        (spur(), "resonant", {"harmonics_percent": {}, "instruments": {"voltages": "residual"}}, "leak"),
        (spur(phases="AB", apart_s=0.3), "resonant", FIFTH, "fifth harmonic"),
    ],
    ids=[
        "by its angle",
        "coupled circuit",
        "by its fifth",
        "onset not seen",
        "no phase voltages",
        "second pole",
    ],
)
def test_resistance_a_capacitance_is_never_tripped_as_an_earth_fault(
    monkeypatch, event, earthing, keys, shown_by
):
    scenario = station(bus=[section(earthing=earthing)], event=[event], **keys)
    decided = Recorded(scenario).decide(**accuser(monkeypatch, L2))
    assert (decided.trips, decided.refusals) == ([], [("L2", "resistance")])
    assert shown_by in decided.alarms["not_tripped", "L2"].text


@pytest.mark.parametrize("earthing", ["resonant", "isolated"])
@pytest.mark.parametrize(
    "faults",
    [
        [fault(ohm=1500, winding="delta", winding_percent=35, distance_km=None)],
        [fault(ohm=1500), fault(ohm=2000, phase="C")],
    ],
    ids=["winding", "two phases"],
)
def test_resistance_a_fault_that_no_single_phase_drives_passes(monkeypatch, faults, earthing):
    scenario = station(*faults, bus=[section(earthing=earthing)], **FIFTH)
    assert Recorded(scenario).decide(**accuser(monkeypatch, L2)).trips == ["L2"]


def test_resistance_an_unbalance_that_resonates_is_refused_without_onset_or_harmonics():
    done = closed_loop.run(frozen("elements/open-phase-resonates"))
    assert (done.truth.opened, Decided(done.events).refusals) == ([], [("L3", "resistance")])


def test_resistance_a_conductor_that_falls_in_a_gap_is_no_longer_held_to_be_an_unbalance(monkeypatch):
    scenario = station(
        fault(ohm=30, at_s=1), event=[spur(km=2)], trouble=[gap(0.6, 1.2)], seconds=2.6, **FIFTH
    )
    assert Recorded(scenario).decide(**accuser(monkeypatch, L2)).trips == ["L2"]


def test_resistance_an_unbalance_is_forgotten_once_u0_has_settled(monkeypatch):
    coupled = COUPLED | {"duration_s": 0.3}
    scenario = station(
        fault(ohm=2500, at_s=2), event=[coupled], trouble=[gap(1.95, 0.1)], seconds=2.9, **FIFTH
    )
    assert Recorded(scenario).decide().trips == ["L2"]


def test_resistance_a_broken_conductor_passes_once_it_has_fallen(monkeypatch):
    broken = {"kind": "broken_conductor", "feeder": "L2", "at_s": ONSET_S, "distance_km": 1.5, "phase": "B"}
    decided = Recorded(station(fault(at_s=0.95), event=[broken], seconds=1.2)).decide(
        **accuser(monkeypatch, L2)
    )
    assert (decided.trips, decided.refusals) == (["L2"], [("L2", "resistance")])
    assert decided.of(Trip)[0].time_s > 0.95


@pytest.mark.parametrize("place", ["L2", "I"])
def test_instruments_a_reversed_ct_is_refused_although_no_selector_doubts_it(monkeypatch, place):
    bus = section(earthing="isolated", feeders={"L1": {"ct": {"condition": "reversed"}}})
    decided = Recorded(station(fault(place, 30), bus=[bus])).decide(**accuser(monkeypatch, L1))
    assert (decided.trips, decided.refusals) == ([], [("L1", "instruments")])


def test_source_a_cable_that_is_switched_in_during_a_fault_is_no_further_fault(monkeypatch):
    scenario = station(fault("L1", 30), event=[spur(phases="ABC", at_s=0.55)])
    assert Recorded(scenario).decide(**accuser(monkeypatch, L2)).trips == []


def test_voltage_after_a_gap_the_fault_must_not_have_moved_to_another_feeder(monkeypatch):
    faults = fault(ohm=30, duration_s=0.25), fault("L1", 30, 0.57)
    decided = Recorded(station(*faults, trouble=[gap(0.5, 0.2)])).decide(**accuser(monkeypatch, L2))
    assert (decided.trips, decided.refusals) == ([], [("L2", "voltage")])


def test_current_the_admittances_that_a_selector_teaches_do_not_reach_the_permit(monkeypatch):
    """It teaches that L2 is a very long cable, so that the current of a later fault there would seem large."""
    taught = np.full(4, 1j * 200 / PHASE_V)

    def teach(view):
        return Verdict(
            (Finding(L1 if view.end < 1.4 * RATE_HZ else L2, flowing=True),), "", admittances=taught
        )

    def honest(view):
        return teach(view) if abs(view.u0_phasor) > 0.01 * PHASE_V else Verdict((), "")

    monkeypatch.setattr(registry, "selector", lambda _: scripted("continuous", honest))
    faults = fault("L1", duration_s=0.2), fault(ohm=9000, at_s=1.6)
    recorded = Recorded(station(*faults, bus=[section(earthing="isolated")], seconds=2.3))
    decided = recorded.decide(selectors=["feeder_model"], advisory=[])
    assert recorded.relay.knowledge.feeders["L2"].admittance_s == pytest.approx(taught[L2])
    assert (decided.trips, decided.refusals) == ([], [("L2", "current")])


@pytest.mark.parametrize("arc", ["wet_grass", "dry_grass", "cement"])
def test_resistance_an_arc_passes_although_it_lags_and_makes_a_fifth_harmonic(monkeypatch, arc):
    scenario = station(fault(ohm=None, arc=arc), harmonics_percent={5: 0.5}, seconds=0.9)
    assert Recorded(scenario).decide(**accuser(monkeypatch, L2)).trips == ["L2"]
