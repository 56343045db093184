"""linesel replay"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click

from relay.cli.common import checked_settings, encoding_option, json_option, say, say_json, say_table
from relay.offline import replay

_HEADINGS = ("Record", "Selected", "Phase", "Ω", "At s", "Nature", "Trips", "Alarms")
_VERDICTS = {"unlocated": "not located", "blocked": "blocked", "no_fault": "no fault"}


@click.command()
@click.argument("records", nargs=-1, required=True, metavar="RECORD...")
@click.option("--settings", type=click.Path(path_type=Path), help="By default the .toml beside each record.")
@click.option("--events", "show_events", is_flag=True, help="Also list every event of each record.")
@encoding_option
@json_option
def command(
    records: tuple[str, ...], settings: Path | None, show_events: bool, encoding: str | None, as_json: bool
) -> None:
    """Show what an armed relay decides on COMTRADE records or SV captures.

    With --json, each record gives a line with these keys. Times are seconds from its first sample.

    \b
    record                 The path as given
    verdict                located, unlocated, blocked or no_fault
    inception_s, nature    Of the first fault: permanent, transient or intermittent
    selections             time_s, bus, feeder (null for the bus), method, phase, resistance_ohm
    trips                  time_s, bus, feeder, reason
    refusals               Trips that the permit refused, each with its row
    open_phases            Broken conductors
    closes, lockouts       What reclosing did
    alarms                 time_s, bus, code, subject, text
    ended_before_delay_s   How long the fault had lasted, if the record ends before its trip
    doubt                  Why no fault was found, although there may have been one
    warnings               What was odd about the file
    events                 With --events
    error                  In place of the rest, if the record cannot be replayed
    """
    work = partial(
        replay.replay,
        settings=checked_settings(settings) if settings else None,
        encoding=encoding,
        events=show_events,
    )
    results = []
    hidden = len(records) == 1 or not sys.stderr.isatty() or (as_json and sys.stdout.isatty())
    with click.progressbar(
        length=len(records), label="Replaying", file=sys.stderr, hidden=hidden, show_pos=True
    ) as bar:
        for result in _on_all_cores(work, records):
            if as_json:
                say_json(result)
            results.append(result)
            bar.update(1)
    if not as_json:
        _show(results)
    sys.exit(any("error" in result for result in results))


def _on_all_cores(work: "partial[dict[str, Any]]", records: tuple[str, ...]) -> Iterator[dict[str, Any]]:
    # Linux has both this count and a safe fork.
    workers = min(len(records), len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else 1
    if workers == 1:
        yield from map(work, records)
        return
    with multiprocessing.get_context("fork").Pool(
        workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)
    ) as pool:
        yield from pool.imap(work, records)


def _show(results: list[dict[str, Any]]) -> None:
    for result in results:
        for event in (event for event in result.get("events", ()) if event["text"]):
            say(f"{Path(result['record']).name} {event['time_s']:9.3f} s  {event['text']}")
    if done := [result for result in results if "error" not in result]:
        say_table(_HEADINGS, map(_row, done))
    for result in results:
        for warning in result.get("warnings", ()):
            say(f"Warning: {result['record']}: {warning}", err=True)
        if "error" in result:
            say(f"Error: {result['record']}: {result['error']}", err=True)


def _row(result: dict[str, Any]) -> list[str]:
    selections = result["selections"]
    return [
        Path(result["record"]).name,
        "\n".join(s["feeder"] or f"bus {s['bus']}" for s in selections) or _VERDICTS[result["verdict"]],
        "\n".join(s["phase"] or "" for s in selections),
        "\n".join("" if s["resistance_ohm"] is None else f"{s['resistance_ohm']:g}" for s in selections),
        "\n".join(f"{s['time_s']:.3f}" for s in selections),
        "until the record ends"
        if result["ended_before_delay_s"] and result["nature"] == "permanent"
        else result["nature"] or "",
        "\n".join(_switching(result)),
        "\n".join(dict.fromkeys(f"{a['code']} {a['subject']}".strip() for a in result["alarms"])),
    ]


def _switching(result: dict[str, Any]) -> list[str]:
    """The trips, and what became of each feeder that is set to reclose, in the order of their times."""
    noted = [(trip, " (wheel cut)" * (trip["reason"] == "wheel_cut")) for trip in result["trips"]]
    noted += [(close, " (reclosed)") for close in result["closes"]]
    noted += [(lockout, " (lockout)") for lockout in result["lockouts"]]
    noted.sort(key=lambda pair: pair[0]["time_s"])
    return [f"{each['feeder']} at {each['time_s']:.3f} s{note}" for each, note in noted]
