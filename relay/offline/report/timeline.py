"""The whole record: voltages, each feeder's current, breaker positions and the relay's state."""

import html
import math
import unicodedata
from collections.abc import Sequence
from itertools import accumulate, groupby
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from relay.core import alarm_codes
from relay.core import events as ev
from relay.core.block import CLOSED, OPEN, UNKNOWN, Floats
from relay.offline.hindsight import told
from relay.offline.report.plot_style import FAULTY, INK, LAYOUT, WIDTH_PX, Figure, label, packed
from relay.offline.report.traces import BusTraces

MOST_POINTS = 40_000  # a trace; beyond, each pair of points is the least and greatest of its stretch
MOST_PANELS = 10  # of feeders; the smallest share the last
MOST_MARKS = 12
MOST_SPANS = 200  # of one breaker, whose contact may chatter
_LEFT_PX, _RIGHT_PX = 175, 100
_VOLTAGE_PX, _CURRENT_PX, _LANE_PX, _GAP_PX, _MARK_PX, _LETTER_PX = 80, 56, 21, 12, 17, 7.5
_PHASE_COLOURS = {"Ua": "#b8860b", "Ub": "#2e7d32", "Uc": "#7b1fa2"}
_SPAN_COLOURS = {
    "idle": "#e8ecef",
    "selecting": "#f9c74f",
    "clearing": "#f8a36b",
    "wheel cut": "#ef8a8a",
    "holding": "#c5b3e6",
    "closed": "#b0bec5",
    "open": "#ffffff",
    "unknown": "#ffe9a8",
    "blocked": "#f0b060",
    "ready": "#e8ecef",
    "off": "#ffffff",
    "dead time": "#90caf9",
    "reclaim": "#a5d6a7",
    "lockout": "#ef8a8a",
    "": "#ffffff",
}
_POSITIONS = {CLOSED: "closed", OPEN: "open", UNKNOWN: "unknown"}
_Spans = list[tuple[float, str]]


def figure(traces: BusTraces, events: Sequence[ev.Event], first_at: str = "") -> Figure:
    named = {event.feeder for event in events if isinstance(event, ev.Selected | ev.OpenPhase | ev.Trip)}
    panels = _panels(traces, named)
    lanes = _lanes(traces, events, {title for title, _, _ in panels})
    heights = [_VOLTAGE_PX if unit == "kV" else _CURRENT_PX for _, unit, _ in panels] + [
        _LANE_PX * len(lanes)
    ]
    inner_px = sum(heights) + _GAP_PX * len(panels)
    data: list[dict[str, Any]] = []
    layout: dict[str, Any] = LAYOUT | {"annotations": [], "shapes": []}
    for row, (title, unit, signals) in enumerate(panels, 1):
        for name, values in signals.items():
            colour = FAULTY if unit == "A" and name in named else INK
            line = {"color": _PHASE_COLOURS.get(name, colour) if unit == "kV" else colour, "width": 0.9}
            legend = {"showlegend": row == 1 and len(signals) > 1, "legendgroup": label(name)}
            trace = {"type": "scatter", "name": label(name), "line": line, "yaxis": _axis(row)}
            data.append(trace | legend | _thinned(values, traces.rate_hz))
        ticks = _ticks(signals)
        texts = [f"{tick:g} {unit}".replace("-", "−") for tick in ticks]
        axis = {"rangemode": "tozero", "tickfont": {"size": 11}, "tickvals": ticks, "ticktext": texts}
        layout[_axis(row, "yaxis")] = axis
        place = {"x": 0, "xref": "paper", "xshift": -62, "xanchor": "right", "y": 0.5, "showarrow": False}
        layout["annotations"].append({"text": label(title), "yref": f"{_axis(row)} domain"} | place)
    data += _lane_bars(lanes, traces.duration_s, _axis(len(heights)))
    layout[_axis(len(heights), "yaxis")] = {
        "range": (len(lanes) - 0.5, -0.5),
        "tickvals": list(range(len(lanes))),
        "ticktext": [title for title, _ in lanes],
        "ticks": "",
    }
    for row, height in enumerate(heights, 1):
        top = 1 - (sum(heights[: row - 1]) + _GAP_PX * (row - 1)) / inner_px
        layout[_axis(row, "yaxis")] |= {"domain": (max(0, top - height / inner_px), top), "fixedrange": True}
    top_px = _MARK_PX * _add_marks(layout, _marks(events), traces.duration_s) + 34
    layout |= {
        "xaxis": {
            "range": (0, traces.duration_s),
            "anchor": _axis(len(heights)),
            "title": {"text": f"Seconds from the first sample{f', at {first_at}' * bool(first_at)}"},
        },
        "width": WIDTH_PX,
        "height": inner_px + top_px + 50,
        "margin": {"l": _LEFT_PX, "r": _RIGHT_PX, "t": top_px, "b": 50, "autoexpand": False},
        "barmode": "overlay",
        "bargap": 0.1,
        "legend": {"tracegroupgap": 0},
        "hovermode": "closest",
        "uniformtext": {"minsize": 10, "mode": "hide"},
    }
    return {"data": data, "layout": layout}


def _axis(row: int, stem: str = "y") -> str:
    return f"{stem}{row}" if row > 1 else stem


def _panels(traces: BusTraces, named: set[str | None]) -> list[tuple[str, str, dict[str, Floats]]]:
    """Title, unit and signals of each."""
    panels = [("U0", "kV", {"U0": traces.u0 / 1e3})]
    if traces.phases is not None:
        phases = traces.phases.T / 1e3
        squares = uniform_filter1d(np.nan_to_num(phases) ** 2, round(traces.period), mode="wrap")
        rms = np.sqrt(squares.clip(0)) + 0 * phases  # lost where the samples are
        rms[:, : round(traces.period / 2)] = rms[:, -round(traces.period / 2) :] = np.nan
        for title, values in (("Phases", phases), ("Phases, rms", rms)):
            panels.insert(0, (title, "kV", dict(zip(_PHASE_COLOURS, values, strict=True))))
    currents = traces.currents
    ranked = sorted(currents, key=lambda name: (name not in named, -np.nan_to_num(currents[name]).std()))
    rest = ranked[MOST_PANELS - 1 :] if len(ranked) > MOST_PANELS else []
    panels += [(name, "A", {name: values}) for name, values in currents.items() if name not in rest]
    return panels + [(f"{len(rest)} others", "A", {name: currents[name] for name in rest})] * bool(rest)


def _lanes(traces: BusTraces, events: Sequence[ev.Event], shown: set[str]) -> list[tuple[str, _Spans]]:
    lanes = []
    for name, position in traces.positions.items():
        changes = np.flatnonzero(np.diff(position, prepend=np.int8(9)))[:MOST_SPANS]
        if name in shown or name not in traces.currents or len(changes) > 1:
            spans = [(row / traces.rate_hz, _POSITIONS[int(position[row])]) for row in changes.tolist()]
            lanes.append((f"{label(name)} breaker", spans))
    states = [
        (e.time_s, e.state.replace("_", " "))
        for e, text in told(events)
        if text and isinstance(e, ev.StateChanged)
    ]
    lanes.append(("Relay", [(0.0, "idle"), *states]))
    cycles: dict[str, _Spans] = {}
    for change in (event for event in events if isinstance(event, ev.ReclosingChanged)):
        cycles.setdefault(change.feeder, []).append((change.time_s, change.state.replace("_", " ")))
    lanes += [(f"{label(name)} reclosing", spans[:MOST_SPANS]) for name, spans in cycles.items()]
    blinding = [e for e in events if isinstance(e, ev.Alarm) and e.code in alarm_codes.BLINDING]
    standing = accumulate(1 if alarm.active else -1 for alarm in blinding)
    blocks = [(e.time_s, "blocked" if count > 0 else "") for e, count in zip(blinding, standing, strict=True)]
    return lanes + [("Block alarm", blocks[:MOST_SPANS])] * bool(blocks)


def _lane_bars(lanes: list[tuple[str, _Spans]], end_s: float, axis: str) -> list[dict[str, Any]]:
    bars = []
    for lane, (_, spans) in enumerate(lanes):
        times, states = [time_s for time_s, _ in spans], [state for _, state in spans]
        bars.append(
            {
                "type": "bar",
                "base": times,
                "x": np.diff([*times, end_s]).tolist(),
                "y": [lane] * len(spans),
                "text": states,
                "marker": {
                    "color": [_SPAN_COLOURS[state] for state in states],
                    "line": {"color": "#90a4ae", "width": 0.5},
                },
                "textfont": {"color": INK, "size": 10},
                "orientation": "h",
                "textposition": "inside",
                "insidetextanchor": "middle",
                "textangle": 0,
                "hoverinfo": "text",
                "showlegend": False,
                "yaxis": axis,
            }
        )
    return bars


def _marks(events: Sequence[ev.Event]) -> list[tuple[float, str]]:
    """Each feeder's first inception, selection, open phase and refusal, and the trips and closes."""
    marks: dict[tuple[str, object], tuple[float, str]] = {}
    for event in events:
        if isinstance(event, ev.Selected):
            if event.inception_s is not None and ("selected", event.feeder) not in marks:
                marks["inception", round(event.inception_s, 3)] = event.inception_s, "inception"
            marks.setdefault(
                ("selected", event.feeder), (event.time_s, f"selected {label(event.feeder or 'bus')}")
            )
        elif isinstance(event, ev.OpenPhase | ev.Refused):
            kind = "open phase" if isinstance(event, ev.OpenPhase) else "refused"
            marks.setdefault((kind, event.feeder), (event.time_s, f"{kind} {label(event.feeder)}"))
        elif isinstance(event, ev.Reclose):
            marks["close", (event.time_s, event.feeder)] = event.time_s, f"close {label(event.feeder)}"
    for time_s, trips in groupby((e for e in events if isinstance(e, ev.Trip)), lambda trip: trip.time_s):
        marks["trip", time_s] = time_s, "trip " + ", ".join(label(trip.feeder) for trip in trips)
    return sorted(marks.values())[:MOST_MARKS]


def _add_marks(layout: dict[str, Any], marks: list[tuple[float, str]], duration_s: float) -> int:
    """Labels stand to the right of their lines, each above the later ones that it would cover. Returns the rows."""
    px_per_s = (WIDTH_PX - _LEFT_PX - _RIGHT_PX) / duration_s
    placed: list[tuple[float, int]] = []
    for time_s, text in reversed(marks):
        letters = sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in html.unescape(text))
        reach_s = time_s + (_LETTER_PX * letters + 12) / px_per_s
        level = max((other + 1 for other_s, other in placed if other_s < reach_s), default=0)
        placed.append((time_s, level))
        line = {"type": "line", "x0": time_s, "x1": time_s, "yref": "paper", "opacity": 0.8}
        line["line"] = {"dash": "dot", "width": 1, "color": "#546e7a"}
        above = {"ysizemode": "pixel", "yanchor": 1, "y0": 0, "y1": _MARK_PX * (level + 1)}
        layout["shapes"] += [line | {"y0": 0, "y1": 1}, line | above]
        place = {"x": time_s, "y": 1, "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
        shift = {"showarrow": False, "xshift": 2, "yshift": _MARK_PX * level, "borderpad": 0}
        layout["annotations"].append({"name": "mark", "text": text} | place | shift)
    return max((level + 1 for _, level in placed), default=0)


def _ticks(signals: dict[str, Floats]) -> list[float]:
    """Zero and a round value either side: a panel is too low for plotly's own, which may leave only the zero."""
    peak = max(float(np.abs(np.nan_to_num(values)).max(initial=1e-3)) for values in signals.values())
    decade = 10.0 ** math.floor(math.log10(peak))
    tick = round(math.floor(peak / decade) * decade, 6)
    return [-tick, 0, tick]


def _thinned(values: Floats, rate_hz: float) -> dict[str, object]:
    if len(values) <= MOST_POINTS:
        return {"y": packed(values), "x0": 0, "dx": 1 / rate_hz}
    stretch = math.ceil(2 * len(values) / MOST_POINTS)
    rows = values[: len(values) // stretch * stretch].reshape(-1, stretch)
    extremes = np.column_stack([rows.min(axis=1), rows.max(axis=1)])
    return {"y": packed(extremes.ravel()), "x0": 0, "dx": stretch / 2 / rate_hz}
