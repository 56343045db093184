"""The station knowledge as plain data. A figure is None, or its value with when and how it was learned."""

from datetime import UTC, datetime
from typing import Any

from relay.core.knowledge.facts import (
    FeederKnowledge,
    Figure,
    NetworkKnowledge,
    Origin,
    StationKnowledge,
    network_name,
)
from settings.layout import Bus, Feeder
from settings.model import Settings

_DATED_S = 86_400, 250_000_000_000  # outside these, the record had no date or a senseless one


def station_figures(settings: Settings, knowledge: StationKnowledge) -> dict[str, Any]:
    """`knowledge` must have been fitted to these settings."""
    feeders = [
        _feeder(bus, feeder, knowledge.feeders.get(feeder.name, FeederKnowledge()))
        for bus in settings.bus
        for feeder in bus.feeder
        if feeder.mode != "off"
    ]
    return {
        "feeders": feeders,
        "networks": [
            _network(name, known, feeders) for name, known in _networks(settings, knowledge).items()
        ],
        "buses": [
            {"name": name, "residual_voltage_ratio": _from_figure(section.residual_ratio)}
            for name, section in knowledge.sections.items()
        ],
    }


def _networks(settings: Settings, knowledge: StationKnowledge) -> dict[str, NetworkKnowledge]:
    """Each section alone, and each group of sections that has been seen joined."""
    return {network_name([bus.name]): NetworkKnowledge() for bus in settings.bus} | knowledge.networks


def _feeder(bus: Bus, feeder: Feeder, known: FeederKnowledge) -> dict[str, Any]:
    current_a = known.capacitive_current_a(bus.phase_v)
    if current_a and known.ct_defect == "reversed":
        current_a = abs(current_a)  # the apparent angle shows the reversal
    return {
        "name": feeder.name,
        "bus": bus.name,
        "capacitive_current_a": _learned(current_a, known.admittance_origin),
        "apparent_angle_deg": _learned(known.apparent_angle_deg, known.admittance_origin),
        "ct": _learned(known.ct_defect, known.ct_defect_origin) or _learned("proven", known.polarity_proven),
        "self_clearing_since_reset": known.self_clearing_count,
        "self_clearing": [_origin(origin) for origin in known.self_clearing],
    }


def _network(name: str, known: NetworkKnowledge, feeders: list[dict[str, Any]]) -> dict[str, Any]:
    parts = [f["capacitive_current_a"] for f in feeders if f["bus"] in (name, *name.split(" + "))]
    summed = None
    if parts and all(part and part["value"] > 0 for part in parts):
        summed = max(parts, key=lambda part: part["time"] or "") | {
            "value": round(sum(p["value"] for p in parts), 3)
        }
    return {
        "name": name,
        "earthing": _learned(known.earthing, known.earthing_origin),
        "capacitive_current_a": _from_figure(known.capacitive_current_a),
        "feeders_current_a": summed,
        "detuning_percent": _from_figure(known.detuning_percent),
        "damping_percent": _from_figure(known.damping_percent),
    }


def _from_figure(figure: Figure | None) -> dict[str, Any] | None:
    return _learned(figure.value, figure.origin) if figure else None


def _learned(value: float | str | None, origin: Origin | None) -> dict[str, Any] | None:
    if value is None or origin is None:
        return None
    return {"value": value if isinstance(value, str) else round(value, 3), **_origin(origin)}


def _origin(origin: Origin) -> dict[str, Any]:
    dated = _DATED_S[0] < origin.at_s < _DATED_S[1]
    time = datetime.fromtimestamp(origin.at_s, UTC).isoformat(timespec="seconds") if dated else None
    return {"time": time, "event": origin.event, "record": origin.record or None}
