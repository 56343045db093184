"""The report's first picture: at each fault, every feeder's current against a healthy feeder's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relay.core import events as ev
from relay.core.block import OPEN, Floats
from relay.offline.report import healthy
from relay.offline.report.traces import BusTraces

MOST_MOMENTS = 3
FEEDERS_IN_SIGHT = 6
CYCLES_BEFORE, CYCLES_AFTER = 2, 5
MOST_CYCLES_AFTER = 14
SAME_MOMENT_CYCLES = 2
SHOWN_HEALTHY_SHARE = 0.3  # of the change of U0: with as much before a fault, its feeder's size was seen
LEAST_SCALE_SHARE = 0.05  # of the largest panel's, so that a small feeder's noise does not look like a fault
WIDTH, HEIGHT = 1000, 100
"""Of a panel's drawing; the page stretches it."""


@dataclass(frozen=True, slots=True)
class ProofPanel:
    """One signal at one fault."""

    measured: str
    """An SVG path, as is `expected`."""
    expected: str
    scale: str
    note: str = ""
    named: bool = False


@dataclass(frozen=True, slots=True)
class ProofColumn:
    """One column of the picture."""

    title: str
    ticks: list[tuple[float, str]]
    """Per cent of the width, and the time."""
    onset_percent: float
    u0: ProofPanel
    feeders: dict[str, ProofPanel]


@dataclass(slots=True)
class _Onset:
    time_s: float
    decided_s: float
    places: list[str | None]
    title: str
    next_s: float = math.inf


def moments(traces: BusTraces, events: Sequence[ev.Event]) -> list[ProofColumn]:
    """A column for each of the first faults or, without one, for the largest disturbance."""
    onsets = _onsets(traces, events)[:MOST_MOMENTS]
    if not onsets or not traces.currents:
        return []
    signals = healthy.smoothed(np.column_stack([traces.u0, *traces.currents.values()]), traces.period)
    drawn = (_moment(traces, signals, events, onset, onsets[:n]) for n, onset in enumerate(onsets))
    return [moment for moment in drawn if moment]


def order(feeders: list[str], drawn: Sequence[ProofColumn]) -> list[str]:
    """The settings' order or, where that could hide them below the first screen, the named feeders first."""
    if len(feeders) <= FEEDERS_IN_SIGHT:
        return feeders
    return sorted(feeders, key=lambda name: not any(moment.feeders[name].named for moment in drawn))


def _onsets(traces: BusTraces, events: Sequence[ev.Event]) -> list[_Onset]:
    onsets: list[_Onset] = []
    for event in (e for e in events if isinstance(e, ev.Selected | ev.OpenPhase)):
        if any(event.feeder in onset.places for onset in onsets):
            continue
        began_s = (
            event.inception_s if isinstance(event, ev.Selected) else _start(events, event.time_s).inception_s
        )
        # A fault that grew slowly is shown where it was found.
        when = ""
        if began_s is None or event.time_s - began_s > (MOST_CYCLES_AFTER - 1) / traces.rated_hz:
            when = ", as it was found"
            began_s = max(event.time_s - CYCLES_AFTER / traces.rated_hz, 0)
        place = event.feeder or "the bus"
        if onsets and abs(began_s - onsets[-1].time_s) < SAME_MOMENT_CYCLES / traces.rated_hz:
            onsets[-1].places.append(event.feeder)
            onsets[-1].title += f" and {place}"
        else:
            for earlier in onsets:
                earlier.next_s = min(earlier.next_s, began_s) if began_s > earlier.time_s else earlier.next_s
            kind = "Fault" if isinstance(event, ev.Selected) else "Open phase"
            onsets.append(_Onset(began_s, event.time_s, [event.feeder], f"{kind} on {place}{when}"))
    starts = [event for event in events if isinstance(event, ev.Started)]
    if starts and not onsets:
        after = round(MOST_CYCLES_AFTER * traces.period)
        start = max(starts, key=lambda each: _peak(traces.u0[traces.row(each.time_s) :][:after]))
        onsets.append(_Onset(start.inception_s or start.time_s, start.time_s, [], "The start"))
    return onsets


def _start(events: Sequence[ev.Event], until_s: float) -> ev.Started:
    starts = [event for event in events if isinstance(event, ev.Started) and event.time_s <= until_s]
    return starts[-1] if starts else ev.Started(until_s, "", "", 0, None)


def _moment(
    traces: BusTraces, signals: Floats, events: Sequence[ev.Event], onset: _Onset, earlier: Sequence[_Onset]
) -> ProofColumn | None:
    cycle_s = 1 / traces.rated_hz
    restrikes = any(isinstance(e, ev.Assessed) and e.feeder in onset.places and e.strikes > 2 for e in events)
    cycles = MOST_CYCLES_AFTER if restrikes else CYCLES_AFTER
    until_s = max(onset.time_s + cycles * cycle_s, onset.decided_s + cycle_s)
    until_s = min(until_s, onset.next_s - cycle_s / 4)
    rows = slice(traces.row(onset.time_s - CYCLES_BEFORE * cycle_s), traces.row(until_s))
    at = traces.row(onset.time_s) - rows.start
    if rows.stop - rows.start - at < traces.period / 2:
        return None
    quiet_s = _start(events, onset.decided_s).inception_s
    quiet_until = None if quiet_s is None else traces.row(min(quiet_s, onset.time_s) - cycle_s / 4)
    standing = healthy.standing(traces, signals, quiet_until, rows)
    measured = signals[rows]
    change = measured - standing
    seen_healthy = at >= traces.period and _rms(change[:at, 0]) > SHOWN_HEALTHY_SHARE * _rms(change[at:, 0])
    burning = {place for each in earlier for place in each.places}
    least_a = LEAST_SCALE_SHARE * _peak(measured[:, 1:])
    feeders = {}
    for column, name in enumerate(traces.currents, 1):
        position = traces.positions.get(name)
        current = measured[:, column]
        closed = np.ones(len(current), bool) if position is None else position[rows] != OPEN
        if _peak(current[~closed]) > 0.5 * _peak(current) > least_a:
            closed[:] = True  # the current contradicts the position
        fitted = slice(at if seen_healthy and name in (*onset.places, *burning) else None)
        expected = standing[:, column] + healthy.closest(
            change[:, 0],
            np.where(closed, change[:, column], np.nan),
            traces.period,
            fitted,
            may_have_coil=traces.bus.earthing == "resonant",
        )
        expected = np.where(closed, expected, 0)
        note = _unexplained(current[at:], expected[at:]) if closed[at:].any() else "open"
        if name in burning and closed[at:].any():
            note = f"earlier fault; {note}"
        feeders[name] = _panel(current, expected, "A", least_a, note, name in onset.places)
    first_s, span_s = rows.start / traces.rate_hz, len(measured) / traces.rate_hz
    step_s = cycle_s * max(1, round(span_s / cycle_s / 4))
    times_s = np.arange(onset.time_s, first_s + 0.93 * span_s, step_s).tolist()
    return ProofColumn(
        onset.title,
        [(100 * (time_s - first_s) / span_s, f"{time_s:.3f} s") for time_s in times_s],
        100 * at / len(measured),
        _panel(measured[:, 0] / 1e3, None, "kV", 0),
        feeders,
    )


def _unexplained(measured: Floats, expected: Floats) -> str:
    if not np.isfinite(measured - expected).any():
        return "samples lost"
    return f"{significant(_rms(measured - expected))} A unexplained"


def _panel(
    measured: Floats, expected: Floats | None, unit: str, least: float, note: str = "", named: bool = False
) -> ProofPanel:
    top = max(_peak(measured), 0 if expected is None else _peak(expected), least, 1e-3)
    paths = _path(measured / top), "" if expected is None else _path(expected / top)
    return ProofPanel(*paths, f"±{significant(top)} {unit}", note, named)


def _path(values: Floats) -> str:
    """For values within ±1, broken where they are NaN."""
    rows = np.unique(np.linspace(0, len(values) - 1, WIDTH // 2).round().astype(int))
    xs, ys = rows * WIDTH / len(values), HEIGHT / 2 * (1 - 0.94 * values[rows])
    sound = np.isfinite(ys)
    pens = np.where(np.append(False, sound[:-1]), "L", "M")
    return "".join(
        f"{pen}{x:.0f} {y:.1f}" for pen, x, y in zip(pens[sound], xs[sound], ys[sound], strict=True)
    )


def significant(value: float) -> str:
    """Two digits, or the whole number, and never an exponent."""
    return f"{value:.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def _peak(values: Floats) -> float:
    return float(np.abs(np.nan_to_num(values)).max(initial=0))


def _rms(values: Floats) -> float:
    sound = values[np.isfinite(values)]
    return float(np.sqrt(sound @ sound / max(len(sound), 1)))
