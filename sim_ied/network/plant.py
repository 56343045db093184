"""The primary plant and its instruments, as a scenario file describes them."""

import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from settings.base import Name, Table
from settings.layout import Earthing

Percent = Annotated[float, Field(ge=-20, le=20)]
Degrees = Annotated[float, Field(ge=-5, le=5)]
Scatter = Annotated[float, Field(ge=0, le=0.05)]


class Constants(NamedTuple):
    """Positive- and zero-sequence constants of a line."""

    r1_ohm_km: float
    r0_ohm_km: float
    l1_mh_km: float
    l0_mh_km: float
    c1_uf_km: float
    c0_uf_km: float


# Table 1 of Wang et al. (2024).
_TYPICAL = {
    "cable": Constants(0.27, 2.7, 0.255, 1.019, 0.339, 0.28),
    "overhead": Constants(0.17, 0.23, 1.21, 5.478, 0.0097, 0.008),
}


class Line(Table):
    """A stretch of one kind of line. A constant left out is typical of the kind."""

    kind: Literal["cable", "overhead"]
    length_km: float = Field(ge=0.01, le=200)
    r1_ohm_km: float | None = Field(None, ge=0.001, le=100)
    r0_ohm_km: float | None = Field(None, ge=0.001, le=100)
    l1_mh_km: float | None = Field(None, ge=0.01, le=100)
    l0_mh_km: float | None = Field(None, ge=0.01, le=100)
    c1_uf_km: float | None = Field(None, ge=0.001, le=10)
    c0_uf_km: float | None = Field(None, ge=0.001, le=10)

    @property
    def constants(self) -> Constants:
        typical = _TYPICAL[self.kind]._asdict()
        return Constants(**{key: getattr(self, key) or value for key, value in typical.items()})


class Ct(Table):
    """A feeder's residual current transformer."""

    ratio_error_percent: Percent = 0
    angle_error_deg: float = Field(0, ge=-15, le=15)
    """Positive when the secondary leads, as magnetising current makes it."""
    unbalance_percent: float = Field(0, ge=-5, le=5)
    """Share of phase A's current that shows as false residual current."""
    condition: Literal["sound", "reversed", "dead"] = "sound"


class Vt(Table):
    """A section's three voltage transformers; 3U0 is their open delta."""

    ratio_error_percent: tuple[Percent, Percent, Percent] = (0, 0, 0)
    angle_error_deg: tuple[Degrees, Degrees, Degrees] = (0, 0, 0)
    knee_percent: float | None = Field(None, ge=110, le=300)
    """Flux at which the cores saturate, of rated. Without it they never do."""


class Breaker(Table):
    closed: bool = True
    """Position at the start."""
    opening_s: float = Field(0.04, ge=0.01, le=1)
    """From the command to contact parting; each pole then clears at its next current zero."""
    closing_s: float = Field(0.06, ge=0.01, le=1)
    pole_scatter_s: tuple[Scatter, Scatter, Scatter] = (0, 0.001, 0.002)
    """How much later each pole moves."""
    contact_lag_s: float = Field(0, ge=0, le=0.1)
    """From the last pole to the reported position."""
    stuck: bool = False
    """The breaker ignores every command."""


class PhaseCt(Table):
    name: Name
    distance_km: float = Field(ge=0)


class Feeder(Table):
    name: Name
    line: tuple[Line, ...] = Field(min_length=1, max_length=20)
    """From the bus outwards."""
    section_km: float = Field(10, ge=0.1)
    """Longest pi section."""
    asymmetry_percent: tuple[Percent, Percent, Percent] = (0, 0, 0)
    """Each phase's extra capacitance to earth."""
    leakage_percent: float = Field(2, ge=0, le=20)
    """Conductance to earth, of the susceptance."""
    load_kw: float = Field(500, ge=0, le=50_000)
    power_factor: float = Field(0.9, ge=0.3, le=0.999)
    load_connection: Literal["delta", "earthed_star"] = "delta"
    breaker: Breaker = Breaker()
    ct: Ct = Ct()
    phase_ct: tuple[PhaseCt, ...] = ()

    @property
    def length_km(self) -> float:
        return sum(line.length_km for line in self.line)

    @property
    def earth_uf(self) -> float:
        """Capacitance to earth of one phase."""
        return sum(line.length_km * line.constants.c0_uf_km for line in self.line)


class Bus(Table):
    """A bus section with its supply transformer and neutral earthing."""

    name: Name
    rated_kv: float = Field(10, ge=1, le=72.5)
    voltage_percent: float = Field(100, ge=50, le=120)
    """The source voltage, of rated."""
    short_circuit_mva: float = Field(200, ge=5, le=10_000)
    earthing: Earthing = "resonant"
    overcompensation_percent: float = Field(8, ge=-80, le=200)
    """Coil current beyond the capacitive current at the start; negative for undercompensation."""
    damping_percent: float = Field(3, ge=0, le=100)
    """Current in the coil's parallel resistor, of the capacitive current."""
    damping_out_above_percent: float | None = Field(None, ge=5, le=100)
    """U0 above which that resistor is switched out. Without it, it stays in."""
    coil_loss_percent: float = Field(1, ge=0, le=20)
    """The coil's own resistance, of its reactance."""
    resistor_ohm: float = Field(15, ge=1, le=10_000)
    """The neutral resistor, with `earthing = "resistor"`."""
    capacitance_uf: float = Field(0.01, ge=0.001, le=100)
    """Capacitance to earth of each phase that no feeder CT sees."""
    incomer: Breaker = Breaker()
    vt: Vt = Vt()
    feeder: tuple[Feeder, ...] = ()

    @model_validator(mode="after")
    def _phase_cts_on_their_feeder(self) -> Self:
        for feeder in self.feeder:
            places = [ct.distance_km for ct in feeder.phase_ct]
            if places != sorted(places) or any(km >= feeder.length_km for km in places):
                raise ValueError(
                    f"the phase CTs of {feeder.name!r} must be listed from the bus outwards, "
                    f"short of its end at {feeder.length_km:g} km"
                )
        return self

    @property
    def phase_v(self) -> float:
        """Rated voltage to earth, rms."""
        return self.rated_kv * 1e3 / math.sqrt(3)

    @property
    def earth_uf(self) -> float:
        """Capacitance to earth of one phase, with the feeders that are closed at the start."""
        return self.capacitance_uf + sum(feeder.earth_uf for feeder in self.feeder if feeder.breaker.closed)

    def capacitive_a(self, frequency_hz: float) -> float:
        """Capacitive earth-fault current at rated voltage."""
        return 3 * math.tau * frequency_hz * self.earth_uf * 1e-6 * self.phase_v


class Coupler(Table):
    name: Name
    buses: tuple[Name, Name]
    breaker: Breaker = Breaker()


class Instruments(Table):
    """What the merging units measure, and how well."""

    voltages: Literal["both", "phases", "residual"] = "both"
    breaker_status: bool = True
    """Feeder breakers report their position. Couplers always do."""
    voltage_noise_percent: float = Field(0.01, ge=0, le=10)
    """White noise, rms, of the rated voltage to earth."""
    current_noise_a: float = Field(0.003, ge=0, le=10)
