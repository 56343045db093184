"""The core's output. `time_s` is the sample time of the last sample a decision needed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

Phase = Literal["A", "B", "C"]
Nature = Literal["permanent", "transient", "intermittent"]
State = Literal["idle", "selecting", "clearing", "wheel_cut", "holding"]
TripReason = Literal["selected", "switch_onto_fault", "trip_curve", "wheel_cut", "open_phase"]
RecloseState = Literal["off", "ready", "dead_time", "reclaim", "lockout"]
Answer = Literal["feeder", "none", "abstain"]
Evidence = Mapping[str, Mapping[str, float]]
"""Feeder name to named, finite figures. Each figure's name ends in its unit."""
SAMPLES_ENDED = "the samples have ended"
"""The reason of a `Returned` that says nothing of whether the fault has gone."""


@dataclass(frozen=True, slots=True)
class Event:
    """Something that the relay decided or noticed."""

    time_s: float
    bus: str
    """The bus section concerned; empty for the relay as a whole."""

    def as_dict(self) -> dict[str, Any]:
        """Plain data, with the class name under `event`."""
        return {"event": type(self).__name__, **asdict(self)}


@dataclass(frozen=True, slots=True)
class Started(Event):
    """A start detector picked up. Not yet a fault: switching starts the relay too."""

    detector: str
    u0_percent: float
    inception_s: float | None
    """None when the disturbance was there from the first usable sample."""


@dataclass(frozen=True, slots=True)
class StateChanged(Event):
    """The flow of `rules.py` has moved on."""

    state: State
    round: int


@dataclass(frozen=True, slots=True)
class Analysed(Event):
    """One selector's answer, whether or not it was followed."""

    method: str
    answer: Answer
    feeders: tuple[str, ...]
    reason: str
    overruled_by: str | None = None
    """The stronger selector that clearly answered otherwise."""
    advisory: bool = False
    phase: Phase | None = None
    section: str | None = None
    evidence: Evidence = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Selected(Event):
    """A feeder is faulty or, with `feeder` None, the fault is on none of the measured ones."""

    feeder: str | None
    method: str
    phase: Phase | None
    resistance_ohm: float | None
    inception_s: float | None
    evidence: Evidence = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Assessed(Event):
    """What is known of a selected fault when it is tripped, and when it or the record ends."""

    feeder: str | None
    phase: Phase | None
    resistance_ohm: float | None
    nature: Nature
    strikes: int


@dataclass(frozen=True, slots=True)
class OpenPhase(Event):
    """A conductor of this feeder is broken and does not touch the ground. It is not an earth fault."""

    feeder: str
    method: str
    phase: Phase | None


@dataclass(frozen=True, slots=True)
class PermitRow:
    """One condition of the trip permit, as it stood when a trip was asked for."""

    name: str
    passed: bool
    text: str
    """What was measured and what is needed, in a few words."""


@dataclass(frozen=True, slots=True)
class Refused(Event):
    """A trip was due, and the permit refused it. It is asked for again while the fault lasts."""

    feeder: str
    reason: TripReason
    row: str
    """The first row that failed."""
    permit: tuple[PermitRow, ...] = ()


@dataclass(frozen=True, slots=True)
class Trip(Event):
    """Open this breaker. The core always decides; whether the relay is armed is the caller's matter."""

    feeder: str
    reason: TripReason
    evidence: Evidence = field(default_factory=dict)
    permit: tuple[PermitRow, ...] = ()
    early: bool = False
    """Its own delay was not over: it went with the queue, as another fault's delay ended."""


@dataclass(frozen=True, slots=True)
class Reclose(Event):
    """Close this breaker."""

    feeder: str
    shot: int = 0
    """From 1 after a fault's trip; 0 if the wheel cut opened it in vain."""


@dataclass(frozen=True, slots=True)
class ReclosingChanged(Event):
    """A feeder's reclosing cycle has moved on."""

    feeder: str
    state: RecloseState
    shot: int
    """The one that is awaited, or was last given; 0 outside a cycle."""
    reason: str


@dataclass(frozen=True, slots=True)
class Commanded(Event):
    """A client has given a command, or was turned away before it could."""

    via: str
    who: str
    command: str
    """In the words of `linesel ctl`; `connect` for a client that was turned away."""
    refusal: str | None = None


@dataclass(frozen=True, slots=True)
class Released(Event):
    """Drop this feeder's trip or close command. One follows every Trip and every Reclose."""

    feeder: str


@dataclass(frozen=True, slots=True)
class Returned(Event):
    """The disturbance is over. One follows every Started of the same bus."""

    reason: str
    earth_fault: bool = False
    """The measurements showed an earth fault, whether or not it was located."""


@dataclass(frozen=True, slots=True)
class Alarm(Event):
    """An alarm comes or goes. `bus`, `code` and `subject` together identify it."""

    code: str
    subject: str
    """The feeder, stream or peer concerned; empty when it is the bus or the relay."""
    active: bool
    text: str
