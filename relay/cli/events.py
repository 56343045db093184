"""linesel events"""

from pathlib import Path

import click

from relay.cli.common import Failed, checked_settings, json_option, say, say_json, say_table
from relay.service.station import journal, storage
from settings.station import Storage


@click.command()
@click.argument("source", required=False, type=click.Path(path_type=Path))
@click.option("--last", default=50, type=click.IntRange(1, 10**9), show_default=True, help="How many events.")
@click.option("--all", "details", is_flag=True, help="Also each selector's answer and each change of state.")
@json_option
def command(source: Path | None, last: int, details: bool, as_json: bool) -> None:
    """Show the newest events. SOURCE is a settings file, a storage directory or a journal."""
    try:
        events = journal.read(_journal(source), last, details)
    except journal.JournalError as error:
        raise Failed(error) from None
    if as_json:
        for event in events:
            say_json(event)
    elif events:
        rows = ((e["time"][:23].replace("T", " "), e["text"], e["record"] or "") for e in events)
        say_table(("Time, UTC", "Event", "Record"), rows)
    else:
        say("The journal is empty.")


def _journal(source: Path | None) -> Path:
    if source and source.suffix.lower() != ".toml":
        candidates = [source / storage.JOURNAL if source.is_dir() else source]
    else:
        limits = checked_settings(source).station.storage if source else Storage()
        candidates = [folder / storage.JOURNAL for folder in storage.candidates(limits)]
    try:
        return next(path for path in candidates if path.is_file())
    except (StopIteration, OSError):
        raise Failed(
            f"There is no journal that you may read at {' or '.join(map(str, candidates))}."
        ) from None
