"""linesel station"""

from pathlib import Path
from typing import Any

import click

from relay.cli.common import (
    BadSettings,
    Failed,
    checked_settings,
    encoding_option,
    json_option,
    say,
    say_json,
    say_table,
)
from relay.core.knowledge import StationKnowledge
from relay.core.knowledge.stored_form import KnowledgeError
from relay.offline import history
from relay.service import knowledge_store
from relay.station_picture import arming
from relay.station_picture.picture import as_tables, station_picture
from settings.model import Settings


@click.command()
@click.argument("source", type=click.Path(exists=True, path_type=Path))
@click.option(
    "--settings",
    "settings_path",
    type=click.Path(path_type=Path),
    help="For a folder. By default the .toml files beside its records.",
)
@encoding_option
@json_option
def command(source: Path, settings_path: Path | None, encoding: str | None, as_json: bool) -> None:
    """Show what the relay knows of a station, and what stands in the way of arming it.

    SOURCE is the relay's settings file or storage folder, or a folder of one station's old records.
    """
    if not source.is_dir() and (settings_path or source.suffix.lower() != ".toml"):
        raise click.BadParameter("give a folder, or a settings file without --settings.", param_hint="SOURCE")
    settings_path = settings_path if source.is_dir() else source
    settings = checked_settings(settings_path) if settings_path else None
    try:
        if settings and not source.is_dir():
            from relay.service.station import storage  # only Linux has a running relay

            folders = storage.candidates(settings.station.storage)
            picture = _from_store(next(filter(_is_storage, folders), folders[0]), settings)
        elif _is_storage(source):
            picture = _from_store(source, settings)
        else:
            picture = _from_records(source, settings, encoding)
    except OSError as error:
        raise Failed(f"{error.filename or source} cannot be read: {error.strerror}.") from None
    if as_json:
        say_json(picture)
    else:
        _show(picture)
    if any("error" in record for record in picture.get("records", ())):
        raise SystemExit(1)


def _is_storage(folder: Path) -> bool:
    try:
        from relay.service.station.storage import JOURNAL
    except ImportError:  # no relay runs on this system, but its store may have been copied here
        return (folder / knowledge_store.FILE).exists()
    return any((folder / name).exists() for name in (knowledge_store.FILE, JOURNAL))


def _from_store(folder: Path, whole: Settings | None) -> dict[str, Any]:
    settings, warnings = whole or _newest_records_settings(folder), []
    try:
        knowledge = knowledge_store.read(folder)
    except FileNotFoundError:
        knowledge = StationKnowledge()
        warnings.append(f"The relay has stored nothing in {folder} yet.")
    except KnowledgeError as error:
        raise Failed(f"{folder / knowledge_store.FILE} cannot be used, because {error}.") from None
    if changed := knowledge.fit(settings):
        warnings.append(
            f"What is stored of {', '.join(changed)} was learned under other settings, and is left out."
        )
    picture = station_picture(settings, knowledge, arming.output_obstacles(whole) if whole else ())
    return {"warnings": warnings} | picture


def _newest_records_settings(folder: Path) -> Settings:
    if newest := max(folder.glob("files/COMTRADE/*.toml"), default=None):
        return checked_settings(newest)
    raise BadSettings(f"{folder} has no fault record to take the settings from: name them with --settings.")


def _from_records(folder: Path, settings: Settings | None, encoding: str | None) -> dict[str, Any]:
    if not (paths := history.records_in(folder)):
        raise Failed(f"{folder} holds neither a relay's storage nor COMTRADE records (.cfg or .cff).")
    if settings is None and len(files := list(folder.glob("*.toml"))) == 1:
        settings = checked_settings(files[0])
    learned = history.learn(paths, settings, encoding)
    errors = [f"{result['record']}: {result['error']}" for result in learned.results if "error" in result]
    if learned.settings is None:
        raise Failed(f"No record in {folder} can be replayed. {errors[0]}")
    records = [
        {key: result[key] for key in ("record", "error", "verdict", "nature") if key in result}
        | {"feeders": [selection["feeder"] for selection in result.get("selections", ())]}
        for result in learned.results
    ]
    picture = station_picture(learned.settings, learned.knowledge, learned.obstacles)
    return {"warnings": errors + learned.warnings, "records": records} | picture


def _show(picture: dict[str, Any]) -> None:
    for warning in picture["warnings"]:
        say(f"Warning: {warning}", err=True)
    if records := picture.get("records"):
        say_table(("Record", "Verdict", "Fault"), map(_record_row, records))
    shown = as_tables(picture)
    for table in shown["tables"]:
        rows = (
            [c["text"] + (f" [{c['source']}]" if "source" in c else "") for c in row] for row in table["rows"]
        )
        say_table(table["headings"], rows)
    for number, text in enumerate(shown["sources"], 1):
        say(f"[{number}] {text}")
    for title, lines in (("Worth a look:", shown["remarks"]), ("In the way of arming:", shown["obstacles"])):
        for line in ["", title, *(f"- {line}" for line in lines)] if lines else ():
            say(line)
    if not shown["obstacles"]:
        say("")
        say("Nothing that the relay can see stands in the way of arming.")


def _record_row(record: dict[str, Any]) -> tuple[str, str, str]:
    places = ", ".join(feeder or "the bus" for feeder in record["feeders"])
    fault = " on ".join(filter(None, [record.get("nature"), places]))
    return record["record"], record.get("verdict", "unreadable").replace("_", " "), fault
