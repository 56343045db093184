import numpy as np
import pytest

from relay.core.block import Block
from relay.lab import closed_loop
from relay.offline.inception import first_fault_inception, modes, teager, vmd_teager
from tests.relay.selectors.bench import FAULT_S, SAMPLINGS, fault, station, views


def u0_of(scenario):
    return next(views(scenario, 0.5)).u0


def test_teager_energy_of_a_sine():
    assert teager(3 * np.sin(0.1 * np.arange(99)), 2)[2:-2] == pytest.approx((3 * np.sin(0.2)) ** 2)


def test_the_first_mode_holds_the_low_frequency():
    time_s = np.arange(3000) / 10_000
    low, high = np.cos(2 * np.pi * 50 * time_s), np.cos(2 * np.pi * 1500 * time_s)
    assert np.std(modes(low + high, 10_000)[0] - low) < 0.05


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("ohm", [2, 1500])
def test_finds_the_inception_from_a_late_start(sampling, ohm):
    u0 = u0_of(station(fault(ohm=ohm), sampling=sampling))
    assert vmd_teager(u0, sampling[0], FAULT_S + 0.02) == pytest.approx(FAULT_S, abs=0.002)


def test_none_where_it_cannot_tell():
    u0 = u0_of(station(fault()))
    assert vmd_teager(u0_of(station()), 4000, 0.25) is None
    assert vmd_teager(np.zeros(2000), 4000, 0.25) is None
    assert vmd_teager(u0[700:], 4000, 0.04) is None
    assert vmd_teager(np.where(np.arange(len(u0)) == 500, np.nan, u0), 4000, 0.22) is None


def test_from_a_replay():
    run = closed_loop.run(station(fault(), duration_s=0.4), keep_samples=True)
    block = Block(run.samples.analog, run.samples.status)
    assert first_fault_inception(run.events, block, 4000, run.settings) == pytest.approx(FAULT_S, abs=0.002)
    assert first_fault_inception([], block, 4000, run.settings) is None


def test_a_faint_fault_at_a_voltage_zero_is_not_dated_late():
    u0 = u0_of(station(fault(ohm=5000, at_s=0.195, angle_deg=0), sampling=(10_000, 50, 0)))
    assert vmd_teager(u0, 10_000, 0.225) == pytest.approx(0.2, abs=0.002)
