"""The report's words and pictures, without a browser."""

from dataclasses import replace

import numpy as np
import pytest

from relay.core import events as ev
from relay.core.block import Block
from relay.core.summary import summarise
from relay.lab.closed_loop import settings_for
from relay.offline.replay import Recording
from relay.offline.report import headline, page, phasors, proof, tables
from relay.offline.report.traces import bus_traces
from settings.protection import Protection
from tests.papers.trial import simulate
from tests.relay.records import scenario

FAULT = [ev.Started(0.31, "I", "incremental", 9, 0.305), ev.Selected(0.33, "I", "L2", "any", "B", 300, 0.305)]
NOT_LOCATED = ev.Alarm(1, "I", "not_located", "", True, "")


def recording(case):
    return Recording(settings_for(case), simulate(case)[0], case.rate_hz, None, [])


def unexplained_a(made, events):
    moments = proof.moments(bus_traces(made, made.settings.bus[0]), events)
    return [{name: float(panel.note.split()[-3]) for name, panel in each.feeders.items()} for each in moments]


@pytest.mark.parametrize(
    ("events", "word", "text"),
    [
        ([], "No fault", "No earth fault. Nothing is tripped."),
        (
            [ev.Returned(1, "I", "", earth_fault=True)],
            "Not located",
            "an earth fault, but it was not located",
        ),
        (
            [ev.Alarm(1, "I", "bus_dead", "", True, "The bus is dead: selection is blocked.")],
            "Blocked",
            "The bus is dead. Selection was blocked",
        ),
        ([NOT_LOCATED, replace(FAULT[1], time_s=2)], "Located", "about 300 Ω). Nothing is tripped."),
        ([*FAULT, NOT_LOCATED], "Located", "After that an earth fault stood that was not located."),
        ([ev.OpenPhase(1, "I", "L3", "any", "C")], "Open phase", "Phase C of L3 is open"),
        ([ev.Selected(1, "I", None, "any", None, None, None)], "Located", "on bus I or unmeasured plant."),
        (
            [*FAULT, ev.Trip(1, "I", "L2", "selected"), ev.Trip(2, "I", "L1", "wheel_cut")],
            "Located",
            "trips L2 at 1.000 s, then L1 at 2.000 s in the wheel cut.",
        ),
    ],
)
def test_the_headline(events, word, text):
    assert headline.word(summarise(events)) == word
    assert text in headline.sentences(summarise(events))


@pytest.mark.parametrize(
    ("key", "words", "unit"),
    [
        ("susceptance_millisiemens", "Susceptance", "mS"),
        ("susceptance_ms", "Susceptance", "mS"),
        ("delay_ms", "Delay", "ms"),
        ("u0_change_percent", "U0 change", "%"),
        ("strike_count", "Strike count", ""),
        ("a", "A", ""),
    ],
)
def test_a_heading_is_words_and_a_unit(key, words, unit):
    assert tables.heading(key) == (words, unit)


@pytest.mark.parametrize("earthing", ["resonant", "isolated", "resistor"])
@pytest.mark.parametrize("voltages", ["both", "residual"])
def test_only_the_faulty_feeder_parts_from_a_healthy_one(earthing, voltages):
    case = scenario(
        earthing=earthing, duration_s=0.45, frequency_offset_hz=0.4, instruments={"voltages": voltages}
    )
    bus = case.bus[0].model_dump()
    bus["feeder"][0]["ct"]["unbalance_percent"] = 3  # about 1 A of spill, which is no fault
    (found,) = unexplained_a(recording(case.changed(bus=[bus])), FAULT)
    assert found.pop("L2") > 3
    assert max(found.values()) < 0.15


def test_the_picture_does_not_follow_a_wrong_verdict():
    (found,) = unexplained_a(recording(scenario(duration_s=0.45)), [FAULT[0], replace(FAULT[1], feeder="L3")])
    assert found["L2"] > 20 * found["L3"]


def test_a_second_fault_is_held_against_its_feeder_before_it():
    case = scenario(duration_s=0.75)
    case = case.changed(
        fault=[*case.fault, {"feeder": "L4", "phase": "A", "at_s": 0.6, "resistance_ohm": 2000}]
    )
    first, second = unexplained_a(
        recording(case), [*FAULT, ev.Selected(0.63, "I", "L4", "any", "A", None, 0.6)]
    )
    assert first["L4"] < 0.1
    assert second["L4"] == pytest.approx(4.5, rel=0.2)  # nearly the line voltage over 2 kΩ


def test_the_phasor_caption_does_not_contradict_its_picture():
    said = phasors.caption({"L1": 71, "L2": 88, "L4": 200}, ["L4", "L1"], 93.5, restriking=False)
    assert "L4, at 200.0°, does. L1, at 71.0°, does not." in said
    assert "does not hold while two faults burn" in said
    assert "does not" not in phasors.caption({"L1": 88, "L4": 200}, ["L4"], 93.5, restriking=False)


def test_changed_settings_are_marked():
    settings = settings_for(scenario(), Protection(wheel_cut={"enabled": False}))
    assert [s[:2] for s in tables.protection_settings(settings) if s.changed] == [
        ("wheel_cut.enabled", "false")
    ]


@pytest.mark.parametrize(
    ("kept", "lost"),
    [
        (slice(3), slice(0)),
        (slice(1230), slice(0)),
        (slice(1500, None), slice(0)),
        (slice(None), slice(None)),
        (slice(None), slice(1150, 1260)),
    ],
    ids=["three samples", "ends at the inception", "begins in the fault", "all lost", "onset lost"],
)
@pytest.mark.filterwarnings("error")
def test_short_and_broken_records_are_reported(kept, lost, monkeypatch):
    monkeypatch.setattr(page, "get_plotlyjs", str)
    made = recording(scenario(duration_s=0.6))
    made.block.analog[lost] = np.nan
    text = page.render("a.cfg", replace(made, block=Block(made.block.analog[kept], made.block.status[kept])))
    assert "Settings in force" in text
    assert " nan" not in text
