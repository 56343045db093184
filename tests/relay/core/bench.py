"""A test set for the flow alone: plain sinusoids, obedient breakers, scripted selectors and no permit."""

import math

import numpy as np

from relay.core import registry
from relay.core.block import Block
from relay.core.events import Alarm, Reclose, Trip
from relay.core.permit.table import TripPermit
from relay.core.plugin import Finding, Verdict
from relay.core.relay import Relay
from settings.model import Settings

RATE_HZ = 2000
PHASE_V = 10e3 / math.sqrt(3)
FEEDERS = ("L1", "L2", "L3")


def scripted(stage, answer):
    """A selector class whose answer is `answer(view)`."""

    class Scripted:
        def __init__(self, network):
            pass

        def select(self, view):
            return answer(view)

    Scripted.stage = stage
    return Scripted


def names(*feeders, **finding):
    return Verdict(tuple(Finding(feeder, **finding) for feeder in feeders), "scripted")


class Bench:
    """U0 is full while a feeder in `faulty` is closed; "bus" is a fault that no breaker clears."""

    def __init__(
        self, monkeypatch, selectors, feeders=None, positions=True, armed=True, bus=None, **protection
    ):
        monkeypatch.setattr(registry, "selector", selectors.__getitem__)
        monkeypatch.setattr(registry, "unknown_plugins", lambda _: [])
        tables = [
            {"name": name, "residual_current": name}
            | ({"breaker_closed": name} if positions else {})
            | (feeders or {}).get(name, {})
            for name in FEEDERS
        ]
        section = {
            "name": "I",
            "rated_kv": 10,
            "earthing": "resonant",
            "residual_voltage": "U",
            "feeder": tables,
        }
        protection = {"starts": ["fixed_u0"], "selectors": list(selectors), "advisory": []} | protection
        self.settings = Settings(
            frequency_hz=50, armed=armed, bus=[section | (bus or {})], protection=protection
        )
        self.relay = Relay(self.settings, RATE_HZ)
        monkeypatch.setattr(TripPermit, "refusal", lambda *_: None)
        self.closed = dict.fromkeys(FEEDERS, True)
        self.faulty, self.stuck, self.lost = set(), set(), set()
        self.level = 1.0
        self.events = []
        self._sample = 0
        self.run(0.2)

    def run(self, seconds):
        for _ in range(round(seconds * 100)):
            angle = 2 * np.pi * 50 / RATE_HZ * np.arange(self._sample, self._sample + 20)
            self._sample += 20
            level = math.sqrt(2) * self.level * any(self.closed.get(name, True) for name in self.faulty)
            signals = {name: 5 * level * self.closed[name] * np.cos(angle) for name in FEEDERS}
            signals["U"] = 3 * PHASE_V * level * np.sin(angle)
            signals |= dict.fromkeys(self.lost, angle * np.nan)
            analog = np.column_stack([signals[name] for name in self.settings.analog_channels])
            status = np.array([[self.closed[name] for name in self.settings.status_channels]] * 20, np.int8)
            for event in self.relay.process(Block(analog, status)):
                self.events.append(event)
                if isinstance(event, Trip | Reclose) and event.feeder not in self.stuck:
                    self.closed[event.feeder] = isinstance(event, Reclose)
        return self

    def fault(self, *places):
        self.faulty = set(places)
        return self

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def trips(self):
        return [(trip.feeder, trip.reason) for trip in self.of(Trip)]

    @property
    def alarms(self):
        return {(alarm.code, alarm.subject) for alarm in self.of(Alarm) if alarm.active}
