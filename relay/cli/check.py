"""linesel check"""

from datetime import UTC, datetime
from pathlib import Path

import click

from relay.cli.common import checked_settings, say
from relay.selectors.feeder_model.bounds import FAINTEST_FAULT_OHM
from relay.service.station import exposure
from settings import advice
from settings.layout import Bus
from settings.protection import Protection
from settings.text import significant

_ASSUMED = {
    "resonant": f" (with {advice.DETUNING:.0%} detuning and {advice.DAMPING:.0%} damping)",
    "isolated": "",
    "resistor": f" (with a {advice.RESISTOR_CURRENT_A} A resistor)",
}


@click.command()
@click.argument("path", metavar="SETTINGS", type=click.Path(path_type=Path))
def command(path: Path) -> None:
    """Report every error and doubtful value in a settings file, and how far the protection reaches."""
    settings = checked_settings(path)
    say(f"{path} is valid. Bus sections: {len(settings.bus)}. Feeders: {len(settings.feeders)}.")
    for bus in settings.bus:
        say(f"Bus {bus.name}: {_reach(bus, settings.protection)}")
    for warning in (*advice.warnings(settings), *exposure.warnings(settings.station, datetime.now(UTC))):
        say(f"Warning: {warning}")


def _reach(bus: Bus, protection: Protection) -> str:
    if bus.capacitive_current_a is None:
        return "set capacitive_current_a to see the highest fault resistance that will be detected."
    levels = {
        "incremental": protection.change_percent(bus.earthing),
        "fixed_u0": protection.u0_start_percent,
        "zsv_threshold": protection.zsv_threshold.ratio * protection.zsv_threshold.floor_percent,
    }
    percent = min((levels[name] for name in protection.starts if name in levels), default=100)
    if percent >= 100:
        return "the reach of these start detectors is not known."
    detected = min(advice.resistance_at_ohm(bus, bus.capacitive_current_a, percent / 100), FAINTEST_FAULT_OHM)
    tripped = min(detected, bus.phase_v / max(protection.min_trip_current_a, 1e-9))
    return f"faults are detected up to about {_ohm(detected)}{_ASSUMED[bus.earthing]}, and tripped up to {_ohm(tripped)}."


def _ohm(value: float) -> str:
    return f"{significant(value, 2)} Ω"
