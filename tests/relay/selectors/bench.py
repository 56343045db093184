"""A small simulated station, and plug-ins fed with its samples as the core feeds them."""

from dataclasses import replace
from functools import cache

import numpy as np

from relay.core.plugin import Network, View
from settings.protection import Protection
from sim_ied.scenario import Scenario
from sim_ied.simulation import Simulation

FAULT_S = 0.2043
# rate, rated frequency, offset
SAMPLINGS = [(1600, 50, 0.4), (4800, 60, -0.5), (14400, 50, -0.3)]
EARTHINGS = ["resonant", "isolated", "resistor"]


def fault(feeder="L2", ohm=100, **keys):
    place = {"feeder": feeder, "distance_km": 1.5} if feeder else {"bus": "I"}
    return place | {"at_s": FAULT_S} | ({} if "arc" in keys else {"resistance_ohm": ohm}) | keys


def station(
    *faults, sampling=(4000, 50, 0), cables_km=(9, 3, 7, 6), feeders=None, each=None, bus=None, **keys
):
    """`feeders` has further keys by feeder, `each` for all of them, and `bus` for the bus."""
    rate_hz, rated_hz, offset_hz = sampling
    lines = [
        {"name": f"L{n}", "line": [{"kind": "cable", "length_km": km}]}
        | (each or {})
        | (feeders or {}).get(f"L{n}", {})
        for n, km in enumerate(cables_km, 1)
    ]
    data = {"rate_hz": rate_hz, "frequency_hz": rated_hz, "frequency_offset_hz": offset_hz, "duration_s": 0.9}
    data |= {"bus": [{"name": "I", "feeder": lines} | (bus or {})], "fault": faults}
    return Scenario.model_validate(data | keys)


def network(scenario, **protection):
    bus = scenario.bus[0]
    return Network(
        scenario.rate_hz,
        scenario.frequency_hz,
        bus.phase_v,
        bus.earthing,
        tuple(scenario.feeders),
        tuple(tuple(ct.name for ct in feeder.phase_ct) for feeder in bus.feeder),
        Protection(**protection),
    )


@cache
def _samples(scenario_json):
    simulation = Simulation(Scenario.model_validate_json(scenario_json))
    return simulation.analog_names, simulation.advance(simulation.remaining).analog


def views(scenario, from_s):
    """A view every half cycle; its rows begin at the first sample."""
    names, analog = _samples(scenario.model_dump_json())
    u0, currents, cts = (
        analog[:, [i for i, name in enumerate(names) if name.endswith(endings)]]
        for endings in ("3U0", "3I0", ("Ia", "Ib", "Ic"))
    )
    usable = np.ones(currents.shape[1], bool)
    step = round(scenario.rate_hz / scenario.frequency_hz / 2)
    for end in range(round(from_s * scenario.rate_hz), len(analog), step):
        yield View(
            end,
            scenario.actual_hz,
            u0[:end, 0] / 3,
            analog[:end, :3],
            currents[:end],
            cts[:end],
            usable,
            True,
        )


def ask(kind, scenario, at_s=FAULT_S, protection=None, **view_keys):
    """The selector's verdict on the change at `at_s`, and how long it took."""
    selector = kind(network(scenario, **protection or {}))
    view_keys = {"trigger": round(at_s * scenario.rate_hz)} | view_keys
    for view in views(scenario, at_s + 0.005):
        if verdict := selector.select(replace(view, **view_keys)):
            return verdict, view.end / scenario.rate_hz - at_s
    raise AssertionError("the selector never answered")


def named(kind, scenario, *args, **keys):
    """The name of the selected feeder, "none" or "abstain"."""
    verdict, _ = ask(kind, scenario, *args, **keys)
    return f"L{verdict.findings[0].feeder + 1}" if verdict.answer == "feeder" else verdict.answer
