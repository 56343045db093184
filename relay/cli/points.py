"""linesel points"""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from relay.cli.common import BadSettings, checked_settings, json_option, say, say_json, warn
from relay.service.station.iec104_points import Point, points
from settings.iec104 import Iec104Server
from settings.load import SettingsError
from settings.text import spreadsheet_text


@click.command()
@click.argument("path", metavar="SETTINGS", type=click.Path(path_type=Path))
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="For a spreadsheet, or a SCADA system's import.")
def command(path: Path, as_json: bool, as_csv: bool) -> None:
    """List the IEC 60870-5-104 points that the relay has with these settings, one a line."""
    if as_json and as_csv:
        raise click.UsageError("Give --json or --csv, not both.")
    settings = checked_settings(path)
    server = settings.station.iec104 or Iec104Server()
    if problems := list(server.problems(settings.bus)):
        raise BadSettings(SettingsError(path, problems))
    if not settings.station.iec104:
        warn("These settings have no [station.iec104], so the points are not served.")
    listed = list(points(settings).values())
    if as_json:
        for point in listed:
            say_json(_facts(point, server))
    elif as_csv:
        click.echo(_csv([_facts(point, server) | {"values": _meanings(point)} for point in listed]), nl=False)
    else:
        width = max(len(point.name) for point in listed)
        for point in listed:
            meaning = _meanings(point) or point.unit
            say(f"{point.ioa:>8}  {point.type}  {point.name:<{width}}  {_description(point)} [{meaning}]")


def _facts(point: Point, server: Iec104Server) -> dict[str, Any]:
    return {
        "name": point.name,
        "ioa": point.ioa,
        "type": point.type,
        "common_address": server.common_address,
        "description": _description(point),
        "values": dict(point.values),
        "unit": point.unit,
    }


def _description(point: Point) -> str:
    return f"{point.description}: select, then execute" if point.commands else point.description


def _meanings(point: Point) -> str:
    return ", ".join(f"{code} = {meaning}" for code, meaning in point.values.items())


def _csv(rows: Sequence[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0])
    writer.writerows([spreadsheet_text(str(cell)) for cell in row.values()] for row in rows)
    # A spreadsheet needs the mark to read UTF-8, but it trips some importers: so only where it matters.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")
