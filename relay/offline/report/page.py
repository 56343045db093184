"""Puts the report's page together."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from relay.core import events as ev
from relay.core.summary import describe
from relay.offline import replay
from relay.offline.report import figures

MOST_ANSWERS = 40
_TEMPLATES = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)


def render(name: str, recording: replay.Recording) -> str:
    events = replay.decide(recording)
    result = replay.result(recording, events)
    disturbed = {event.bus for event in events if isinstance(event, ev.Started)}
    sections = []
    for bus in (bus for bus in recording.settings.bus if bus.name in disturbed or not disturbed):
        own = [event for event in events if event.bus == bus.name]
        figure, caption = figures.phasors(recording, bus, own) or (None, "")
        waveforms = _html(figures.waveforms(recording, bus, own))
        sections.append(
            {
                "name": bus.name,
                "waveforms": waveforms,
                "phasors": figure and _html(figure),
                "caption": caption,
            }
        )
    answers = [event for event in events if isinstance(event, ev.Analysed)]
    return _TEMPLATES.get_template("report.html").render(
        name=name,
        start=recording.start,
        verdict=verdict(result),
        result=result,
        sections=sections,
        answers=[_answer(answer) for answer in answers[:MOST_ANSWERS]],
        more_answers=max(0, len(answers) - MOST_ANSWERS),
        events=[(event.time_s, describe(event)) for event in events if not isinstance(event, ev.Analysed)],
        plotly=get_plotlyjs(),
    )


def verdict(result: dict[str, Any]) -> str:
    faults = [_fault(selection) for selection in result["selections"]]
    trips = [
        f"{t['feeder']} at {t['time_s']:.3f} s" + " in the wheel cut" * (t["reason"] == "wheel_cut")
        for t in result["trips"]
    ]
    outcome = f"an armed relay trips {_listed(trips)}" if trips else "nothing is tripped"
    if not faults:
        return f"No earth fault was selected; {outcome}."
    first = f"{result['nature']} earth fault".capitalize() if result["nature"] else "Earth fault"
    return f"{first} on {', then on '.join(faults)}; {outcome}."


def _fault(selection: dict[str, Any]) -> str:
    details = [f"phase {selection['phase']}"] * bool(selection["phase"])
    details += [f"about {selection['resistance_ohm']:g} Ω"] if selection["resistance_ohm"] else []
    place = selection["feeder"] or f"bus {selection['bus']} or unmeasured plant"
    return f"{place} ({', '.join(details)})" if details else place


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _answer(answer: ev.Analysed) -> dict[str, Any]:
    columns = list(dict.fromkeys(name for row in answer.evidence.values() for name in row))
    return {"event": answer, "text": describe(answer), "columns": columns}


def _html(figure: Figure) -> str:
    config = {
        "displaylogo": False,
        "responsive": True,
        "modeBarButtonsToRemove": ["sendChartToCloud", "select2d", "lasso2d"],
    }
    return str(figure.to_html(full_html=False, include_plotlyjs=False, config=config))
