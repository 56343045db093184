"""What happened in one sequence, as the plant, the bays and the control room saw it. The invariants read this."""

from dataclasses import dataclass, field

from relay.core.events import Event
from relay.lab.sequences.plant import EarthFault
from settings.model import Settings
from sim_ied.truth import Truth

BROKEN_CONDUCTOR, REVERSED_CT = "open_phase", "ct_reversed"
"""No sequence has one, so it is always a wrong answer."""


@dataclass(frozen=True, slots=True)
class Order:
    """A command as a bay received it."""

    time_s: float
    feeder: str
    closes: bool
    forbidden: str | None
    """Why the relay must not have given it."""


@dataclass(frozen=True, slots=True)
class Moment:
    """The end of one tick. Feeders go by the plant's names."""

    time_s: float
    burning: tuple[EarthFault, ...]
    open_feeders: frozenset[str]
    joined: bool
    u0_percent: dict[str, float]
    """Of each section, in truth."""
    calm_s: float
    """Since any trouble last stood, or the relay last took up new settings."""
    alarms: frozenset[tuple[str, str, str]]
    """Each one's section, code and subject."""
    healthy: bool
    """As Health and /healthz have it."""
    forbidden: dict[str, str]
    """The feeders that may not be tripped now, and why."""
    trip_delay_s: float
    """Of the setting group in force."""
    in_dead_time: bool
    """The relay says that it means to reclose. That only keeps the sequence going."""
    misplaced: frozenset[str]
    """Feeders that the running settings have at another place of the trip GOOSE than the bays."""
    wrongly_accused: frozenset[str]
    """Feeders whose CT a store has accused, and which have been given another since."""


@dataclass(frozen=True, slots=True)
class Reloading:
    """A request to read the settings again."""

    time_s: float
    valid: bool | None
    """None where the relay may either refuse the file or take it."""
    refused: bool


@dataclass(frozen=True, slots=True)
class Breach:
    """One way in which an invariant did not hold."""

    time_s: float
    text: str
    blamed: tuple[str | None, ...] = ()
    """The wrong answers, feeders or None for the bus, by which a selector would have caused it."""


@dataclass(slots=True)
class History:
    """Times are seconds from the sequence's beginning."""

    truth: Truth
    in_force: list[tuple[float, Settings]] = field(default_factory=list)
    """What the files and the commands allow, and from when on. Feeders go by the plant's names."""
    moments: list[Moment] = field(default_factory=list)
    orders: list[Order] = field(default_factory=list)
    events: list[tuple[float, Event]] = field(default_factory=list)
    named: list[tuple[float, str | None]] = field(default_factory=list)
    """Each time that a selector named a feeder, or with None the bus, or found a `BROKEN_CONDUCTOR` or a `REVERSED_CT`."""
    reloadings: list[Reloading] = field(default_factory=list)
    reset_s: list[float] = field(default_factory=list)
    """When the relay took the operator's reset."""
    reloaded_s: list[float] = field(default_factory=list)
    started_s: list[float] = field(default_factory=list)
    exception: str | None = None
    """One that escaped the daemon, and so ended the sequence."""
