"""What start detectors and selectors are given, and what they answer.

Signs: currents are 3I0, positive from the bus into the feeder, and `u0` is (Ua + Ub + Uc) / 3.
A healthy feeder therefore draws C·du0/dt.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

from relay.core.block import Counts, Flags, Floats, Phasors
from relay.core.events import Answer, Phase
from settings.layout import Earthing
from settings.protection import Protection

Stage = Literal["continuous", "transient", "steady"]
CtDefect = Literal["reversed", "dead"]


@dataclass(frozen=True, slots=True)
class Network:
    """One bus section, or several joined by closed couplers."""

    rate_hz: float
    rated_hz: float
    phase_v: float
    """Rated voltage to earth, rms."""
    earthing: Earthing
    feeders: tuple[str, ...]
    phase_cts: tuple[tuple[str, ...], ...]
    """For each feeder, the names of its phase CTs from the bus outwards."""
    protection: Protection
    capacitive_a: float | None = None
    """Capacitive earth-fault current, if the settings give it for every section."""

    @property
    def least_change_v(self) -> float:
        """The change of U0 that counts as a disturbance."""
        return self.protection.change_percent(self.earthing) / 100 * self.phase_v


@dataclass(frozen=True, slots=True)
class Baseline:
    """What a network shows without a fault: rms phasors at rated source voltage.

    Angles are against phase A's source voltage, Ua - U0. Without phase voltages they are against U0.
    """

    u0: complex
    currents: Phasors
    """One a feeder; NaN where it is not known, or the feeder has been switched since."""


@dataclass(frozen=True, slots=True)
class View:
    """Up to the last 1.5 s of samples, one a row, the newest last. Valid only during the call.

    All values are finite: what was lost reads 0, and its feeder is not `usable`.
    """

    end: int
    """Samples since the relay began; the newest row is sample `end - 1`."""
    frequency_hz: float
    """The measured frequency."""
    u0: Floats
    phases: Floats | None
    """Ua, Ub and Uc in three columns."""
    currents: Floats
    """A column a feeder."""
    phase_currents: Floats
    """Ia, Ib and Ic of each of `Network.phase_cts` in turn."""
    usable: Flags
    """Feeders that are closed and soundly measured. No other may be named."""
    complete: bool
    """Every closed feeder is usable, so that "none of these" can be said."""
    trigger: int | None = None
    """Row of the sudden change under analysis; None when the fault was there from the start."""
    known: tuple[int, ...] = ()
    """Feeders already selected and still closed."""
    measured_for: Counts | None = None
    """For each feeder, samples since its current was last lost."""
    closed_for: Counts | None = None
    """For each feeder, samples since its breaker was last open."""
    u0_phasor: complex = 0j
    """Rms, over the last cycle, with its angle at the newest row."""
    before_trip: bool = False
    """A delay ends with the next step, so a continuous selector should bring its findings up to date now."""
    baseline: Baseline | None = None
    """The last sound one before the disturbance. It holds across a gap in the samples."""
    slow_baseline: Baseline | None = None
    """An older one, from before a fault that has grown slowly."""
    admittances: Phasors | None = None
    """Each feeder's G + jB in siemens, as its own CT showed it in earlier faults; NaN where none has."""
    doubted_cts: Mapping[int, CtDefect] = field(default_factory=dict)
    """Feeders whose CT stands accused from earlier disturbances."""
    reads_closed: Flags | None = None
    """Feeders whose breaker position says closed. Any other may be open without the relay's knowing."""
    located_before: tuple[int, ...] = ()
    """Feeders whose fault stood when a gap, a coupler or a restart ended the last disturbance."""
    broken_before: tuple["Finding", ...] = ()
    """And the broken conductors that stood then, as a selector reported them."""
    displaced: bool = False
    """U0 or a current stands away from the baseline in a way that a fault may explain."""
    at_baseline: bool = False
    """U0 is where it has been accepted to stand without a fault, however high that is."""
    measure: Callable[["View"], object] | None = None
    """Private: how linesel's own selectors and the permit share one measurement a step."""


@dataclass(frozen=True, slots=True)
class Finding:
    """One fault."""

    feeder: int | None
    """Column of the feeder; None for a fault on none of them."""
    phase: Phase | None = None
    resistance_ohm: float | None = None
    section: str | None = None
    flowing: bool | None = None
    """Whether fault current flows now; None when the method cannot tell."""
    masked: bool = False
    """Another fault holds its voltage so low that it cannot be confirmed: queue it, but do not trip yet."""
    strikes: int = 1
    inception: int | None = None
    """Sample at which it began, when the method knows."""
    own_s: complex | None = None
    """Of a broken conductor: its feeder's G + jB, by which it can be known again after a gap."""
    lost_s: float | None = None
    """And the susceptance that its phase has lost."""


@dataclass(frozen=True, slots=True)
class Verdict:
    """A selector's answer."""

    findings: tuple[Finding, ...]
    """Empty to abstain."""
    reason: str
    """Why, in a few words for the engineer."""
    figures: Mapping[str, Floats] = field(default_factory=dict)
    """Evidence: one value a feeder (NaN for none), under a name that ends in its unit."""
    healthy: tuple[int, ...] = ()
    """Feeders the method vouches for although it names no fault. Weaker methods cannot select them."""
    suspect_cts: Mapping[int, CtDefect] = field(default_factory=dict)
    """Feeders whose current cannot be right."""
    suspect_vt: bool = False
    """The voltage cannot be right."""
    waiting: bool = False
    """Keep the disturbance open although U0 has settled: a fault may be about to strike again."""
    unproven: tuple[int, ...] = ()
    """Of `healthy`, those whose fault a CT's error could hide. A wheel cut that may be in vain can try them."""
    open_phases: tuple[Finding, ...] = ()
    """Broken conductors that do not touch the ground. They are not earth faults."""
    admittances: Phasors | None = None
    """G + jB of the feeders just shown to be healthy, for the relay to remember; NaN for the others."""

    @property
    def answer(self) -> Answer:
        if not self.findings:
            return "abstain"
        return "none" if all(finding.feeder is None for finding in self.findings) else "feeder"


class Selector(Protocol):
    """Names the faulty feeder. `select` is called every half cycle, in the protection tick.

    A `continuous` selector is made at the start and asked until the return. A `transient` one is
    made for each sudden change, and a `steady` one in each round; both are dropped once they answer.
    """

    stage: Stage

    def __init__(self, network: Network) -> None: ...

    def select(self, view: View) -> Verdict | None:
        """The answer, or None to wait for more samples."""


class StartDetector(Protocol):
    """Notices an earth fault. Made when the bus is live and measured, and again after each return."""

    def __init__(self, network: Network) -> None: ...

    def picked_up(self, view: View) -> bool:
        """Whether the disturbance stands now. Called every half cycle, also during a fault."""
