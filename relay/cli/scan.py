"""linesel scan"""

import time

import click

from protocols.ethernet import GOOSE, SV
from protocols.link import LinkError
from protocols.ring import Ring
from protocols.survey import survey, without_copies
from relay.cli.common import Failed, json_option, say, say_json
from relay.cli.stream_tables import heard_twice, show_streams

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
    single = list(without_copies(frames))
    entries, malformed = survey(single)
    for entry in entries if as_json else ():
        say_json(entry)
    if not as_json:
        show_streams(entries)
    if copies := len(frames) - len(single):
        say(heard_twice(copies), err=True)
    if malformed:
        say(f"{malformed} malformed frames were left out.", err=True)
    if not entries:
        say(f"No SV or GOOSE was heard on {interface} in {seconds:g} s.", err=True)
