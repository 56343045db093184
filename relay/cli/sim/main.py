"""The `linesel-sim` command."""

import json
import signal
from pathlib import Path
from typing import Any

import click

from protocols.link import LinkError
from relay.cli.common import Failed
from relay.cli.sim import export, keys, live, sequences
from relay.cli.sim import sweep as sweep_command
from relay.cli.sim.options import (
    chosen_scenario,
    no_permit_option,
    reclosing_option,
    relay_choices,
    scenario_argument,
    seed_option,
    settings_option,
)
from relay.core.summary import describe
from relay.lab import sweep
from relay.lab.relay_process import RelayFailedError
from relay.lab.sweep_judge import judge
from settings.text import printable
from sim_ied.files import load_scenario, shipped_names, to_toml


class _SimCommands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ValueError as error:  # scenarios, settings and plug-ins all say what is wrong this way
            click.echo(f"Error: {printable(str(error))}", err=True)
            ctx.exit(2)
        except (LinkError, RelayFailedError) as error:
            raise Failed(error) from None


@click.group(cls=_SimCommands)
@click.version_option(package_name="linesel")
def main() -> None:
    """A simulated substation for the linesel relay."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that workers and the daemon are ended too


for command in (
    sweep_command.command,
    sweep_command.tally,
    sequences.command,
    export.command,
    keys.command,
    *live.COMMANDS,
):
    main.add_command(command)


@main.command("list")
def list_scenarios() -> None:
    """List the shipped scenarios."""
    for name in shipped_names():
        click.echo(f"{name:18} {load_scenario(name).description}")


@main.command()
@scenario_argument
@seed_option
@click.option("--brief", is_flag=True, help="Leave out the keys that are at their default.")
def show(scenario: str | None, seed: int | None, brief: bool) -> None:
    """Write a scenario, or a seed's case with its trouble, as a scenario file."""
    click.echo(to_toml(chosen_scenario(scenario, seed), brief).encode(), nl=False)


@main.command()
@scenario_argument
@seed_option
@settings_option
@click.option("--alone", metavar="SELECTOR", help="Run this selector by itself.")
@no_permit_option
@reclosing_option
@click.option("--json", "as_json", is_flag=True, help="One JSON object a line, with the evidence.")
def loop(
    scenario: str | None,
    seed: int | None,
    settings: Path | None,
    alone: str | None,
    no_permit: bool,
    reclosing: bool,
    as_json: bool,
) -> None:
    """Run one scenario against the relay's core, in memory."""
    protection, trip_delay_s = relay_choices(settings)
    chosen = chosen_scenario(scenario, seed, trip_delay_s)
    protection = sweep.alone(protection, alone) if alone else protection
    run = sweep.run_case(chosen, protection, not no_permit, reclosing)
    lines = [(entry.time_s, "plant", str(entry), entry.as_dict()) for entry in run.truth.timeline]
    lines += [(event.time_s, "relay", describe(event), event.as_dict()) for event in run.events]
    for time_s, side, text, data in sorted(lines, key=lambda line: line[0]):
        click.echo(json.dumps(data) if as_json else printable(f"{time_s:8.4f} s  {side}  {text}"))
    judgement = judge(run)
    result = run.truth.summary() | {
        "outcome": judgement.outcome,
        "why": judgement.why,
        "errors": judgement.errors,
        "wrong_phases": judgement.wrong_phases,
    }
    verdict = ": ".join(filter(None, [chosen.name, judgement.outcome, judgement.why]))
    click.echo(json.dumps(result) if as_json else printable(verdict))
