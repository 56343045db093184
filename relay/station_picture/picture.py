"""The station picture: its figures, and the same as tables of text for any display."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from relay.core.knowledge import StationKnowledge
from relay.station_picture import arming
from relay.station_picture.figures import station_figures
from settings.model import Settings

UNKNOWN = "not known yet"
SHOWN_PERIODS = 12
_Cell = dict[str, Any]


def station_picture(
    settings: Settings, knowledge: StationKnowledge, obstacles: Iterable[str] = ()
) -> dict[str, Any]:
    """What `linesel station --json` prints. `obstacles` are the caller's own, such as standing alarms."""
    knowledge = knowledge.copy()
    knowledge.fit(settings)
    figures = station_figures(settings, knowledge)
    return figures | {
        "remarks": list(arming.remarks(settings, figures)),
        "obstacles": [*obstacles, *arming.obstacles(settings, figures)],
    }


def as_tables(picture: dict[str, Any]) -> dict[str, Any]:
    """Tables whose cells have `text`, and may have `source`, a number from 1 into `sources`, and `tone`."""
    sources = _Sources()
    several = len(picture["buses"]) > 1
    feeders = [
        [{"text": feeder["name"] + f" (bus {feeder['bus']})" * several}, *_feeder_cells(feeder, sources)]
        for feeder in picture["feeders"]
    ]
    networks = [
        [{"text": network["name"]}, *_network_cells(network, sources)] for network in picture["networks"]
    ]
    headings = ["Feeder", "Capacitive current", "Apparent angle", "CT polarity", "Self-clearing faults"]
    tables = [{"headings": headings, "rows": feeders}] * bool(feeders)
    tables.append(
        {
            "headings": [
                "Network",
                "Capacitive current",
                "Sum of its feeders",
                "Detuning",
                "Damping",
                "Neutral",
            ],
            "rows": networks,
        }
    )
    return {"tables": tables, "sources": sources.texts} | {
        key: picture[key] for key in ("remarks", "obstacles")
    }


class _Sources:
    """Numbers the events from which figures were learned."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    def number(self, origin: dict[str, Any]) -> int:
        when = f"{origin['time'][:19].replace('T', ' ')}: " if origin["time"] else ""
        text = when + origin["event"] + (f", in {origin['record']}" if origin["record"] else "")
        if text not in self.texts:
            self.texts.append(text)
        return self.texts.index(text) + 1

    def cell(self, figure: dict[str, Any] | None, form: str) -> _Cell:
        if figure is None:
            return {"text": UNKNOWN, "tone": "quiet"}
        return {"text": form.format(figure["value"]), "source": self.number(figure)}


def _feeder_cells(feeder: dict[str, Any], sources: _Sources) -> list[_Cell]:
    cells = [
        _current(feeder["capacitive_current_a"], sources),
        sources.cell(feeder["apparent_angle_deg"], "{:.1f}°"),
    ]
    if ct := feeder["ct"]:
        cells.append(sources.cell(ct, "{}") | {"tone": "good" if ct["value"] == "proven" else "bad"})
    else:
        cells.append({"text": "not proven yet", "tone": "quiet"})
    if faults := feeder["self_clearing"]:
        return [*cells, {"text": _over_time(faults), "source": sources.number(faults[-1])}]
    return [*cells, {"text": "none", "tone": "quiet"}]


def _network_cells(network: dict[str, Any], sources: _Sources) -> list[_Cell]:
    cells = [_current(network[key], sources) for key in ("capacitive_current_a", "feeders_current_a")]
    earthing, detuning = network["earthing"], network["detuning_percent"]
    if earthing and earthing["value"] != "resonant":
        cells.append({"text": "no coil", "tone": "quiet"})
    else:
        side = "under" if detuning and detuning["value"] < 0 else "over"
        cells.append(sources.cell(detuning, f"{{:+.1f}} %, {side}compensated"))
    return [*cells, sources.cell(network["damping_percent"], "{:.1f} %"), sources.cell(earthing, "{}")]


def _current(figure: dict[str, Any] | None, sources: _Sources) -> _Cell:
    return sources.cell(figure, "{:.2f} A" if figure and abs(figure["value"]) < 10 else "{:.1f} A")


def _over_time(faults: list[dict[str, Any]]) -> str:
    """How many on each day or, where they are spread wider, in each month."""
    periods = Counter(fault["time"][:10] for fault in faults if fault["time"])
    word = "on"
    if len(periods) > SHOWN_PERIODS // 3:
        periods, word = Counter(fault["time"][:7] for fault in faults if fault["time"]), "in"
    shown = sorted(periods.items())[-SHOWN_PERIODS:]
    parts = [f"{count} {word} {period}" for period, count in shown]
    if rest := len(faults) - sum(count for _, count in shown):
        parts.insert(0, f"{rest} earlier or undated" if shown else str(rest))
    return ", ".join(parts)
