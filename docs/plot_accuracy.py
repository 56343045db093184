"""Draws accuracy.md's plot and prints its table, from the output of `linesel-sim sweep --json` on standard input."""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt

from sim_ied.cases.catalogue import KINDS

LEAST_CASES = 20  # in each band of resistance, for a line in the plot
GROUPS = {
    "single": "Single faults",
    "double": "Two faults",
    "field": "Field kinds",
    "non-fault": "Non-faults",
    "life": "Working life",
}
COLUMNS = {
    **{
        title: [name for name, kind in KINDS.items() if kind.group == group]
        for group, title in GROUPS.items()
    },
    "All": list(KINDS),
}


def cell(by_kind: dict[str, dict[str, int]], kinds: list[str]) -> str:
    cases, right, wrong = (
        sum(by_kind[kind][key] for kind in kinds if kind in by_kind) for key in ("cases", "right", "wrong")
    )
    if not cases:
        return "–"
    share = str(100 * right // cases)  # rounded down, so that 100 means all
    return f"{share} (**{wrong}**)" if wrong else share


sweeps = {sweep["alone"] or "default": sweep for sweep in map(json.loads, sys.stdin)}
print("| Selector |", " | ".join(COLUMNS), "|\n|---|" + "---|" * len(COLUMNS))
for name, sweep in sweeps.items():
    print(f"| `{name}` |", " | ".join(cell(sweep["by_kind"], kinds) for kinds in COLUMNS.values()), "|")

figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
for name, sweep in sweeps.items():
    bands = sweep["by_resistance_ohm"]
    if min(counts["cases"] for counts in bands.values()) < LEAST_CASES:
        continue
    shares = [100 * counts["right"] / counts["cases"] for counts in bands.values()]
    axes.plot(list(bands), shares, marker="o", label=name, linewidth=3 if name == "default" else 1.2)
axes.set(xlabel="Fault resistance, Ω", ylabel="Cases right, %", ylim=(-3, 103))
axes.tick_params(axis="x", labelsize=8, rotation=20)
axes.grid(alpha=0.3)
figure.legend(loc="outside right center", frameon=False)
figure.savefig(Path(__file__).parent / "images/success-by-resistance.png", dpi=110)
