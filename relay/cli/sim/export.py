"""linesel-sim export"""

from dataclasses import replace
from pathlib import Path
from random import Random
from urllib.parse import quote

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

BAY_RECORD_S = 0.8  # after the onset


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


def _export_bays(scenario: Scenario, folder: Path, with_relay: bool, force: bool) -> None:
    from relay.lab.bay_relay import unlike_relays  # its filters are slow to load

    bus = scenario.bus[0]
    names = [feeder.name for feeder in bus.feeder if feeder.measured_by != "phases"]
    if len(scenario.bus) > 1 or not names or not scenario.fault:
        raise Failed("--bays needs a scenario of one section, with a fault and residual CTs.")
    if not force and (taken := [path for name in names if (path := folder / f"{quote(name)}.cfg").exists()]):
        raise Failed(f"{taken[0]} exists; --force overwrites it.")
    onset_s, instruments = (
        min(fault.at_s for fault in scenario.fault),
        scenario.instruments.model_copy(update={"voltages": "both"}),
    )
    event = record_of(
        scenario.changed(rate_hz=9600, instruments=instruments, duration_s=onset_s + BAY_RECORD_S), with_relay
    )
    if np.isnan(event.analog).any():
        raise Failed("--bays needs a scenario without lost samples, as a bay's relay has no process bus.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, relay in unlike_relays(names, onset_s, event.duration_s, Random(0)).items():
            record = relay.record(event, name, rated_v=1e3 * bus.rated_kv)
            comtrade.write(record, folder / f"{quote(name)}.cfg", revision=1999)
    except OSError as error:
        raise Failed(f"{folder} cannot be written: {error.strerror}.") from None
    say(f"Wrote the records of {', '.join(names)} into {folder}", err=True)


@click.command("export")
@scenario_argument
@seed_option
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path),
    help="The .cfg file, or with --bays a folder.",
)
@click.option(
    "--bays", is_flag=True, help="A record for each feeder, as its own relay would keep the first fault."
)
@click.option("--open-loop", is_flag=True, help="Without the relay, so that no breaker is tripped.")
@click.option("--force", is_flag=True, help="Overwrite existing files.")
def command(
    scenario: str | None, seed: int | None, output: Path, bays: bool, open_loop: bool, force: bool
) -> None:
    """Write a scenario as a COMTRADE record, with the relay's settings beside it."""
    chosen = chosen_scenario(scenario, seed)
    if bays:
        _export_bays(chosen, output, not open_loop, force)
        return
    if output.is_dir():
        raise click.BadParameter("it is a folder; name a .cfg file, or add --bays.", param_hint="-o")
    paths = [output.with_suffix(suffix) for suffix in (".cfg", ".dat", ".toml")]
    if not force and (taken := [path for path in paths if path.exists()]):
        raise Failed(f"{taken[0]} exists; --force overwrites it.")
    try:
        comtrade.write(record_of(chosen, not open_loop), paths[0])
        paths[2].write_text(tomli_w.dumps(closed_loop.settings_data(chosen)), encoding="utf-8")
    except OSError as error:
        raise Failed(f"{output} cannot be written: {error.strerror}.") from None
    say(f"Wrote {', '.join(map(str, paths))}", err=True)
