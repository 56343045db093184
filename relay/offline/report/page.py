"""Puts the report's page together."""

from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from relay.core import events as ev
from relay.core.knowledge import StationKnowledge
from relay.core.summary import describe
from relay.offline import hindsight, history, replay
from relay.offline.merge.bay_record import later
from relay.offline.provenance import Provenance
from relay.offline.report import headline, phasors, proof, tables, timeline
from relay.offline.report.advice import advice
from relay.offline.report.plot_style import to_html
from relay.offline.report.traces import bus_traces
from relay.station_picture.picture import as_tables, station_picture
from settings.layout import Bus

MOST_ROWS = 40  # of the selectors' answers, the alarms and the permit's decisions
MOST_EVENTS = 300
SCRIPT = "plotly.min.js"
"""The file beside reports that share one copy of the plotting script."""
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
)
_TEMPLATES.globals |= {"channel": tables.channel, "describe": describe}
_TEMPLATES.filters |= {"heading": tables.heading, "figure": tables.figure, "seconds": "{:.3f}\u00a0s".format}


def render(name: str, recording: replay.Recording) -> str:
    knowledge = recording.knowledge.copy() if recording.knowledge else StationKnowledge()
    return render_decided(name, recording, replay.decide(recording, knowledge), knowledge)


def script() -> str:
    return str(get_plotlyjs())


def render_unjudged(name: str, why: str, provenance: Provenance, word: str = "Blocked") -> str:
    """For an event that could not be replayed."""
    return _TEMPLATES.get_template("unjudged.html").render(
        name=name, why=why, provenance=provenance, word=word
    )


def clock(recording: replay.Recording, time_s: float) -> str:
    """The recorder's time of day, or nothing if its clock was not set."""
    removed_s = max((cut_s for end_s, cut_s in recording.cuts if end_s <= time_s), default=0)
    time = later(recording.start, time_s + removed_s)
    return time.time().isoformat("milliseconds") if time and time.year > 1970 else ""


def render_decided(
    name: str,
    recording: replay.Recording,
    events: list[ev.Event],
    knowledge: StationKnowledge,
    shares_script: bool = False,
) -> str:
    """`knowledge` is as the replay that gave `events` has left it."""
    settings, result = recording.settings, replay.result(recording, events)
    disturbed = {event.bus for event in events if isinstance(event, ev.Started | ev.Alarm)} - {""}
    buses = [bus for bus in settings.bus if bus.name in disturbed or not disturbed]
    end_s = len(recording.block.analog) / recording.rate_hz - 0.6 / settings.frequency_hz  # the last step
    troubles = [f"{trouble}, in this record." for trouble in dict.fromkeys(history.troubles(result))]
    return _TEMPLATES.get_template("report.html").render(
        name=name,
        station=settings.station.name or recording.station,
        recording=recording,
        version=version("linesel"),
        word=headline.word(result),
        headline=headline.sentences(result),
        result=result,
        advice=advice(recording, events, result),
        provenance=recording.provenance,
        clock=partial(clock, recording),
        alarms=tables.alarm_spans(events, end_s),
        sections=[_section(recording, bus, events, knowledge) for bus in buses],
        permits=[event for event in events if isinstance(event, ev.Trip | ev.Refused) and event.permit],
        answers=tables.answers(events),
        deciding={(event.time_s, event.method) for event in events if isinstance(event, ev.Selected)},
        events=[
            (event, text)
            for event, text in hindsight.told(events)
            if text and not isinstance(event, ev.Analysed)
        ],
        picture=as_tables(station_picture(settings, knowledge, troubles)),
        protection=tables.protection_settings(settings),
        most_rows=MOST_ROWS,
        most_events=MOST_EVENTS,
        panel_box=f"0 0 {proof.WIDTH} {proof.HEIGHT}",
        plotly=None if shares_script else script(),
        script=SCRIPT,
    )


def _section(
    recording: replay.Recording, bus: Bus, events: Sequence[ev.Event], knowledge: StationKnowledge
) -> dict[str, Any]:
    section = knowledge.sections.get(bus.name)
    traces = bus_traces(recording, bus, residual_is_wrong=bool(section and section.residual_ratio))
    own = [event for event in events if event.bus == bus.name]
    moments = proof.moments(traces, own)
    polar, caption = phasors.figure(traces, own, recording.settings.protection.active_power) or (None, "")
    return {
        "name": bus.name,
        "feeders": proof.order(list(traces.currents), moments),
        "moments": moments,
        "timeline": to_html(timeline.figure(traces, own, clock(recording, 0))),
        "phasors": polar and to_html(polar),
        "caption": caption,
    }
