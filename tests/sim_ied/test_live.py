import numpy as np
import pytest

from sim_ied.devices.live import LiveRun
from sim_ied.simulation import Simulation
from tests.sim_ied.plants import RATE_HZ, scenario


class Bench:
    """A wire and a clock: it trips L1 at 0.2 s, and the machine stalls once for 0.1 s."""

    def __init__(self):
        self.now, self.sent, self.stalled = 0.0, [], False

    def sleep(self, seconds):
        stall = self.now > 0.05 and not self.stalled
        self.stalled |= stall
        self.now += seconds + 0.1 * stall

    def send(self, first, samples):
        self.sent += [(first + row, self.now) for row in range(len(samples.analog))]

    def commands(self):
        return [("L1", False)] if self.now > 0.2 else []


def test_a_live_run_keeps_time_obeys_a_trip_and_counts_its_stall():
    bench = Bench()
    case = scenario(duration_s=0.4, fault=[{"feeder": "L1", "at_s": 0.1, "resistance_ohm": 100}])
    run = LiveRun(Simulation(case), bench, lambda: bench.now, bench.sleep)
    happenings = list(run.happenings())
    numbers, sent_s = np.array(bench.sent).T
    assert numbers.tolist() == list(range(1600))
    assert (sent_s >= numbers / RATE_HZ - 1e-9).all()
    assert sent_s[-1] == pytest.approx(0.4, abs=0.003)
    assert [entry.kind for entry in happenings] == ["fault", "open_command", "opened"]
    assert run.overruns == 1
