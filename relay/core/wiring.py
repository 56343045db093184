"""Which input feeds which quantity of a network, and the recent samples of those quantities."""

from collections.abc import Sequence

import numpy as np

from relay.core.block import CLOSED, OPEN, UNKNOWN, Flags, Floats
from relay.core.inputs import Inputs
from relay.core.plugin import Network
from settings.base import Channel
from settings.layout import Bus, Earthing
from settings.model import Settings

HISTORY_S = 1.5
_EARTHING_BY_WEIGHT: tuple[Earthing, ...] = ("resistor", "resonant", "isolated")


class PositionInputs:
    """Reads breaker positions from the status channels."""

    def __init__(self, settings: Settings, channels: Sequence[Channel | None]) -> None:
        names = settings.status_channels
        self._wired = [
            (i, names.index(channel.channel), channel.reversed)
            for i, channel in enumerate(channels)
            if channel
        ]
        self._count = len(channels)

    def read(self, inputs: Inputs) -> list[int]:
        positions = [UNKNOWN] * self._count
        for i, column, reverse in self._wired:
            position = int(inputs.positions[column])
            if position in (OPEN, CLOSED):
                positions[i] = position ^ reverse
        return positions


class Wiring:
    """The sections of one network. Its columns are U0, the phases, the feeders and the phase CTs."""

    def __init__(self, settings: Settings, buses: Sequence[Bus], rate_hz: float) -> None:
        self.buses = tuple(buses)
        placed = [(bus, feeder) for bus in buses for feeder in bus.feeder if feeder.mode != "off"]
        self.feeders = tuple(feeder for _, feeder in placed)
        self.bus_of = tuple(bus for bus, _ in placed)
        self.breakers = PositionInputs(settings, [feeder.breaker_closed for feeder in self.feeders])
        capacitive_a = [bus.capacitive_current_a or 0 for bus in buses]
        self.network = Network(
            rate_hz=rate_hz,
            rated_hz=settings.frequency_hz,
            phase_v=buses[0].phase_v,
            earthing=min((bus.earthing for bus in buses), key=_EARTHING_BY_WEIGHT.index),
            feeders=tuple(feeder.name for feeder in self.feeders),
            phase_cts=tuple(tuple(ct.name for ct in feeder.phase_ct) for feeder in self.feeders),
            protection=settings.protection,
            capacitive_a=sum(capacitive_a) if all(capacitive_a) else None,
        )
        self.has_phases = any(bus.phase_voltages for bus in buses)
        self.currents = slice(4, 4 + len(self.feeders))
        # Joined sections share one voltage, so each section's VTs stand in for the others'.
        sources = [bus for bus in buses if bool(bus.phase_voltages) == self.has_phases]
        self._matrices = [self._matrix(settings.analog_channels, bus) for bus in sources]
        self._length = round(HISTORY_S * rate_hz)
        self._rows = np.zeros((2 * self._length, self._matrices[0].shape[1]))
        self._end = 0

    def _matrix(self, names: tuple[str, ...], bus: Bus) -> Floats:
        phases = bus.phase_voltages or ()
        currents = [feeder.residual_channels for feeder in self.feeders]
        currents += [(c,) for feeder in self.feeders for ct in feeder.phase_ct for c in ct.currents]
        matrix = np.zeros((len(names), 4 + len(currents)))
        for channel in (bus.residual_voltage,) if bus.residual_voltage else phases:
            matrix[names.index(channel.channel), 0] += channel.gain / 3
        for column, channel in enumerate(phases, 1):
            matrix[names.index(channel.channel), column] = channel.gain
        for column, channels in enumerate(currents, 4):
            for channel in channels:
                matrix[names.index(channel.channel), column] = channel.gain
        return matrix

    def append(self, inputs: Inputs) -> Flags | None:
        """Store a step. Returns the columns that were lost, or None when all are sound."""
        matrix, lost = self._matrices[0], None
        if inputs.lost is not None:
            for matrix in self._matrices:
                lost = np.asarray(matrix[inputs.lost].any(axis=0))
                if not lost[:4].any():
                    break
        count = len(inputs.analog)
        if self._end + count > len(self._rows):
            self._rows[: self._length] = self._rows[self._end - self._length : self._end]
            self._end = self._length
        np.matmul(inputs.analog, matrix, out=self._rows[self._end : self._end + count])
        self._end += count
        return lost

    def recent(self, count: int) -> Floats:
        """The newest rows: `count`, or as many as are kept."""
        return self._rows[max(0, self._end - min(count, self._length)) : self._end]
