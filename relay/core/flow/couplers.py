"""Which bus sections are one network, by the couplers' positions and, where one is unknown, by the voltages."""

import numpy as np

from relay.core.block import CLOSED, UNKNOWN, Floats
from relay.core.measuring.bounds import STANDING_WITHOUT_COIL_PU
from relay.core.measuring.inputs import Inputs
from relay.core.measuring.wiring import PositionInputs
from settings.layout import Bus, Coupler
from settings.model import Settings

VT_DISAGREEMENT_SHARE = 0.2  # of U0; two sound sets of VTs on one network differ by far less


class Couplers:
    """One whose position is lost is taken to be where it last was, until its two sides show different U0.

    To take two networks for one is the dangerous error: a healthy feeder's current is then held against
    another network's voltage, and looks like a fault's.
    """

    def __init__(self, settings: Settings) -> None:
        self._couplers, self._buses = settings.coupler, {bus.name: bus for bus in settings.bus}
        self._inputs = PositionInputs(settings, [coupler.breaker_closed for coupler in settings.coupler])
        self._u0_weights = {bus.name: _u0_weights(bus, settings.analog_channels) for bus in settings.bus}
        self._positions = [UNKNOWN] * len(settings.coupler)
        self._joined = [False] * len(settings.coupler)

    @property
    def closed(self) -> dict[str, bool | None]:
        """As each is reported."""
        positions = zip(self._couplers, self._positions, strict=True)
        return {coupler.name: None if at == UNKNOWN else at == CLOSED for coupler, at in positions}

    @property
    def networks(self) -> list[tuple[str, ...]]:
        group = {name: {name} for name in self._buses}
        for coupler, joined in zip(self._couplers, self._joined, strict=True):
            if joined:
                merged = group[coupler.buses[0]] | group[coupler.buses[1]]
                group.update(dict.fromkeys(merged, merged))
        return list(dict.fromkeys(tuple(n for n in self._buses if n in group[name]) for name in self._buses))

    @property
    def perhaps_joined(self) -> set[str]:
        """The sections at a coupler that is taken to be open, and may be closed."""
        states = zip(self._couplers, self._positions, self._joined, strict=True)
        return {
            bus for coupler, at, joined in states if at == UNKNOWN and not joined for bus in coupler.buses
        }

    def follow(self, inputs: Inputs) -> bool:
        """Take a step. True if anything has changed."""
        before = self._positions, self._joined
        self._positions = self._inputs.read(inputs)
        self._joined = [
            was and not self._sides_differ(coupler, inputs) if at == UNKNOWN else at == CLOSED
            for coupler, was, at in zip(self._couplers, self._joined, self._positions, strict=True)
        ]
        return (self._positions, self._joined) != before

    def _sides_differ(self, coupler: Coupler, inputs: Inputs) -> bool:
        weights = np.array([self._u0_weights[name] for name in coupler.buses])
        if inputs.lost is not None and weights[:, inputs.lost].any():
            return False
        one, other = weights @ inputs.analog.T
        *sides_pu, apart_pu = np.sqrt(np.mean(np.square([one, other, one - other]), axis=1)).tolist()
        return bool(apart_pu > STANDING_WITHOUT_COIL_PU + VT_DISAGREEMENT_SHARE * max(sides_pu))


def _u0_weights(bus: Bus, channels: tuple[str, ...]) -> Floats:
    """From the analog channels to U0 per unit. The phases are preferred, as an open delta may be reversed."""
    weights = np.zeros(len(channels))
    for channel in filter(None, bus.phase_voltages or (bus.residual_voltage,)):
        weights[channels.index(channel.channel)] += channel.gain / 3 / bus.phase_v
    return weights
