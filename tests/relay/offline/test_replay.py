import json
from dataclasses import replace

import numpy as np
import pytest

from protocols import comtrade
from relay.block_record import to_record
from relay.core.block import UNKNOWN, Block
from relay.lab.closed_loop import settings_for
from relay.offline.samples import to_block
from tests.relay.records import HOSTILE, linesel, record, scenario, write_record


def replayed(*arguments):
    return [json.loads(line) for line in linesel("replay", "--json", *arguments).stdout.splitlines()]


def assert_finds_the_fault(result, feeder="L2"):
    (selection,), (trip,) = result["selections"], result["trips"]
    assert (selection["feeder"], selection["phase"], selection["method"]) == (feeder, "B", "feeder_model")
    assert selection["resistance_ohm"] == pytest.approx(300, rel=0.1)
    assert (trip["feeder"], trip["reason"], result["nature"]) == (feeder, "selected", "permanent")
    assert result["inception_s"] == pytest.approx(0.305, abs=0.002)


def test_a_bad_record_in_a_batch_does_not_stop_the_others(tmp_path):
    path = write_record(tmp_path)
    bad, good = replayed(tmp_path / "gone.cfg", path)
    assert "does not exist" in bad["error"]
    assert_finds_the_fault(good)
    assert linesel("replay", tmp_path / "gone.cfg", path).exit_code == 1


def test_the_table_keeps_names_as_text(tmp_path):
    result = linesel("replay", write_record(tmp_path, "[red]" + HOSTILE))
    assert result.exit_code == 0
    assert f"[red]{HOSTILE} at 0.8" in result.stdout


def test_without_settings_it_says_how_to_get_them(tmp_path):
    assert "linesel init" in linesel("replay", write_record(tmp_path, settings=False)).stderr


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("L1 3I0", "L1 3Io", 'the nearest is "L1 3I0"'),
        ("L1 3I0", "#1", "is in V"),
        ("hz = 50", "hz = 60", "50 Hz network"),
    ],
)
def test_settings_that_do_not_fit_the_record(tmp_path, old, new, cause):
    settings = write_record(tmp_path).with_suffix(".toml")
    settings.write_text(settings.read_text().replace(old, new))
    assert cause in replayed(tmp_path / "fault.cfg")[0]["error"]


def test_kilovolts_secondary_values_and_a_reversed_channel(tmp_path):
    path, original = write_record(tmp_path), record()
    channels = [replace(c, unit="k" + c.unit, ratio=100) for c in original.analog_channels]
    analog = original.analog / 1e5 * [-1 if c.name == "L2 3I0" else 1 for c in channels]
    comtrade.write(replace(original, analog_channels=tuple(channels), analog=analog), path)
    assert replayed(path)[0]["trips"] == []
    settings = path.with_suffix(".toml")
    settings.write_text(settings.read_text().replace('"L2 3I0"', '{ channel = "L2 3I0", reversed = true }'))
    assert_finds_the_fault(replayed(path)[0])


def test_a_record_whose_rate_drops(tmp_path):
    path, original = write_record(tmp_path), record()
    rows = np.r_[: round(0.5 * original.rate_hz), round(0.5 * original.rate_hz) : len(original.times_s) : 2]
    thinned = {name: getattr(original, name)[rows] for name in ("times_s", "analog", "digital")}
    comtrade.write(replace(original, rate_hz=None, **thinned), path)
    assert_finds_the_fault(replayed(path)[0])


def test_the_other_inception_estimator(tmp_path, monkeypatch):
    settings = write_record(tmp_path).with_suffix(".toml")
    settings.write_text(settings.read_text() + '\n[protection]\ninception = "vmd_teager"')
    assert replayed(tmp_path / "fault.cfg")[0]["inception_s"] == pytest.approx(0.305, abs=0.003)
    monkeypatch.setattr("relay.offline.inception.vmd_teager", lambda *_: 0.25)
    assert replayed(tmp_path / "fault.cfg")[0]["inception_s"] == 0.25


def test_an_unknown_position_survives_a_record():
    settings = settings_for(scenario())
    block = Block(np.zeros((3, 8)), np.array([[1, 0, 1, 1], [1, UNKNOWN, 1, 1], [0, 1, 1, 1]], np.int8))
    assert to_block(to_record(block, settings, 4000), settings).status.tolist() == block.status.tolist()


def test_inspect(tmp_path):
    facts = json.loads(linesel("inspect", "--json", write_record(tmp_path)).stdout)
    assert facts["samples"] == len(record().times_s) == round(facts["duration_s"] * facts["rate_hz"])
    assert facts["analog"][0]["peak"] == pytest.approx(np.abs(record().analog[:, 0]).max())
    assert facts["digital"][0] == {"name": "L1 CB"}
    assert "L4 3I0" in linesel("inspect", tmp_path / "fault.dat").stdout
