"""Finds start detectors and selectors by name: ours, and third parties' by entry point."""

import difflib
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from relay.core.plugin import Selector, StartDetector
from settings.protection import Protection

_STARTS, _SELECTORS = "linesel.starts", "linesel.selectors"
_OURS = {
    _STARTS: {
        "incremental": "relay.starts.incremental:Incremental",
        "fixed_u0": "relay.starts.fixed_u0:FixedU0",
        "zsv_threshold": "relay.starts.zsv_threshold:ZsvThreshold",
        "arc_distortion": "relay.selectors.waveform_distortion:ArcDistortion",
    },
    _SELECTORS: {
        "feeder_model": "relay.selectors.feeder_model.selector:FeederModel",
        "element_model": "relay.selectors.element_model.selector:ElementModel",
        "transient_polarity": "relay.selectors.transient_polarity:TransientPolarity",
        "projection": "relay.selectors.projection:Projection",
        "waveform_distortion": "relay.selectors.waveform_distortion:WaveformDistortion",
        "fault_distortion": "relay.selectors.fault_distortion:FaultDistortion",
        "active_power": "relay.selectors.active_power:ActivePower",
    },
}


def start_detector(name: str) -> type[StartDetector]:
    found: type[StartDetector] = _load(_STARTS, name)
    return found


def selector(name: str) -> type[Selector]:
    found: type[Selector] = _load(_SELECTORS, name)
    return found


def unknown_plugins(protection: Protection) -> list[str]:
    """One sentence for each name in the settings that cannot be loaded."""
    problems = []
    for key, group in (("starts", _STARTS), ("selectors", _SELECTORS), ("advisory", _SELECTORS)):
        for name in getattr(protection, key):
            try:
                _load(group, name)
            except ValueError as error:
                problems.append(f"protection.{key}: {error}")
    return problems


@cache
def _load(group: str, name: str) -> Any:
    if name in _OURS[group]:
        return EntryPoint(name, _OURS[group][name], group).load()
    foreign = entry_points(group=group)
    if name not in foreign.names:
        names = [*_OURS[group], *sorted(foreign.names)]
        hint = "".join(f" Did you mean {close!r}?" for close in difflib.get_close_matches(name, names, 1))
        raise ValueError(f"{name!r} is not installed; there are {', '.join(names)}.{hint}")
    try:
        return foreign[name].load()
    except Exception as error:  # a third party's import may raise anything
        raise ValueError(f"the plug-in {name!r} does not load: {error}") from error
