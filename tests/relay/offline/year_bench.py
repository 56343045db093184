"""A year of a station's records through `linesel analyse`: python -m tests.relay.offline.year_bench [EVENTS...]

It fails on a wrong or missing verdict, or beyond 3 minutes a year or 500 MB. It needs a quiet Linux machine.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from random import Random

from protocols import comtrade
from relay.cli.sim.export import record_of
from relay.lab.bay_relay import unlike_relays
from sim_ied.scenario import Scenario

BAYS = [f"L{number}" for number in range(1, 13)]
YEAR = 200
MOST_S, MOST_MB = 180, 500
FAULTS = [
    {"resistance_ohm": 30, "duration_s": 0.12},
    {"resistance_ohm": 400},
    {"resistance_ohm": 3000},
    {"resistance_ohm": 50, "restrike_percent": 70},
]
ONSET_S = 0.305


def write_heap(folder, number):
    """Twelve simulated faults in turn, each time cut anew. Returns the faulty feeders."""
    feeders = [
        {"name": name, "line": [{"kind": "cable", "length_km": 2 + n % 5}]} for n, name in enumerate(BAYS)
    ]
    bus = {"name": "I", "rated_kv": 10, "earthing": "resonant", "feeder": feeders}
    faults = [{"feeder": name, "at_s": ONSET_S, **FAULTS[n % len(FAULTS)]} for n, name in enumerate(BAYS)]
    cases = (
        Scenario.model_validate({"bus": [bus], "fault": [fault], "duration_s": 1, "rate_hz": 9600})
        for fault in faults
    )
    events, random = [record_of(case, with_relay=False) for case in cases], Random(1)
    relays = unlike_relays(BAYS, ONSET_S, 1, random)
    for count in range(number):
        day_s = (count + random.random() / 2) * 365 / YEAR * 86400
        for name, relay in relays.items():
            own = replace(
                relay, clock_s=relay.clock_s + day_s, from_s=relay.from_s + random.uniform(-0.01, 0.01)
            )
            (folder / name).mkdir(exist_ok=True)
            comtrade.write(
                own.record(events[count % len(events)], name),
                folder / name / f"FR{count:06}.cfg",
                revision=1999,
            )
    return [BAYS[count % len(BAYS)] for count in range(number)]


def resident_mb(pid):
    """Of a process and its children together, with shared pages counted once."""
    with suppress(OSError, StopIteration):
        lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
        own = int(next(line for line in lines if line.startswith("Pss:")).split()[1]) / 1024
        children = (
            child
            for task in Path(f"/proc/{pid}/task").iterdir()
            for child in (task / "children").read_text().split()
        )
        return own + sum(map(resident_mb, children))
    return 0


def measure(number):
    with tempfile.TemporaryDirectory() as name, tempfile.TemporaryFile() as output:
        (folder := Path(name, "records")).mkdir()
        faulty = write_heap(folder, number)
        before, began_s, peak_mb = os.times(), time.monotonic(), 0
        command = [sys.executable, "-m", "relay", "analyse", "--json", "-o", Path(name, "reports"), folder]
        with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak_mb = max(peak_mb, resident_mb(process.pid))
                time.sleep(0.25)
        wall_s, after = time.monotonic() - began_s, os.times()
        output.seek(0)
        named = [[each["feeder"] for each in json.loads(line)["selections"]] for line in output]
        return {
            "events": number,
            "right": sum(found == [feeder] for found, feeder in zip(named, faulty, strict=False))
            * (len(named) == number),
            "reports": len(list(Path(name, "reports").glob("*.html"))),
            "wall_s": round(wall_s, 1),
            "cpu_s": round(sum(after[2:4]) - sum(before[2:4]), 1),
            "peak_mb": round(peak_mb),
        }


def main(*numbers):
    failed = False
    for number in numbers or [YEAR]:
        print(json.dumps(found := measure(number)), flush=True)
        failed |= not found["right"] == found["reports"] == number
        failed |= found["wall_s"] > MOST_S * max(1, number / YEAR) or not 0 < found["peak_mb"] < MOST_MB
    sys.exit(failed)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
