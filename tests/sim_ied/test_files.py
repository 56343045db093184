import re

import pytest

from sim_ied.cases.catalogue import random_case
from sim_ied.files import load_scenario, to_toml
from tests.support import ROOT


@pytest.mark.parametrize("seed", range(12))
def test_a_written_scenario_loads_as_itself(seed, tmp_path):
    (tmp_path / "a.toml").write_text(to_toml(random_case(seed)))
    assert load_scenario(tmp_path / "a.toml") == random_case(seed)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_base_is_found_beside_the_file(encoding, tmp_path):
    (tmp_path / "plant.toml").write_text('base = "two-faults"\nrate_hz = 4800')
    (tmp_path / "a.toml").write_text('base = "plant.toml"\r\ndescription = "甲"\r\nfault = []', encoding)
    case = load_scenario(tmp_path / "a.toml")
    assert (case.name, case.description, case.rate_hz, case.fault, len(case.feeders)) == (
        "a",
        "甲",
        4800,
        (),
        4,
    )


def test_the_manuals_example_loads(tmp_path):
    text = (ROOT / "docs/simulator.md").read_text(encoding="utf-8")
    (tmp_path / "a.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1])
    assert list(load_scenario(tmp_path / "a.toml").feeders) == ["North", "Town"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('fault = [{feeder = "L9", at_s = 1, arc = "cement"}]', "feeder 'L9' is not one of 'L1'"),
        ('fault = [{feeder = "L1", at_s = 1}]', "either resistance_ohm or arc"),
        ('fault = [{feeder = "L1", at_s = 1, arc = "cement", distance_km = 99}]', "beyond the end of 'L1'"),
        ('coupler = [{name = "L1", buses = ["I", "I"]}]', "'L1' is used 2 times"),
        ('coupler = [{name = "C", buses = ["I", "I"]}]', "two different sections"),
        ('ring = [{feeders = ["L1", "L1"]}]', "one ring only"),
        ('trouble = [{kind = "lost_samples", units = ["L9"]}]', "trouble 1: unit 'L9' is not one of 'I'"),
        ('trouble = [{kind = "false_position", breaker = "I"}]', "reported breaker 'I' is not one of 'L1'"),
        (
            'event = [{kind = "broken_conductor", feeder = "L3", distance_km = 6, at_s = 1}]',
            "short of its end",
        ),
        (
            'fault = [{feeder = "L1", at_s = 1, resistance_ohm = 9, initial_ohm = 5}]',
            "initial_ohm must be more",
        ),
        ('fault = []\nbus = [{name = "I", coil_bay = "K"}]', "coil_bay 'K' is not a feeder"),
        ('fault = []\nbus = [{name = "I", earthing = "isolated", follow_up = {}}]', "need earthing"),
        ("rate_hz = 5", "rate_hz"),
        ("rate_hz = ", "not valid TOML"),
    ],
)
def test_mistakes_are_named(text, message, tmp_path):
    (tmp_path / "a.toml").write_text(f'base = "two-faults"\n{text}')
    with pytest.raises(ValueError, match=message):
        load_scenario(tmp_path / "a.toml")


def test_a_file_cannot_be_its_own_base(tmp_path):
    (tmp_path / "a.toml").write_text('base = "a.toml"')
    with pytest.raises(ValueError, match="its own base"):
        load_scenario(tmp_path / "a.toml")
