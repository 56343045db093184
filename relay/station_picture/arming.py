"""What stands in the way of arming the relay, and what else an engineer should look at first."""

from collections.abc import Iterator
from typing import Any

from settings.model import Settings
from settings.text import significant

HEALTHY_ANGLES_DEG = 75, 95  # from a leaky line to a sound CT's angle error
CURRENT_TOLERANCE = 0.2  # of a network's capacitive current: more than the learning errs by
_CT_REMEDIES = {
    "reversed": "is reversed: correct its wiring, or set `reversed` on its channel",
    "dead": "gives no current: check its wiring, and that the cable's screen is led back through it",
}


def obstacles(settings: Settings, figures: dict[str, Any]) -> Iterator[str]:
    """Each could lead to a wrong or a missing trip."""
    tripping = {feeder.name for feeder in settings.feeders if feeder.mode == "trip"}
    for feeder in figures["feeders"]:
        if feeder["ct"] and (remedy := _CT_REMEDIES.get(feeder["ct"]["value"])):
            yield f"The CT of {feeder['name']} {remedy}."
    if unproven := [f["name"] for f in figures["feeders"] if not f["ct"] and f["name"] in tripping]:
        yield (
            f"No fault has proven the CT polarity of {', '.join(unproven)} yet: "
            "wait for one, or prove it by primary injection."
        )
    for bus in figures["buses"]:
        if ratio := bus["residual_voltage_ratio"]:
            yield (
                f"The residual voltage of bus {bus['name']} reads {ratio['value']:.2f} times Ua + Ub + Uc: "
                "correct its wiring, or its channel's `scale` or `reversed`."
            )
    networks = {network["name"]: network for network in figures["networks"]}
    for bus in settings.bus:
        if (seen := networks[bus.name]["earthing"]) and seen["value"] != bus.earthing:
            yield f"The neutral of bus {bus.name} behaves as {seen['value']}, but is set as {bus.earthing}."
    if not tripping:
        yield 'No feeder has mode = "trip".'


def output_obstacles(settings: Settings) -> Iterator[str]:
    """Only for a whole settings file: the one beside a fault record leaves the outputs out."""
    if settings.process_bus is None:
        yield "The settings have no process_bus, so the relay cannot run live."
        return
    unwired = [f.name for f in settings.feeders if f.mode == "trip" and f.trip_coil is None]
    if unwired and settings.process_bus.trip_goose is None:
        yield f"No trip can reach {', '.join(unwired)}: there is neither a trip_goose nor a trip_coil."


def remarks(settings: Settings, figures: dict[str, Any]) -> Iterator[str]:
    """Worth a look, but no reason not to arm."""
    for feeder in figures["feeders"]:
        defective = feeder["ct"] and feeder["ct"]["value"] in _CT_REMEDIES
        angle = None if defective else feeder["apparent_angle_deg"]
        if angle and angle["value"] < 0:
            yield f"{feeder['name']} draws an inductive current: it carries a coil."
        elif angle and not HEALTHY_ANGLES_DEG[0] <= angle["value"] <= HEALTHY_ANGLES_DEG[1]:
            cause = (
                "a large angle error in its CT" if angle["value"] > 90 else "leakage, or a coil of its own"
            )
            yield f"{feeder['name']} leads U0 by {angle['value']:.1f}° while healthy, which points to {cause}."
        if (count := feeder["self_clearing_since_reset"]) >= settings.protection.insulation_warning_count:
            yield f"{feeder['name']} has had {count} self-clearing faults: its insulation may be failing."
    networks = {network["name"]: network for network in figures["networks"]}
    for bus in settings.bus:
        total, stated_a = networks[bus.name]["capacitive_current_a"], bus.capacitive_current_a
        if total and stated_a and abs(stated_a - total["value"]) > CURRENT_TOLERANCE * total["value"]:
            yield f"Bus {bus.name} has {significant(total['value'])} A of capacitive current, but is set to {stated_a:g} A."
        if unwatched := [f.name for f in bus.feeder if f.mode != "off" and not f.breaker_closed]:
            yield f"Without a breaker position, switching {', '.join(unwatched)} may be reported as a small fault."
