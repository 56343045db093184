"""Runs one fault in closed loop, and writes the plots and the tables of one-fault.md: python -m docs.plot_one_fault"""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from relay.core import events as ev
from relay.core.block import Block
from relay.core.summary import describe
from relay.lab import closed_loop
from relay.offline.replay import Recording
from relay.offline.report import healthy, tables
from relay.offline.report.traces import BusTraces, bus_traces
from sim_ied.files import load_scenario

DOCS = Path(__file__).parent
FAULT = {"feeder": "L3", "phase": "A", "at_s": 0.5, "angle_deg": 90, "resistance_ohm": 500}
INK, RED, GREEN, GREY = "#263238", "#c62828", "#8fd0ae", "#78909c"


def mark(axes, marks):
    for level, (text, time_s) in enumerate(reversed(marks.items())):
        for each in axes:
            each.axvline(time_s, color=GREY, linestyle=":", linewidth=1)
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        axes[0].annotate(text, (time_s, 1), (0, 3 + 11 * (level % 3)), fontsize=9, **place)


def panels(count, height):
    figure, axes = plt.subplots(count, sharex=True, figsize=(8.5, height), layout="constrained")
    axes[-1].set_xlabel("Seconds")
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
        each.margins(x=0)
    return figure, axes


def plot_inception(traces: BusTraces, rows, marks):
    figure, axes = panels(2, 3.8)
    times_s = np.arange(rows.start, rows.stop) / traces.rate_hz
    for name, values, colour in zip(("Ua", "Ub", "Uc"), traces.phases[rows].T, (RED, GREY, INK), strict=True):
        axes[0].plot(times_s, values / 1e3, color=colour, linewidth=1, label=name)
    axes[0].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    axes[0].set_ylabel("To earth, kV")
    axes[1].plot(times_s, traces.u0[rows] / 1e3, color=INK)
    axes[1].set_ylabel("U0, kV")
    mark(axes, marks)
    return figure


def plot_feeders(traces: BusTraces, rows, marks):
    figure, axes = panels(len(traces.currents), 5)
    times_s = np.arange(rows.start, rows.stop) / traces.rate_hz
    u0 = healthy.smoothed(traces.u0, traces.period)[rows]
    for each, (name, values) in zip(axes, traces.currents.items(), strict=True):
        current = healthy.smoothed(values, traces.period)[rows]
        each.plot(
            times_s, healthy.closest(u0, current, traces.period, slice(None), False), color=GREEN, linewidth=4
        )
        each.plot(times_s, current, color=RED if name == FAULT["feeder"] else INK, linewidth=1)
        each.set_ylabel(f"{name}, A")
    mark(axes, marks)
    return figure


def plot_trip(traces: BusTraces, rows, marks):
    figure, axes = panels(2, 3.8)
    times_s = np.arange(rows.start, rows.stop) / traces.rate_hz
    axes[0].plot(times_s, traces.u0[rows] / 1e3, color=INK, linewidth=0.7)
    axes[0].set_ylabel("U0, kV")
    axes[1].plot(times_s, traces.currents[FAULT["feeder"]][rows], color=RED, linewidth=0.7)
    axes[1].set_ylabel(f"{FAULT['feeder']}, A")
    mark(axes, marks)
    return figure


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def blocks(events, began_s):
    """What the page quotes from the run."""
    answer = next(e for e in events if isinstance(e, ev.Analysed) and e.feeders)
    keys = [key for key in answer.evidence["L1"] if key in answer.evidence[FAULT["feeder"]]]
    evidence = table(
        ["Feeder", *("{} ({})".format(*tables.heading(key)) for key in keys)],
        [[name, *(tables.figure(row[key]) for key in keys)] for name, row in answer.evidence.items()],
    )
    trip = next(event for event in events if isinstance(event, ev.Trip))
    listed = [e for e in events if not isinstance(e, ev.Analysed) or e.answer != "abstain"]
    return {
        "answer": f"> {describe(answer)}\n\n{evidence}",
        "permit": table(["Row", "What it found"], [[f"`{row.name}`", row.text] for row in trip.permit]),
        "events": table(
            ["After the inception", "Event"],
            [[f"{1e3 * (e.time_s - began_s):.0f} ms", describe(e)] for e in listed],
        ),
    }


def main():
    run = closed_loop.run(load_scenario("two-faults").changed(fault=[FAULT]), keep_samples=True)
    recording = Recording(
        run.settings, Block(run.samples.analog, run.samples.status), run.scenario.rate_hz, None, []
    )
    traces, began_s = bus_traces(recording, run.settings.bus[0]), run.truth.faults[0].began_s
    at = {type(event): event.time_s for event in reversed(run.events)}
    early = {"inception": began_s, "start": at[ev.Started], "selection": at[ev.Selected]}
    opened_s = next(entry.time_s for entry in run.truth.timeline if entry.kind == "opened")
    late = {"inception": began_s, "trip": at[ev.Trip], "open": opened_s, "return": at[ev.Returned]}
    near = slice(traces.row(began_s - 0.03), traces.row(began_s + 0.1))
    whole = slice(traces.row(began_s - 0.1), traces.row(at[ev.Returned] + 0.1))
    for name, figure in (
        ("inception", plot_inception(traces, near, early)),
        ("feeders", plot_feeders(traces, near, early)),
        ("trip", plot_trip(traces, whole, late)),
    ):
        figure.savefig(DOCS / f"images/one-fault-{name}.png", dpi=90)
    page = DOCS / "one-fault.md"
    text = page.read_text(encoding="utf-8")
    for name, block in blocks(run.events, began_s).items():
        before, _, after = re.split(rf"(?s)(?<=<!-- {name} -->\n)(.*?)(?=<!-- end -->)", text, maxsplit=1)
        text = f"{before}\n{block}\n{after}"
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
