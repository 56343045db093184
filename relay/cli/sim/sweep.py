"""`linesel-sim sweep`."""

import json
from pathlib import Path

import click
from rich.console import Console
from rich.progress import track

from relay.cli.sim.options import relay_choices, settings_option
from relay.core.registry import unknown_plugins
from relay.lab import sweep, sweep_report
from sim_ied.cases.catalogue import KINDS
from sim_ied.files import load_scenario


@click.command("sweep")
@click.option("--cases", type=click.IntRange(1, 1_000_000), default=200, show_default=True)
@click.option("--first-seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--kind", "kinds", type=click.Choice(list(KINDS)), multiple=True, help="Only these kinds.")
@click.option("--network", metavar="SCENARIO", help="Use this scenario's plant instead of random ones.")
@settings_option
@click.option("--alone", metavar="SELECTOR", multiple=True, help="Run a selector by itself; `all` for each.")
@click.option("--jobs", type=click.IntRange(1, 1024), help="Worker processes.  [default: one a core]")
@click.option("--json", "as_json", is_flag=True, help="One JSON object for each set of selectors.")
def command(
    cases: int,
    first_seed: int,
    kinds: tuple[str, ...],
    network: str | None,
    settings: Path | None,
    alone: tuple[str, ...],
    jobs: int | None,
    as_json: bool,
) -> None:
    """Run seeded random cases in closed loop. The exit status is 1 if any comes out wrong."""
    plant = load_scenario(network) if network else None
    protection, trip_delay_s = relay_choices(settings)
    if "all" in alone:
        alone = (*protection.selectors, *protection.advisory, *(name for name in alone if name != "all"))
    for chosen in [sweep.alone(protection, name) for name in alone] or [protection]:
        if problems := unknown_plugins(chosen):
            raise ValueError("\n".join(problems))
    variants: list[str | None] = [*dict.fromkeys(alone)] or [None]
    seeds = sweep.seeds(first_seed, cases, kinds, plant)
    work = [sweep.Job(seed, protection, plant, name, trip_delay_s) for name in variants for seed in seeds]
    results = list(track(sweep.sweep(work, jobs), "Sweeping", len(work), console=Console(stderr=True)))
    summaries = [sweep_report.summarise([r for r in results if r.alone == name]) for name in variants]
    if as_json:
        for summary in summaries:
            click.echo(json.dumps(summary))
    elif len(summaries) > 1:
        Console().print(sweep_report.comparison(summaries))
    else:
        Console().print(*sweep_report.tables(summaries[0]), sep="\n")
    raise SystemExit(int(any(summary["wrong"] for summary in summaries)))
