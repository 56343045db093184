"""What the commands share: errors with the right exit status, options and plain-text output."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click

from relay.core.registry import unknown_plugins
from settings.bays import BayFile, load_bays
from settings.load import SettingsError, load_settings, parse_settings
from settings.model import Settings
from settings.text import printable

json_option = click.option("--json", "as_json", is_flag=True, help="One JSON object a line.")
encoding_option = click.option(
    "--encoding", metavar="NAME", help="Of the channel names, if misdetected: gbk, cp1251..."
)


class Failed(click.ClickException):
    """An input could not be handled."""

    def __init__(self, message: object) -> None:
        super().__init__(printable(str(message)))


class BadSettings(Failed):
    """The settings cannot be used."""

    exit_code = 2


def checked_settings(path: Path) -> Settings:
    try:
        settings = load_settings(path)
    except SettingsError as error:
        raise BadSettings(error) from None
    if problems := unknown_plugins(settings.protection):
        raise BadSettings(SettingsError(path, problems))
    return settings


def checked_bays(path: Path | None) -> BayFile:
    """An empty bay file where there is none yet."""
    try:
        return load_bays(path) if path and path.exists() else BayFile()
    except SettingsError as error:
        raise BadSettings(error) from None


def say(text: str, err: bool = False) -> None:
    click.echo(printable(text), err=err)


def warn(text: str) -> None:
    say(f"Warning: {text}", err=True)


def say_settings(text: str) -> Settings | None:
    """With a warning, and None, if they cannot be used as they stand."""
    click.echo(text.encode(errors="replace"))  # TOML is UTF-8 whatever the terminal's encoding
    try:
        return parse_settings(text, "What was written")
    except SettingsError as error:
        warn(str(error))
        return None


def say_json(data: Any) -> None:
    click.echo(json.dumps(data, allow_nan=False))


def say_table(headings: Sequence[str], rows: Iterable[Sequence[str]], title: str | None = None) -> None:
    from rich import box  # a batch with --json never needs it
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = (Column(heading, overflow="fold") for heading in headings)
    table = Table(
        *columns, title=Text(printable(title)) if title else None, box=box.SIMPLE_HEAD, title_justify="left"
    )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)
