"""The primary plant: bus sections, feeders and couplers."""

import math
from typing import Literal

from pydantic import Field

from settings.base import Channel, Name, Table

Earthing = Literal["resonant", "isolated", "resistor"]


class PhaseCt(Table):
    """Three phase CTs at one place along a feeder."""

    name: Name
    """Name of the place, used to report the faulty section."""
    currents: tuple[Channel, Channel, Channel]
    """Ia, Ib and Ic, positive away from the bus."""


class Feeder(Table):
    """An outgoing feeder."""

    name: Name
    """Unique in the station."""
    residual_current: Channel | None = None
    """3I0, positive from the bus into the feeder. This or `phase_currents` may be left out."""
    phase_currents: tuple[Channel, Channel, Channel] | None = None
    """Ia, Ib and Ic at the bay. With them the relay removes their sum's spill and recognises short circuits."""
    breaker_closed: Channel | None = None
    """Breaker position. Without it the breaker is taken to be closed."""
    mode: Literal["trip", "alarm", "off"] = "trip"
    """`alarm` selects but never trips; `off` ignores the feeder altogether."""
    wheel_cut_exempt: bool = False
    """Never open this feeder on trial."""
    reclose: bool = False
    """Close the breaker again after an earth-fault trip, as `protection.reclose` says."""
    trip_coil: int | None = Field(None, ge=0, le=65535)
    """Modbus coil of the remote I/O that opens the breaker."""
    close_coil: int | None = Field(None, ge=0, le=65535)
    """Modbus coil that closes it again, for `reclose` or after a wheel cut in vain."""
    phase_ct: tuple[PhaseCt, ...] = ()
    """Optional phase CTs, from the bus outwards."""

    @property
    def residual_channels(self) -> tuple[Channel, ...]:
        """The channels whose sum is 3I0."""
        return (self.residual_current,) if self.residual_current else self.phase_currents or ()


class Bus(Table):
    """A bus section with its own voltage transformers."""

    name: Name
    """Unique in the station."""
    rated_kv: float = Field(ge=1, le=72.5)
    """Rated voltage, phase to phase."""
    earthing: Earthing
    """How the neutral is earthed."""
    trip_delay_s: float = Field(0.5, ge=0.1, le=7200)
    """How long a fault may last before its feeder is tripped."""
    phase_voltages: tuple[Channel, Channel, Channel] | None = None
    """Ua, Ub and Uc to earth. This or `residual_voltage` may be left out."""
    residual_voltage: Channel | None = None
    """3U0 = Ua + Ub + Uc."""
    capacitive_current_a: float | None = Field(None, gt=0, le=2000)
    """Capacitive earth-fault current. For `linesel check`, and for a fault's size if isolated."""
    all_feeders_measured: bool = True
    """Set to false if a feeder is missing below. A fault on none of the others is then not called a bus fault."""
    feeder: tuple[Feeder, ...] = ()
    """The section's feeders, none or many."""

    @property
    def phase_v(self) -> float:
        """Rated voltage to earth, rms: the base of every per-cent voltage."""
        return self.rated_kv * 1e3 / math.sqrt(3)


class Coupler(Table):
    """A breaker that joins two bus sections into one network while closed."""

    name: Name
    """Unique in the station."""
    buses: tuple[Name, Name]
    """The two sections."""
    breaker_closed: Channel
    """Breaker position."""
