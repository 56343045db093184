"""Simulated records for the tests of the commands."""

from functools import cache

import tomli_w
from click.testing import CliRunner

from protocols import comtrade
from relay.cli.main import main
from relay.cli.sim.export import record_of
from relay.lab.closed_loop import settings_data
from sim_ied.scenario import Scenario

HOSTILE = '<b>"甲&乙"</b>'


def linesel(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def scenario(faulty="L2", earthing="resonant", ohm=300, **changes):
    feeders = [
        {"name": name, "line": [{"kind": "cable", "length_km": km}]}
        for name, km in (("L1", 8), (faulty, 5), ("L3", 6), ("L4", 4))
    ]
    bus = {"name": "I", "rated_kv": 10, "earthing": earthing, "feeder": feeders}
    fault = {"feeder": faulty, "phase": "B", "at_s": 0.305, "resistance_ohm": ohm, "distance_km": 1}
    return Scenario.model_validate({"bus": [bus], "fault": [fault], "duration_s": 1.2} | changes)


@cache
def record(faulty="L2", earthing="resonant"):
    return record_of(scenario(faulty, earthing), with_relay=True)


def write_record(folder, faulty="L2", earthing="resonant", settings=True):
    path = folder / "fault.cfg"
    comtrade.write(record(faulty, earthing), path)
    if settings:
        path.with_suffix(".toml").write_bytes(
            tomli_w.dumps(settings_data(scenario(faulty, earthing))).encode()
        )
    return path
