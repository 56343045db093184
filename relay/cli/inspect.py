"""linesel inspect"""

import sys
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import click
import numpy as np

from protocols import comtrade, ethernet, pcap
from protocols.packed import unpacked
from protocols.survey import is_cut, survey, without_copies
from relay.cli.common import encoding_option, json_option, say, say_json, say_table
from relay.cli.stream_tables import heard_twice, show_streams
from relay.offline.merge.gather import Gatherer, MergeError, RecordFile
from settings.text import significant

MOST_FRAMES = 500_000  # of a capture; the survey holds them all


@click.command()
@click.argument("records", nargs=-1, required=True, metavar="RECORD...")
@encoding_option
@json_option
def command(records: tuple[str, ...], encoding: str | None, as_json: bool) -> None:
    """List the channels and timing of COMTRADE records, or the streams of captures."""
    failed = False
    for path in records:
        for facts in _each_record(path, encoding):
            failed |= "error" in facts
            (say_json if as_json else _show)(facts)
    sys.exit(failed)


def _each_record(source: str, encoding: str | None) -> Iterator[dict[str, Any]]:
    if Path(source).suffix.lower() != ".zip":
        yield _inspected(RecordFile(source, Path(source)), encoding)
        return
    with tempfile.TemporaryDirectory(prefix="linesel-inspect-") as scratch:
        try:
            files = Gatherer(Path(scratch)).gather([Path(source)])
        except MergeError as error:
            files = [RecordFile(source, Path(source), str(error))]
        yield from (_inspected(file, encoding) for file in files)


def _inspected(file: RecordFile, encoding: str | None) -> dict[str, Any]:
    if file.problem:
        return {"record": file.label, "error": file.problem}
    try:
        with unpacked(file.path) as path:
            is_capture = path.is_file() and pcap.is_capture(path)
            found = _capture_facts(path) if is_capture else _facts(comtrade.read(path, encoding))
    except (comtrade.ComtradeError, pcap.CaptureError) as error:
        found = {"error": str(error)}
    return {"record": file.label, **found}


def _capture_facts(path: Path) -> dict[str, Any]:
    warnings: list[str] = []
    frames = list(islice(_process_bus_frames(path, warnings), MOST_FRAMES + 1))
    if len(frames) > MOST_FRAMES:
        frames.pop()
        warnings.append(f"Only the first {MOST_FRAMES} SV and GOOSE frames were looked at.")
    single = list(without_copies(frames))
    streams, malformed = survey(single)
    if malformed:
        warnings.append(f"{malformed} malformed frames were left out.")
    cut = [len(frame) for _, frame in frames if is_cut(frame)]
    if by_capture := len(cut) > 1 and len({*cut}) == 1:
        warnings.append(
            f"The capture cut its frames at {cut[0]} bytes: capture them whole, as with tcpdump -s 0."
        )
    if copies := len(frames) - len(single):
        warnings.append(heard_twice(copies))
    if not streams and not by_capture:
        warnings.append("The capture holds no SV or GOOSE stream.")
    times_s = [time_s for time_s, _ in frames] or [0]
    duration_s = round(max(times_s) - min(times_s), 6)
    return {"frames": len(frames), "duration_s": duration_s, "warnings": warnings, "streams": streams}


def _process_bus_frames(path: Path, warnings: list[str]) -> Iterator[tuple[float, bytes]]:
    try:
        for time_s, frame in pcap.read(path):
            if ethernet.ether_type(frame) in (ethernet.SV, ethernet.GOOSE):
                yield time_s, frame
    except pcap.CutShortError as error:
        warnings.append(str(error))


def _facts(record: comtrade.Record) -> dict[str, Any]:
    peaks = np.fmax.reduce(np.abs(record.analog), axis=0).tolist()
    return {
        "station": record.station,
        "device": record.device,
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
                "phase": channel.phase,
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
    if "streams" in facts:
        say(f"{facts['record']}: {facts['frames']} SV and GOOSE frames, {facts['duration_s']:g} s")
        show_streams(facts["streams"])
    else:
        _show_channels(facts)
    for warning in facts["warnings"]:
        say(f"Warning: {warning}", err=True)


def _show_channels(facts: dict[str, Any]) -> None:
    rate = f"{significant(facts['rate_hz'], 6)} samples/s" if facts["rate_hz"] else "uneven rate"
    say(
        f"{facts['record']}: {facts['samples']} samples, {facts['duration_s']:g} s, {rate}, {facts['encoding']}"
    )
    rows = (
        (
            f"#{n}",
            c["name"],
            "" if c["peak"] is None else significant(c["peak"], 6),
            c["unit"],
            significant(c["ratio"], 6),
        )
        for n, c in enumerate(facts["analog"], 1)
    )
    say_table(("", "Analog channel", "Peak as stored", "Unit", "Ratio to primary"), rows)
    if facts["digital"]:
        say_table(("", "Digital channel"), ((f"#{n}", c["name"]) for n, c in enumerate(facts["digital"], 1)))
