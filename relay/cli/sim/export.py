"""linesel-sim export"""

from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import tomli_w

from protocols import comtrade
from relay.cli.common import Failed, say
from relay.cli.sim.options import chosen_scenario, scenario_argument, seed_option
from relay.lab import closed_loop
from sim_ied.devices import channels
from sim_ied.scenario import Scenario
from sim_ied.simulation import Simulation


def record_of(scenario: Scenario, with_relay: bool) -> comtrade.Record:
    simulation = Simulation(scenario)
    samples = closed_loop.run(scenario, keep_samples=True).samples if with_relay else None
    samples = samples or simulation.advance(simulation.remaining)
    record = comtrade.Record(
        tuple(comtrade.AnalogChannel(c.name, c.unit, c.phase) for c in channels.analog(scenario)),
        simulation.status_names,
        np.arange(len(samples.analog)) / scenario.rate_hz,
        samples.analog,
        (samples.status == 1).astype(np.int8),
        scenario.rate_hz,
        scenario.frequency_hz,
    )
    return replace(record, station=scenario.name, device="linesel-sim")


@click.command("export")
@scenario_argument
@seed_option
@click.option(
    "-o", "--output", required=True, type=click.Path(dir_okay=False, path_type=Path), help="The .cfg file."
)
@click.option("--open-loop", is_flag=True, help="Without the relay, so that no breaker is tripped.")
@click.option("--force", is_flag=True, help="Overwrite existing files.")
def command(scenario: str | None, seed: int | None, output: Path, open_loop: bool, force: bool) -> None:
    """Write a scenario as a COMTRADE record, with the relay's settings beside it."""
    chosen = chosen_scenario(scenario, seed)
    paths = [output.with_suffix(suffix) for suffix in (".cfg", ".dat", ".toml")]
    if not force and (taken := [path for path in paths if path.exists()]):
        raise Failed(f"{taken[0]} exists; --force overwrites it.")
    try:
        comtrade.write(record_of(chosen, not open_loop), paths[0])
        paths[2].write_text(tomli_w.dumps(closed_loop.settings_data(chosen)), encoding="utf-8")
    except OSError as error:
        raise Failed(f"{output} cannot be written: {error.strerror}.") from None
    say(f"Wrote {', '.join(map(str, paths))}", err=True)
