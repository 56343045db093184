"""Settings from an SCD in which the relay's own IED is instantiated: its name, addresses and bindings.

Only those are taken. All else comes from the settings being updated, or from the copy that the ICD carried.
"""

import json
import tomllib
from collections.abc import Callable
from typing import Any

import tomlkit
from tomlkit import TOMLDocument
from tomlkit.exceptions import TOMLKitError

from protocols.scl.description import ConfiguredIed, Publication, SclError, SystemDescription
from protocols.scl.writer import STATION_BUS
from relay.offline.first_settings import from_scl
from relay.offline.first_settings.draft import Draft
from relay.offline.first_settings.scl import bindings
from relay.service.station import engineering
from settings.base import UNDECIDED
from settings.model import Settings
from settings.station import LOGICAL_DEVICE, LOOPBACK
from settings.toml_file import SettingsError, parse_toml, plain_lines, validated

Warn = Callable[[str], None]
_ENGINEERED = ("process_bus", "station")


def own_ied(system: SystemDescription, name: str | None) -> ConfiguredIed | None:
    """The IED of that name, or the only linesel in the file."""
    names = ", ".join(ied.name for ied in system.own) or "none"
    if name is None and len(system.own) > 1:
        raise SclError(f"it has several linesel IEDs; choose one with --ied: {names}")
    found = next((ied for ied in system.own if name in (None, ied.name)), None)
    if name and not found:
        raise SclError(f"it has no linesel IED called {name}; it has: {names}")
    return found


def settings_text(system: SystemDescription, ied: ConfiguredIed, source: str, warn: Warn) -> str:
    """A new settings file, never armed."""
    if (carried := _carried(ied)) is not None:
        draft = Draft(source)
        draft.comment(f"The protection settings are those from which the ICD of {ied.name} was written.")
        draft.key("armed", False, "alarm only, until commissioning is done")
        return updated_text(system, ied, f"{draft}\n{tomlkit.dumps(_compact(carried))}", source, warn)
    if ied.inputs:
        raise SclError(
            f"{ied.name} has lost the settings that its ICD carried: name a settings file with --update"
        )
    document = tomlkit.parse(from_scl.settings_text(system, source))
    _take_identity(document, system, ied)
    if _feeder_names(document) != _tripped_feeders(ied):
        undecided = tomlkit.item(UNDECIDED)
        undecided.comment(
            f"the trips are wired for the feeders {json.dumps(_tripped_feeders(ied))}, in that order"
        )
        _table(document, "process_bus", "trip_goose")["conf_rev"] = undecided
    return document.as_string()


def updated_text(system: SystemDescription, ied: ConfiguredIed, text: str, source: object, warn: Warn) -> str:
    """`text` with what the SCD says of the relay, and its comments kept. Raises SclError or SettingsError."""
    before = parse_toml(text, source)
    settings = validated(Settings, _protective(before), source)
    if (ours := [feeder.name for feeder in settings.feeders]) != (wired := _tripped_feeders(ied)):
        raise SclError(
            f"its trips are wired for the feeders {wired}, but the settings have {ours}: a trip would reach the "
            "wrong breaker. Load a new ICD into the system configurator first"
        )
    try:
        document = tomlkit.parse(plain_lines(text))
        _take_bindings(document, bindings.subscriptions(system, ied, settings, warn), warn)
        _take_identity(document, system, ied)
        result = document.as_string()
        intact = _protective(tomllib.loads(result)) == _protective(before)
    except (TOMLKitError, tomllib.TOMLDecodeError):
        intact = False
    if not intact:
        raise SettingsError(
            source, ["its tables cannot be edited as they are laid out: give each a [heading]."]
        )
    return result


def _protective(data: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in data.items() if key not in _ENGINEERED}


def _carried(ied: ConfiguredIed) -> dict[str, Any] | None:
    if not (text := ied.private.get(engineering.PRIVATE_TYPE)):
        return None
    try:
        data = json.loads(text)
        tomlkit.dumps(data)
    except (ValueError, TypeError, RecursionError, TOMLKitError):
        data = None
    if not isinstance(data, dict):
        raise SclError(
            f"the settings that {ied.name} carries are damaged: name a settings file with --update"
        )
    data.pop("armed", None)
    return data


def _compact(data: Any) -> Any:
    """As a person would write it: a channel is its name, or an inline table."""
    if isinstance(data, list):
        return [_compact(item) for item in data] if _are_tables(data) else _array(data)
    if not isinstance(data, dict):
        return data
    if "channel" not in data:
        return {key: _compact(value) for key, value in data.items()}
    if len(data) == 1:
        return data["channel"]
    inline = tomlkit.inline_table()
    inline.update(data)
    return inline


def _are_tables(items: list[Any]) -> bool:
    return all(isinstance(item, dict) and "channel" not in item for item in items)


def _array(items: list[Any]) -> Any:
    array = tomlkit.array()
    array.extend(map(_compact, items))
    return array


def _feeder_names(data: Any) -> list[str]:
    return [str(feeder.get("name")) for bus in data.get("bus", ()) for feeder in bus.get("feeder", ())]


def _tripped_feeders(ied: ConfiguredIed) -> list[str]:
    """What PTRC1, PTRC2 and so on stood for when the breakers were wired to them."""
    if (carried := _carried(ied)) is not None:
        try:
            return _feeder_names(carried)
        except (AttributeError, TypeError):
            pass
    nodes = {node.name.instance: node for node in ied.nodes if node.name.ln_class == "PTRC"}
    ordered = (nodes.get(str(n)) for n in range(1, len(nodes) + 1))
    return [node.values.get("NamPlt.dU", node.description) if node else "" for node in ordered]


def _table(document: TOMLDocument, *path: str) -> Any:
    table: Any = document
    for key in path:
        if key not in table:
            table[key] = tomlkit.table()
        table = table[key]
        if not isinstance(table, dict):
            raise TOMLKitError(key)
    return table


def _put(table: Any, key: str, value: object) -> None:
    """A value that is right already keeps its spelling and its comment."""
    if value is None:
        table.pop(key, None)
    elif table.get(key) != value:
        table[key] = tomlkit.value(f"0x{value:04X}") if key == "appid" and isinstance(value, int) else value


def _take_bindings(document: TOMLDocument, bound: str, warn: Warn) -> None:
    new, table = _table(tomlkit.parse(bound), "process_bus"), _table(document, "process_bus")
    if "interfaces" not in table:
        table["interfaces"] = ["eth0"]
        table["interfaces"].comment("GUESS: `linesel scan INTERFACE` shows where the streams are")
    for key, identity in (("sv", "sv_id"), ("goose", "gocb_ref")):
        if key in table and key not in new:
            warn(
                f"No input is bound to {'sampled values' if key == 'sv' else 'GOOSE'}; process_bus.{key} is kept."
            )
        earlier = {old.get(identity): old for old in table.get(key, ()) if isinstance(old, dict)}
        for subscription in new.get(key, ()):
            for name, value in earlier.get(subscription[identity], {}).items():
                if name not in subscription and name not in bindings.REPLACED_KEYS:
                    subscription[name] = value
    for key, value in new.items():
        _put(table, key, value)


def _take_identity(document: TOMLDocument, system: SystemDescription, ied: ConfiguredIed) -> None:
    _put(_table(document, "station"), "ied_name", ied.name)
    addresses = {point: ip for (name, point), ip in system.ip_addresses.items() if name == ied.name}
    # Loopback is what an ICD says until the configurator gives it an address.
    given = (ip for ip in (addresses.get(STATION_BUS), *addresses.values()) if ip and ip != LOOPBACK)
    if address := next(given, None):
        _put(_table(document, "station", "mms"), "address", address)
    if (message := _trip_goose(system, ied)) is None:
        _table(document, "process_bus").pop("trip_goose", None)
        return
    table, found = _table(document, "process_bus", "trip_goose"), message.address
    required = {"appid": found.appid, "mac": found.mac, "conf_rev": message.conf_rev}
    for key, value in required.items():
        _put(table, key, UNDECIDED if value is None else value)
    optional = {
        "vlan_id": found.vlan_id,
        "vlan_priority": found.vlan_priority,
        "gocb_ref": message.reference,
        "dataset": message.dataset,
        "go_id": message.identifier if message.identifier not in ("", message.reference) else None,
        "heartbeat_s": found.max_time_ms and found.max_time_ms / 1000,
    }
    for key, given_value in optional.items():
        _put(table, key, given_value)


def _trip_goose(system: SystemDescription, ied: ConfiguredIed) -> Publication | None:
    """The relay's own GOOSE, which must be what the relay will send: its subscribers go by place."""
    messages = [message for message in system.goose if message.ied == ied.name]
    if not messages:
        return None
    if len(messages) > 1:
        raise SclError(f"{ied.name} has {len(messages)} GOOSE control blocks, and linesel sends one")
    (message,) = messages
    if not message.reference.startswith(f"{ied.name}{LOGICAL_DEVICE}/"):
        raise SclError(
            f"the logical device of {ied.name} is renamed in {message.reference}; linesel's is {LOGICAL_DEVICE}"
        )
    sent = [
        (ln_class, str(n), f"{data_object}.{attribute}")
        for ln_class, data_object in (("PTRC", "Tr"), ("RREC", "OpCls"))
        for n in range(1, len(_tripped_feeders(ied)) + 1)
        for attribute in ("general", "q")
    ]
    if [(e.node.name.ln_class, e.node.name.instance, e.path) for e in message.entries] != sent:
        raise SclError(f"the dataset {message.dataset} was altered; linesel sends it only as its ICD has it")
    return message
