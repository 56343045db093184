"""linesel-sim sweep and tally"""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn, TextIO

import click
from rich.console import Console
from rich.progress import track

from relay.cli.common import Failed
from relay.cli.sim.options import no_permit_option, relay_choices, settings_option
from relay.core.registry import unknown_plugins
from relay.lab import sweep, sweep_report
from sim_ied.cases.catalogue import KINDS
from sim_ied.files import load_scenario

_json_option = click.option(
    "--json", "as_json", is_flag=True, help="One JSON object for each set of selectors."
)


@click.command("sweep")
@click.option("--cases", type=click.IntRange(1, 1_000_000), default=200, show_default=True)
@click.option("--first-seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--kind", "kinds", type=click.Choice(list(KINDS)), multiple=True, help="Only these kinds.")
@click.option("--network", metavar="SCENARIO", help="Use this scenario's plant instead of random ones.")
@settings_option
@click.option("--alone", metavar="SELECTOR", multiple=True, help="Run a selector by itself; `all` for each.")
@no_permit_option
@click.option("--jobs", type=click.IntRange(1, 1024), help="Worker processes.  [default: one a core]")
@click.option(
    "--rows",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    help="Write each case to this new file as it ends, as a line of JSON; - for standard output.",
)
@_json_option
def command(
    cases: int,
    first_seed: int,
    kinds: tuple[str, ...],
    network: str | None,
    settings: Path | None,
    alone: tuple[str, ...],
    no_permit: bool,
    jobs: int | None,
    rows: Path | None,
    as_json: bool,
) -> None:
    """Run seeded random cases in closed loop. The exit status is 1 if any is wrong or opens a healthy feeder."""
    plant = load_scenario(network) if network else None
    protection, trip_delay_s = relay_choices(settings)
    if "all" in alone:
        alone = (*protection.selectors, *protection.advisory, *(name for name in alone if name != "all"))
    for chosen in [sweep.alone(protection, name) for name in alone] or [protection]:
        if problems := unknown_plugins(chosen):
            raise ValueError("\n".join(problems))
    variants: list[str | None] = [*dict.fromkeys(alone)] or [None]
    seeds = sweep.seeds(first_seed, cases, kinds, plant)
    work = [
        sweep.Job(seed, protection, plant, name, trip_delay_s, not no_permit)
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
    _report(results, as_json or str(rows) == "-", complete=len(results) == len(work))


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(dir_okay=False, path_type=Path))
@_json_option
def tally(files: tuple[Path, ...], as_json: bool) -> None:
    """Count the rows that sweeps have written, finished or not. A case that is there twice counts once."""
    results = {(r.seed, r.alone): r for path in files for r in sweep_report.read_rows(path)}
    _report(list(results.values()), as_json)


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


def _report(results: Sequence[sweep.Result], as_json: bool, complete: bool = True) -> NoReturn:
    if not results:
        raise Failed("No case was run to its end.")
    variants = dict.fromkeys(result.alone for result in results)
    summaries = [sweep_report.summarise([r for r in results if r.alone == name]) for name in variants]
    if as_json:
        for summary in summaries:
            click.echo(json.dumps(summary))
    elif len(summaries) > 1:
        Console().print(sweep_report.comparison(summaries))
    else:
        Console().print(*sweep_report.tables(summaries[0]), sep="\n")
    raise SystemExit(
        int(not complete or any(summary["wrong"] or summary["healthy_opened"] for summary in summaries))
    )
