"""What can be said of a record once all of it has been seen, and a relay that looks only backwards cannot."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from relay.core import events as ev
from relay.core.block import Floats
from relay.core.measuring.bounds import STANDING_PU
from relay.core.summary import describe
from relay.offline.report.traces import BusTraces

FAULT_SHIFT_PU = 0.03  # switching a feeder seldom moves U0 so far
STEADY_PU = 0.0005  # a third of what 1 A moves U0 by beside the lowest neutral resistor
LEAST_DAMPING = 0.005  # of the capacitive current: the losses of the best cable, which a fault must supply
HIGHEST_OHM = 150e3  # beyond it, a resistance draws less than a line's asymmetry


def cycle_levels(values: Floats, period: float) -> Floats:
    """The rms of each whole cycle without its offset, for the cycles that have all their samples."""
    width = round(period)
    levels = values[: len(values) // width * width].reshape(-1, width).std(axis=1)
    return np.asarray(levels[np.isfinite(levels)])


def was_cut_short(events: Sequence[ev.Event], bus: str) -> bool:
    return any(isinstance(e, ev.Returned) and e.bus == bus and e.reason == ev.SAMPLES_ENDED for e in events)


def doubt_about_no_fault(
    traces: BusTraces, events: Sequence[ev.Event], start_percent: float, merged: bool
) -> tuple[str, str] | None:
    """The verdict and the reason, where the relay found no fault but the record does not show that there was none."""
    bus, own = traces.bus, [event for event in events if event.bus == traces.bus.name]
    levels_pu = cycle_levels(traces.u0, traces.period) / bus.phase_v
    # Without every bay, a U0 that no feeder answers is no sign of a failed VT.
    explaining = ("open_phase", *["vt_suspect"] * (bus.all_feeders_measured or not merged))
    if not len(levels_pu) or any(isinstance(e, ev.Alarm) and e.code in explaining for e in own):
        return None
    start_pu, highest_pu, last_pu = start_percent / 100, float(levels_pu.max()), float(levels_pu[-1])
    shift_pu = highest_pu - float(levels_pu.min())
    ends_high = was_cut_short(own, bus.name) and last_pu >= start_pu
    # A coil alone can hold U0 at the start level, but not raise it there.
    if ends_high and last_pu - levels_pu[0] >= start_pu / 2:
        return (
            "unlocated",
            f"U0 had risen to {100 * last_pu:.0f} % when the record ended, and nothing explains it.",
        )
    if not merged:
        return None
    if highest_pu >= start_pu and (shift_pu >= start_pu / 2 or highest_pu > STANDING_PU):
        return "unlocated", f"U0 reached {100 * highest_pu:.0f} %, and nothing explains it."
    if bus.all_feeders_measured or shift_pu < STEADY_PU:
        return None
    return (
        "unlocated" if shift_pu >= FAULT_SHIFT_PU else "blocked",
        f"U0 moved by {100 * shift_pu:.2g} %, which may be switching, or an earth fault on a bay without a record.",
    )


def without_unfounded_resistances(events: Sequence[ev.Event], traces: BusTraces) -> list[ev.Event]:
    """A fault holds U0 up by supplying the network's losses. A resistance that could not is an error of the fit."""
    levels_a = (cycle_levels(current, traces.period) for current in traces.currents.values())
    rises_a = sorted(float(np.ptp(levels)) for levels in levels_a if len(levels))
    losses_a = LEAST_DAMPING * sum(rises_a[:-1])  # the largest may be the fault's own
    highest_ohm = min(HIGHEST_OHM, math.sqrt(3) * traces.bus.phase_v / losses_a if losses_a else math.inf)
    faults = {e.feeder for e in events if isinstance(e, ev.Selected) and e.bus == traces.bus.name}
    if len(faults) > 1:  # another fault may be what holds U0 up
        highest_ohm = HIGHEST_OHM
    return [
        replace(event, resistance_ohm=None)
        if isinstance(event, ev.Selected | ev.Assessed)
        and event.bus == traces.bus.name
        and (event.resistance_ohm or 0) > highest_ohm
        else event
        for event in events
    ]


def told(events: Sequence[ev.Event]) -> list[tuple[ev.Event, str]]:
    """Each event with its sentence. What the relay drops as the record ends has not gone, and is not told so."""
    ends = {(e.bus, e.time_s) for e in events if isinstance(e, ev.Returned) and e.reason == ev.SAMPLES_ENDED}

    def sentence(event: ev.Event) -> str:
        if (event.bus, event.time_s) in ends:
            match event:
                case ev.Assessed(nature="permanent"):
                    return (
                        f"The fault on {event.feeder or f'bus {event.bus}'} still burns as the record ends."
                    )
                case ev.StateChanged(state="idle") | ev.Alarm(active=False) | ev.Released():
                    return ""
        return describe(event)

    return [(event, sentence(event)) for event in events]
