"""linesel init, from an SCL file. It describes the running relay, and so loads parts of the service."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

import click

from protocols.scl import reader
from protocols.scl.description import ConfiguredIed, SclError, SystemDescription
from protocols.scl.routed import routed_streams
from relay.cli.common import Failed, say, say_settings, warn
from relay.offline.first_settings import from_bindings, from_scl
from relay.service.station import ied_model
from settings.load import SettingsError, parse_settings
from settings.model import Settings
from settings.toml_file import parse_toml, read_text


def init(source: Path, update: Path | None, ied: str | None, encoding: str | None) -> None:
    """Raises SclError or SettingsError."""
    system = reader.read(source, ied_model.VENDOR, encoding)
    if update:
        _update(update, system, ied)
        return
    try:
        _from_scl(system, from_bindings.own_ied(system, ied), source.name)
    except SclError as error:
        raise SclError(". ".join([str(error), *_routed(source, system)])) from None


def _routed(source: Path, system: SystemDescription) -> list[str]:
    taken = {stream.identifier for stream in system.streams}
    return [
        f"The block {name} is left out: it is sent as R-SV, in UDP, which the relay does not receive"
        + f", and another block shares its smvID {identifier}" * (identifier in taken)
        for name, identifier in routed_streams(source)[: from_scl.MOST_LISTED]
    ]


def _from_scl(system: SystemDescription, ied: ConfiguredIed | None, source: str) -> None:
    if ied is None:
        say_settings(from_scl.settings_text(system, source))
    elif settings := say_settings(from_bindings.settings_text(system, ied, source, warn)):
        _compare_reports(settings, ied)


def _update(path: Path, system: SystemDescription, name: str | None) -> None:
    before = read_text(path)
    if name is None and len(system.own) > 1:
        station = parse_toml(before, path).get("station")
        name = next(
            (i.name for i in system.own if isinstance(station, dict) and i.name == station.get("ied_name")),
            None,
        )
    if (ied := from_bindings.own_ied(system, name)) is None:
        raise SclError(
            "it has no linesel IED: load `linesel icd SETTINGS` into the system configurator first"
        )
    text = from_bindings.updated_text(system, ied, before, path, warn)
    try:
        settings = parse_settings(text, "The updated file")
    except SettingsError as error:
        click.echo(text.encode())
        raise Failed(f"{path} is left as it is, and the attempt is on standard output. {error}") from None
    if text == before:
        say(f"{path} already agrees with the SCD.", err=True)
    else:
        say(f"{path} is updated. The old file is {_replace(path, text)}.", err=True)
    _compare_reports(settings, ied)


def _replace(path: Path, text: str) -> Path:
    """In one step, with the same owner and permissions. Returns where the old file is kept."""
    path = path.resolve()
    old, new = (path.with_name(path.name + suffix) for suffix in (".bak", ".new"))
    try:
        for copy in (old, new):
            shutil.copy2(path, copy)
        with suppress(PermissionError):
            os.chown(new, path.stat().st_uid, path.stat().st_gid)
        with new.open("wb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        new.replace(path)
    except OSError as error:
        with suppress(OSError):
            new.unlink()
        raise Failed(f"{path} cannot be updated: {error.strerror}.") from None
    return old


def _compare_reports(settings: Settings, ied: ConfiguredIed) -> None:
    if {report.name: report.conf_rev for report in ied_model.build(settings).reports} != ied.report_revisions:
        warn(
            "The relay's reports now differ from the SCD's. Load a new `linesel icd` into it before you configure SCADA."
        )
