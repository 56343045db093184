"""The report's tables: evidence, alarms, the permit and the settings in force."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import BaseModel

from relay.core import events as ev
from settings.base import Channel
from settings.model import Settings
from settings.protection import CurvePoint

_UNITS = {
    "a": "A",
    "ma": "mA",
    "v": "V",
    "kv": "kV",
    "w": "W",
    "ohm": "Ω",
    "siemens": "S",
    "millisiemens": "mS",
    "microsiemens": "µS",
    "uf": "µF",
    "deg": "°",
    "hz": "Hz",
    "s": "s",
    "ms": "ms",
    "percent": "%",
    "pu": "p.u.",
    "db": "dB",
}
# Release 0.1 wrote millisiemens as `_ms` in these, and plug-ins may have followed it.
_ADMITTANCES = ("admittance", "conductance", "susceptance", "projection", "corrected")
_SYMBOLS = {"u0": "U0", "i0": "I0", "3i0": "3I0", "ct": "CT", "vt": "VT"}
_OWN_TABLES = {"zsv_threshold": "starts", "active_power": "selectors"}


def heading(key: str) -> tuple[str, str]:
    """A figure's name in words, and its unit, from a key that ends in the unit."""
    *words, last = key.split("_")
    unit = (
        "mS"
        if last == "ms" and words and words[-1] in _ADMITTANCES
        else _UNITS.get(last, "")
        if words
        else ""
    )
    text = " ".join(_SYMBOLS.get(word, word) for word in (words if unit else [*words, last]))
    return text[:1].upper() + text[1:], unit


def figure(value: float) -> str:
    """Three digits, without an exponent."""
    return f"{value:.0f}" if abs(value) >= 100 else f"{float(f'{value:.3g}'):.5f}".rstrip("0").rstrip(".")


def answers(events: Sequence[ev.Event]) -> list[tuple[ev.Analysed, list[float]]]:
    """The selectors' answers. An abstention stands once, with the times at which it was repeated."""
    listed: dict[object, tuple[ev.Analysed, list[float]]] = {}
    for n, answer in enumerate(event for event in events if isinstance(event, ev.Analysed)):
        key = (answer.bus, answer.method, answer.reason) if answer.answer == "abstain" else n
        if key in listed:
            listed[key][1].append(answer.time_s)
        else:
            listed[key] = answer, []
    return list(listed.values())


@dataclass(slots=True)
class AlarmSpan:
    """An alarm, and when it ended."""

    alarm: ev.Alarm
    until_s: float | None = None


def alarm_spans(events: Sequence[ev.Event], end_s: float) -> list[AlarmSpan]:
    """An alarm that the relay drops at `end_s`, as it shuts down, has not gone."""
    spans: list[AlarmSpan] = []
    standing: dict[tuple[str, str, str], AlarmSpan] = {}
    for alarm in (event for event in events if isinstance(event, ev.Alarm)):
        key = alarm.bus, alarm.code, alarm.subject
        if alarm.active and key not in standing:
            spans.append(standing.setdefault(key, AlarmSpan(alarm)))
        elif not alarm.active and key in standing and alarm.time_s < end_s:
            standing.pop(key).until_s = alarm.time_s
    return spans


class SettingInForce(NamedTuple):
    """One row of the report's settings."""

    key: str
    value: str
    changed: bool
    """It is not the default."""


def protection_settings(settings: Settings) -> list[SettingInForce]:
    """Without the tables of methods that are not in use."""
    protection = settings.protection
    unused = [
        table
        for table, listed in _OWN_TABLES.items()
        if table not in (*getattr(protection, listed), *protection.advisory)
    ]
    if not any(feeder.reclose for feeder in settings.feeders):
        unused.append("reclose")
    return [each for each in _flattened(protection, "") if each.key.partition(".")[0] not in unused]


def channel(*channels: Channel | None) -> str:
    """The channels' names, with what the settings do to them."""
    return ", ".join(
        each.channel + f" × {each.scale:g}" * (each.scale != 1) + " (reversed)" * each.reversed
        for each in channels
        if each
    )


def _flattened(table: BaseModel, prefix: str) -> Iterator[SettingInForce]:
    for key, field in type(table).model_fields.items():
        value = getattr(table, key)
        if isinstance(value, BaseModel):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield SettingInForce(
                prefix + key, _value(value), value != field.get_default(call_default_factory=True)
            )


def _value(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_value, value)) or "none"
    if isinstance(value, CurvePoint):
        return f"{value.delay_s:g} s at {value.current_a:g} A"
    if isinstance(value, bool):
        return str(value).lower()
    return "not set" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
