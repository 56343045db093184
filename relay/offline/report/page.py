"""Puts the report's page together."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
from plotly.offline import get_plotlyjs

from relay.core import events as ev
from relay.core.knowledge import StationKnowledge
from relay.core.summary import describe
from relay.offline import history, replay
from relay.offline.report import headline, phasors, proof, tables, timeline
from relay.offline.report.plot_style import to_html
from relay.offline.report.traces import bus_traces
from relay.station_picture.picture import as_tables, station_picture
from settings.layout import Bus

MOST_ROWS = 40  # of the selectors' answers, the alarms and the permit's decisions
MOST_EVENTS = 300
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
)
_TEMPLATES.globals |= {"channel": tables.channel, "describe": describe}
_TEMPLATES.filters |= {"heading": tables.heading, "figure": tables.figure, "seconds": "{:.3f}\u00a0s".format}


def render(name: str, recording: replay.Recording) -> str:
    knowledge = recording.knowledge.copy() if recording.knowledge else StationKnowledge()
    settings, events = recording.settings, replay.decide(recording, knowledge)
    result = replay.result(recording, events)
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
        alarms=tables.alarm_spans(events, end_s),
        sections=[_section(recording, bus, events, knowledge) for bus in buses],
        permits=[event for event in events if isinstance(event, ev.Trip | ev.Refused) and event.permit],
        answers=tables.answers(events),
        deciding={(event.time_s, event.method) for event in events if isinstance(event, ev.Selected)},
        events=[event for event in events if not isinstance(event, ev.Analysed)],
        picture=as_tables(station_picture(settings, knowledge, troubles)),
        protection=tables.protection_settings(settings),
        most_rows=MOST_ROWS,
        most_events=MOST_EVENTS,
        panel_box=f"0 0 {proof.WIDTH} {proof.HEIGHT}",
        plotly=get_plotlyjs(),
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
        "timeline": to_html(timeline.figure(traces, own)),
        "phasors": polar and to_html(polar),
        "caption": caption,
    }
