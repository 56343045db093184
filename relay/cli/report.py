"""linesel report"""

from pathlib import Path

import click

from protocols.comtrade.writer import write_whole
from relay.cli.common import BadSettings, Failed, checked_settings, encoding_option, say
from relay.offline import replay
from relay.offline.report.page import render
from settings.load import SettingsError


@click.command()
@click.argument("record", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", required=True, type=click.Path(dir_okay=False, path_type=Path), help="The HTML file."
)
@click.option("--settings", type=click.Path(path_type=Path), help="By default the .toml beside the record.")
@encoding_option
def command(record: Path, output: Path, settings: Path | None, encoding: str | None) -> None:
    """Write a fault report as one HTML file that works offline."""
    if output.suffix.lower() not in (".html", ".htm"):
        raise click.BadParameter(
            "the name must end in .html, so that no record is overwritten.", param_hint="-o"
        )
    try:
        page = render(
            record.name, replay.load(record, checked_settings(settings) if settings else None, encoding)
        )
    except SettingsError as error:
        raise BadSettings(error) from None
    except replay.ERRORS as error:
        raise Failed(f"{record}: {error}") from None
    try:
        write_whole(output, page.encode(errors="replace"))
    except OSError as error:
        raise Failed(f"{output} cannot be written: {error.strerror}.") from None
    say(f"Wrote {output}", err=True)
