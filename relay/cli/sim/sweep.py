"""linesel-sim sweep and tally"""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, TextIO

import click
from rich.console import Console
from rich.progress import track
from rich.table import Table
from rich.text import Text

from relay.cli.common import Failed
from relay.cli.sim.options import no_permit_option, reclosing_option, relay_choices, settings_option
from relay.core.registry import unknown_plugins
from relay.lab import accuser, sweep, sweep_compare, sweep_report
from sim_ied.cases.catalogue import KINDS
from sim_ied.files import load_scenario

_json_option = click.option(
    "--json", "as_json", is_flag=True, help="One JSON object for each set of selectors."
)
_against_option = click.option(
    "--against",
    metavar="ROWS",
    multiple=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="Compare case by case with the rows of another sweep.",
)


@click.command("sweep")
@click.option("--cases", type=click.IntRange(1, 1_000_000), default=200, show_default=True)
@click.option("--first-seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--kind", "kinds", type=click.Choice(list(KINDS)), multiple=True, help="Only these kinds.")
@click.option("--network", metavar="SCENARIO", help="Use this scenario's plant instead of random ones.")
@settings_option
@click.option("--alone", metavar="SELECTOR", multiple=True, help="Run a selector by itself; `all` for each.")
@click.option(
    "--accuse", is_flag=True, help="Test the permit with a selector that accuses every healthy feeder."
)
@no_permit_option
@reclosing_option
@click.option("--jobs", type=click.IntRange(1, 1024), help="Worker processes.  [default: one a core]")
@click.option(
    "--rows",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    help="Write each case to this new file as it ends, as a line of JSON; - for standard output.",
)
@_against_option
@_json_option
def command(
    cases: int,
    first_seed: int,
    kinds: tuple[str, ...],
    network: str | None,
    settings: Path | None,
    alone: tuple[str, ...],
    accuse: bool,
    no_permit: bool,
    reclosing: bool,
    jobs: int | None,
    rows: Path | None,
    against: tuple[Path, ...],
    as_json: bool,
) -> None:
    """Run seeded random cases in closed loop. The exit status is 1 if any is wrong or opens a healthy feeder."""
    if accuse and alone:
        raise click.UsageError("--accuse brings its own selector, and does not go with --alone.")
    others = _rivals(against)  # read first, so that a bad file costs no sweep
    plant = load_scenario(network) if network else None
    protection, trip_delay_s = relay_choices(settings)
    if "all" in alone:
        alone = (*protection.selectors, *protection.advisory, *(name for name in alone if name != "all"))
    for chosen in [sweep.alone(protection, name) for name in alone] or [protection]:
        if problems := unknown_plugins(chosen):
            raise ValueError("\n".join(problems))
    variants: list[str | None] = [*dict.fromkeys(alone)] or [accuser.NAME if accuse else None]
    seeds = sweep.seeds(first_seed, cases, kinds, plant)
    work = [
        sweep.Job(seed, protection, plant, name, trip_delay_s, not no_permit, accuse, reclosing)
        for seed in seeds
        for name in variants
    ]
    results = []
    with _row_file(rows) as file:
        try:
            for result in track(sweep.sweep(work, jobs), "Sweeping", len(work), console=Console(stderr=True)):
                results.append(result)
                if file:
                    print(result.to_json(), file=file, flush=True)
        except KeyboardInterrupt:
            click.echo(f"Stopped after {len(results)} of {len(work)} cases.", err=True)
    _report(results, others, as_json or str(rows) == "-", complete=len(results) == len(work))


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(dir_okay=False, path_type=Path))
@_against_option
@_json_option
def tally(files: tuple[Path, ...], against: tuple[Path, ...], as_json: bool) -> None:
    """Count the rows that sweeps have written, finished or not. A case that is there twice counts once."""
    _report(_read(files), _rivals(against), as_json)


def _read(files: Sequence[Path]) -> list[sweep.Result]:
    return list({(r.seed, r.alone): r for path in files for r in sweep_report.read_rows(path)}.values())


def _rivals(files: Sequence[Path]) -> list[sweep.Result]:
    results = _read(files)
    if files and len({result.alone for result in results}) != 1:
        raise ValueError("--against needs at least one row, and all of them of one set of selectors")
    return results


@contextmanager
def _row_file(path: Path | None) -> Iterator[TextIO | None]:
    if path is None or str(path) == "-":
        yield sys.stdout if path else None
        return
    try:
        with path.open("x", encoding="utf-8") as file:
            yield file
    except OSError as error:
        raise Failed(f"{path} cannot be written: {error.strerror}.") from None


def _report(
    results: Sequence[sweep.Result], others: Sequence[sweep.Result], as_json: bool, complete: bool = True
) -> NoReturn:
    if not results:
        raise Failed("No case was run to its end.")
    variants = dict.fromkeys(result.alone for result in results)
    summaries = [_summary([r for r in results if r.alone == name], others) for name in variants]
    if as_json:
        for summary in summaries:
            click.echo(json.dumps(summary))
    else:
        Console().print(*_tables(summaries), sep="\n")
    raise SystemExit(int(not complete or any(map(_failed, summaries))))


def _summary(results: Sequence[sweep.Result], others: Sequence[sweep.Result]) -> dict[str, Any]:
    summary = sweep_report.summarise(results)
    if summary["alone"] == accuser.NAME:
        summary["accused"] = sweep_report.accusation(summary)
    if others:
        summary["against"] = sweep_compare.compare(results, others)
    return summary


def _tables(summaries: Sequence[dict[str, Any]]) -> Iterator[Table | Text]:
    if len(summaries) > 1:
        yield sweep_report.comparison(summaries)
    elif "accused" in summaries[0]:
        yield from sweep_report.accusation_tables(summaries[0]["accused"])
    else:
        yield from sweep_report.tables(summaries[0])
    for summary in summaries:
        if "against" in summary:
            yield from sweep_compare.tables(summary["against"], summary["alone"])


def _failed(summary: dict[str, Any]) -> bool:
    """The accuser's selections are wrong by design."""
    wrong = summary["errors"]["crash"] if "accused" in summary else summary["wrong"]
    return bool(wrong or summary["healthy_opened"])
