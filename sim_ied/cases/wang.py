"""The successive faults of Tables 3 to 6 in Wang et al. (2024), on a network like theirs.

The paper gives the line constants but not the lengths; ours follow the ratios of its currents.
The first row of its Table 5 puts both faults on L2, yet finds the second on L3: we use L3.
"""

import csv
from functools import cache
from importlib.resources import files
from typing import Any

from sim_ied.scenario import Scenario

_FIRST_S, _SECOND_AFTER_S = 0.3, 0.06
_LINES = {
    "L1": [("cable", 2), ("overhead", 8)],
    "L2": [("cable", 12), ("overhead", 3)],
    "L3": [("cable", 6)],
    "L4": [("overhead", 20)],
}


@cache
def conditions() -> tuple[Scenario, ...]:
    text = files("sim_ied.cases").joinpath("wang_conditions.csv").read_text(encoding="utf-8")
    return tuple(_scenario(row) for row in csv.DictReader(text.splitlines()))


def _scenario(row: dict[str, str]) -> Scenario:
    feeders = [
        {"name": name, "line": [{"kind": kind, "length_km": km} for kind, km in lines]}
        for name, lines in _LINES.items()
    ]
    # The angle is that of phase A, which rises through zero at every multiple of 20 ms.
    first_s = _FIRST_S + float(row["angle_deg"]) / 360 / 50
    return Scenario.model_validate(
        {
            "description": f"A condition of Table {row['table']} in Wang et al. (2024)",
            "rate_hz": 10_000,
            "bus": [{"name": "I", "feeder": feeders}],
            "fault": [_fault(row, 1, first_s), _fault(row, 2, first_s + _SECOND_AFTER_S)],
        }
    )


def _fault(row: dict[str, str], number: int, at_s: float) -> dict[str, Any]:
    feeder, path, phase = (row[f"{key}_{number}"] for key in ("feeder", "path", "phase"))
    kind = {"resistance_ohm": float(path)} if path.isdigit() else {"arc": path}
    return {"feeder": feeder, "phase": phase, "at_s": round(at_s, 6), **kind}
