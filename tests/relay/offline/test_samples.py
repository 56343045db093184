from dataclasses import replace

import numpy as np
import pytest

from protocols import comtrade
from relay.offline.replay import load, replay
from relay.offline.samples import primary_values
from tests.relay.records import record, write_record


def test_a_pause_costs_no_memory_and_keeps_the_times_after_it(tmp_path):
    path, fault = write_record(tmp_path), record()
    plain = replay(path)
    rows = np.r_[:400, : len(fault.times_s)]
    times_s = np.r_[fault.times_s[:400], 3000 + fault.times_s]
    paused = replace(
        fault, rate_hz=None, times_s=times_s, analog=fault.analog[rows], digital=fault.digital[rows]
    )
    comtrade.write(paused, path)
    assert len(load(path).block.analog) < len(rows) + 3 * fault.rate_hz
    result = replay(path)
    assert [trip["feeder"] for trip in result["trips"]] == ["L2"]
    assert result["inception_s"] == pytest.approx(3000 + plain["inception_s"], abs=0.002)
    assert result["trips"][0]["time_s"] == pytest.approx(3000 + plain["trips"][0]["time_s"], abs=0.02)
    assert "cut short" in result["warnings"][-1]


def wave(times_s, skew_s=0.0):
    values = np.sin(100 * np.pi * (times_s + skew_s))[:, None]
    channel = comtrade.AnalogChannel("U", "V", skew_s=skew_s)
    return comtrade.Record((channel,), (), times_s, values, np.zeros((len(values), 0), np.int8), None, 50)


@pytest.mark.parametrize(
    "steps", [np.r_[[1e-4] * 5000, [1.0] * 3000], np.tile(np.r_[[1e-4] * 200, 60], 100)], ids=["slow", "many"]
)
def test_nor_does_a_slow_stretch_or_many_pauses(steps):
    values = primary_values(wave(np.r_[0, np.cumsum(steps)]), [0], 50)
    assert len(values) < 130_000
    assert np.isfinite(values).sum() == pytest.approx((steps < 1).sum(), rel=0.02)


def test_skew_is_corrected_without_loss_at_20_samples_a_cycle():
    times_s = np.arange(100) / 1000
    values = primary_values(wave(times_s, skew_s=0.0005), [0], 50)
    assert values[2:, 0] == pytest.approx(np.sin(100 * np.pi * times_s[2:]), abs=0.001)
