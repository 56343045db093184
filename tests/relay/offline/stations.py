"""A simulated station's bay records, as unlike relays keep them."""

import json
from dataclasses import replace
from functools import cache

import numpy as np

from protocols import comtrade
from relay.cli.sim.export import record_of
from relay.lab.bay_relay import BayRelay
from tests.relay.records import linesel, scenario

PHASES = ("UL1", "UL2", "UL3")
RELAYS = {
    "L1": BayRelay(2000, 0.15, 0.5, 1.25, -40, PHASES, "3U0", current="3I0", trigger_s=0.17),
    "L2": BayRelay(1000, 0.1313, 0.51, -2.5, 45),
    "L3": BayRelay(1200, 0.1507, 0.5, 0.3, 10, PHASES, "", current="IN", trigger_s=0.17),
    "L4": BayRelay(1600, 0.1801, 0.52, 4, -25, trigger_s=0.14),
}
REVERSED = {"current_gain": -1}
DAY_S = 86400


@cache
def event(earthing="resonant", feeder="L2", lengths_km=None, **changes):
    fault = {"feeder": feeder, "phase": "B", "at_s": 0.305, "resistance_ohm": 300} | changes
    case = scenario("L2", earthing, fault=[fault], rate_hz=4800, duration_s=0.55)
    if lengths_km:
        bus = case.bus[0].model_dump()
        for each, km in zip(bus["feeder"], lengths_km, strict=True):
            each["line"] = [{"kind": "cable", "length_km": km}]
        case = case.changed(bus=[bus])
    return record_of(case, with_relay=False)


def write(
    folder, of=None, only=tuple(RELAYS), later_s=0, stem="{}", edit=lambda name, record: record, **changed
):
    """A keyword is a feeder with other values for its relay."""
    for name in only:
        relay = replace(RELAYS[name], **changed.get(name, {}))
        record = replace(relay, clock_s=relay.clock_s + later_s).record(of or event(), name)
        path = folder / f"{stem.format(name)}.cfg"
        path.parent.mkdir(parents=True, exist_ok=True)
        comtrade.write(edit(name, record), path)
    return folder


def with_phase_currents(record, residual):
    """A balanced load, and `residual` shared by the phases."""
    load = 50 * np.sin(100 * np.pi * record.times_s[:, None] - np.arange(3) * 2 * np.pi / 3)
    phases = tuple(comtrade.AnalogChannel(f"IL{n}", "A") for n in (1, 2, 3))
    analog = np.column_stack([record.analog, load * [1, 1.004, 0.997] + residual[:, None] / 3])
    return replace(record, analog_channels=(*record.analog_channels, *phases), analog=analog)


def without_ratios(record):
    return replace(record, analog_channels=tuple(replace(c, ratio=1) for c in record.analog_channels))


def analyse(tmp_path, *arguments, status=0):
    result = linesel("analyse", "--json", "-o", tmp_path / "out", *arguments)
    assert result.exit_code == status, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def named(result):
    return [selection["feeder"] for selection in result["selections"]]
