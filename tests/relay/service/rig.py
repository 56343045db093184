"""A simulated substation wired to the protection by real frames, in memory and on its own clock."""

from bisect import bisect_left
from dataclasses import replace
from functools import cache
from operator import itemgetter

import numpy as np

from protocols.ethernet import FrameHeader, Frames, untagged
from protocols.goose import codec as goose
from protocols.sv.codec import Encoder, Stream
from relay.core.events import Alarm, Selected, Trip
from relay.lab.closed_loop import settings_data
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import LiveProtection
from settings.model import Settings
from sim_ied.files import load_scenario
from sim_ied.simulation import Simulation
from tests.protocols.frames import goose_frame

RATE_HZ = 4000
TICK = 80
FEEDERS = ("L1", "L2", "L3", "L4")
POSITIONS = goose.Control("BAY/LLN0$GO$Pos", "BAY/LLN0$Pos", FrameHeader(0x10))
TIME = itemgetter(0)
encoder = cache(Encoder)


def scenario(*faults):
    """Faults as (feeder, at_s), in a resonant network of four feeders."""
    tables = [
        {"feeder": feeder, "phase": "A", "at_s": at_s, "resistance_ohm": 200} for feeder, at_s in faults
    ]
    return load_scenario("two-faults").changed(fault=tables, duration_s=60, trip_delay_s=0.2)


def settings(plant=None, armed=True, **process_bus):
    sv = [{"sv_id": "VT", "appid": 0x4100, "voltages": {"Ua": 5, "Ub": 6, "Uc": 7, "3U0": 8}}]
    sv += [{"sv_id": f, "appid": 0x4101 + n, "currents": {f"{f} 3I0": 4}} for n, f in enumerate(FEEDERS)]
    places = {f"{feeder} CB": 1 + 2 * n for n, feeder in enumerate(FEEDERS)}
    positions = {"gocb_ref": POSITIONS.gocb_ref, "appid": POSITIONS.header.appid, "positions": places}
    bus = {"interfaces": ["a"], "sv": sv, "goose": [positions]} | process_bus
    return Settings.model_validate(settings_data(plant or scenario()) | {"armed": armed, "process_bus": bus})


class Unit:
    """A merging unit. A test changes its attributes to make trouble."""

    def __init__(self, subscription):
        self.subscription = subscription
        self.sound = Stream(subscription.sv_id, FrameHeader(subscription.appid, vlan_id=None))
        self._past = None
        self.mend()

    def mend(self):
        self.stream, self.quality, self.count_offset, self.gain = self.sound, 0, 0, 1
        self.also = {}
        """Further channels that it carries: name to index and the value of a count."""
        self.early_samples = 0
        """It gives, for each instant, the values of this many samples earlier."""
        self.network = lambda number, frame: [(0, frame)]
        """The copies of a frame that arrive, each with its delay in seconds."""

    def change(self, **fields):
        self.stream = replace(self.stream, **fields)

    def frames(self, first, analog, names):
        values = np.zeros((len(analog), self.stream.values))
        both, self._past = np.vstack([analog if self._past is None else self._past, analog]), analog
        analog = both[len(analog) - self.early_samples :][: len(analog)]
        for name, (index, unit) in (self.subscription.channels | self.also).items():
            values[:, index] = self.gain * analog[:, names.index(name)] / unit
        rows = encoder(self.stream, RATE_HZ).encode(first + self.count_offset, values, self.quality)
        content, size, asdus = rows.tobytes(), rows.shape[1], self.stream.asdus
        numbers = range(first + asdus - 1, first + len(values), asdus)
        return [
            (number / RATE_HZ + delay_s, frame)
            for number, at in zip(numbers, range(0, len(content), size), strict=True)
            for delay_s, frame in self.network(number, content[at : at + size])
        ]


class Rig:
    def __init__(self, *faults, armed=True, **process_bus):
        plant = scenario(*faults)
        self.settings = settings(plant, armed, **process_bus)
        self.simulation = Simulation(plant)
        self.now_s = 0.0
        self.units = {sv.sv_id: Unit(sv) for sv in self.settings.process_bus.sv}
        self.control = POSITIONS
        """None silences the breaker GOOSE."""
        self.interfaces = list(range(len(self.settings.process_bus.interfaces)))
        self.driven = []
        self._sv, self._goose, self._delivered = [], [], []
        self.restart()

    def restart(self):
        self.protection = LiveProtection(self.settings, AlarmSupervisor(), self._drive, lambda: self.now_s)

    def add_unit(self, like):
        self.units[f"second {like}"] = unit = Unit(self.units[like].subscription)
        return unit

    def run(self, until_s, stalled=False):
        """With `stalled` the plant goes on, and its frames wait for the relay."""
        while self.now_s < until_s - 1e-9:
            self._publish()
            if not stalled:
                self._deliver()
                self.protection.review()

    def events(self, kind):
        return [d.event for d in self.protection.decisions if isinstance(d.event, kind)]

    @property
    def wire(self):
        """Every frame delivered on the first interface, with its time."""
        return sorted(self._delivered, key=TIME)

    @property
    def raised(self):
        return {(alarm.code, alarm.subject) for alarm in self.events(Alarm) if alarm.active}

    @property
    def standing(self):
        return {(alarm.code, alarm.subject) for alarm in self.protection.status().alarms}

    @property
    def selected(self):
        return [event.feeder for event in self.events(Selected)]

    @property
    def tripped(self):
        return [event.feeder for event in self.events(Trip)]

    @property
    def opened(self):
        return self.simulation.truth.opened

    def _publish(self):
        first = self.simulation.count
        samples = self.simulation.advance(TICK)
        self.now_s = self.simulation.time_s
        for unit in self.units.values():
            self._sv += unit.frames(first, samples.analog, self.simulation.analog_names)
        if self.control:
            states = [goose.CLOSED if closed else goose.OPEN for closed in samples.status[-1]]
            values = [value for state in states for value in (state, goose.quality())]
            frame = untagged(goose_frame(self.control, values, st_num=first + 1, time_to_live_ms=60))
            self._goose.append((self.now_s - 0.0001, frame))

    def _deliver(self):
        batches = []
        for flying in (self._sv, self._goose):
            flying.sort(key=TIME)
            own = flying[: bisect_left(flying, self.now_s, key=TIME)]
            del flying[: len(own)]
            self._delivered += own
            frames = Frames.of([frame for _, frame in own], [time_s for time_s, _ in own])
            batches.append([(interface, frames) for interface in self.interfaces if own])
        self.protection.tick(*batches, self.now_s)
        heard = ((frame for _, frames in batch for frame in frames) for batch in batches)
        self.protection.receiver.overhear(*heard, self.now_s)

    def _drive(self, commands):
        self.driven.append(commands)
        if commands.mode == "on":
            for feeder in commands.trips:
                self.simulation.trip(feeder)
