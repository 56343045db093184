"""What the commands of `linesel-sim` share."""

from pathlib import Path

import click

from settings.load import load_settings
from settings.protection import Protection
from sim_ied.cases.catalogue import random_case
from sim_ied.files import load_scenario
from sim_ied.scenario import Scenario

settings_option = click.option(
    "--settings",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Take [protection] and the first section's trip delay from this relay settings file.",
)
no_permit_option = click.option(
    "--no-permit", is_flag=True, help="Trip without the permit, to show what it catches."
)
reclosing_option = click.option(
    "--reclosing", is_flag=True, help="Also draw reclosing, a trip curve, straps and a setting group."
)
scenario_argument = click.argument("scenario", required=False)
seed_option = click.option(
    "--seed",
    type=click.IntRange(0),
    help="The sweep's case of this seed, in SCENARIO's plant if one is given.",
)


def relay_choices(path: Path | None) -> tuple[Protection, float | None]:
    """The protection and the trip delay of a settings file, or the defaults."""
    if path is None:
        return Protection(), None
    settings = load_settings(path)
    return settings.protection, settings.bus[0].trip_delay_s


def chosen_scenario(name: str | None, seed: int | None, trip_delay_s: float | None = None) -> Scenario:
    scenario = load_scenario(name) if name else None
    if seed is not None:
        return random_case(seed, scenario, trip_delay_s)
    if scenario is None:
        raise click.UsageError("Give a scenario (`linesel-sim list` shows the shipped ones) or --seed.")
    return scenario.changed(trip_delay_s=trip_delay_s or scenario.trip_delay_s)
