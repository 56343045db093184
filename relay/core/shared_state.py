"""What all zones of one relay share, and what therefore outlives any of them."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from relay.core.event_buffer import EventBuffer
from relay.core.knowledge.facts import Origin, StationKnowledge
from relay.core.plugin import Finding
from settings.in_force import InForce
from settings.layout import Bus
from settings.model import Settings
from settings.operation import Operation


@dataclass(slots=True)
class Indication:
    """A feeder's latched indication: its last selection, until a reset."""

    selected_by: str | None = None
    finding: Finding | None = None
    strikes: deque[int] = field(default_factory=lambda: deque(maxlen=8))
    """Samples at which its fault last struck."""


@dataclass(slots=True)
class Pulse:
    """A trip or close command, from when it is given until its breaker has obeyed."""

    wanted: int
    sent: int
    current_a: float = 0
    u0_v: float = 1
    """These two as they were a step after the command, before any breaker can have moved."""
    peak_a: float = 0
    """The most since then: a restriking fault's current comes in pulses."""
    released: bool = False
    quiet_from: int | None = None


@dataclass(frozen=True, slots=True)
class Capacitance:
    """A source that the permit has found to be one."""

    size_a: float
    leak_percent: float
    why: str


@dataclass(slots=True)
class SharedState:
    """The relay's state apart from its zones, which a coupler change replaces."""

    settings: Settings
    rate_hz: float
    step: int
    """Samples from one decision to the next."""
    events: EventBuffer
    knowledge: StationKnowledge
    start_s: float
    """The knowledge's clock at the first sample."""
    record: str
    armed: bool
    """Commands reach the breakers, so that one which does not move has failed."""
    indications: dict[str, Indication] = field(default_factory=dict)
    pulses: dict[str, Pulse] = field(default_factory=dict)
    own_capacitive_a: dict[str, float] = field(default_factory=dict)
    """Each feeder's capacitive current, as the permit has measured it since this relay began."""
    unbalances: dict[str, Capacitance] = field(default_factory=dict)
    """The sources that the permit has found to be capacitances, for as long as they stand."""
    known_at_start: StationKnowledge | None = None
    perhaps_joined: set[str] = field(default_factory=set)
    """The sections at a coupler that is taken to be open, and may be closed."""
    closed_at: dict[str, int] = field(default_factory=dict)
    """The sample at which each feeder's breaker last closed, whoever closed it."""
    in_force: InForce = field(init=False)
    """Whatever a strap or a group can change is read here, at the moment of its use."""

    def __post_init__(self) -> None:
        self.operate(Operation())

    def operate(self, operation: Operation) -> None:
        self.in_force = InForce(self.settings, operation)

    def measures_all_of(self, buses: Iterable[Bus]) -> bool:
        """No current leaves these sections by a feeder that is not listed, or by a coupler that may be closed."""
        return all(bus.all_feeders_measured and bus.name not in self.perhaps_joined for bus in buses)

    def clock_s(self, sample: int | None = None) -> float:
        """The knowledge's clock at a sample; by default now."""
        return self.start_s + (self.events.end if sample is None else sample) / self.rate_hz

    def origin(self, event: str, sample: int | None = None) -> Origin:
        return Origin(round(self.clock_s(sample), 3), event, self.record)
