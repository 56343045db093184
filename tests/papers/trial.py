"""Runs the relay with one method on a simulated record, and counts its answers."""

from typing import NamedTuple

from relay.core.block import Block
from relay.core.events import Selected
from relay.core.relay import Relay
from relay.lab.closed_loop import settings_for
from settings.protection import Protection
from sim_ied.simulation import Simulation

# Table I of Xue et al. and Table 4 of Chen et al., which differ only in rounding.
_KEYS = ("r1_ohm_km", "r0_ohm_km", "l1_mh_km", "l0_mh_km", "c1_uf_km", "c0_uf_km")
XUE_LINES = {
    "overhead": dict(zip(_KEYS, (0.17, 0.32, 1.017, 3.56, 0.115, 0.0062), strict=True)),
    "cable": dict(zip(_KEYS, (0.27, 2.7, 0.255, 1.109, 0.376, 0.276), strict=True)),
}


class Row(NamedTuple):
    method: str
    conditions: str
    paper: str
    outcomes: list[str]
    """Each case's: right, missed or wrong."""
    note: str = ""

    @property
    def right_share(self):
        return self.outcomes.count("right") / len(self.outcomes)

    def __str__(self):
        ours = f"{self.outcomes.count('right')} of {len(self.outcomes)}{self.note}"
        cells = (f"`{self.method}`", self.conditions, self.paper, ours, str(self.outcomes.count("wrong")))
        return f"| {' | '.join(cells)} |"


def feeder(name, constants=None, *, cable=0, overhead=0, **keys):
    """So many km of cable, then of overhead line; by default with the constants of Wang's Table 1."""
    stretches = {"cable": cable, "overhead": overhead}
    line = [
        {"kind": kind, "length_km": km} | (constants or {}).get(kind, {})
        for kind, km in stretches.items()
        if km
    ]
    return {"name": name, "line": line} | keys


def simulate(scenario):
    """The settings' channels, and the first fault's truth."""
    simulation, settings = Simulation(scenario), settings_for(scenario)
    samples = simulation.advance(simulation.remaining)
    analog = [simulation.analog_names.index(name) for name in settings.analog_channels]
    status = [simulation.status_names.index(name) for name in settings.status_channels]
    return Block(samples.analog[:, analog], samples.status[:, status]), next(
        iter(simulation.truth.faults), None
    )


def decide(scenario, block, selector, **protection):
    """The events of a relay with this selector and no other. Its trips open nothing."""
    alone = Protection(selectors=(selector,), advisory=(), wheel_cut={"enabled": False}, **protection)
    relay = Relay(settings_for(scenario, alone), scenario.rate_hz)
    return [*relay.process(block), *relay.finish()]


def outcome(scenario, events, fault=0):
    """Whether this fault's feeder was selected, and no healthy one."""
    named = {event.feeder for event in events if isinstance(event, Selected)}
    if named - {each.feeder for each in scenario.fault}:
        return "wrong"
    return "right" if scenario.fault[fault].feeder in named else "missed"
