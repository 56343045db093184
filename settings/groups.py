"""Setting groups: named overrides that an operator switches between."""

from typing import Annotated

from pydantic import AfterValidator, Field

from settings.base import Name, Table
from settings.protection import MOST_SHOTS, CurvePoint, DeadTime, in_order

DEFAULT_GROUP = "default"
"""What the file's own values are called. They are group 1, and the file's groups follow in order."""


class SettingGroup(Table):
    """Values that replace the file's own while this group is in force. What it leaves out stays as it is."""

    name: Name
    """As given to `linesel ctl SETTINGS group NAME`."""
    trip_delay_s: float | None = Field(None, ge=0.1, le=7200)
    """Replaces that of every bus section."""
    trip_curve: Annotated[tuple[CurvePoint, ...] | None, AfterValidator(in_order)] = None
    """Replaces `protection.trip_curve`; an empty list switches it off."""
    switch_onto_fault_delay_s: float | None = Field(None, ge=0.06, le=10)
    """Replaces that of `protection`."""
    open_phase_trip_delay_s: float | None = Field(None, ge=0.2, le=7200)
    """Replaces that of `protection`, or has broken conductors tripped in this group alone."""
    min_trip_current_a: float | None = Field(None, ge=0, le=100)
    """Replaces that of `protection`."""
    reclose: bool = True
    """False forbids every close, the wheel cut's too. True leaves each feeder as it is set."""
    dead_times_s: tuple[DeadTime, ...] | None = Field(None, min_length=1, max_length=MOST_SHOTS)
    """Replaces those of `protection.reclose`, and so the number of shots."""
