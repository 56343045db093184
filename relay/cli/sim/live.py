"""linesel-sim settings, run, play and soak"""

import time
from pathlib import Path

import click
import tomli_w

from relay.cli.common import Failed, checked_settings, encoding_option, json_option, say, say_json
from relay.cli.sim.options import chosen_scenario, scenario_argument, seed_option
from relay.lab import soak
from relay.lab.live_settings import live_settings
from relay.offline import replay
from relay.offline.samples import at_rate
from settings.model import Settings
from sim_ied.devices.live import LiveRun
from sim_ied.devices.wire import ProcessBusWire
from sim_ied.simulation import SimulatedSamples, Simulation

PLAY_TICK_S = 0.002
_interface_option = click.option(
    "--interface", required=True, help="Where to publish: a test network, never a live one."
)
_settings_option = click.option(
    "--settings",
    "path",
    required=True,
    type=click.Path(path_type=Path),
    help="The relay's settings, which name the streams.",
)


@click.command("settings")
@scenario_argument
@seed_option
@click.option("--interface", required=True, help="The relay's end of the test network.")
@click.option("--modbus", is_flag=True, help="Trip by Modbus instead of GOOSE.")
def write_settings(scenario: str | None, seed: int | None, interface: str, modbus: bool) -> None:
    """Write armed relay settings for running a scenario live."""
    click.echo(
        tomli_w.dumps(live_settings(chosen_scenario(scenario, seed), interface, modbus)).encode(), nl=False
    )


@click.command()
@scenario_argument
@seed_option
@_settings_option
@_interface_option
@json_option
def run(scenario: str | None, seed: int | None, path: Path, interface: str, as_json: bool) -> None:
    """Run a scenario in real time, as the merging units and breakers that the relay's settings expect."""
    settings = checked_settings(path)
    simulation = Simulation(chosen_scenario(scenario, seed).changed(rate_hz=_rate_hz(settings)))
    with ProcessBusWire(settings, interface, simulation.analog_names, simulation.status_names) as wire:
        live = LiveRun(simulation, wire)
        for happening in live.happenings():
            if as_json:
                say_json(happening.as_dict())
            else:
                say(f"{happening.time_s:7.3f} s  {happening}")
    if as_json:
        say_json(simulation.truth.summary() | {"overruns": live.overruns})
    else:
        say(f"Opened: {', '.join(simulation.truth.opened) or 'none'}. Overruns: {live.overruns}.")


@click.command()
@click.argument("record", type=click.Path(path_type=Path))
@_settings_option
@_interface_option
@encoding_option
def play(record: Path, path: Path, interface: str, encoding: str | None) -> None:
    """Play a COMTRADE record out as the SV and position GOOSE that the relay's settings expect."""
    settings = checked_settings(path)
    rate_hz, recording = _rate_hz(settings), replay.load(record, settings, encoding)
    block = at_rate(recording.block, recording.rate_hz, rate_hz)
    # A record cannot answer a trip, so no remote I/O is served.
    listening = settings.model_copy(
        update={"station": settings.station.model_copy(update={"remote_io": None})}
    )
    with ProcessBusWire(listening, interface, settings.analog_channels, settings.status_channels) as wire:
        began_s, sent = time.monotonic(), 0
        while sent < len(block.analog):
            due = int((time.monotonic() - began_s) * rate_hz) + 1
            if due > sent:
                wire.send(sent, SimulatedSamples(block.analog[sent:due], block.status[sent:due]))
                sent = due
            for breaker, close in wire.commands():
                say(f"{sent / rate_hz:7.3f} s  {breaker}: told to {'close' if close else 'open'}")
            time.sleep(PLAY_TICK_S)
    say(f"Played {len(block.analog) / rate_hz:.3f} s.")


@click.command("soak")
@click.option("--minutes", default=20.0, type=click.FloatRange(0.05, 1440), show_default=True)
@click.option("--first-seed", default=0, type=click.IntRange(0), show_default=True)
def run_soak(minutes: float, first_seed: int) -> None:
    """Run the real daemon through random faults, network trouble, commands and polls, in a private network.

    It prints JSON, and fails if a trip is wrong, a command or a poll goes unanswered, or the station process ends.
    """
    result = soak.run(60 * minutes, first_seed, lambda text: say(text, err=True))
    say_json(result)
    if result["failures"]:
        raise Failed(" ".join(result["failures"]))


def _rate_hz(settings: Settings) -> int:
    if settings.process_bus is None:
        raise ValueError(
            "the settings have no [process_bus] table; `linesel-sim settings` writes some that do"
        )
    return settings.process_bus.rate_hz


COMMANDS = (write_settings, run, play, run_soak)
