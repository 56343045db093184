import json

import pytest
from click.testing import CliRunner

from relay.cli.sim.main import main
from relay.lab.sweep import Result
from relay.lab.sweep_report import summarise
from sim_ied.files import shipped_names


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


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("loop", "Give a scenario"),
        ("loop nothing", "neither a file nor a shipped scenario"),
        ("loop arc --settings absent.toml", "absent.toml"),
        ("sweep --alone projecton", "Did you mean 'projection'"),
        ("sweep --network arc --kind ferroresonance", "cannot have cases of kind ferroresonance"),
    ],
)
def test_bad_input_gets_a_sentence(line, message):
    result = call(line)
    assert result.exit_code == 2
    assert message in result.stderr
