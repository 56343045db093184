"""linesel init"""

from pathlib import Path

import click

from protocols import comtrade
from protocols.scl import reader
from relay.cli.common import Failed, encoding_option, say
from relay.offline.first_settings import from_record, from_scl
from settings.load import SettingsError, parse_settings

_SCL_SUFFIXES = (".scd", ".icd", ".cid", ".iid", ".ssd", ".sed", ".scl", ".xml")


@click.command()
@click.argument("source", metavar="RECORD_OR_SCD", type=click.Path(path_type=Path))
@encoding_option
def command(source: Path, encoding: str | None) -> None:
    """Write commented settings to standard output, with each guess marked."""
    try:
        if source.suffix.lower() in _SCL_SUFFIXES:
            text = from_scl.settings_text(reader.read(source), source.name)
        else:
            text = from_record.settings_text(comtrade.read(source, encoding), source.name)
    except (comtrade.ComtradeError, reader.SclError) as error:
        raise Failed(f"{source}: {error}") from None
    click.echo(text.encode(errors="replace"))  # TOML is UTF-8 whatever the terminal's encoding
    try:
        parse_settings(text, "What was written")
    except SettingsError as error:
        say(f"Warning: {error}", err=True)
