"""linesel bench"""

from collections.abc import Iterator
from typing import Any

import click

from protocols.link import LinkError
from relay.cli.common import Failed, json_option, say, say_json, say_table
from relay.lab.bench import load, measure
from relay.lab.relay_process import RelayFailedError


@click.command()
@click.option("--streams", default=48, type=click.IntRange(2, 64), show_default=True)
@click.option("--seconds", default=60.0, type=click.FloatRange(0.5, 3600), show_default=True)
@click.option("--busy", is_flag=True, help="With MMS, Modbus and web clients polling, and restriking faults.")
@click.option(
    "--one-network",
    is_flag=True,
    help="Instead of --streams: 60 feeders with phase currents, all couplers closed, and a restriking fault.",
)
@click.option(
    "--yardsticks",
    is_flag=True,
    help="Also measure libiec61850's subscriber, and a loop that only reads the ring and sends a prepared GOOSE.",
)
@click.option(
    "--real-time/--no-real-time",
    default=True,
    help="Let protection ask for real-time priority. On by default.",
)
@json_option
def command(
    streams: int,
    seconds: float,
    busy: bool,
    one_network: bool,
    yardsticks: bool,
    real_time: bool,
    as_json: bool,
) -> None:
    """Measure the real relay against a separate sender, in a private network, while faults recur.

    It fails if a frame, a trip or a client's poll is lost.
    """
    streams = load.ONE_NETWORK_STREAMS if one_network else streams
    say(f"Sending {streams} streams for {seconds:g} s.", err=True)
    try:
        traffic = load.make_one_network() if one_network else load.make(streams, restriking=busy)
        result = measure.run(traffic, seconds, busy, yardsticks, real_time)
    except (LinkError, RelayFailedError) as error:
        raise Failed(error) from None
    if not result["sender_kept_up"]:
        say("The sender fell behind, so the load was not as stated: stop other programs.", err=True)
    if as_json:
        say_json(result)
    else:
        say_table(("Figure", "Value"), _rows({name: result[name] for name in result if name != "failures"}))
    if result["failures"]:
        raise Failed(" ".join(result["failures"]))


def _rows(figures: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            yield from _rows(value, f"{prefix}{name} ")
        else:
            yield f"{prefix}{name}", "none" if value is None else str(value)
