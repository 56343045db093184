"""linesel init"""

from pathlib import Path

import click

from protocols import comtrade
from protocols.scl.description import SclError
from relay.cli.common import BadSettings, Failed, encoding_option, say_settings
from relay.offline.first_settings import from_record
from settings.load import SettingsError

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
            from relay.cli import init_scl  # a record needs nothing of the service

            init_scl.init(source, update, ied, encoding)
        elif update or ied:
            raise click.UsageError("--update and --ied need an SCD, not a record.")
        else:
            say_settings(from_record.settings_text(comtrade.read(source, encoding), source.name))
    except (comtrade.ComtradeError, SclError) as error:
        raise Failed(f"{source}: {error}") from None
    except SettingsError as error:
        raise BadSettings(error) from None
