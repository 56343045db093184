"""Tests with real frames: each runs in a forked process, in a network namespace of its own."""

import functools
import multiprocessing
import os
import subprocess
import sys
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

import pytest

from protocols.link import LinkError
from relay.lab import namespace
from relay.lab.demo import demo_settings
from relay.lab.relay_process import RelayProcess
from sim_ied.devices.live import LiveRun
from sim_ied.devices.wire import ProcessBusWire
from sim_ied.simulation import Simulation
from tests.support import checker

LONGEST_S = 180
TICK_S = 0.01  # of the plant, whose every tick costs a millisecond
SIM = Path(sys.executable).with_name("linesel-sim")


def in_namespace(test):
    @functools.wraps(test)
    def outer(**arguments):
        checker("ip")
        context = multiprocessing.get_context("fork")
        receiving, sending = context.Pipe(duplex=False)
        child = context.Process(target=_inner, args=(test, arguments, sending))
        child.start()
        sending.close()
        outcome, text = receiving.recv() if receiving.poll(LONGEST_S) else ("fail", "it did not end")
        child.kill()
        child.join()
        if outcome == "skip" and not os.environ.get("CI"):
            pytest.skip(text)
        if outcome != "pass":
            pytest.fail(text, pytrace=False)

    return outer


def _inner(test, arguments, sending):
    try:
        namespace.enter()
    except LinkError as error:
        sending.send(("skip", str(error)))
        return
    try:
        test(**arguments)
    except pytest.skip.Exception as skipped:
        sending.send(("skip", str(skipped)))
    except BaseException:
        sending.send(("fail", traceback.format_exc()))
    else:
        sending.send(("pass", ""))


class Plant:
    """The simulator in this process, run until something has happened."""

    def __init__(self, scenario, settings):
        self.simulation = Simulation(scenario.changed(duration_s=60))
        self.truth = self.simulation.truth
        self.wire = ProcessBusWire(
            settings, namespace.PLANT, self.simulation.analog_names, self.simulation.status_names
        )

    def until(self, condition):
        simulation = self.simulation
        while not condition():
            assert simulation.time_s < 60, "it never happened"
            simulation.scenario = simulation.scenario.changed(duration_s=simulation.time_s + 0.05)
            list(LiveRun(simulation, self.wire, sleep=lambda _: time.sleep(TICK_S)).happenings())

    def run(self, seconds):
        end_s = self.simulation.time_s + seconds
        self.until(lambda: self.simulation.time_s >= end_s)


@contextmanager
def station(folder, scenario, modbus=False, **changes):
    relay = RelayProcess(demo_settings(scenario, modbus) | changes, folder)
    plant = Plant(scenario, relay.settings)
    with plant.wire, relay:
        yield plant, relay


def tshark(path, condition, *fields):
    options = [
        "-o",
        "sv.decode_data_as_phsmeas:TRUE",
        "-Y",
        condition,
        "-T",
        "fields",
        *(f"-e{field}" for field in fields),
    ]
    output = subprocess.run(
        [checker("tshark"), "-r", path, *options], capture_output=True, text=True, check=True
    ).stdout
    return [line.split("\t") for line in output.splitlines()]
