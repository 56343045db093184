"""A bus section's samples in primary units, as the report draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from relay.core.block import UNKNOWN, Block, Floats
from settings.base import Channel
from settings.layout import Bus
from settings.model import Settings


class Samples(Protocol):
    """As much of a recording as is drawn."""

    @property
    def settings(self) -> Settings: ...
    @property
    def block(self) -> Block: ...
    @property
    def rate_hz(self) -> float: ...


@dataclass(frozen=True, slots=True)
class BusTraces:
    """What the report's pictures are drawn from. NaN marks a lost sample."""

    bus: Bus
    rate_hz: float
    rated_hz: float
    u0: Floats
    phases: Floats | None
    """Ua, Ub and Uc in three columns."""
    currents: dict[str, Floats]
    """3I0 by feeder."""
    positions: dict[str, NDArray[np.int8]]
    """Of the feeders' breakers that report, and of the section's couplers."""

    @property
    def period(self) -> float:
        """Samples in a rated cycle."""
        return self.rate_hz / self.rated_hz

    @property
    def duration_s(self) -> float:
        return len(self.u0) / self.rate_hz

    def row(self, time_s: float) -> int:
        return min(max(round(time_s * self.rate_hz), 0), len(self.u0))


def bus_traces(recording: Samples, bus: Bus, residual_is_wrong: bool = False) -> BusTraces:
    """Like the relay, it takes U0 from the phases where these have shown the residual channel to be wrong."""
    settings, block = recording.settings, recording.block

    def columns(channels: Sequence[Channel]) -> Floats:
        rows = block.analog[:, [settings.analog_channels.index(each.channel) for each in channels]]
        return np.asarray(rows * [each.gain for each in channels], np.float64)

    def position(channel: Channel) -> NDArray[np.int8]:
        read = block.status[:, settings.status_channels.index(channel.channel)]
        return np.where(read == UNKNOWN, read, read ^ channel.reversed).astype(np.int8)

    feeders = [feeder for feeder in bus.feeder if feeder.mode != "off"]
    contacts = {feeder.name: feeder.breaker_closed for feeder in feeders}
    contacts |= {each.name: each.breaker_closed for each in settings.coupler if bus.name in each.buses}
    residual = [bus.residual_voltage] if bus.residual_voltage and not residual_is_wrong else None
    return BusTraces(
        bus,
        recording.rate_hz,
        settings.frequency_hz,
        columns(residual or bus.phase_voltages or ()).sum(axis=1) / 3,
        columns(bus.phase_voltages) if bus.phase_voltages else None,
        {feeder.name: columns(feeder.residual_channels).sum(axis=1) for feeder in feeders},
        {name: position(contact) for name, contact in contacts.items() if contact},
    )
