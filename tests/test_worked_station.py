"""The worked station of docs/calculating-settings.md does what the page says."""

import re

import pytest

from relay.core.events import Alarm, Selected, Trip
from relay.lab import closed_loop
from sim_ied.files import load_scenario
from sim_ied.network.standing import standing_u0_percent
from tests.support import ROOT

PAGE = (ROOT / "docs/calculating-settings.md").read_text(encoding="utf-8")
ROWS = re.findall(r"(?m)^\| ([\d,]+) Ω \| [\d.]+ A \| (\d+) % \| (tripped|alarmed) \|$", PAGE)
STATION = load_scenario("worked-station")


def test_the_networks_figures():
    bus = STATION.bus[0]
    tuned = bus.model_copy(update={"overcompensation_percent": 0})
    assert bus.capacitive_a(50) == pytest.approx(100, abs=0.5)
    assert standing_u0_percent(bus, STATION.feeders, STATION) == pytest.approx(4.7, rel=0.03)
    assert standing_u0_percent(tuned, STATION.feeders, STATION) == pytest.approx(7.5, abs=0.1)
    assert {result for *_, result in ROWS} == {"tripped", "alarmed"}


def test_a_faint_fault_that_opposes_the_asymmetry_is_selected():
    fault = STATION.fault[0].model_copy(update={"resistance_ohm": 35_000})
    run = closed_loop.run(STATION.changed(fault=[fault.model_dump()], duration_s=fault.at_s + 0.3))
    assert [event.feeder for event in run.events if isinstance(event, Selected)] == ["Hill"]


@pytest.mark.parametrize(("ohm", "u0_percent", "result"), ROWS)
def test_each_row_of_the_table(ohm, u0_percent, result):
    fault = STATION.fault[0].model_copy(update={"resistance_ohm": float(ohm.replace(",", ""))})
    due_s = fault.at_s + STATION.trip_delay_s
    case = STATION.changed(fault=[fault.model_dump()], duration_s=due_s + 0.1)
    run = closed_loop.run(case, keep_samples=True)
    last_cycles = slice(round((due_s - 0.1) * case.rate_hz), round(due_s * case.rate_hz))
    u0_v = run.samples.analog[last_cycles, run.settings.analog_channels.index("3U0")].std() / 3
    assert 100 * u0_v / case.bus[0].phase_v == pytest.approx(float(u0_percent), abs=0.6)
    assert [event.feeder for event in run.events if isinstance(event, Selected)] == ["Hill"]
    trips = [event.time_s for event in run.events if isinstance(event, Trip)]
    alarms = [event.code for event in run.events if isinstance(event, Alarm) and event.active]
    on_time = [pytest.approx(due_s, abs=0.03)]
    assert (trips, alarms) == ((on_time, []) if result == "tripped" else ([], ["not_tripped"]))
