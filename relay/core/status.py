"""The relay's present condition, for displays and SCADA."""

from dataclasses import dataclass

from relay.core.events import Alarm, Phase, State


@dataclass(frozen=True, slots=True)
class FeederStatus:
    name: str
    current_a: float | None
    """3I0, rms of the fundamental; None while it cannot be measured."""
    angle_deg: float | None
    """How far 3I0 leads U0, 0 to 360."""
    closed: bool | None
    selected_by: str | None
    """The method that selected the feeder. It stays after the fault, until a reset."""
    phase: Phase | None
    resistance_ohm: float | None
    tripping: bool
    self_clearing_faults: int
    queued: bool = False
    """Selected, and its fault not yet gone."""


@dataclass(frozen=True, slots=True)
class BusStatus:
    name: str
    state: State
    u0_v: float | None
    """U0, rms of the fundamental; None while it cannot be measured."""
    u0_percent: float | None
    frequency_hz: float
    feeders: tuple[FeederStatus, ...]


@dataclass(frozen=True, slots=True)
class Status:
    time_s: float
    buses: tuple[BusStatus, ...]
    couplers: dict[str, bool | None]
    alarms: tuple[Alarm, ...]
