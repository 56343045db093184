"""The report's plots."""

import html
import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np
import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.subplots import make_subplots

from relay.core import events as ev
from relay.core.block import Floats
from relay.core.phasor import phasor
from relay.offline.inception import bus_u0
from relay.offline.replay import Recording
from relay.selectors.active_power import phi_set_deg
from settings.layout import Bus, Feeder

MOST_POINTS = 40_000  # a trace; beyond, each pair of points is the least and greatest of its stretch
_FAULTY = ("#c62828", "#ef6c00", "#ad1457")
_HEALTHY = qualitative.Prism[:5]
_STATE_COLOURS = {
    "idle": "#dde3e8",
    "selecting": "#f9c74f",
    "clearing": "#f3722c",
    "wheel_cut": "#c62828",
    "holding": "#7e57c2",
}
_LAYOUT = {
    "template": "simple_white",
    "font": {"family": "system-ui, sans-serif"},
    "margin": {"t": 50, "b": 45, "r": 20},
}


def _text(name: str) -> str:
    return html.escape(name, quote=False)  # plotly reads tags in any label


def _thinned(values: Floats, rate_hz: float) -> dict[str, object]:
    if len(values) <= MOST_POINTS:
        return {"y": values.astype(np.float32), "x0": 0, "dx": 1 / rate_hz}
    stretch = math.ceil(2 * len(values) / MOST_POINTS)
    rows = values[: len(values) // stretch * stretch].reshape(-1, stretch)
    extremes = np.column_stack([rows.min(axis=1), rows.max(axis=1)])
    return {"y": extremes.ravel().astype(np.float32), "x0": 0, "dx": stretch / 2 / rate_hz}


def _currents(recording: Recording, bus: Bus, faulty: Sequence[str]) -> list[tuple[Feeder, Floats, str]]:
    """Each feeder's current and colour, the faulty ones last so that they are drawn on top."""
    found = []
    for i, feeder in enumerate(feeder for feeder in bus.feeder if feeder.mode != "off"):
        columns = [recording.settings.analog_channels.index(c.channel) for c in feeder.residual_channels]
        values = recording.block.analog[:, columns] @ [c.gain for c in feeder.residual_channels]
        colours, at = (_FAULTY, faulty.index(feeder.name)) if feeder.name in faulty else (_HEALTHY, i)
        found.append((feeder, values, colours[at % len(colours)]))
    return sorted(found, key=lambda item: item[0].name in faulty)


def _faulty(events: Sequence[ev.Event]) -> list[str]:
    return [event.feeder for event in events if isinstance(event, ev.Selected) and event.feeder]


def waveforms(recording: Recording, bus: Bus, events: Sequence[ev.Event]) -> go.Figure:
    figure = make_subplots(3, 1, shared_xaxes=True, row_heights=(0.36, 0.56, 0.08), vertical_spacing=0.03)
    u0 = bus_u0(recording.block, recording.settings, bus) / 1e3
    figure.add_scatter(
        name="U0", line={"color": "#263238", "width": 1}, row=1, col=1, **_thinned(u0, recording.rate_hz)
    )
    for feeder, values, colour in _currents(recording, bus, _faulty(events)):
        line = {"color": colour, "width": 1.4 if colour in _FAULTY else 0.8}
        figure.add_scatter(
            name=_text(feeder.name), line=line, row=2, col=1, **_thinned(values, recording.rate_hz)
        )
    _add_states(figure, events, len(u0) / recording.rate_hz)
    marks = [
        (e.inception_s, "inception")
        for e in events
        if isinstance(e, ev.Selected) and e.inception_s is not None
    ]
    marks += [(e.time_s, f"selected {e.feeder or 'bus'}") for e in events if isinstance(e, ev.Selected)]
    trips = groupby((e for e in events if isinstance(e, ev.Trip)), lambda trip: trip.time_s)
    marks += [(time_s, "trip " + ", ".join(trip.feeder for trip in group)) for time_s, group in trips]
    for time_s, label in marks:
        figure.add_shape(
            type="line",
            x0=time_s,
            x1=time_s,
            y0=0,
            y1=1,
            yref="paper",
            opacity=0.7,
            line={"dash": "dot", "width": 1, "color": "#37474f"},
        )
        anchor, shift = ("right" if label == "inception" else "left"), 15 * label.startswith("selected")
        figure.add_annotation(
            x=time_s,
            y=1,
            yref="paper",
            text=_text(label),
            showarrow=False,
            xanchor=anchor,
            yanchor="bottom",
            yshift=shift,
        )
    figure.update_layout(_LAYOUT, height=620, barmode="overlay", hovermode="closest")
    figure.update_layout(
        yaxis_title="U0, kV",
        yaxis2_title="3I0, A",
        xaxis3_title="Seconds from the first sample",
        yaxis3_fixedrange=True,
    )
    return figure


def _add_states(figure: go.Figure, events: Sequence[ev.Event], end_s: float) -> None:
    changes = [(0.0, "idle"), *((e.time_s, e.state) for e in events if isinstance(e, ev.StateChanged))]
    times, states = [time_s for time_s, _ in changes], [state for _, state in changes]
    figure.add_bar(
        base=times,
        x=np.diff([*times, end_s]).tolist(),
        y=["State"] * len(states),
        text=[state.replace("_", " ") for state in states],
        marker_color=[_STATE_COLOURS[state] for state in states],
        orientation="h",
        textposition="inside",
        insidetextanchor="middle",
        hoverinfo="text",
        showlegend=False,
        row=3,
        col=1,
    )


def phasors(recording: Recording, bus: Bus, events: Sequence[ev.Event]) -> tuple[go.Figure, str] | None:
    """The currents against U0 at the first trip, or else where U0 is highest; with a caption."""
    rate_hz, frequency_hz = recording.rate_hz, recording.settings.frequency_hz
    u0, period = (
        np.nan_to_num(bus_u0(recording.block, recording.settings, bus)),
        math.ceil(rate_hz / frequency_hz),
    )
    if len(u0) < period or not bus.feeder:
        return None
    levels = np.abs(u0[: len(u0) // period * period]).reshape(-1, period).mean(axis=1)
    trips = [round(event.time_s * rate_hz) for event in events if isinstance(event, ev.Trip)]
    end = trips[0] if trips else (int(np.flatnonzero(levels >= 0.98 * levels.max())[-1]) + 1) * period
    reference = complex(phasor(u0[:end], rate_hz, frequency_hz))
    figure, longest = go.Figure(), 1e-3
    for feeder, values, colour in _currents(recording, bus, _faulty(events)):
        current = complex(phasor(np.nan_to_num(values[:end]), rate_hz, frequency_hz))
        angle, longest = (
            float(np.angle(current * reference.conjugate(), deg=True) % 360),
            max(longest, abs(current)),
        )
        label = f"{_text(feeder.name)}: {abs(current):.3g} A at {angle:.1f}°"
        figure.add_scatterpolar(
            r=[0, abs(current)], theta=[angle] * 2, name=label, line_color=colour, marker_size=[0, 8]
        )
    percent = 100 * abs(reference) / bus.phase_v
    limit = phi_set_deg(recording.settings.protection.active_power, percent)
    for angle, label, dash in ((0, "U0", "solid"), (limit, f"φ_set = {limit:g}°", "dash")):
        line = {"color": "#263238", "dash": dash, "width": 1}
        figure.add_scatterpolar(r=[0, 1.1 * longest], theta=[angle] * 2, name=label, mode="lines", line=line)
    figure.update_layout(
        _LAYOUT,
        height=440,
        polar={
            "radialaxis": {"ticksuffix": " A", "showgrid": True, "angle": 270, "tickangle": 270, "nticks": 4}
        },
    )
    return figure, f"At {end / rate_hz:.3f} s, with U0 at {percent:.1f} %."
