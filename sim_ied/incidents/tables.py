"""What happens in a scenario: earth faults, and events that are not earth faults."""

import cmath
import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from settings.base import Name, Table

Phase = Literal["A", "B", "C"]
Surface = Literal["cement", "dry_grass", "wet_grass"]
Seconds = Annotated[float, Field(ge=0.005, le=60)]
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
    load_side: bool = False
    """At a broken conductor or a line switch, the fault is on the side away from the bus."""
    phase: Phase = "A"
    winding: Literal["star", "delta"] | None = None
    """The fault is inside an unearthed winding: from `phase` to the star point, or to the next phase."""
    winding_percent: float = Field(0, ge=0, le=100)
    """How far along that winding."""
    at_s: float = Field(ge=0)
    """At 0, a resistive fault is part of the steady state that the run starts from."""
    after_opening: Name | None = None
    """Count `at_s` from the moment this breaker first opens."""
    angle_deg: float | None = Field(None, ge=0, lt=360)
    """Wait further, until the phase's source voltage is at this angle; 90 is its peak."""
    duration_s: float | None = Field(None, ge=0)
    """The fault clears itself at the first current zero after this long."""
    clears_when_dead_s: float | None = Field(None, ge=0, le=600)
    """The fault is gone once a breaker has kept it cut off from the bus for this long."""
    resistance_ohm: float | None = Field(None, ge=0.1, le=1e6)
    initial_ohm: float | None = Field(None, ge=0.1, le=1e7)
    """A tree: the resistance begins here, and falls exponentially to `resistance_ohm` in `growth_s`."""
    growth_s: float = Field(4, gt=0)
    bounce_s: tuple[Seconds, Seconds] | None = None
    """The contact comes and goes: the mean time that it touches, and that it is clear."""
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
        if sum(map(bool, (self.arc, self.restrike_percent, self.initial_ohm, self.bounce_s))) > 1:
            raise ValueError("give only one of arc, restrike_percent, initial_ohm and bounce_s")
        if self.initial_ohm and self.initial_ohm <= (self.resistance_ohm or 0):
            raise ValueError("initial_ohm must be more than resistance_ohm")
        if self.winding_percent and not self.winding:
            raise ValueError("winding_percent goes with winding")
        if self.bus and self.distance_km is not None:
            raise ValueError("a fault on a bus has no distance_km")
        if self.bus and self.clears_when_dead_s is not None:
            raise ValueError("clears_when_dead_s goes with feeder, not with bus")
        return self

    @property
    def lasting(self) -> bool:
        """It does not go out while it is live."""
        return self.duration_s is None

    @property
    def standing(self) -> bool:
        """Already burning in the steady state before the first sample."""
        plain = not (self.arc or self.restrike_percent or self.initial_ohm or self.bounce_s)
        return plain and self.at_s == 0 and not self.after_opening and self.angle_deg is None

    @property
    def phase_shares(self) -> list[float]:
        """What each phase gives of the voltage at the fault, and so carries of its current."""
        own, along = PHASES.index(self.phase), self.winding_percent / 100
        far_end = [1 / 3 if self.winding == "star" else k == (own + 1) % 3 for k in range(3)]
        return [(1 - along) * (k == own) + along * far_end[k] for k in range(3)]

    @property
    def drive_share(self) -> float:
        """The voltage that drives it, of a phase's."""
        return abs(sum(cmath.rect(share, math.tau * k / 3) for k, share in enumerate(self.phase_shares)))

    def ohm_after(self, elapsed_s: float) -> float | None:
        """The resistance this long after the inception; None for an arc."""
        if not (self.initial_ohm and self.resistance_ohm):
            return self.resistance_ohm
        grown = min(elapsed_s / self.growth_s, 1)
        return self.initial_ohm * math.pow(self.resistance_ohm / self.initial_ohm, grown)


class _Timed(Table):
    at_s: float = Field(ge=0)


class Switching(_Timed):
    """A command to the breaker of a feeder, coupler or line switch or, by a section's name, to its incomer."""

    kind: Literal["open", "close"]
    breaker: Name


class VtFuse(_Timed):
    """One phase's VT fuse blows."""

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
    """A load is switched onto a feeder."""

    kind: Literal["load_step"]
    feeder: Name
    kw: float = Field(1000, gt=0, le=50_000)


class CoilStep(_Timed):
    """The coil is retuned."""

    kind: Literal["coil_step"]
    bus: Name
    change_percent: float = Field(ge=-50, le=100)
    """Change of the coil's current."""
    duration_s: float = Field(0, ge=0)
    """The time a plunger takes to get there; a tap changer takes none."""


class Injection(_Timed):
    """The coil's controller drives a current into the neutral, to measure the network."""

    kind: Literal["injection"]
    bus: Name
    current_a: float = Field(1, gt=0, le=100)
    frequencies_hz: tuple[Annotated[float, Field(ge=5, le=1000)], ...] = Field((), max_length=4)
    """`current_a` flows at each of these; by default at the network's frequency."""
    duration_s: float = Field(1, gt=0)


class MotorStart(_Timed):
    """A motor at a feeder's end is started direct on line."""

    kind: Literal["motor_start"]
    feeder: Name
    starting_kva: float = Field(3000, gt=0, le=100_000)
    duration_s: float = Field(1, ge=0.05)
    """Until it has run up, and draws a sixth of that."""


class TransformerInrush(_Timed):
    """An unloaded transformer is switched in at a feeder's end."""

    kind: Literal["transformer_inrush"]
    feeder: Name
    kva: float = Field(1000, ge=10, le=50_000)
    remanence_percent: float = Field(60, ge=-90, le=90)
    """Flux left in the limb between A and B, of the rated peak."""


class BrokenConductor(_Timed):
    """A conductor parts. For an end that falls to the ground, add a fault at the same distance."""

    kind: Literal["broken_conductor"]
    feeder: Name
    distance_km: float = Field(ge=0.01)
    phase: Phase = "A"


class FrequencyRamp(_Timed):
    """The supply's frequency changes at a steady rate."""

    kind: Literal["frequency_ramp"]
    hz_per_s: float = Field(ge=-10, le=10)
    duration_s: float = Field(1, gt=0)

    @model_validator(mode="after")
    def _stays_near(self) -> Self:
        if abs(self.hz_per_s * self.duration_s) > 10:
            raise ValueError("the frequency may move by 10 Hz at most")
        return self


class PhaseJump(_Timed):
    """Every source voltage leaps ahead."""

    kind: Literal["phase_jump"]
    degrees: float = Field(ge=-180, le=180)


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


class SpurSwitching(_Timed):
    """A cable at a feeder's end is switched in or out, one pole after another."""

    kind: Literal["spur_switching"]
    feeder: Name
    length_km: float = Field(ge=0.01, le=50)
    phases: tuple[Phase, ...] = Field(PHASES, min_length=1)
    """Its conductors, in the order in which their poles move. A two-phase spur has two."""
    apart_s: float = Field(0.001, ge=0, le=60)
    opens: bool = False
    """It is live at the start, and is switched out."""
    load_kw: float = Field(0, ge=0, le=50_000)
    """Between its conductors, with all three live."""

    @model_validator(mode="after")
    def _each_phase_once(self) -> Self:
        if len(set(self.phases)) < len(self.phases):
            raise ValueError("phases may name each phase once")
        return self

    @property
    def duration_s(self) -> float:
        return self.apart_s * (len(self.phases) - 1)


class CoupledCircuit(_Timed):
    """Another network's circuit, on the same poles as a feeder, has a solid earth fault."""

    kind: Literal["coupled_circuit"]
    feeder: Name
    coupling_nf: float = Field(ge=0.001, le=10_000)
    """From that circuit to each of the feeder's phases."""
    rated_kv: float = Field(110, ge=1, le=420)
    phase: Phase = "A"
    shift_deg: float = Field(0, ge=-180, le=180)
    """How far its voltages lead ours."""
    duration_s: float | None = Field(None, gt=0)
    """Without it, to the end."""


Disturbance = (
    VtFuse
    | CapacitorBank
    | LoadStep
    | CoilStep
    | Injection
    | MotorStart
    | TransformerInrush
    | BrokenConductor
    | Dip
    | PhaseToPhase
    | FrequencyRamp
    | PhaseJump
    | SpurSwitching
    | CoupledCircuit
)
Event = Annotated[Switching | Disturbance, Field(discriminator="kind")]
