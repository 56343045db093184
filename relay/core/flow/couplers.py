"""Which bus sections are one network: by the couplers' positions, checked against the voltages on their two sides.

To take two networks for one is the dangerous error. A healthy feeder's current is then held against another network's
voltage, and looks like a fault's.
"""

import numpy as np

from relay.core.block import CLOSED, UNKNOWN, Floats
from relay.core.measuring.bounds import STANDING_PU, STANDING_WITHOUT_COIL_PU
from relay.core.measuring.inputs import Inputs
from relay.core.measuring.positions import CONTACT_LEAD_S
from relay.core.measuring.wiring import PositionInputs
from relay.core.shared_state import SharedState
from settings.layout import Bus, Coupler

VT_DISAGREEMENT_SHARE = 0.2  # of U0; two sound sets of VTs on one network differ by far less
LINE_VOLTAGE_SHARE = (
    0.5  # of the difference in U0; a VT's defect shifts the line voltages at least twice as far
)


class Couplers:
    """All of the station's."""

    def __init__(self, shared: SharedState) -> None:
        settings = shared.settings
        self._buses = [bus.name for bus in settings.bus]
        self._inputs = PositionInputs(settings, [coupler.breaker_closed for coupler in settings.coupler])
        self._couplers = [_SupervisedCoupler(coupler, shared) for coupler in settings.coupler]

    @property
    def closed(self) -> dict[str, bool | None]:
        """None where the position is unknown."""
        return {c.name: None if c.position == UNKNOWN else c.joined for c in self._couplers}

    @property
    def networks(self) -> list[tuple[str, ...]]:
        group = {name: {name} for name in self._buses}
        for coupler in self._couplers:
            if coupler.joined:
                merged = group[coupler.buses[0]] | group[coupler.buses[1]]
                group.update(dict.fromkeys(merged, merged))
        return list(dict.fromkeys(tuple(n for n in self._buses if n in group[name]) for name in self._buses))

    @property
    def perhaps_joined(self) -> set[str]:
        """The sections at a coupler that is taken to be open, and may be closed."""
        return {bus for c in self._couplers if c.position == UNKNOWN and not c.joined for bus in c.buses}

    def follow(self, inputs: Inputs) -> bool:
        """Take a step. True if anything has changed."""
        changed = False
        for coupler, position in zip(self._couplers, self._inputs.read(inputs), strict=True):
            before = coupler.position, coupler.joined
            coupler.follow(position, inputs)
            changed |= (coupler.position, coupler.joined) != before
        return changed


class _SupervisedCoupler:
    """If its position is lost it is where it last was. Either way, different U0 on its two sides show it open."""

    def __init__(self, coupler: Coupler, shared: SharedState) -> None:
        self.name, self.buses = coupler.name, coupler.buses
        self.position, self.joined = UNKNOWN, False
        sides = [next(bus for bus in shared.settings.bus if bus.name == name) for name in coupler.buses]
        one, other = (_voltage_weights(bus, shared.settings.analog_channels) for bus in sides)
        self._has_phases = all(bus.phase_voltages for bus in sides)
        self._weights = np.column_stack([one[0], other[0], *(one - other)])
        self._events, self._lead = shared.events, CONTACT_LEAD_S * shared.rate_hz
        self._agreed_at = shared.events.end
        self._overruled = False

    def follow(self, position: int, inputs: Inputs) -> None:
        self.position = position
        if position == CLOSED:
            self._check_closed(inputs)
            self.joined = not self._overruled
            return
        self._agreed_at = self._events.end
        if position != UNKNOWN:
            self.joined = False
            self._believe()
        elif self.joined and (measured := self._measure(inputs)):
            self.joined = not _differ(*measured[:2])

    def _check_closed(self, inputs: Inputs) -> None:
        """Only the line voltages tell an open coupler from a blown VT fuse."""
        u0_pu, apart_pu, lines_apart_pu = (self._has_phases and self._measure(inputs)) or (0, 0, 0)
        if not (_differ(u0_pu, apart_pu) and lines_apart_pu < LINE_VOLTAGE_SHARE * apart_pu):
            self._agreed_at = self._events.end
            if u0_pu > STANDING_PU and not _differ(u0_pu, apart_pu):
                self._believe()
        elif self._events.end - self._agreed_at > self._lead:
            self._overruled = True
            text = f"{self.name} reads closed but U0 differs across it: it is taken as open. Check its position contact."
            self._events.raise_alarm(self.buses[0], "breaker_position", self.name, text)

    def _believe(self) -> None:
        self._overruled = False
        self._events.clear_alarm(self.buses[0], "breaker_position", self.name)

    def _measure(self, inputs: Inputs) -> tuple[float, float, float] | None:
        """Per unit: the higher U0, how far the two are apart, and how far the rest of the phase voltages is."""
        if inputs.lost is not None and self._weights[inputs.lost].any():
            return None
        voltages = inputs.analog @ self._weights
        one, other, apart, *rest = np.sqrt(np.vecdot(voltages.T, voltages.T) / len(voltages)).tolist()
        return max(one, other), apart, max(rest)


def _differ(u0_pu: float, apart_pu: float) -> bool:
    return apart_pu > STANDING_WITHOUT_COIL_PU + VT_DISAGREEMENT_SHARE * u0_pu


def _voltage_weights(bus: Bus, channels: tuple[str, ...]) -> Floats:
    """From the analog channels to U0, and to each phase without U0, per unit. An open delta may be reversed, so
    the phases are preferred.
    """
    rows = np.zeros((3, len(channels)))
    for row, channel in enumerate(filter(None, bus.phase_voltages or (bus.residual_voltage,))):
        rows[row, channels.index(channel.channel)] = channel.gain / bus.phase_v
    u0 = rows.mean(axis=0)
    return np.vstack([u0, rows - u0])
