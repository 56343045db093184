"""linesel analyse"""

import shlex
import sys
import time
from pathlib import Path
from typing import Any

import click

from protocols.comtrade.writer import write_whole
from relay.cli.common import Failed, checked_bays, encoding_option, json_option, say, say_json, say_table
from relay.offline.analysis.draft import bay_file_text
from relay.offline.analysis.run import Analyser, Findings
from relay.offline.merge.gather import MergeError
from relay.offline.merge.output import is_edited, sealed
from relay.offline.report import headline

DRAFT = "bays.toml"
LOGGED_EVERY_S = 5  # of progress, where standard error is no terminal


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...", type=click.Path(path_type=Path))
@click.option(
    "--bays",
    "bay_path",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The station's bay file. If there is none yet, it is drafted.",
)
@click.option(
    "-o",
    "--output",
    default="reports",
    show_default=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for the reports.",
)
@encoding_option
@json_option
def command(
    sources: tuple[Path, ...], bay_path: Path | None, output: Path, encoding: str | None, as_json: bool
) -> None:
    """Sort the bays' records into events, and give each a verdict and a report.

    Each SOURCE is a COMTRADE file, a folder or a zip, of any number of one station's events.

    The exit status is 1 if a file could not be used or a ratio is needed, and 2 for a bad bay file. With
    --json, each event gives a line with the keys of `linesel replay` and these. A file of no known event
    gives `record` and `error`.

    \b
    record, report     The event's name, and its report's path
    section            Its bus section
    time               Of the trigger, by the median of the relays' clocks
    records            Those that were used
    left_out           Each other one: record, cause (see `linesel merge`), text
    missing            Feeders that have no usable record
    turned, weak       Feeders that were reversed, and those without a voltage
    guessed, needs     What was guessed, and what the bay file must give
    summary, advice    The headline; if not located, candidate, cause and next_step
    """
    bay_file, progress = checked_bays(bay_path), _Progress()
    try:
        found = Analyser(output, encoding).run(sources, bay_file, progress.show)
    except MergeError as error:
        raise Failed(error) from None
    finally:
        progress.end()
    results = [outcome.result for outcome in found.outcomes]
    if as_json:
        for result in [*results, *({"record": item.label, "error": item.text} for item in found.unplaced)]:
            say_json(result)
    elif results:
        _show(results)
    for problem in [*(f"{item.label}: {item.text}" for item in found.unplaced), *found.problems]:
        say(f"Error: {problem}", err=True)
    if not results:
        raise Failed("There is no bay record to analyse.")
    _ask(found, bay_path, output)
    sys.exit(bool(found.unplaced or found.problems) or any(outcome.failed for outcome in found.outcomes))


class _Progress:
    def __init__(self) -> None:
        self._shown_s, self._open = time.monotonic(), False

    def show(self, done: int, total: int) -> None:
        text = f"Analysed {done} of {total} records"
        if sys.stderr.isatty():
            click.echo(f"\r{text}", err=True, nl=False)
            self._open = True
        elif time.monotonic() - self._shown_s > LOGGED_EVERY_S or 0 < done == total:
            say(text, err=True)
            self._shown_s = time.monotonic()

    def end(self) -> None:
        if self._open:
            click.echo(err=True)


def _show(results: list[dict[str, Any]]) -> None:
    rows = (
        (
            (result["time"] or "undated").replace("T", " ")[:19],
            headline.word(result),
            headline.places(result),
            str(len(result["records"])),
            result["report"],
        )
        for result in results
    )
    say_table(("Time", "Verdict", "Fault on", "Records", "Report"), rows)
    when: dict[str, list[str]] = {}
    for result in results:
        said = [f"Left out {item['record']}: {item['text']}." for item in result["left_out"]]
        said += result["warnings"] + (result["advice"]["sentences"] if result["advice"] else [])
        for text in said:
            when.setdefault(text, []).append(result["record"])
    for text, names in when.items():
        say(f"{names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}: {text}", err=True)


def _ask(found: Findings, bay_path: Path | None, output: Path) -> None:
    """Drafts the bay file if there is none, and says what it lacks."""
    path = bay_path or output / DRAFT
    try:
        if not (bay_path.exists() if bay_path else is_edited(path)):
            text = bay_file_text(found.outcomes).encode(errors="replace")
            write_whole(path, text if bay_path else sealed(text))
            say(f"Drafted the bay file {path}. To use it: --bays {shlex.quote(str(path))}", err=True)
        elif not bay_path:
            say(f"{path} has been edited, and is used only with: --bays {shlex.quote(str(path))}", err=True)
    except OSError as error:
        say(f"Warning: the bay file {path} cannot be drafted: {error.strerror}.", err=True)
    if needs := dict.fromkeys(str(need) for outcome in found.outcomes for need in outcome.needs):
        say(f"Fill in {', '.join(needs)} in {path}, and run this again with --bays.", err=True)
