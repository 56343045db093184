"""Everything that passes between the protection process and the station process."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

from relay.core.events import Alarm, Event
from relay.core.knowledge import StationKnowledge
from relay.core.knowledge.fingerprints import Fingerprint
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
    settings_path: str = ""
    order_channel: int | None = None
    """The descriptor that commands go by."""
    ctl_listeners: tuple[int, ...] = ()
    """The descriptors that `linesel ctl` connects to."""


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


class Strapped(NamedTuple):
    """A feeder's strap, and the CT by which that feeder is known under another name."""

    strap: Strap
    ct: Fingerprint


@dataclass(frozen=True, slots=True)
class StandingCommands:
    """All that operators have commanded and that must outlive a restart. Its rules are in standing_commands.py."""

    mode: Mode = "on"
    """In force."""
    commanded_mode: Mode = "on"
    """The last that an operator has given."""
    file_mode: Mode = "on"
    """`station.mode` as last read, to tell when it has changed."""
    simulation: bool = False
    straps: dict[str, Strapped] = field(default_factory=dict)
    """Those that are not at `trip`, also of feeders that have left the settings."""
    wheel_cut: bool = True
    reclosing: bool = True
    group: str | None = None
    lost: str | None = None
    """Why the stored commands could not be read, until an operator gives a mode."""

    @classmethod
    def none(cls, file_mode: Mode) -> Self:
        """Of a relay that has never been commanded."""
        return cls(mode=file_mode, file_mode=file_mode)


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
    standing: StandingCommands = field(default_factory=StandingCommands)
    differences: tuple[str, ...] = ()
    """A sentence for everything that is not as the settings file has it."""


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


@dataclass(frozen=True, slots=True)
class Order:
    """A checked command on its way to the protection process."""

    number: int
    command: Command
    via: str
    who: str
    expires_s: float
    """By the monotonic clock, which the two processes share."""


@dataclass(frozen=True, slots=True)
class InForce:
    """The protection process's answer to an order, which it also sends when a reload changes something."""

    order: int
    """The number of the last that it has obeyed."""
    standing: StandingCommands
