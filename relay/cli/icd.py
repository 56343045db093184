"""linesel icd"""

from pathlib import Path

import click

from protocols.scl.writer import icd
from relay.cli.common import BadSettings, checked_settings
from relay.service.station.ied_model import build
from settings.advice import goose_name_problem


@click.command()
@click.argument("path", metavar="SETTINGS", type=click.Path(path_type=Path))
def command(path: Path) -> None:
    """Write the model that the MMS server has with these settings, as SCL 2007B4."""
    settings = checked_settings(path)
    if problem := goose_name_problem(settings):
        raise BadSettings(problem)
    click.echo(icd(build(settings)), nl=False)
