"""A scenario's `[[trouble]]` tables: what goes wrong between the instruments and the relay."""

import math
from typing import Annotated, Literal

from pydantic import Field

from settings.base import Name, Table


class Spell(Table):
    """Trouble that begins and may end."""

    at_s: float = Field(0, ge=0)
    duration_s: float | None = Field(None, gt=0)
    """Without it, to the end."""

    @property
    def until_s(self) -> float:
        return self.at_s + (self.duration_s or math.inf)


class UnitTrouble(Spell):
    """Trouble of some merging units."""

    units: tuple[Name, ...] = ()
    """A section's name stands for its voltages, and a feeder's for its currents. By default, all."""


class LostSamples(UnitTrouble):
    """The units' samples do not arrive."""

    kind: Literal["lost_samples"]


class ClockOffset(UnitTrouble):
    """The units' clocks are off, and they do not say so."""

    kind: Literal["clock_offset"]
    late_s: float = Field(gt=0, le=0.005)
    """How much later than the others' their waveforms appear."""


class Spikes(UnitTrouble):
    """Single wild samples, each in one channel."""

    kind: Literal["spikes"]
    per_s: float = Field(5, gt=0, le=100)
    current_a: float = Field(50, ge=0, le=100_000)
    """The largest, in a current. In a voltage it is twice the rated peak."""


class FalsePosition(Spell):
    """A breaker's contact does not show its position."""

    kind: Literal["false_position"]
    breaker: Name
    reads: Literal["open", "closed", "unknown"] = "open"


class Restart(Spell):
    """The relay stops without warning, and comes back with only what it had stored."""

    kind: Literal["restart"]
    duration_s: float = Field(0.1, gt=0)


class WrongGain(Table):
    """A channel with a wrong ratio or, if the gain is negative, reversed."""

    kind: Literal["wrong_gain"]
    channel: Name
    gain: float = Field(ge=-1000, le=1000)


class Swapped(Table):
    """Two channels are wired to each other's input."""

    kind: Literal["swapped"]
    channels: tuple[Name, Name]


class CableScreen(Table):
    """A screen's earth lead does not come back through its CT, which so measures the screen's current too."""

    kind: Literal["cable_screen"]
    channel: Name
    source: Name
    """The residual current, its own or another feeder's, of which a share flows in that screen."""
    percent: float = Field(ge=-100, le=100)


Mishap = Annotated[
    LostSamples | ClockOffset | Spikes | FalsePosition | Restart | WrongGain | Swapped | CableScreen,
    Field(discriminator="kind"),
]
