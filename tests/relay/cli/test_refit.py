import json
import tomllib

import numpy as np
import pytest
from click.testing import CliRunner

from protocols import comtrade
from relay.cli.main import main
from settings.load import parse_settings
from tests.support import shared

SETTINGS = """frequency_hz = 50
[[bus]]
name = "I"
rated_kv = 10
earthing = "resonant"
residual_voltage = "3U0"
"""
TIME_S = np.arange(2400) / 4000
FADING = 0.9 ** (50 * np.maximum(TIME_S - 0.4, 0))
# U0 in per cent from 0.2 s on, after a standing 2 %; and the faults
RECORDS = {
    "switching": (4, []),
    "lasting": (12, [{"inception_s": 0.2}]),
    "gone": (100 * FADING, [{"inception_s": 0.2, "until_s": 0.4}]),
}


@pytest.fixture
def folder(tmp_path):
    for name, (percent, _) in RECORDS.items():
        volts = 3 * 81.65 * np.where(TIME_S < 0.2, 2, percent) * np.sin(100 * np.pi * TIME_S)
        channels, digital = (comtrade.AnalogChannel("3U0", "V"),), np.zeros((len(volts), 0), np.int8)
        record = comtrade.Record(channels, (), TIME_S, volts[:, None], digital, 4000, 50)
        comtrade.write(record, tmp_path / f"{name}.cfg")
        (tmp_path / f"{name}.toml").write_text(SETTINGS)
    labels = {name: {"faults": faults} for name, (_, faults) in RECORDS.items()}
    (tmp_path / "labels.json").write_text(json.dumps(labels))
    return tmp_path


def refit(*arguments):
    return CliRunner().invoke(main, ["refit", *map(str, arguments)], catch_exceptions=False)


def test_prints_lines_that_the_settings_take(folder):
    result = refit(folder)
    assert (result.exit_code, result.stderr) == (0, "")
    fitted = parse_settings(SETTINGS + result.stdout).protection.zsv_threshold
    assert fitted.ratio == pytest.approx((2 + 6) / 2, rel=0.02)
    assert fitted.drop_percent == pytest.approx(9 / 2, rel=0.1)


def test_one_settings_file_for_all(folder):
    expected = refit(folder).stdout
    (folder / "gone.toml").unlink()
    assert refit(folder, "--settings", folder / "lasting.toml").stdout == expected


@pytest.mark.parametrize("lost", ["gone.cfg", "gone.dat", "gone.toml"])
def test_a_bad_record_is_named_and_the_rest_is_fitted(folder, lost):
    (folder / lost).unlink()
    result = refit(folder)
    assert result.exit_code == 1
    assert "gone is left out" in result.stderr
    assert "drop_percent is not fitted" in result.stderr
    assert list(tomllib.loads(result.stdout)["protection"]["zsv_threshold"]) == ["ratio"]


def test_without_labels(tmp_path):
    result = refit(tmp_path)
    assert (result.exit_code, result.stdout) == (1, "")
    assert "labels.json cannot be read" in result.stderr


def test_a_blown_vt_fuse_in_the_ngspice_records_is_named_as_a_misfit():
    result = refit(shared("records/ngspice"))
    assert result.exit_code == 0
    assert list(tomllib.loads(result.stdout)["protection"]["zsv_threshold"]) == ["ratio", "drop_percent"]
    assert "quiet-04" in result.stderr
