import json
from contextlib import nullcontext
from dataclasses import replace

import pytest
from click.testing import CliRunner

from relay.cli.sim.main import main
from relay.lab import closed_loop, sweep
from relay.lab.earth_alarms import HealthyAlarm
from relay.lab.lateness import TripTiming
from relay.lab.sweep import Result
from relay.lab.sweep_report import summarise
from sim_ied.cases.catalogue import random_case
from sim_ied.files import load_scenario, shipped_names


def call(line):
    return CliRunner().invoke(main, line.split())


def test_list_loads_every_shipped_scenario():
    assert [line.split()[0] for line in call("list").stdout.splitlines()] == shipped_names()


def test_loop_ends_with_the_truth():
    last = json.loads(call("loop two-faults --json").stdout.splitlines()[-1])
    assert (last["opened"], last["outcome"]) == (["L4", "L1"], "right")


def test_a_sweep_of_the_users_network_with_selectors_alone():
    result = call(
        "sweep --network two-faults --kind low --cases 2"
        " --alone feeder_model --alone waveform_distortion --json"
    )
    first, second = map(json.loads, result.stdout.splitlines())
    assert (first["alone"], first["right"], first["by_selector"]["feeder_model"]["right"]) == (
        "feeder_model",
        2,
        2,
    )
    assert second["by_kind"]["low"]["missed"] == 2  # it needs an arc
    assert result.exit_code == 0


def test_results_are_counted_in_resistance_bands():
    results = [
        Result(seed, "low", None, outcome, "", "resonant", ohm, (), None)
        for seed, (ohm, outcome) in enumerate([(1, "right"), (10, "wrong"), (25_000, "missed")])
    ]
    summary = summarise(results)
    assert list(summary["by_resistance_ohm"]) == ["1-10", "10-100", "12000-25000"]
    assert [failure["seed"] for failure in summary["failures"]] == [1, 2]


def test_lateness_and_alarms_on_healthy_networks_are_counted_by_excuse(tmp_path):
    timings = [(True, 10), (True, 400, "restart"), (True, 1400), (False, 2500)]
    row = Result(0, "low", None, "missed", "", "resonant", None, (), None)
    row = replace(
        row,
        timings=tuple(TripTiming("L1", *timing) for timing in timings),
        healthy_alarms=(HealthyAlarm("not_located", None), HealthyAlarm("unlocated", None)),
    )
    (tmp_path / "rows").write_text(row.to_json() + "\n")
    summary = json.loads(call(f"tally --json {tmp_path / 'rows'}").stdout)
    lateness = summary["lateness"]
    assert [lateness[key] for key in ("trips", "late", "unexcused", "never")] == [3, 2, 1, 1]
    assert (
        lateness["late_by_excuse"]["restart"]["300-600"]
        == lateness["late_by_excuse"]["none"]["over 1200"]
        == 1
    )
    assert (lateness["past_delay_ms"]["p50"], summary["healthy_alarms_by_excuse"]) == (400, {"none": 1})
    assert "3 trips: 2 late, 1 of them without excuse" in call(f"tally {tmp_path / 'rows'}").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("loop", "Give a scenario"),
        ("loop nothing", "neither a file nor a shipped scenario"),
        ("loop arc --settings absent.toml", "absent.toml"),
        ("sweep --alone projecton", "Did you mean 'projection'"),
        ("sweep --accuse --alone projection", "does not go with --alone"),
        ("sweep --against absent.jsonl", "absent.jsonl cannot be read"),
        ("sweep --network arc --kind ferroresonance", "cannot have cases of kind ferroresonance"),
    ],
)
def test_bad_input_gets_a_sentence(line, message):
    result = call(line)
    assert result.exit_code == 2
    assert message in result.stderr


def test_a_seeds_case_with_its_trouble_is_written_as_a_scenario_file(tmp_path):
    seed = next(seed for seed in range(100) if random_case(seed).trouble)
    for flag in ("", "--brief"):
        (tmp_path / "case.toml").write_text(call(f"show --seed {seed} {flag}").stdout, encoding="utf-8")
        assert load_scenario(tmp_path / "case.toml") == random_case(seed)


def made_up(job):
    """Seed 1 opens a healthy feeder by the wheel cut, and the user stops the sweep at seed 3."""
    if job.seed == 3:
        raise KeyboardInterrupt
    result = Result(
        job.seed, "low", None, "right", "", "isolated", 10, (), None, small_isolated=job.seed == 0
    )
    cut = {
        "outcome": "wheel_cut",
        "errors": ("healthy_opened",),
        "trouble": "restart",
        "wrong_phases": ("L1: B for A",),
    }
    return replace(result, **cut) if job.seed == 1 else result


def test_a_stopped_sweep_reports_what_it_has_and_its_rows_tally_to_the_same(monkeypatch, tmp_path):
    monkeypatch.setattr(sweep, "run_job", made_up)
    rows = tmp_path / "rows.jsonl"
    stopped = call(f"sweep --cases 9 --jobs 1 --json --rows {rows}")
    assert "Stopped after 3 of 9" in stopped.stderr
    with rows.open("a") as file:
        file.write('{"seed": 3, "ki')
    tallied = call(f"tally --json {rows} {rows}")
    summary = json.loads(tallied.stdout)
    assert summary == json.loads(stopped.stdout)
    assert (summary["cases"], summary["wrong"], summary["healthy_opened"], tallied.exit_code) == (3, 0, 1, 1)
    assert [row["cases"] for row in summary["by_earthing"].values()] == [3, 1]
    assert summary["by_trouble"]["restart"]["healthy_opened"] == len(summary["wrong_phases"]) == 1
    assert "healthy opened 1" in call(f"tally {rows}").stdout
    assert "File exists" in call(f"sweep --cases 1 --rows {rows}").stderr
    rows.write_text("{}\n")
    assert "line 1 of" in call(f"tally {rows}").stderr


def test_a_crash_is_a_wrong_case_and_the_sweep_goes_on(monkeypatch):
    monkeypatch.setattr(closed_loop, "run", lambda *_, **__: 1 / 0)
    *rows, summary = map(json.loads, call("sweep --cases 2 --jobs 1 --rows -").stdout.splitlines())
    assert "ZeroDivisionError" in rows[1]["why"]
    assert summary["wrong"] == summary["errors"]["crash"] == 2


@pytest.mark.parametrize("command", ["sweep --cases 1 --jobs 1", "loop restart"])
def test_the_permit_is_off_only_when_asked(command, monkeypatch):
    switched = []
    monkeypatch.setattr(closed_loop, "permit_bypassed", lambda: nullcontext(switched.append(True)))
    call(command)
    assert not switched
    call(f"{command} --no-permit")
    assert switched == [True]


@pytest.mark.parametrize(("flag", "opened"), [("", 0), ("--no-permit", 1)])
def test_only_the_permit_stops_the_accuser(flag, opened, tmp_path):
    rows = tmp_path / "rows.jsonl"
    result = call(f"sweep --network two-faults --kind low --cases 1 --accuse --json --rows {rows} {flag}")
    accused = json.loads(result.stdout)["accused"]
    assert accused["accusations"] >= 3
    assert (accused["by_kind"]["low"]["percent"], accused["crashes"]) == (100 * opened, 0)
    assert result.exit_code == len(accused["seeds"]) == opened
    assert f"in {opened} of 1 cases" in call(f"tally {rows}").stdout


def test_two_sweeps_are_compared_on_the_cases_that_both_have(monkeypatch, tmp_path):
    def row(seed, kind, outcome):
        errors = ("healthy_opened",) * (outcome == "wrong")
        return Result(seed, kind, None, outcome, outcome * (outcome != "right"), "", None, (), None, errors)

    these = [row(0, "low", "right"), row(1, "arc", "wrong"), row(2, "faint", "right"), row(3, "low", "wrong")]
    others = [
        row(2, "faint", "missed"),
        row(1, "arc", "right"),
        row(0, "low", "right"),
        row(3, "bus", "right"),
    ]
    monkeypatch.setattr(sweep, "run_job", lambda job: these[job.seed])
    this, other = tmp_path / "this", tmp_path / "other"
    other.write_text("".join(result.to_json() + "\n" for result in others))
    swept = json.loads(call(f"sweep --cases 4 --jobs 1 --rows {this} --against {other} --json").stdout)
    assert swept == json.loads(call(f"tally {this} --against {other} --json").stdout)
    counts = swept["against"]["counts"]
    right = {name: (sides["this"]["right"], sides["other"]["right"]) for name, sides in counts.items()}
    assert right == {"all": (2, 2), "base": (1, 2), "life": (1, 0)}
    assert [counts["base"][side]["healthy_opened"] for side in ("this", "other")] == [1, 0]
    assert [swept["by_family"][name]["cases"] for name in ("base", "life")] == [3, 1]
    text = call(f"tally {this} --against {other}").stdout
    assert "Right only in this sweep: 1.\n  seed 2, faint: missed" in text
    assert "Right only in the other: 1.\n  seed 1, arc: wrong" in text
    assert "opened only in this sweep: 1.\n  seed 1" in text
    assert "1 of this sweep's cases, and 1 of the" in text
    other.write_text("")
    assert "at least one row" in call(f"tally {this} --against {other}").stderr
