"""The real station process, fed through the real link by the core and the simulator in memory."""

import socket
import threading
import time
from contextlib import contextmanager
from dataclasses import replace

from relay.core.block import Block
from relay.core.events import Trip
from relay.core.relay import Relay
from relay.lab.closed_loop import settings_data
from relay.service import standing_commands
from relay.service.messages import Snapshot, StandingCommands, StreamHealth
from relay.service.station import journal, storage
from relay.service.station_link import StationLink
from settings.model import Settings
from sim_ied.simulation import Simulation
from tests.relay.records import scenario

PATIENCE_S = 90


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition, meanwhile=lambda: None):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        meanwhile()
        time.sleep(0.02)
    return result


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def settings_with(plant, folder, protection=None, **station):
    station["storage"] = {"directory": str(folder)} | station.get("storage", {})
    bus = {"interfaces": ["lo"], "sv": [{"sv_id": "MU"}], "trip_goose": {}}
    data = settings_data(plant) | {"armed": True, "process_bus": bus, "station": station}
    data["protection"] = data.get("protection", {}) | (protection or {})
    return Settings.model_validate(data)


class Rig:
    def __init__(self, folder, plant, **station):
        self.folder, self.settings = folder, settings_with(plant, folder, **station)
        self._began_s = time.time()
        self.simulation = Simulation(plant)
        self.relay = Relay(self.settings, plant.rate_hz, start_s=self._began_s)
        self.link = StationLink(self.settings, plant.rate_hz, self.relay.step_samples)
        self.mode, self.events, self.commands = "on", [], []
        self.standing = StandingCommands()
        """What the commands have come to. The mode that is shown is the test's own `mode`."""
        self.conf_rev = 1

    def tick(self):
        status = self.relay.status()
        tripping = tuple(feeder.name for bus in status.buses for feeder in bus.feeders if feeder.tripping)
        streams = (StreamHealth("MU", "sv", True, conf_rev=self.conf_rev),)
        wall_s = self._began_s + status.time_s
        for command in self.link.poll(time.monotonic()):
            self.commands.append(command)
            self.standing = standing_commands.after(self.standing, command, self.settings)
        snapshot = Snapshot(wall_s, status, self.mode, False, True, status.alarms, streams, (), tripping)
        self.link.snapshot(
            replace(
                snapshot,
                knowledge=self.relay.knowledge.copy(),
                operation=standing_commands.operation(self.standing, self.settings),
                standing=self.standing,
                differences=standing_commands.differences(self.standing, self.settings),
            )
        )

    @contextmanager
    def ticking(self):
        """While the test waits for a command's confirmation. It must not `play` or `wait` meanwhile."""
        done = threading.Event()
        thread = threading.Thread(target=wait_until, args=(done.is_set, self.tick))
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def play(self, until_s):
        while self.simulation.time_s < until_s and self.simulation.remaining:
            samples = self.simulation.advance(min(self.relay.step_samples, self.simulation.remaining))
            block = Block(samples.analog, samples.status)
            self.link.samples(block)
            events = self.relay.process(block)
            for event in events:
                self.link.event(event, self._began_s + event.time_s, sent=True)
                if isinstance(event, Trip):
                    self.simulation.trip(event.feeder, event.time_s)
            self.events += events
            if events:
                self.tick()

    def wait(self, condition):
        return wait_until(condition, self.tick)

    def journal(self):
        try:
            return journal.read(self.folder / storage.JOURNAL, 1000, details=True)
        except journal.JournalError:
            return []

    def records(self):
        return sorted((self.folder / storage.RECORDS).glob("*.cfg"))


@contextmanager
def running(folder, plant=None, **station):
    rig = Rig(folder, plant or scenario(duration_s=2.5), **station)
    try:
        for key in station.keys() & {"modbus", "mms", "web"}:
            rig.wait(lambda key=key: listens(station[key]["port"]))
        yield rig
    finally:
        rig.link.close()
