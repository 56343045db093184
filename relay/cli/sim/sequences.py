"""linesel-sim sequences"""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import track

from relay.cli.common import Failed
from relay.core.summary import describe
from relay.lab.sequences import campaign
from relay.lab.sequences.play import play
from relay.lab.sequences.sequence import load_sequence
from relay.lab.sequences.verdict import judge
from settings.text import printable


@click.command("sequences")
@click.argument("files", metavar="[FILE]...", nargs=-1, type=click.Path(dir_okay=False, path_type=Path))
@click.option("--cases", type=click.IntRange(1, 1_000_000), default=200, show_default=True)
@click.option("--first-seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--jobs", type=click.IntRange(1, 1024), help="Worker processes.  [default: one a core]")
@click.option(
    "--failures",
    type=click.Path(file_okay=False, path_type=Path),
    default="sequence-failures",
    show_default=True,
    help="The folder that gets a file for each failure, as it comes.",
)
@click.option("--shrink/--no-shrink", default=True, help="Shorten each failure first. On by default.")
@click.option("--json", "as_json", is_flag=True, help="One JSON object: the summary, or one for each FILE.")
def command(
    files: tuple[Path, ...],
    cases: int,
    first_seed: int,
    jobs: int | None,
    failures: Path,
    shrink: bool,
    as_json: bool,
) -> None:
    """Run the whole protection process through seeded sequences of troubles, or replay FILEs of them.

    The exit status is 1 if any breaks an invariant.
    """
    if files:
        sys.exit(int(sum(not _replay(path, as_json) for path in files) > 0))
    results = []
    running = campaign.run_seeds(range(first_seed, first_seed + cases), jobs, shrink)
    try:
        for result in track(running, "Running", cases, console=Console(stderr=True)):
            results.append(result)
            if result.file_text:
                _keep(
                    result.file_text,
                    failures / f"{'broken' if result.judgement.broken else 'selector'}-{result.seed}.toml",
                )
    except KeyboardInterrupt:
        click.echo(f"Stopped after {len(results)} of {cases} sequences.", err=True)
    summary = campaign.summary(results)
    click.echo(json.dumps(summary) if as_json else _in_words(summary))
    sys.exit(int(bool(summary["failed"]) or len(results) < cases))


def _keep(text: str, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise Failed(f"{path} cannot be written: {error.strerror}.") from None
    click.echo(printable(f"Wrote {path}"), err=True)


def _in_words(summary: dict[str, Any]) -> str:
    lines = [f"{summary['sequences']} sequences, of which {len(summary['failed'])} broke an invariant."]
    lines += [f"  {name:26} {count}" for name, count in summary["broken"].items()]
    lines.append(f"A selector named the wrong place in {len(summary['selector_wrong'])}.")
    excused = ", ".join(f"{why} {count}" for why, count in summary["excused"].items()) or "none"
    lines.append(
        f"Every fault was gone at the end of {summary['cleared']}. Overdue faults were excused: {excused}."
    )
    return "\n".join(lines)


def _replay(path: Path, as_json: bool) -> bool:
    """True if every invariant holds."""
    sequence = load_sequence(path)
    history = play(sequence)
    judgement = judge(sequence, history)
    if as_json:
        click.echo(json.dumps({"file": str(path), **asdict(judgement)}))
        return not judgement.broken
    lines = [(fault.at_s, "plant", f"earth fault on {fault.place}") for fault in sequence.fault]
    for trouble in sequence.trouble:
        lines.append((trouble.at_s, "plant", f"{trouble.kind} begins"))
        lines += [(trouble.end_s, "plant", f"{trouble.kind} ends")] * bool(trouble.duration_s)
    lines += [(at_s, "relay", describe(event)) for at_s, event in history.events]
    lines += [(at_s, "relay", "New settings are in force.") for at_s in history.reloaded_s]
    lines += [
        (o.time_s, "bay", f"{o.feeder} is told to {'close' if o.closes else 'open'}") for o in history.orders
    ]
    for time_s, side, text in sorted(dict.fromkeys(lines), key=lambda line: line[0]):
        click.echo(printable(f"{time_s:7.3f} s  {side:5}  {text}"))
    found = [f"{name} is broken: {text}" for name, text in judgement.broken.items()]
    found += [f"a selector named the wrong place: {text}" for text in judgement.selector_wrong.values()]
    click.echo(printable(f"{path}: {'; '.join(found) or 'every invariant holds'}"))
    return not judgement.broken
