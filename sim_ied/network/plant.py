"""The primary plant, as a scenario file describes it."""

import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from settings.base import Name, Table
from settings.layout import Earthing
from sim_ied.devices.instruments import BayCts, Ct, LineCts, Percent, Vt

Scatter = Annotated[float, Field(ge=0, le=0.1)]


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


class Breaker(Table):
    """A breaker's position and timing."""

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
    recloses_after_s: tuple[Annotated[float, Field(ge=0.05, le=600)], ...] = Field((), max_length=4)
    """The bay's own recloser: for each shot, from the breaker's opening on a trip to the command to close."""
    reclaim_s: float = Field(10, gt=0, le=600)
    """Closed for this long, the bay has all its shots again."""


class LineSwitch(Table):
    """A breaker along a feeder, such as a recloser. Its position is not reported."""

    name: Name
    distance_km: float = Field(ge=0.01)
    breaker: Breaker = Breaker()


class PlantFeeder(Table):
    """An outgoing feeder with its breaker, CTs and load."""

    name: Name
    line: tuple[Line, ...] = Field(min_length=1, max_length=20)
    """From the bus outwards."""
    section_km: float = Field(10, ge=0.1)
    """Longest pi section."""
    asymmetry_percent: tuple[Percent, Percent, Percent] = (0, 0, 0)
    """Each phase's extra capacitance to earth."""
    impedance_unbalance_percent: tuple[Percent, Percent, Percent] = (0, 0, 0)
    """Each phase's extra series impedance, own and mutual. In a ring, load then drives a residual current."""
    leakage_percent: float = Field(2, ge=0, le=20)
    """Conductance to earth, of the susceptance."""
    load_kw: float = Field(500, ge=0, le=50_000)
    power_factor: float = Field(0.9, ge=0.3, le=0.999)
    load_connection: Literal["delta", "earthed_star"] = "delta"
    coil_a: float = Field(0, ge=0, le=1000)
    """Current at rated voltage of a coil of its own, at its end."""
    breaker: Breaker = Breaker()
    line_switch: tuple[LineSwitch, ...] = ()
    measured_by: Literal["core_balance", "summed", "phases", "both"] = "core_balance"
    """3I0 from `ct`; 3I0 as the sum of `bay_cts`; only their phase currents; or those and 3I0 from `ct`."""
    ct: Ct = Ct()
    bay_cts: BayCts = BayCts()
    phase_ct: tuple[LineCts, ...] = ()

    @property
    def has_core_balance_ct(self) -> bool:
        return self.measured_by in ("core_balance", "both")

    @property
    def gives_phase_currents(self) -> bool:
        return self.measured_by in ("phases", "both")

    @property
    def length_km(self) -> float:
        return sum(line.length_km for line in self.line)

    @property
    def earth_uf(self) -> float:
        """Capacitance to earth of one phase."""
        return sum(line.length_km * line.constants.c0_uf_km for line in self.line)


class CoilControl(Table):
    """Something at the coil that acts `delay_s` after U0 has passed `start_percent`."""

    start_percent: float = Field(10, ge=0.1, le=100)
    delay_s: float = Field(0.05, ge=0.005, le=60)


class FollowUp(CoilControl):
    """A thyristor coil, which stands far from resonance and tunes only in a fault."""

    standing_percent: float = Field(25, ge=0, le=200)
    """Its current while it waits, of the tuned one."""


class ParallelResistor(CoilControl):
    """A resistor that is switched across the coil once in each fault."""

    ohm: float = Field(ge=1, le=10_000)
    duration_s: float = Field(0.5, gt=0)


class Inverter(CoilControl):
    """An active coil: it takes the faulty phase to earth potential, and so cancels the fault current."""

    hold_s: float = Field(0.5, ge=0.05)
    """It tests this often whether the fault is still there, and lets go if not."""


class PlantBus(Table):
    """A bus section with its supply transformer and neutral earthing."""

    name: Name
    rated_kv: float = Field(10, ge=1, le=72.5)
    voltage_percent: float = Field(100, ge=50, le=120)
    """The source voltage, of rated."""
    short_circuit_mva: float = Field(200, ge=5, le=10_000)
    earthing: Earthing = "resonant"
    earthing_in_settings: Earthing | None = None
    """What the relay is told, if not the truth."""
    overcompensation_percent: float = Field(8, ge=-80, le=200)
    """Current of all coils beyond the capacitive current at the start; negative for undercompensation."""
    damping_percent: float = Field(3, ge=0, le=100)
    """Current in the coil's parallel resistor, of the capacitive current."""
    damping_out_above_percent: float | None = Field(None, ge=5, le=100)
    """U0 above which that resistor is switched out. Without it, it stays in."""
    coil_loss_percent: float = Field(1, ge=0, le=20)
    """The coil's own resistance, of its reactance."""
    coil_bay: Name | None = None
    """The feeder at whose end the station's coil or resistor hangs, so that its CT measures it."""
    follow_up: FollowUp | None = None
    parallel_resistor: ParallelResistor | None = None
    inverter: Inverter | None = None
    resistor_ohm: float = Field(15, ge=1, le=10_000)
    """The neutral resistor, with `earthing = "resistor"`."""
    capacitance_uf: float = Field(0.01, ge=0.001, le=100)
    """Capacitance to earth of each phase that no feeder CT sees."""
    incomer: Breaker = Breaker()
    vt: Vt = Vt()
    feeder: tuple[PlantFeeder, ...] = ()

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

    @model_validator(mode="after")
    def _neutral_fits(self) -> Self:
        if self.coil_bay and self.coil_bay not in (feeder.name for feeder in self.feeder):
            raise ValueError(f"coil_bay {self.coil_bay!r} is not a feeder of this section")
        if self.earthing != "resonant" and (self.follow_up or self.parallel_resistor or self.inverter):
            raise ValueError('follow_up, parallel_resistor and inverter need earthing = "resonant"')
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

    def station_coil_a(self, frequency_hz: float) -> float:
        """What the feeders' own coils leave for it to supply."""
        total_a = self.capacitive_a(frequency_hz) * (1 + self.overcompensation_percent / 100)
        return total_a - sum(feeder.coil_a for feeder in self.feeder if feeder.breaker.closed)


class PlantCoupler(Table):
    """A breaker between two bus sections."""

    name: Name
    buses: tuple[Name, Name]
    breaker: Breaker = Breaker()


class FeederRing(Table):
    """Two feeders that are joined at their far ends."""

    feeders: tuple[Name, Name]
