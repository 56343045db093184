"""`element_model` as the only selector, in closed loop."""

import re

import numpy as np
import pytest

from relay.core import events as ev
from relay.core.summary import summarise
from relay.lab import closed_loop
from relay.lab.sweep import alone
from relay.lab.sweep_judge import judge
from relay.selectors.element_model.passive import PassiveFit
from relay.selectors.element_model.table import TABLE
from settings.protection import Protection
from sim_ied.cases.catalogue import case_of_kind
from tests.relay.records import scenario
from tests.scenarios import ELEMENTS, frozen

ANGLE = np.arange(30) * np.pi / 10
VOLTAGES = np.column_stack([np.cos(ANGLE), np.sin(ANGLE), -np.cos(ANGLE)])


def run(case, **options):
    settings = closed_loop.settings_for(case, alone(Protection(), "element_model"))
    return closed_loop.run(case, settings, **options)


def faulty(ohm):
    fault = {"feeder": "L2", "resistance_ohm": ohm, "at_s": 0.305, "phase": "B"}
    return scenario(fault=(fault,), duration_s=3)


def reasons(done):
    return [e.reason for e in done.events if isinstance(e, ev.Analysed) and e.answer != "abstain"]


@pytest.mark.parametrize(("lead_deg", "share"), [(90, 0), (60, 0), (120, 0.5), (180, 1), (270, 1)])
def test_no_line_gives_power_or_draws_a_lagging_current(lead_deg, share):
    fit = PassiveFit(np.column_stack([VOLTAGES, np.sin(ANGLE + np.radians(lead_deg))]))
    assert fit.beyond_line_a / fit.current_a == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize(
    ("ohm", "element", "opened"), [(400, "resistance", ["L2"]), (60_000, "high resistance", [])]
)
def test_a_fault_is_selected_with_its_phase_resistance_and_inception(ohm, element, opened):
    done = run(faulty(ohm))
    result = summarise(done.events)
    (selection,) = result["selections"]
    assert (selection["feeder"], selection["phase"], done.truth.opened) == ("L2", "B", opened)
    assert selection["resistance_ohm"] == pytest.approx(ohm, rel=0.1)
    assert result["inception_s"] == pytest.approx(0.305, abs=0.005)
    assert reasons(done)[0].startswith(f"{element}: ")


def test_the_reason_holds_each_value_against_its_threshold():
    assert re.search(r"source [\d.]+ A \(over 2 A\)", reasons(run(faulty(400)))[0])


def test_a_cable_that_is_energised_pole_by_pole_is_no_earth_fault_even_without_the_permit():
    done = run(case_of_kind("single_pole_switching", 0), permit=False)
    result = summarise(done.events)
    assert (done.truth.opened, result["selections"]) == ([], [])
    assert "open_phase" in {alarm["code"] for alarm in result["alarms"]}


@pytest.mark.parametrize(
    "name",
    [
        "aliased-restrikes",
        "both-cts-saturate",
        "bus-fault-line-resonance",
        "closing-pulse",
        "coil-bay-after-coupler",
        "conductor-falls-at-once",
        "ferroresonance",
        "hidden-but-for-harmonics",
        "inverter-outlasts-fault",
        "reversed-ct-larger-feeder",
        "reversed-ct-three-isolated",
        "second-masked",
        "second-on-large-feeder",
        "single-flashover",
        "spill-beside-solid-fault",
        "spill-in-transient",
        "pole-known-by-inrush",
    ],
)
def test_hard_cases(name):
    verdict = judge(run(frozen(f"hard/{name}")))
    assert verdict.outcome == "right", verdict.why


@pytest.mark.parametrize("name", ELEMENTS)
def test_cases_that_one_row_or_tolerance_decides(name):
    verdict = judge(run(frozen(f"elements/{name}")))
    assert verdict.outcome == "right", verdict.why


def test_the_manual_lists_the_table_in_its_order(pytestconfig):
    page = (pytestconfig.rootpath / "docs/element-model.md").read_text()
    assert re.findall(r"^\| \*(.+?)\* \|", page, re.MULTILINE) == [row.name for row in TABLE]
