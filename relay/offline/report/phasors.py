"""The feeders' currents against U0, and what the steady-state rule makes of them."""

from collections.abc import Sequence

import numpy as np
from plotly.colors import qualitative

from relay.core import events as ev
from relay.core.block import OPEN
from relay.core.measuring.phasor import phasor
from relay.offline.report.plot_style import INK, LAYOUT, WIDTH_PX, Figure, label
from relay.offline.report.traces import BusTraces
from relay.selectors.active_power import WRAP_DEG, phi_set_deg
from settings.methods import ActivePowerSettings
from settings.text import significant

LEAST_U0_PERCENT = 0.5  # below this the angles are those of noise and asymmetry
_FAULTY = ("#c62828", "#ef6c00", "#ad1457")
_HEALTHY = qualitative.Prism[:5]


def figure(
    traces: BusTraces, events: Sequence[ev.Event], settings: ActivePowerSettings
) -> tuple[Figure, str] | None:
    """At the first trip, or else at the highest U0 after the last fault began; with a caption, or None."""
    period = int(np.ceil(traces.period))
    if len(traces.u0) < period or not any(isinstance(event, ev.Started) for event in events):
        return None
    end = _instant(traces, events, period)
    rows = np.column_stack([each[end - period : end] for each in (traces.u0, *traces.currents.values())])
    u0, *currents = phasor(rows, traces.rate_hz, traces.rated_hz).tolist()
    percent = 100 * abs(u0) / traces.bus.phase_v
    shown = {
        name: (abs(current), float(np.angle(current * u0.conjugate(), deg=True) % 360))
        for name, current in zip(traces.currents, currents, strict=True)
        if np.isfinite(current) and not (name in traces.positions and traces.positions[name][end - 1] == OPEN)
    }
    if not (shown and percent >= LEAST_U0_PERCENT):
        return None
    time_s, limit_deg = end / traces.rate_hz, phi_set_deg(settings, percent)
    selected = (e.feeder for e in events if isinstance(e, ev.Selected) and _began_s(e) < time_s)
    faulty = [name for name in dict.fromkeys(selected) if name and name in shown]
    restriking = any(isinstance(e, ev.Assessed) and e.nature == "intermittent" for e in events)
    said = caption({name: angle for name, (_, angle) in shown.items()}, faulty, limit_deg, restriking)
    return _draw(shown, faulty, limit_deg), f"At {time_s:.3f} s, with U0 at {percent:.1f} %. {said}"


def caption(angles_deg: dict[str, float], faulty: Sequence[str], limit_deg: float, restriking: bool) -> str:
    """Says of each selected feeder whether it meets the rule and, where not, why it need not."""
    passing = [name for name, angle in angles_deg.items() if limit_deg < angle <= WRAP_DEG]
    said = [
        f"A single, steady fault makes its feeder's current lead U0 by more than φ_set, {limit_deg:g}° here."
    ]
    said += [
        f"{name}, at {angles_deg[name]:.1f}°, {'does' if name in passing else 'does not'}." for name in faulty
    ]
    others = [name for name in passing if name not in faulty]
    if not faulty and len(others) > max(1, len(angles_deg) / 2):
        said.append("Most feeders do, which no single fault can cause: U0 or their currents are reversed.")
    elif not faulty:
        said.append(f"Beyond it: {', '.join(others)}." if others else "No feeder does.")
    elif others or set(faulty) - set(passing):
        said += [f"Also beyond it, but not selected: {', '.join(others)}."] * bool(others)
        if len(faulty) > 1:
            said.append(
                "The rule does not hold while two faults burn, as current passes from one to the other."
            )
        elif restriking:
            said.append("The rule does not hold for a restriking fault, which has no steady state.")
        else:
            said.append(
                "A CT's angle error or a transient can outweigh the few degrees that the rule rests on."
            )
    return " ".join(said)


def _began_s(selected: ev.Selected) -> float:
    return selected.time_s if selected.inception_s is None else selected.inception_s


def _instant(traces: BusTraces, events: Sequence[ev.Event], period: int) -> int:
    if trip := next((event for event in events if isinstance(event, ev.Trip)), None):
        return max(traces.row(trip.time_s), period)
    cycles = traces.u0[: len(traces.u0) // period * period].reshape(-1, period)
    levels = np.nan_to_num(np.abs(cycles).mean(axis=1))
    # A second fault may lower U0, and is not judged by a cycle from before it.
    first = {e.feeder: e for e in reversed(events) if isinstance(e, ev.Selected)}
    latest_s = max(map(_began_s, first.values()), default=0)
    levels[: min(traces.row(latest_s) // period + 1, len(levels) - 1)] = 0
    return (int(np.flatnonzero(levels >= 0.98 * levels.max())[-1]) + 1) * period


def _draw(currents: dict[str, tuple[float, float]], faulty: list[str], limit_deg: float) -> Figure:
    data = []
    for n, (name, (size_a, angle)) in enumerate(sorted(currents.items(), key=lambda item: item[0] in faulty)):
        colours, at = (_FAULTY, faulty.index(name)) if name in faulty else (_HEALTHY, n)
        data.append(
            {
                "type": "scatterpolar",
                "r": [0, size_a],
                "theta": [angle] * 2,
                "name": f"{label(name)}: {significant(size_a)} A at {angle:.1f}°",
                "line": {"color": colours[at % len(colours)]},
                "marker": {"size": [0, 8]},
            }
        )
    reach_a = 1.1 * max(1e-3, *(size_a for size_a, _ in currents.values()))
    for angle, text, dash in ((0, "U0", "solid"), (limit_deg, f"φ_set = {limit_deg:g}°", "dash")):
        line = {"color": INK, "dash": dash, "width": 1}
        data.append(
            {
                "type": "scatterpolar",
                "r": [0, reach_a],
                "theta": [angle] * 2,
                "name": text,
                "mode": "lines",
                "line": line,
            }
        )
    axis = {
        "ticksuffix": " A",
        "showgrid": True,
        "angle": 315,
        "tickangle": 315,
        "nticks": 4,
        "showline": False,
    }
    size = {"width": WIDTH_PX * 2 // 3, "height": 340, "margin": {"t": 30, "b": 30, "l": 40}}
    return {"data": data, "layout": LAYOUT | size | {"polar": {"radialaxis": axis}}}
