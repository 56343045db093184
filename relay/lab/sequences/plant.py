"""The small substation of a sequence, and its faults."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

from pydantic import Field

from settings.base import Table
from settings.layout import Earthing
from settings.protection import MOST_SHOTS, DeadTime
from sim_ied.scenario import Scenario

PHASE_V = 10e3 / 3**0.5
COUPLER = "C"
COIL_BAY = "L1"
_COIL_BAY_KM = 0.1


class EarthFault(Table):
    """A resistance from one phase to earth."""

    place: str
    """A feeder, or the section I or II."""
    at_s: float = Field(ge=0)
    ohm: float = Field(ge=1, le=1e5)
    phase: Literal["A", "B", "C"] = "A"
    duration_s: float | None = Field(None, gt=0)
    """Without it the fault burns whenever its feeder is closed."""
    clears_when_dead_s: float | None = Field(None, ge=0)
    """It is gone once its feeder has been open for this long."""

    @property
    def current_a(self) -> float:
        """At full phase voltage."""
        return PHASE_V / self.ohm


class Plant(Table):
    """Cable feeders L1, L2 and so on at 10 kV, and how the relay is fitted to them."""

    earthing: Earthing = "resonant"
    overcompensation_percent: float = Field(8, ge=-50, le=100)
    cables_km: tuple[float, ...] = Field((4, 6, 8), min_length=2, max_length=8)
    second_section_km: tuple[float, ...] = Field((), max_length=8)
    coupler_closed: bool = False
    coil_bay: bool = False
    """L1 is the bay of the first section's coil."""
    positions: bool = True
    outputs: Literal["goose", "coils", "both"] = "goose"
    rate_hz: Literal[1600, 2000, 4000] = 2000
    tick_ms: Literal[20, 40, 60] = 40
    """Between two turns of the daemon."""
    trip_delay_s: float = Field(0.2, ge=0.1, le=5)
    undecided: bool = False
    """Every selector abstains, which leaves the fault to the wheel cut."""
    reclose: bool = False
    """The wheel cut closes what it has opened in vain."""
    dead_times_s: tuple[DeadTime, ...] = Field((), max_length=MOST_SHOTS)
    """With these the relay recloses each line after its fault."""
    bay_dead_times_s: tuple[DeadTime, ...] = Field((), max_length=MOST_SHOTS)
    """With these each line's bay does."""
    post_acceleration_s: float = Field(0.1, ge=0.1, le=16)
    trip_curve: bool = False
    """A fault of 6 A or more is tripped after 0.2 s, whatever the trip delay."""

    @cached_property
    def sections(self) -> dict[str, tuple[str, ...]]:
        """Each with its feeders."""
        first, second = self.feeders[: len(self.cables_km)], self.feeders[len(self.cables_km) :]
        return {"I": first, "II": second} if second else {"I": first}

    @cached_property
    def feeders(self) -> tuple[str, ...]:
        return tuple(f"L{n + 1}" for n in range(len(self.cables_km) + len(self.second_section_km)))

    @property
    def lines(self) -> tuple[str, ...]:
        """The feeders that supply customers."""
        return self.feeders[self.coil_bay :]

    def section_of(self, place: str) -> str:
        return next(name for name, feeders in self.sections.items() if place == name or place in feeders)

    def scenario(self, faults: Sequence[EarthFault]) -> Scenario:
        """Raises ValueError if a fault's place is not in the plant."""
        lengths = dict(zip(self.feeders, self.cables_km + self.second_section_km, strict=True))
        buses: list[dict[str, Any]] = []
        if self.coil_bay:
            lengths[COIL_BAY] = _COIL_BAY_KM
        for name, feeders in self.sections.items():
            buses.append(
                {
                    "name": name,
                    "earthing": self.earthing,
                    "overcompensation_percent": self.overcompensation_percent,
                    "coil_bay": COIL_BAY if self.coil_bay and name == "I" else None,
                    "feeder": [self._feeder(feeder, lengths[feeder]) for feeder in feeders],
                }
            )
        coupler = {"name": COUPLER, "buses": ["I", "II"], "breaker": {"closed": self.coupler_closed}}
        return Scenario.model_validate(
            {
                "rate_hz": self.rate_hz,
                "instruments": {"breaker_status": self.positions},
                "bus": buses,
                "coupler": [coupler] * (len(buses) - 1),
                "fault": [
                    {"bus" if fault.place in self.sections else "feeder": fault.place}
                    | {"resistance_ohm": fault.ohm}
                    | fault.model_dump(include={"at_s", "phase", "duration_s", "clears_when_dead_s"})
                    for fault in faults
                ],
            }
        )

    def _feeder(self, name: str, km: float) -> dict[str, Any]:
        breaker = {"recloses_after_s": self.bay_dead_times_s * (name in self.lines)}
        return {"name": name, "line": [{"kind": "cable", "length_km": km}], "breaker": breaker}
