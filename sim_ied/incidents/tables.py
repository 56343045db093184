"""What happens in a scenario: earth faults, and events that are not earth faults."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from settings.base import Name, Table

Phase = Literal["A", "B", "C"]
Surface = Literal["cement", "dry_grass", "wet_grass"]
PHASES: tuple[Phase, ...] = ("A", "B", "C")


class ArcPath(NamedTuple):
    """One polarity of an Emanuel arc: a diode, a counter-voltage and a resistance."""

    volts_at_10_kv: float
    spread: float
    ohm: float


# Table 2 of Wang et al. (2024): the positive path, then the negative.
ARCS: dict[Surface, tuple[ArcPath, ArcPath]] = {
    "cement": (ArcPath(4500, 0.1, 800), ArcPath(2000, 0.2, 750)),
    "dry_grass": (ArcPath(3800, 0.1, 400), ArcPath(3600, 0.1, 350)),
    "wet_grass": (ArcPath(1200, 0.1, 1200), ArcPath(1000, 0.1, 1100)),
}


class Fault(Table):
    """An earth fault on one feeder or one bus section."""

    feeder: Name | None = None
    bus: Name | None = None
    distance_km: float | None = Field(None, ge=0)
    """From the bus; by default the feeder's end."""
    phase: Phase = "A"
    at_s: float = Field(ge=0)
    """At 0, a resistive fault is part of the steady state that the run starts from."""
    after_opening: Name | None = None
    """Count `at_s` from the moment this breaker first opens."""
    angle_deg: float | None = Field(None, ge=0, lt=360)
    """Wait further, until the phase's source voltage is at this angle; 90 is its peak."""
    duration_s: float | None = Field(None, ge=0)
    """The fault clears itself at the first current zero after this long."""
    resistance_ohm: float | None = Field(None, ge=0.1, le=1e6)
    arc: Surface | None = None
    """An Emanuel arc on this surface, instead of a resistance."""
    arc_ohm: float | None = Field(None, ge=1, le=1e6)
    """The arc's series resistance, in place of its surface's."""
    restrike_percent: float | None = Field(None, ge=10, le=200)
    """The fault goes out, and strikes whenever its voltage passes this share of the source's peak."""
    burn_s: float = Field(0.002, ge=0.0001, le=1)
    """Each strike lasts until the first current zero after this long."""
    pause_s: float = Field(0.005, ge=0.001, le=60)
    """The least time from going out to the next strike."""

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.feeder is None) == (self.bus is None):
            raise ValueError("give either feeder or bus")
        if (self.resistance_ohm is None) == (self.arc is None):
            raise ValueError("give either resistance_ohm or arc")
        if self.arc_ohm and not self.arc:
            raise ValueError("arc_ohm goes with arc")
        if self.arc and self.restrike_percent:
            raise ValueError("restrike_percent goes with resistance_ohm, not with arc")
        if self.bus and self.distance_km is not None:
            raise ValueError("a fault on a bus has no distance_km")
        return self

    @property
    def lasting(self) -> bool:
        return self.duration_s is None

    @property
    def standing(self) -> bool:
        """Already burning in the steady state before the first sample."""
        return self.at_s == 0 and not (
            self.after_opening or self.arc or self.restrike_percent or self.angle_deg is not None
        )


class _Timed(Table):
    at_s: float = Field(ge=0)


class Switching(_Timed):
    """A command to the breaker of a feeder or coupler or, by a section's name, to its incomer."""

    kind: Literal["open", "close"]
    breaker: Name


class VtFuse(_Timed):
    kind: Literal["vt_fuse"]
    bus: Name
    phase: Phase = "A"
    remaining_percent: float = Field(0, ge=0, le=100)
    side: Literal["primary", "secondary"] = "primary"
    """A secondary fuse leaves the open delta's 3U0 as it was."""


class CapacitorBank(_Timed):
    """An unearthed bank is switched in, pole by pole."""

    kind: Literal["capacitor_bank"]
    bus: Name
    kvar: float = Field(2000, ge=10, le=50_000)


class LoadStep(_Timed):
    kind: Literal["load_step"]
    feeder: Name
    kw: float = Field(1000, gt=0, le=50_000)


class CoilStep(_Timed):
    kind: Literal["coil_step"]
    bus: Name
    change_percent: float = Field(ge=-50, le=100)
    """Change of the coil's current."""


class Dip(_Timed):
    """A dip upstream of every section. The supply transformers pass no zero sequence."""

    kind: Literal["dip"]
    remaining_percent: float = Field(60, ge=0, le=120)
    phases: tuple[Phase, ...] = Field(PHASES, min_length=1)
    duration_s: float = Field(0.1, gt=0)


class PhaseToPhase(_Timed):
    """A short circuit clear of earth, at a feeder's end."""

    kind: Literal["phase_to_phase"]
    feeder: Name
    phases: Literal["AB", "BC", "CA"] = "BC"
    resistance_ohm: float = Field(2, ge=0.1, le=1e6)
    duration_s: float = Field(0.1, gt=0)


Event = Annotated[
    Switching | VtFuse | CapacitorBank | LoadStep | CoilStep | Dip | PhaseToPhase, Field(discriminator="kind")
]
