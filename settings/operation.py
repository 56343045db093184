"""What operators have commanded. It is not part of the settings file, and can only restrict it or choose in it."""

from typing import Literal

from pydantic import Field

from settings.base import Name, Table

Strap = Literal["trip", "alarm", "off"]


class Operation(Table):
    """The default leaves the file in force as it is written."""

    straps: dict[Name, Strap] = Field(default_factory=dict)
    """By feeder. One that is not listed has its strap at `trip`, which allows whatever its `mode` allows."""
    wheel_cut: bool = True
    """The wheel cut's strap is in."""
    reclosing: bool = True
    """The reclosing strap is in."""
    group: Name | None = None
    """The setting group in force; None for the file's own values."""
