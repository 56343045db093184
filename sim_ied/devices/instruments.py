"""CTs, VTs and merging units, as a scenario file describes them."""

from typing import Annotated, Literal

from pydantic import Field

from settings.base import Name, Table

Percent = Annotated[float, Field(ge=-20, le=20)]
Degrees = Annotated[float, Field(ge=-5, le=5)]


class Iron(Table):
    """A CT's core. Without one the CT is linear."""

    knee_a: float | None = Field(None, ge=1, le=1e6)
    """Peak of the sinusoidal primary current that just saturates it."""
    small_angle_deg: float = Field(0, ge=0, le=30)
    """Its angle error at small currents, where the permeability is low."""
    small_a: float = Field(1, ge=0.01, le=1000)
    """Peak current up to which that angle holds. Above it the angle falls towards the CT's own."""


class Ct(Table):
    """A feeder's core-balance CT, which measures 3I0."""

    ratio_error_percent: Percent = 0
    angle_error_deg: float = Field(0, ge=-15, le=15)
    """Positive when the secondary leads, as magnetising current makes it."""
    unbalance_percent: float = Field(0, ge=-5, le=5)
    """Share of phase A's current that shows as false residual current."""
    condition: Literal["sound", "reversed", "dead"] = "sound"
    """Of whichever CTs give the feeder's 3I0."""
    iron: Iron | None = None


class BayCts(Table):
    """The three phase CTs at a feeder's breaker."""

    ratio_error_percent: tuple[Percent, Percent, Percent] = (0, 0, 0)
    angle_error_deg: tuple[Degrees, Degrees, Degrees] = (0, 0, 0)
    iron: Iron | None = None


class LineCts(Table):
    """Three ideal phase CTs along a feeder."""

    name: Name
    distance_km: float = Field(ge=0)


class Vt(Table):
    """A section's three voltage transformers; 3U0 is their open delta."""

    ratio_error_percent: tuple[Percent, Percent, Percent] = (0, 0, 0)
    angle_error_deg: tuple[Degrees, Degrees, Degrees] = (0, 0, 0)
    knee_percent: float | None = Field(None, ge=110, le=300)
    """Flux at which the cores saturate, of rated. Without it they never do."""


class Instruments(Table):
    """What the merging units measure, and how well."""

    voltages: Literal["both", "phases", "residual"] = "both"
    breaker_status: bool = True
    """Feeder breakers report their position. Couplers always do."""
    voltage_noise_percent: float = Field(0.01, ge=0, le=10)
    """White noise, rms, of the rated voltage to earth."""
    current_noise_a: float = Field(0.003, ge=0, le=10)
