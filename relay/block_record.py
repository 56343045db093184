"""Turns the core's block into a record. The recorder writes it, and replay reads it back."""

from datetime import datetime

import numpy as np

from protocols.comtrade import AnalogChannel, Record
from relay.core.block import CLOSED, UNKNOWN, Block
from settings.model import Settings

UNKNOWN_SUFFIX = " unknown"
"""A digital channel has no third value, so a second one marks where a position was not known."""


def unit_of(settings: Settings, name: str) -> str:
    """V or A, as the settings use the channel."""
    voltages = (c for bus in settings.bus for c in (*(bus.phase_voltages or ()), bus.residual_voltage))
    return "V" if any(channel and channel.channel == name for channel in voltages) else "A"


def to_record(
    block: Block,
    settings: Settings,
    rate_hz: float,
    start: datetime | None = None,
    trigger_s: float = 0,
    *,
    station: str = "",
    device: str = "linesel",
) -> Record:
    """A record that `to_block` turns back into this block."""
    unknown = np.flatnonzero(np.asarray((block.status == UNKNOWN).any(axis=0)))
    names = settings.status_channels
    return Record(
        tuple(AnalogChannel(name, unit_of(settings, name)) for name in settings.analog_channels),
        names + tuple(names[i] + UNKNOWN_SUFFIX for i in unknown),
        np.arange(len(block.analog)) / rate_hz,
        block.analog,
        np.hstack([block.status == CLOSED, block.status[:, unknown] == UNKNOWN]).astype(np.int8),
        rate_hz,
        settings.frequency_hz,
        start,
        trigger_s,
        station,
        device,
    )
