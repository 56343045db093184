"""Settings of the published methods."""

from typing import Literal

from pydantic import Field

from settings.base import Table

Inception = Literal["change_point", "vmd_teager"]


class ActivePowerSettings(Table):
    """The steady-state fallback."""

    min_current_a: float = Field(0.5, gt=0, le=100)
    """I0_set: the least 3I0 whose angle the CT gives well enough."""
    adaptive: bool = True
    """Use `damped_angle_deg` while U0 is low enough for the coil's damping resistor to be in."""
    angle_deg: float = Field(93.5, gt=90, lt=180)
    """φ_set: a faulty feeder's I0 leads U0 by more than this."""
    damped_angle_deg: float = Field(106.8, gt=90, lt=180)
    """φ_set with the damping resistor in."""
    damped_below_percent: float = Field(25, ge=0, le=100)
    """U0 up to which the damping resistor is in."""


class ZsvThresholdSettings(Table):
    """The start on online Mallat thresholds."""

    ratio: float = Field(2.7, gt=1, le=100)
    """ε_λ: each threshold as a multiple of its standing maximum."""
    floor_percent: float = Field(1.5, ge=0.05, le=30)
    """The least standing maximum, of the rated peak voltage to earth."""
    drop_percent: float = Field(4.9, ge=0.05, le=100)
    """ε3: the fault has gone when U0's peak falls this much a cycle, of the rated peak voltage to earth."""
