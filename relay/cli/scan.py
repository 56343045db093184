"""linesel scan"""

import time
from typing import Any

import click

from protocols.ethernet import GOOSE, SV
from protocols.link import LinkError
from protocols.ring import Ring
from protocols.survey import survey
from relay.cli.common import Failed, json_option, say, say_json, say_table

MOST_FRAMES = 500_000
_SLOTS = {SV: 32_000, GOOSE: 2000}


@click.command()
@click.argument("interface")
@click.option(
    "--seconds", default=3.0, type=click.FloatRange(0.1, 60), show_default=True, help="How long to listen."
)
@json_option
def command(interface: str, seconds: float, as_json: bool) -> None:
    """List the SV and GOOSE streams heard on an interface. Nothing is sent."""
    try:
        rings = [Ring(interface, ether_type, slots) for ether_type, slots in _SLOTS.items()]
    except LinkError as error:
        raise Failed(error) from None
    if not rings[0].link_up():
        raise Failed(f"The link of {interface} is down: check the cable, and `ip link set {interface} up`.")
    frames: list[tuple[float, bytes]] = []
    until_s = time.monotonic() + seconds
    while time.monotonic() < until_s:
        time.sleep(0.005)
        for ring in rings:
            taken = ring.copies()
            frames += taken if len(frames) < MOST_FRAMES or ring is rings[1] else []
    entries, malformed = survey(frames)
    for entry in entries if as_json else ():
        say_json(entry)
    if not as_json:
        _show(entries)
    if malformed:
        say(f"{malformed} malformed frames were left out.", err=True)
    if not entries:
        say(f"No SV or GOOSE was heard on {interface} in {seconds:g} s.", err=True)


def _show(entries: list[dict[str, Any]]) -> None:
    shared = {"appid": "APPID", "destination": "To", "conf_rev": "confRev", "values": "Values"}
    tables = {
        "sv": {
            "name": "svID",
            **shared,
            "rate_hz": "Samples/s",
            "asdus": "ASDUs",
            "sync": "Sync",
            "quality": "Quality",
            "lost": "Lost",
        },
        "goose": {"name": "gocbRef", **shared, "st_num": "stNum", "frames": "Frames"},
    }
    for kind, columns in tables.items():
        if rows := [[_cell(entry, key) for key in columns] for entry in entries if entry["kind"] == kind]:
            say_table(list(columns.values()), rows)


def _cell(entry: dict[str, Any], key: str) -> str:
    if key == "appid":
        return f"0x{entry[key]:04X}"
    return f"{entry[key]}{' (simulated)' * (key == 'name' and entry['simulated'])}"
