"""What the ICD hands to a system configurator, and `linesel init` reads back from the SCD."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from protocols.mms.model import LaterBinding
from settings.base import Channel
from settings.model import Settings

PRIVATE_TYPE = "linesel-settings-1"
Quantity = Literal["current", "voltage", "position"]
# Service, and the usual data object and value attribute.
_SOURCES: dict[Quantity, tuple[Literal["SMV", "GOOSE"], str, str]] = {
    "current": ("SMV", "AmpSv", "instMag.i"),
    "voltage": ("SMV", "VolSv", "instMag.i"),
    "position": ("GOOSE", "Pos", "stVal"),
}


@dataclass(frozen=True, slots=True)
class RelayInput:
    """A channel of the settings, as the configurator is offered it."""

    channel: str
    quantity: Quantity
    role: str
    """A, B or C; N for a residual; empty for a position."""
    description: str

    @property
    def internal_address(self) -> str:
        """The intAddr of the value's ExtRef."""
        return self.address_of(_SOURCES[self.quantity][2])

    def address_of(self, attribute: str) -> str:
        return f"{self.channel};{_SOURCES[self.quantity][1]}/{attribute}"


def relay_inputs(settings: Settings) -> list[RelayInput]:
    """Every channel that the settings name, once. A feeder that is off is offered too, for when it is on."""
    found: dict[tuple[str, Quantity], RelayInput] = {}
    for channel, quantity, role, owner in _uses(settings):
        if channel:
            name = channel.channel
            what = {"": "breaker", "N": "residual"}.get(role, f"phase {role}")
            found.setdefault(
                (name, quantity), RelayInput(name, quantity, role, f"{owner}, {what} {quantity} ({name})")
            )
    return list(found.values())


def _uses(settings: Settings) -> Iterator[tuple[Channel | None, Quantity, str, str]]:
    for bus in settings.bus:
        for phase, channel in zip("ABC", bus.phase_voltages or (), strict=False):
            yield channel, "voltage", phase, f"Bus {bus.name}"
        yield bus.residual_voltage, "voltage", "N", f"Bus {bus.name}"
        for feeder in bus.feeder:
            owner = f"Feeder {feeder.name}"
            yield feeder.residual_current, "current", "N", owner
            along = [(f"{owner} at {ct.name}", ct.currents) for ct in feeder.phase_ct]
            for place, currents in [(owner, feeder.phase_currents or ()), *along]:
                for phase, channel in zip("ABC", currents, strict=False):
                    yield channel, "current", phase, place
            yield feeder.breaker_closed, "position", "", owner
    for coupler in settings.coupler:
        yield coupler.breaker_closed, "position", "", f"Coupler {coupler.name}"


def inputs(settings: Settings) -> Iterator[LaterBinding]:
    """An ExtRef for each channel's value, and one for its quality."""
    for wanted in relay_inputs(settings):
        service, _, value = _SOURCES[wanted.quantity]
        for attribute in (value, "q"):
            yield LaterBinding(wanted.address_of(attribute), wanted.description, service)


def carried_settings(settings: Settings) -> str:
    """What SCL has no place for, as one line of JSON. Arming and the host's folders do not travel."""
    tables = settings.model_dump(
        mode="json",
        exclude_unset=True,
        exclude_none=True,
        exclude={"armed": True, "process_bus": {"sv", "goose"}, "station": {"storage": {"directory"}}},
    )
    return json.dumps(tables, separators=(",", ":"))
