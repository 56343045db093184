"""Which input feeds which quantity of a network, and the recent samples of those quantities."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from relay.core.block import CLOSED, OPEN, UNKNOWN, Flags, Floats
from relay.core.measuring.inputs import Inputs
from relay.core.plugin import Network
from settings.base import Channel
from settings.layout import Bus, Earthing, Feeder
from settings.model import Settings

HISTORY_S = 1.5
LEAST_WILD_PU = 0.01  # of the phase voltage; and for currents:
LEAST_WILD_A = 0.5
_EARTHING_BY_WEIGHT: tuple[Earthing, ...] = ("resistor", "resonant", "isolated")
_CLARKE = ((2 / 3, -1 / 3, -1 / 3), (0, 1 / math.sqrt(3), -1 / math.sqrt(3)))

_Sum = list[tuple[Channel, float]]
"""A quantity as a weighted sum of channels."""


def wild_floors(settings: Settings) -> Floats:
    """For each analog channel, the wild sample that is too small to matter, before the channel's scale."""
    floors = dict.fromkeys(settings.analog_channels, LEAST_WILD_A)
    for bus in settings.bus:
        for channel in filter(None, (*(bus.phase_voltages or ()), bus.residual_voltage)):
            floors[channel.channel] = LEAST_WILD_PU * bus.phase_v / channel.scale
        for feeder in bus.feeder:
            for channel in feeder.residual_channels if feeder.mode != "off" else ():
                floors[channel.channel] = LEAST_WILD_A / channel.scale
    return np.array(list(floors.values()))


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
    """The sections of one network, and a history of their quantities in columns.

    The columns are U0, the three phases, the feeders' 3I0, the phase CTs along the feeders, U0 as the
    residual channel has it, and for each feeder with phase currents its raw 3I0 and its load's α and β.
    """

    def __init__(
        self, settings: Settings, buses: Sequence[Bus], rate_hz: float, doubted: Collection[str]
    ) -> None:
        """`doubted`: sections whose VTs are used only when no other's can be."""
        self.buses = tuple(buses)
        placed = [(bus, feeder) for bus in buses for feeder in bus.feeder if feeder.mode != "off"]
        self.feeders = tuple(feeder for _, feeder in placed)
        self.bus_of = tuple(bus for bus, _ in placed)
        self.loaded = [i for i, feeder in enumerate(self.feeders) if feeder.phase_currents]
        """Feeders whose phase currents are measured."""
        capacitive_a = [bus.capacitive_current_a or 0 for bus in buses]
        self.set_earthing: Earthing = min((bus.earthing for bus in buses), key=_EARTHING_BY_WEIGHT.index)
        self.network = Network(
            rate_hz=rate_hz,
            rated_hz=settings.frequency_hz,
            phase_v=buses[0].phase_v,
            earthing=self.set_earthing,
            feeders=tuple(feeder.name for feeder in self.feeders),
            phase_cts=tuple(tuple(ct.name for ct in feeder.phase_ct) for feeder in self.feeders),
            protection=settings.protection,
            capacitive_a=sum(capacitive_a) if all(capacitive_a) else None,
        )
        self.has_phases = any(bus.phase_voltages for bus in buses)
        self.currents = slice(4, 4 + len(self.feeders))
        self.residual = self.currents.stop + 3 * sum(len(feeder.phase_ct) for feeder in self.feeders)
        self.phase_cts = slice(self.currents.stop, self.residual)
        self.loads = slice(self.residual + 1, None)
        # Joined sections share one voltage, so each section's VTs stand in for the others'.
        self._sources = [bus for bus in buses if bool(bus.phase_voltages) == self.has_phases]
        self._sources.sort(key=lambda bus: bus.name in doubted)
        self.source = self._sources[0]
        """The section whose VTs are in use."""
        self.u0_from_phases = False
        self._matrices = [self._matrix(settings.analog_channels, bus) for bus in self._sources]
        self._length = round(HISTORY_S * rate_hz)
        self._rows = np.zeros((2 * self._length, self._matrices[0].shape[1]))
        self._end = 0

    def names(self, feeder: int) -> tuple[str, str]:
        """Of its bus and of itself."""
        return self.bus_of[feeder].name, self.feeders[feeder].name

    def _matrix(self, names: tuple[str, ...], bus: Bus) -> Floats:
        phases = bus.phase_voltages or ()
        u0 = [(channel, 1 / 3) for channel in ((bus.residual_voltage,) if bus.residual_voltage else phases)]
        sums: list[_Sum] = [u0, *([[(channel, 1.0)] for channel in phases] or [[], [], []])]
        sums += [_residual(feeder) for feeder in self.feeders]
        sums += [[(c, 1)] for feeder in self.feeders for ct in feeder.phase_ct for c in ct.currents]
        sums.append(u0)
        for feeder in self.feeders:
            if currents := feeder.phase_currents:
                sums += [_residual(feeder), *(list(zip(currents, axis, strict=True)) for axis in _CLARKE)]
        matrix = np.zeros((len(names), len(sums)))
        for column, terms in enumerate(sums):
            for channel, weight in terms:
                matrix[names.index(channel.channel), column] += weight * channel.gain
        return matrix

    def assume_earthing(self, earthing: Earthing) -> None:
        self.network = replace(self.network, earthing=earthing)

    def take_u0_from(self, phases: bool) -> None:
        """Use the sum of the phase voltages, or the residual channel, also for the samples that are kept."""
        self.u0_from_phases = phases
        for table in (*self._matrices, self._rows):
            table[:, 0] = table[:, 1:4].mean(axis=1) if phases else table[:, self.residual]

    def scale_phase(self, phase: int, factor: float) -> None:
        """Correct one phase voltage of the section in use."""
        for table in (self._matrices[self._sources.index(self.source)], self._rows):
            table[:, 1 + phase] *= factor
            if not self.source.residual_voltage:
                table[:, 0] = table[:, self.residual] = table[:, 1:4].mean(axis=1)

    def append(self, inputs: Inputs) -> tuple[Floats, Flags | None]:
        """Store a step. Returns the rows just written, and the columns that were lost, if any."""
        chosen, lost = 0, None
        if inputs.lost is not None:
            for chosen in range(len(self._matrices)):
                lost = np.asarray(self._matrices[chosen][inputs.lost].any(axis=0))
                if not lost[:4].any():
                    break
        self.source = self._sources[chosen]
        count = len(inputs.analog)
        if self._end + count > len(self._rows):
            self._rows[: self._length] = self._rows[self._end - self._length : self._end]
            self._end = self._length
        analog = inputs.rows if inputs.revised and self._end else inputs.analog
        self._end += count
        written = self._rows[self._end - len(analog) : self._end]
        np.matmul(analog, self._matrices[chosen], out=written)
        return written, lost

    def recent(self, count: int) -> Floats:
        """The newest rows: `count`, or as many as are kept."""
        return self._rows[max(0, self._end - min(count, self._length)) : self._end]


def _residual(feeder: Feeder) -> _Sum:
    return [(channel, 1) for channel in feeder.residual_channels]
