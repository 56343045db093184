"""The whole settings file."""

from typing import Literal

from pydantic import Field

from settings.base import Channel, Table
from settings.groups import SettingGroup
from settings.layout import Bus, Coupler, Feeder
from settings.process_bus import ProcessBus
from settings.protection import Protection
from settings.station import Station


class Settings(Table):
    """One relay."""

    frequency_hz: Literal[50, 60]
    """Rated frequency."""
    armed: bool = False
    """Send trips. Until this is set the relay decides, records and alarms, but opens nothing."""
    bus: tuple[Bus, ...] = Field(min_length=1, max_length=4)
    """The bus sections."""
    coupler: tuple[Coupler, ...] = ()
    """Couplers between them."""
    protection: Protection = Protection()
    group: tuple[SettingGroup, ...] = Field((), max_length=7)
    """Setting groups."""
    process_bus: ProcessBus | None = None
    """Needed by `linesel run` alone."""
    station: Station = Station()

    @property
    def feeders(self) -> tuple[Feeder, ...]:
        """Every feeder of the station, in the file's order."""
        return tuple(feeder for bus in self.bus for feeder in bus.feeder)

    @property
    def analog_channels(self) -> tuple[str, ...]:
        """Names of the voltages and currents in use: the columns of a block's `analog`."""
        channels: list[Channel | None] = []
        for bus in self.bus:
            channels += [*(bus.phase_voltages or ()), bus.residual_voltage]
            for feeder in bus.feeder:
                if feeder.mode != "off":
                    channels += [feeder.residual_current, *(feeder.phase_currents or ())]
                    channels += [channel for ct in feeder.phase_ct for channel in ct.currents]
        return _names(channels)

    @property
    def status_channels(self) -> tuple[str, ...]:
        """Names of the breaker positions in use: the columns of a block's `status`."""
        breakers = [feeder.breaker_closed for feeder in self.feeders if feeder.mode != "off"]
        return _names([*breakers, *(coupler.breaker_closed for coupler in self.coupler)])


def _names(channels: list[Channel | None]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(channel.channel for channel in channels if channel))
