"""linesel inspect"""

import sys
from typing import Any

import click
import numpy as np

from protocols import comtrade
from relay.cli.common import encoding_option, json_option, say, say_json, say_table


@click.command()
@click.argument("records", nargs=-1, required=True, metavar="RECORD...")
@encoding_option
@json_option
def command(records: tuple[str, ...], encoding: str | None, as_json: bool) -> None:
    """List the channels and timing of COMTRADE records."""
    failed = False
    for path in records:
        try:
            facts = {"record": path, **_facts(comtrade.read(path, encoding))}
        except comtrade.ComtradeError as error:
            facts, failed = {"record": path, "error": str(error)}, True
        (say_json if as_json else _show)(facts)
    sys.exit(failed)


def _facts(record: comtrade.Record) -> dict[str, Any]:
    peaks = np.fmax.reduce(np.abs(record.analog), axis=0).tolist()
    return {
        "station": record.station,
        "start": record.start and record.start.isoformat(),
        "samples": len(record.times_s),
        "duration_s": round(record.duration_s, 9),
        "rate_hz": record.rate_hz,
        "frequency_hz": record.frequency_hz,
        "encoding": record.encoding,
        "warnings": record.warnings,
        "analog": [
            {
                "name": channel.name,
                "unit": channel.unit,
                "peak": None if np.isnan(peak) else peak,
                "ratio": channel.ratio,
            }
            for channel, peak in zip(record.analog_channels, peaks, strict=True)
        ],
        "digital": [{"name": name} for name in record.digital_channels],
    }


def _show(facts: dict[str, Any]) -> None:
    if "error" in facts:
        say(f"Error: {facts['record']}: {facts['error']}", err=True)
        return
    rate = f"{facts['rate_hz']:g} samples/s" if facts["rate_hz"] else "uneven rate"
    say(
        f"{facts['record']}: {facts['samples']} samples, {facts['duration_s']:g} s, {rate}, {facts['encoding']}"
    )
    rows = (
        (f"#{n}", c["name"], "" if c["peak"] is None else f"{c['peak']:.6g}", c["unit"], f"{c['ratio']:g}")
        for n, c in enumerate(facts["analog"], 1)
    )
    say_table(("", "Analog channel", "Peak as stored", "Unit", "Ratio to primary"), rows)
    if facts["digital"]:
        say_table(("", "Digital channel"), ((f"#{n}", c["name"]) for n, c in enumerate(facts["digital"], 1)))
    for warning in facts["warnings"]:
        say(f"Warning: {warning}", err=True)
