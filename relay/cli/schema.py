"""linesel schema"""

import json

import click

from settings.model import Settings
from settings.reference import reference


@click.command()
@click.option("--markdown", is_flag=True, help="The reference tables of the manual instead.")
def command(markdown: bool) -> None:
    """Write the settings file's JSON Schema, for an editor to check and complete it."""
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **Settings.model_json_schema()}
    click.echo(reference() if markdown else json.dumps(schema, indent=2))
