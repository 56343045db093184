"""The relay's present condition, for displays and SCADA."""

from dataclasses import dataclass
from typing import Literal

from relay.core import alarm_codes
from relay.core.events import Alarm, Phase, RecloseState, State


@dataclass(frozen=True, slots=True)
class FeederStatus:
    """One feeder now."""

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
    open_phase: Phase | Literal["unknown"] | None = None
    """The phase of a broken conductor, while its alarm stands."""
    refused_by: str | None = None
    """The permit's row that last refused the feeder's trip, until that is granted or the fault is gone."""
    reclosing: RecloseState = "off"


@dataclass(frozen=True, slots=True)
class BusStatus:
    """One bus section now."""

    name: str
    state: State
    u0_v: float | None
    """U0, rms of the fundamental; None while it cannot be measured."""
    u0_percent: float | None
    frequency_hz: float
    feeders: tuple[FeederStatus, ...]


@dataclass(frozen=True, slots=True)
class Status:
    """The whole relay now."""

    time_s: float
    buses: tuple[BusStatus, ...]
    couplers: dict[str, bool | None]
    alarms: tuple[Alarm, ...]

    @property
    def blocking(self) -> tuple[Alarm, ...]:
        """The standing alarms under which some feeder cannot be selected or tripped: Health is bad."""
        return tuple(alarm for alarm in self.alarms if alarm.code in alarm_codes.IMPAIRING)
