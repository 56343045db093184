"""A small simulated station for the core's tests, and selectors that say what a test wants."""

import numpy as np

from relay.core import registry
from relay.core.block import Block
from relay.core.events import Alarm, Refused, Selected, Trip
from relay.core.plugin import Finding, Verdict
from relay.core.relay import Relay
from relay.core.summary import summarise
from relay.lab.closed_loop import run, settings_data
from settings.model import Settings
from sim_ied.scenario import Scenario
from sim_ied.simulation import Simulation
from tests.relay.core.bench import scripted

RATE_HZ = 2000
ONSET_S = 0.305


def feeder(name, km, **keys):
    return {
        "name": name,
        "line": [{"kind": "cable", "length_km": km}],
        "asymmetry_percent": (0.2, 0, 0),
    } | keys


def section(name="I", lengths=(("L1", 8), ("L2", 5), ("L3", 6), ("L4", 4)), feeders=None, **keys):
    """About 35 A at 10 kV. `feeders` has further keys by name."""
    return {"name": name, "feeder": [feeder(n, km, **(feeders or {}).get(n, {})) for n, km in lengths]} | keys


def fault(place="L2", ohm=300, at_s=ONSET_S, **keys):
    where = {"bus": place} if place in ("I", "II") else {"feeder": place, "distance_km": 1}
    return where | {"phase": "B", "at_s": at_s, "resistance_ohm": ohm} | keys


def gap(at_s, duration_s, *units):
    return {"kind": "lost_samples", "at_s": at_s, "duration_s": duration_s, "units": units}


def station(*faults, seconds=1.1, bus=None, **keys):
    tables = {"bus": bus or [section()], "fault": faults, "duration_s": seconds, "rate_hz": RATE_HZ}
    return Scenario.model_validate(tables | keys)


def two_sections(*faults, **keys):
    bus = [section("I", (("L1", 8), ("L2", 5))), section("II", (("L3", 6), ("L4", 4)))]
    return station(*faults, bus=bus, coupler=[{"name": "C", "buses": ["I", "II"]}], **keys)


def settings_of(scenario, bus=None, feeders=None, **protection):
    data = settings_data(scenario) | {"armed": True, "protection": protection}
    for table in data["bus"]:
        table |= bus or {}
        for item in table["feeder"]:
            item |= (feeders or {}).get(item["name"], {})
    return Settings.model_validate(data)


def plug_in(monkeypatch, answer):
    """Settings keys under which `answer(view)` is the only selector."""
    monkeypatch.setattr(registry, "selector", lambda name: scripted("continuous", answer))
    monkeypatch.setattr(registry, "unknown_plugins", lambda _: [])
    return {"selectors": ["plug_in"], "advisory": []}


def accuser(monkeypatch, feeder, **verdict):
    """A selector that is sure of a solid fault on this column, whatever the samples say."""
    answer = Verdict((Finding(feeder, resistance_ohm=1, flowing=True),), "scripted", **verdict)
    return plug_in(monkeypatch, lambda view: answer)


def abstainer(monkeypatch):
    return plug_in(monkeypatch, lambda view: Verdict((), "scripted"))


class Decided:
    """A run's events, as the tests look at them."""

    def __init__(self, events):
        self.events = events
        self.verdict = summarise(events)["verdict"]
        self.selected = [event.feeder for event in self.of(Selected)]
        self.trips = [event.feeder for event in self.of(Trip)]
        self.refusals = [(event.feeder, event.row) for event in self.of(Refused)]
        self.alarms = {(a.code, a.subject): a for a in reversed(self.of(Alarm)) if a.active}
        self.codes = {code for code, _ in self.alarms}

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    def ended_s(self, code):
        return [alarm.time_s for alarm in self.of(Alarm) if alarm.code == code and not alarm.active]


def play(scenario, **keys):
    """In closed loop, to the scenario's end."""
    return Decided(run(scenario, settings_of(scenario, **keys), stop_early=False).events)


class Recorded:
    """A scenario's samples with no breaker obeying, which a test may change before the relay sees them."""

    def __init__(self, scenario):
        simulation = Simulation(scenario)
        samples = simulation.advance(simulation.remaining)
        self.scenario = scenario
        self.analog = dict(zip(simulation.analog_names, samples.analog.T.copy(), strict=True))
        self.status = dict(zip(simulation.status_names, samples.status.T.copy(), strict=True))
        self.times_s = np.arange(len(samples.analog)) / scenario.rate_hz

    def wave(self, rms, degrees, from_s=0.0, until_s=np.inf):
        """A sinusoid that leads phase A's source voltage by `degrees`."""
        source = self.analog["Ua"] - (self.analog["Ua"] + self.analog["Ub"] + self.analog["Uc"]) / 3
        turns = np.exp(2j * np.pi * 50 * self.times_s)
        angle = np.angle(np.nan_to_num(source) @ turns.conj()) + np.radians(degrees)
        return (
            2**0.5
            * rms
            * (turns * np.exp(1j * angle)).real
            * (self.times_s >= from_s)
            * (self.times_s < until_s)
        )

    def block(self, settings, rows=slice(None)):
        analog = np.column_stack([self.analog[name] for name in settings.analog_channels])
        status = np.array([self.status[name] for name in settings.status_channels], np.int8)
        return Block(analog[rows], status.reshape(-1, len(analog)).T[rows])

    def decide(self, knowledge=None, start_s=0, **keys):
        settings = settings_of(self.scenario, **keys)
        self.relay = Relay(settings, self.scenario.rate_hz, knowledge, start_s)
        events = self.relay.process(self.block(settings))
        self.status_at_end = self.relay.status()
        return Decided(events + self.relay.finish())
