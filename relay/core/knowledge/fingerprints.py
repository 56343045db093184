"""How a section or a feeder is measured, in short: what was learned under another fingerprint does not hold."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from settings.base import Channel
from settings.layout import Bus
from settings.model import Settings


class Fingerprint(NamedTuple):
    """Of one section's VTs, or one feeder's CT."""

    wiring: str
    """Its channels' names and scales."""
    inputs: str
    """Their streams, places and units. Empty without a process bus, as in a replay."""

    def fits(self, other: "Fingerprint") -> bool:
        return self.wiring == other.wiring and (
            self.inputs == other.inputs or not (self.inputs and other.inputs)
        )


def section_fingerprints(settings: Settings) -> dict[str, Fingerprint]:
    return {
        bus.name: Fingerprint(_section_wiring(settings, bus), _inputs(settings, _voltages(bus)))
        for bus in settings.bus
    }


def feeder_fingerprints(settings: Settings) -> dict[str, Fingerprint]:
    return {
        feeder.name: Fingerprint(
            _wiring(_section_wiring(settings, bus), feeder.residual_channels),
            _inputs(settings, feeder.residual_channels),
        )
        for bus in settings.bus
        for feeder in bus.feeder
    }


def renamings(old: Mapping[str, Fingerprint], new: Mapping[str, Fingerprint]) -> dict[str, str]:
    """Old name to new, where one name has gone and another has come with the same channels or the same inputs."""
    gone = {name: was for name, was in old.items() if name not in new}
    found = {}
    for name, now in new.items():
        same = (
            n
            for n, was in gone.items()
            if was.wiring == now.wiring or (now.inputs and was.inputs == now.inputs)
        )
        if name not in old and (before := next(same, None)):
            found[before] = name
            del gone[before]
    return found


def _voltages(bus: Bus) -> list[Channel]:
    return [channel for channel in (*(bus.phase_voltages or ()), bus.residual_voltage) if channel]


def _section_wiring(settings: Settings, bus: Bus) -> str:
    return _wiring(f"{settings.frequency_hz} {bus.rated_kv:g} {bus.name}", _voltages(bus))


def _wiring(context: str, channels: Iterable[Channel]) -> str:
    return _digest([context, *((channel.channel, channel.gain) for channel in channels)])


def _inputs(settings: Settings, channels: Iterable[Channel]) -> str:
    streams = settings.process_bus.sv if settings.process_bus else ()
    places = [
        (sv.sv_id, *sv.channels[channel.channel])
        for channel in channels
        for sv in streams
        if channel.channel in sv.currents or channel.channel in sv.voltages
    ]
    return _digest(places) if places else ""


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]
