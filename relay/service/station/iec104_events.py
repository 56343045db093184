"""Turns the journal's events into changes of points. All of it is pure.

An event always sets its own point, even to the value that it has: a second fault is news though the first is still
latched. What an event only clears or refines is sent where the master has been told otherwise.
"""

import json
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from relay.service import command_words
from relay.service.messages import Reset
from relay.service.station.iec104_bookmarks import Bookmark
from relay.service.station.iec104_journal import Row
from relay.service.station.iec104_points import RECLOSING, Point
from relay.service.station.iec104_values import EVENTS_LOST, AlarmKey, Values, code_of, commanded, finding
from settings.model import Settings

Changes = list[tuple[str, float | None]]
_Event = dict[str, Any]
_COMMANDS = ("operate", "trip", "close")


def advance(
    told: Bookmark, row: Row, settings: Settings, points: Mapping[str, Point]
) -> tuple[Bookmark, Changes]:
    """What a master is to be sent for the next row, and its bookmark after that."""
    changes: Changes = [(EVENTS_LOST, 1), (EVENTS_LOST, 0)] if row.after_gap else []
    alarms = told.alarms
    if told.place and told.place.run != row.place.run:
        changes += _ended_by_restart(told, settings).items()
        alarms = frozenset()
    values = told.values | dict(changes) if changes else told.values
    try:
        event = json.loads(row.data)
        if event["event"] == "Alarm":
            alarms, own = _of_alarm(event, alarms)
        else:
            own = _of_event(event, values, settings)
    except (ValueError, KeyError, TypeError):
        own = {}  # a row that cannot be understood must not hold up those behind it
    changes = [(name, value) for name, value in (*changes, *own.items()) if name in points]
    return Bookmark(row.place, told.values | dict(changes) if changes else told.values, alarms), changes


def _of_alarm(event: _Event, before: frozenset[AlarmKey]) -> tuple[frozenset[AlarmKey], Values]:
    alarm = AlarmKey(event["bus"], event["code"], event["subject"])
    others = before - {alarm}
    held = {name for other in others for name in other.points}
    changes: Values = {name: int(event["active"]) for name in alarm.points if name not in held}
    return others | {alarm} if event["active"] else others, changes


def _of_event(event: _Event, told: Values, settings: Settings) -> Values:
    feeder = event.get("feeder")
    match event["event"]:
        case "Started" | "Returned":
            return {f"{event['bus']}.started": int(event["event"] == "Started")}
        case "Selected" if feeder:
            return {f"{feeder}.fault": 1, **finding(feeder, event["phase"], event["resistance_ohm"])}
        case "Assessed" if feeder:
            return _news(finding(feeder, event["phase"], event["resistance_ohm"]), told)
        case "Trip":
            return {
                f"{feeder}.{name}": 1 for name in (("operate", "trip") if event["sent"] else ("operate",))
            }
        case "Reclose" if event["sent"]:
            return {f"{feeder}.close": 1}
        case "Released":
            return _news(_zero([event["feeder"]], _COMMANDS), told)
        case "ReclosingChanged":
            return {f"{feeder}.reclosing": code_of(RECLOSING, event["state"])}
        case "Commanded" if event["refusal"] is None:
            command = command_words.parse(shlex.split(event["command"]))
            return _news(_unlatched(settings), told) if command == Reset() else commanded(command, settings)
    return {}


def _ended_by_restart(told: Bookmark, settings: Settings) -> Values:
    """A relay that is killed journals no end of anything. The next raises afresh the alarms that still hold."""
    values = _unlatched(settings) | _zero((feeder.name for feeder in settings.feeders), _COMMANDS)
    values |= _zero((bus.name for bus in settings.bus), ["started"])
    values |= {name: 0 for alarm in sorted(told.alarms) for name in alarm.points}
    return _news(values, told.values)


def _unlatched(settings: Settings) -> Values:
    values: Values = {}
    for feeder in settings.feeders:
        values |= {f"{feeder.name}.fault": 0, **finding(feeder.name, None, None)}
    return values


def _zero(owners: Iterable[str], signals: Iterable[str]) -> Values:
    return {f"{owner}.{signal}": 0 for owner in owners for signal in signals}


def _news(values: Values, told: Values) -> Values:
    return {name: value for name, value in values.items() if told.get(name, value) != value}
