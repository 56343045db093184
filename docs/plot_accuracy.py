"""Draws accuracy.md's plot and prints its table, from the output of `linesel-sim sweep --json` on standard input."""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt


def cell(counts: dict[str, int]) -> str:
    share = str(100 * counts["right"] // counts["cases"])  # rounded down, so that 100 means all
    return f"{share} (**{counts['wrong']}**)" if counts["wrong"] else share


sweeps = {sweep["alone"] or "default": sweep for sweep in map(json.loads, sys.stdin)}
print("| Kind |", " | ".join(f"`{name}`" for name in sweeps), "|\n|---|" + "---|" * len(sweeps))
for kind in next(iter(sweeps.values()))["by_kind"]:
    print(f"| `{kind}` |", " | ".join(cell(sweep["by_kind"][kind]) for sweep in sweeps.values()), "|")
print("| All |", " | ".join(map(cell, sweeps.values())), "|")

figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
for name, sweep in sweeps.items():
    bands = sweep["by_resistance_ohm"]
    shares = [100 * counts["right"] / counts["cases"] for counts in bands.values()]
    axes.plot(list(bands), shares, marker="o", label=name, linewidth=3 if name == "default" else 1.2)
axes.set(xlabel="Fault resistance, Ω", ylabel="Cases right, %", ylim=(-3, 103))
axes.tick_params(axis="x", labelsize=8, rotation=20)
axes.grid(alpha=0.3)
figure.legend(loc="outside right center", frameon=False)
figure.savefig(Path(__file__).parent / "images/success-by-resistance.png", dpi=110)
