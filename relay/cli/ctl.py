"""linesel ctl"""

from pathlib import Path
from typing import Any

import click

from relay.cli.common import BadSettings, Failed, json_option, say, say_json, say_table
from relay.service import command_words, control_client
from relay.service.messages import Command, SetStrap
from relay.service.station import storage
from settings.station import Storage
from settings.toml_file import SettingsError, parse_toml, read_text, validated

_BREAKER = {True: "closed", False: "open", None: "unknown"}
_SWITCH = {True: "on", False: "off"}


@click.command()
@click.argument("path", metavar="SETTINGS", type=click.Path(path_type=Path))
@click.argument("words", nargs=-1, required=True, metavar="WORDS...")
@json_option
def command(path: Path, words: tuple[str, ...], as_json: bool) -> None:
    """Command the running relay of these settings. Exit status 0 means in force and stored.

    \b
    status                      The mode, the straps, the alarms, and what differs from the file
    reset                       Clear the latched indications
    mode MODE                   on, blocked, test, test/blocked or off
    feeder NAME trip|alarm|off  A feeder's strap; trip puts it back
    wheel-cut on|off            The wheel cut's strap
    reclosing on|off            The reclosing strap
    group NAME                  A setting group; default is the file's own values
    sim on|off                  Take simulated streams (LPHD.Sim)
    """
    try:
        given = None if words == ("status",) else command_words.parse(words)
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    try:
        answer = _ask(path, words)
    except control_client.UnreachableError as error:
        answer, failure = {"refusal": str(error)}, str(error)
    else:
        failure = f"The relay does not confirm {' '.join(words)!r}: {answer['refusal']}."
    status, confirmed = answer.get("status", {}), answer["refusal"] is None
    if as_json:
        say_json({"command": " ".join(words), "confirmed": confirmed, "refusal": answer["refusal"]} | status)
    if not confirmed:
        raise Failed(failure)
    if not as_json:
        _show_confirmed(given, status) if given else _show_status(status)


def _ask(path: Path, words: tuple[str, ...]) -> dict[str, Any]:
    """A relay must take a block while someone is editing its file, so no more of that is read than is needed."""
    unusable = None
    try:
        station = parse_toml(read_text(path), path).get("station")
        table = station.get("storage") if isinstance(station, dict) else None
        named = table.get("directory") if isinstance(table, dict) else None
        place = validated(Storage, {"directory": named}, path)
    except SettingsError as error:
        place, unusable = Storage(), error
    try:
        return control_client.ask(path, storage.candidates(place), words)
    except control_client.NotRunningError:
        if unusable:
            raise BadSettings(unusable) from None
        raise


def _show_confirmed(given: Command, status: dict[str, Any]) -> None:
    say(f"Confirmed: {command_words.spell(given)}")
    for feeder in status.get("feeders", ()):
        if given == SetStrap(feeder["name"], "trip") and feeder["file_mode"] != "trip":
            say(f"{feeder['name']} is still not tripped: its mode in the file is {feeder['file_mode']}.")
    _show_list("Differs from the file", status.get("differences", ()))


def _show_status(status: dict[str, Any]) -> None:
    armed, health = (
        "armed" if status["armed"] else "not armed",
        "healthy" if status["healthy"] else "impaired",
    )
    say(f"{status['name']}: mode {status['mode']}, {armed}, {health}")
    say(
        f"Setting group {status['group']}; wheel-cut strap {_SWITCH[status['wheel_cut']]}; "
        f"reclosing strap {_SWITCH[status['reclosing']]}"
    )
    headings = ("Feeder", "Bus", "In the file", "Strap", "Breaker", "Earth fault", "Reclosing")
    say_table(headings, map(_feeder_row, status["feeders"]))
    if not status["differences"]:
        say("Nothing differs from the file.")
    _show_list("Differs from the file", status["differences"])
    alarms = [alarm["text"] for alarm in status["alarms"]]
    _show_list("Alarms", list(dict.fromkeys(status["impairments"] + alarms)))


def _feeder_row(feeder: dict[str, Any]) -> list[str]:
    fault = "now" if feeder["faulty"] else "since the reset" if feeder["selected_by"] else ""
    named = [feeder[key] for key in ("name", "bus", "file_mode", "strap")]
    return [*named, _BREAKER[feeder["closed"]], fault, feeder["reclosing"].replace("_", " ")]


def _show_list(title: str, lines: list[str]) -> None:
    if lines:
        say("\n  ".join([f"{title}:", *lines]))
