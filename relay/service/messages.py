"""Everything that passes between the protection process and the station process."""

from dataclasses import dataclass, field
from typing import Literal

from relay.core.events import Alarm, Event
from relay.core.knowledge import StationKnowledge
from relay.core.status import Status
from settings.model import Settings
from settings.operation import Operation, Strap
from settings.station import Mode


@dataclass(frozen=True, slots=True)
class Begin:
    """The first message to each station process."""

    settings: Settings
    rate_hz: float
    step_samples: int
    run: str
    """Tells this run's notices from those of earlier ones in the journal."""
    log_json: bool = False


@dataclass(frozen=True, slots=True)
class Notice:
    """An event on its way to the journal."""

    number: int
    event: Event
    wall_s: float
    """Unix time of the event's sample."""
    sent: bool
    """For a Trip or a Reclose: it really went out to the breaker."""
    knowledge: StationKnowledge | None = None
    """For a Started: what the relay knew then."""


@dataclass(frozen=True, slots=True)
class StreamHealth:
    """The condition of one SV or GOOSE subscription."""

    name: str
    """The svID or gocbRef of the subscription."""
    kind: Literal["sv", "goose"]
    ok: bool
    problem: str = ""
    simulated: bool = False
    conf_rev: int | None = None
    smp_synch: int | None = None
    received: int = 0
    lost: int = 0


@dataclass(frozen=True, slots=True)
class Snapshot:
    """All that the station's servers show of the protection, at one time."""

    wall_s: float
    status: Status
    mode: Mode
    simulation: bool
    """LPHD.Sim."""
    armed: bool
    alarms: tuple[Alarm, ...]
    """Every standing alarm, the core's included."""
    streams: tuple[StreamHealth, ...]
    closing: tuple[str, ...] = ()
    """Feeders whose close command is going out."""
    tripping: tuple[str, ...] = ()
    """Feeders whose trip is going out."""
    knowledge: StationKnowledge | None = None
    """What the relay knows of its station now."""
    operation: Operation = field(default_factory=Operation)
    """The straps and the setting group in force."""


@dataclass(frozen=True, slots=True)
class Stored:
    """Notices up to this number are in the journal."""

    number: int


@dataclass(frozen=True, slots=True)
class SetMode:
    """A client's control of LLN0.Mod."""

    mode: Mode


@dataclass(frozen=True, slots=True)
class SetSimulation:
    """A client's control of LPHD.Sim."""

    on: bool


@dataclass(frozen=True, slots=True)
class Reset:
    """Clear the latched indications."""


@dataclass(frozen=True, slots=True)
class SetStrap:
    """A feeder's strap."""

    feeder: str
    strap: Strap


@dataclass(frozen=True, slots=True)
class SetWheelCut:
    """The wheel cut's strap."""

    on: bool


@dataclass(frozen=True, slots=True)
class SetReclosing:
    """The reclosing strap."""

    on: bool


@dataclass(frozen=True, slots=True)
class SetGroup:
    """A setting group; None for the file's own values."""

    name: str | None


Command = SetMode | SetSimulation | Reset | SetStrap | SetWheelCut | SetReclosing | SetGroup
