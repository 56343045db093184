"""linesel init"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

import click

from protocols import comtrade
from protocols.scl import reader
from protocols.scl.description import ConfiguredIed, SclError, SystemDescription
from relay.cli.common import BadSettings, Failed, encoding_option, say
from relay.offline.first_settings import from_bindings, from_record, from_scl
from relay.service.station import ied_model
from settings.load import SettingsError, parse_settings
from settings.model import Settings
from settings.toml_file import parse_toml, read_text

_SCL_SUFFIXES = (".scd", ".icd", ".cid", ".iid", ".ssd", ".sed", ".scl", ".xml")


@click.command()
@click.argument("source", metavar="RECORD_OR_SCD", type=click.Path(path_type=Path))
@click.option(
    "--update",
    metavar="SETTINGS",
    type=click.Path(path_type=Path),
    help="Put the SCD's name, addresses and bindings into this file, and keep its protection settings.",
)
@click.option("--ied", metavar="NAME", help="Which of the SCD's linesel IEDs, if it has several.")
@encoding_option
def command(source: Path, update: Path | None, ied: str | None, encoding: str | None) -> None:
    """Write commented settings to standard output, with each guess marked and the unknown left undecided."""
    try:
        if source.suffix.lower() in _SCL_SUFFIXES:
            system = reader.read(source, ied_model.VENDOR, encoding)
            if update:
                _update(update, system, ied)
            else:
                _from_scl(system, from_bindings.own_ied(system, ied), source.name)
        elif update or ied:
            raise click.UsageError("--update and --ied need an SCD, not a record.")
        else:
            _write(from_record.settings_text(comtrade.read(source, encoding), source.name))
    except (comtrade.ComtradeError, SclError) as error:
        raise Failed(f"{source}: {error}") from None
    except SettingsError as error:
        raise BadSettings(error) from None


def _from_scl(system: SystemDescription, ied: ConfiguredIed | None, source: str) -> None:
    if ied is None:
        _write(from_scl.settings_text(system, source))
    elif settings := _write(from_bindings.settings_text(system, ied, source, _warn)):
        _compare_reports(settings, ied)


def _write(text: str) -> Settings | None:
    click.echo(text.encode(errors="replace"))  # TOML is UTF-8 whatever the terminal's encoding
    try:
        return parse_settings(text, "What was written")
    except SettingsError as error:
        _warn(str(error))
        return None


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
    text = from_bindings.updated_text(system, ied, before, path, _warn)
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
        _warn(
            "The relay's reports now differ from the SCD's. Load a new `linesel icd` into it before you configure SCADA."
        )


def _warn(text: str) -> None:
    say(f"Warning: {text}", err=True)
