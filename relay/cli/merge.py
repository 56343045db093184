"""linesel merge"""

import shlex
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import click

from protocols import comtrade
from protocols.comtrade.reader import read_header
from relay.cli.common import Failed, checked_bays, encoding_option, json_option, say, say_json, say_table
from relay.offline.first_settings.from_record import MOST_FEEDERS
from relay.offline.merge.bay_record import BayRecord, bay_record
from relay.offline.merge.by_current import place_by_current
from relay.offline.merge.event import Aligned, LeftOut, clock_ahead_s, one_event, without_copies
from relay.offline.merge.gather import Gatherer, MergeError, RecordFile
from relay.offline.merge.merged import DEVICE, MergedRecord
from relay.offline.merge.naming import Origin, bay_names
from relay.offline.merge.output import write
from relay.offline.merge.section_event import SectionEvent
from settings.bays import BayFile
from settings.layout import Earthing
from settings.load import SettingsError, parse_settings

_HEADINGS = ("Feeder", "Record", "Samples/s", "Clock offset, s", "Drift, ppm", "Voltage mismatch")


@click.command()
@click.argument("sources", nargs=-1, required=True, metavar="RECORD...", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", required=True, type=click.Path(dir_okay=False, path_type=Path), help="The .cfg file."
)
@click.option(
    "--feeders",
    type=click.IntRange(1, MOST_FEEDERS),
    help="How many feeders the section has. Only if all are there can a bus fault be named.",
)
@click.option("--rated-kv", type=click.FloatRange(1, 72.5), help="By default taken from the records.")
@click.option(
    "--earthing", type=click.Choice(get_args(Earthing)), help="By default guessed from the records."
)
@click.option(
    "--bays",
    "bay_path",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The station's bay file, as `linesel analyse` drafts it.",
)
@click.option("--force", is_flag=True, help="Overwrite edited settings, or a record that no merge wrote.")
@encoding_option
@json_option
def command(
    sources: tuple[Path, ...],
    output: Path,
    feeders: int | None,
    rated_kv: float | None,
    earthing: str | None,
    bay_path: Path | None,
    force: bool,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Join several bays' records of one event into one record, with settings beside it.

    Each RECORD is a COMTRADE file, a folder or a zip.

    The result has the fastest bay's rate but the slowest bay's bandwidth, because a transient that a slow
    bay could not record would make it look faulty. Two events with the same U0, on clocks that agree,
    cannot be told apart.

    Each bay's line gives how far its clock is ahead of the reference's (offset_s), how much faster it
    samples (drift_ppm), what is left between the two voltages (mismatch), and where it begins (starts_s). A
    record is left out for one of these causes, of which the last three make the exit status 1:

    \b
    other_event   Its U0 is of another event or section
    ambiguous     It fits as well at another time
    copy          It repeats another record, or is an earlier merge
    unreadable    It is damaged
    unusable      It is too short, or nothing fixes its time
    needs_ratio   It holds secondary values, and the bay file gives no ratio
    """
    if output.suffix.lower() != ".cfg":
        raise click.BadParameter("it must end in .cfg", param_hint="--output")
    given = {key: value for key, value in (("rated_kv", rated_kv), ("earthing", earthing)) if value}
    bay_file = checked_bays(bay_path).model_copy(update=given)
    left_out: list[LeftOut] = []
    try:
        event = SectionEvent(_aligned(sources, encoding, bay_file, left_out), left_out, bay_file)
        left_out, merged = event.left_out, event.merged
        text, provenance = event.settle(output.name, {}, feeders)
        write(merged.record, text + provenance.as_comment(), output, force)
    except MergeError as error:
        _say_left_out(left_out)
        raise Failed(error) from None
    complete = event.complete
    facts = _facts(output, event.aligned, merged) | {
        "warnings": provenance.cautions,
        "turned": list(provenance.turned),
        "left_out": list(map(asdict, left_out)),
        "all_feeders_measured": complete,
    }
    _say_left_out(left_out)
    (say_json if as_json else _show)(facts)
    if not complete:
        why = (
            f"{len(merged.feeders)} of {feeders} feeders are here"
            if feeders
            else "A bay may be missing (see --feeders)"
        )
        say(f"{why}, so a fault on none of these is not called a bus fault.", err=True)
    try:
        parse_settings(text, str(output.with_suffix(".toml")))
    except SettingsError as error:
        raise Failed(error) from None
    sys.exit(any(item.cause in ("unreadable", "unusable", "needs_ratio") for item in left_out))


def _aligned(
    sources: tuple[Path, ...], encoding: str | None, bay_file: BayFile, left_out: list[LeftOut]
) -> list[Aligned]:
    bays: list[BayRecord] = []
    with tempfile.TemporaryDirectory(prefix="linesel-merge-") as scratch:
        files = Gatherer(Path(scratch)).gather(sources)
        origins = {file: origin for file in files if (origin := _origin(file, encoding))}
        guessed = bay_names([list(origins.values())]) if origins else {}
        for file in files:
            cause = "unreadable"
            try:
                if file.problem:
                    raise MergeError(file.problem)
                record, cause = comtrade.read(file.path, encoding), "unusable"
                if record.device == DEVICE:
                    left_out.append(LeftOut(file.label, "copy", "it is the result of an earlier merge"))
                else:
                    origin = origins[file]
                    listed = bay_file.bay_recorded_as(guessed[origin], *origin.aliases)
                    kv = bay_file.section_named(listed.section if listed else "I").rated_kv
                    bays.append(bay_record(record, file.label, "", listed, kv))
            except (comtrade.ComtradeError, MergeError) as error:
                left_out.append(LeftOut(file.label, cause, str(error)))
    if not any(bay.has_voltage for bay in bays):
        raise MergeError("There is no record with a voltage to merge.")
    aligned, others = one_event([bay for bay in bays if bay.has_voltage])
    left_out += others
    if len(aligned) == 1 and any(item.cause != "copy" for item in others):
        raise MergeError(f"No record can be lined up with {aligned[0].bay.label}, nor any two of the others.")
    placed = [place_by_current(bay, aligned) for bay in bays if not bay.has_voltage]
    aligned, unplaced = without_copies([*aligned, *placed])
    left_out += unplaced
    return aligned


def _origin(file: RecordFile, encoding: str | None) -> Origin | None:
    try:
        header = read_header(file.path, encoding)
    except comtrade.ComtradeError:
        return None  # reading it whole will say why
    return Origin(file.label, header.station, header.device)


def _facts(output: Path, aligned: list[Aligned], merged: MergedRecord) -> dict[str, Any]:
    bays = []
    for item in merged.in_order:
        ahead_s = clock_ahead_s(aligned[0].bay, item)
        bays.append(
            {
                "record": item.bay.label,
                "feeders": [feeder.name for feeder in merged.feeders if feeder.source is item],
                "rate_hz": item.bay.rate_hz,
                "offset_s": None if ahead_s is None else round(ahead_s, 6),
                "starts_s": round(item.fit.offset_s - merged.first_s, 7),
                "drift_ppm": round(-1e6 * item.fit.drift),
                "mismatch": round(item.fit.mismatch, 5),
            }
        )
    return {
        "record": str(output),
        "duration_s": round(merged.record.duration_s, 6),
        "reference": aligned[0].bay.label,
        "bays": bays,
    }


def _say_left_out(left_out: list[LeftOut]) -> None:
    for item in left_out:
        say(f"Left out {item.label}: {item.text}.", err=True)


def _show(facts: dict[str, Any]) -> None:
    rows = (
        (
            "\n".join(bay["feeders"]),
            bay["record"],
            f"{bay['rate_hz']:g}",
            "" if bay["offset_s"] is None else f"{bay['offset_s']:+.6f}",
            f"{bay['drift_ppm']:+d}",
            "reference" if bay["record"] == facts["reference"] else f"{bay['mismatch']:.2%}",
        )
        for bay in facts["bays"]
    )
    say_table(_HEADINGS, rows)
    for warning in facts["warnings"]:
        say(f"Warning: {warning}", err=True)
    say(
        f"Wrote {facts['duration_s']:.3f} s with its settings. Next: linesel replay {shlex.quote(facts['record'])}"
    )
