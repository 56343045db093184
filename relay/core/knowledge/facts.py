"""What the relay knows of its station. It outlives a disturbance, a gap, a coupler change and a restart.

Knowledge is evidence, never proof: feeders are re-switched and coils retuned. Times are seconds on the
caller's clock, which is Unix time in service. Every record here is frozen, so a copy is cheap.
"""

import cmath
import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from relay.core.events import Phase
from relay.core.plugin import CtDefect
from settings.base import Channel
from settings.layout import Bus, Earthing, Feeder
from settings.model import Settings

KEPT_SELF_CLEARING = 100
LOCATED_LASTS_S = 120  # unwatched for longer, a standing fault may be another one
BASELINE_FRESH_S = 1200  # load and coil stay much the same for this long


@dataclass(frozen=True)
class Origin:
    """When and from which event something was learned."""

    at_s: float
    event: str
    """In words, as "the fault on L3"."""
    record: str = ""
    """The record's name, when it was learned in a replay."""


@dataclass(frozen=True)
class Figure:
    """A learned number."""

    value: float
    origin: Origin


@dataclass(frozen=True)
class FeederKnowledge:
    """One feeder, as its own CT shows it."""

    wiring: str = ""
    """Fingerprint of the settings under which this was learned."""
    admittance_s: complex | None = None
    """G + jB while it was healthy. It includes the CT's ratio and angle error."""
    admittance_origin: Origin | None = None
    admittance_u0_percent: float = 0
    """The U0 at which it was measured: the higher, the more exact."""
    polarity_proven: Origin | None = None
    """The fault in which its current flowed the way that it must."""
    ct_defect: CtDefect | None = None
    ct_defect_origin: Origin | None = None
    self_clearing_count: int = 0
    """Faults that went out by themselves since the last reset."""
    self_clearing: tuple[Origin, ...] = ()
    """The latest of those faults, oldest first. A reset leaves them."""
    open_by_current: bool = False
    """It has no position, and its current stopped when it was tripped."""
    spill: tuple[float, float] = (0.0, 0.0)
    """False 3I0 for each ampere of the load current's α and β components."""
    spill_offset_a: complex = 0j
    """Spill that stood when that was learned, and is still being faded out."""

    def capacitive_current_a(self, phase_v: float) -> float | None:
        """What it feeds into a solid fault elsewhere. Negative if it carries a coil."""
        return None if self.admittance_s is None else self.admittance_s.imag * phase_v

    @property
    def apparent_angle_deg(self) -> float | None:
        """How far its healthy 3I0 leads U0: a little under 90°, plus its CT's error."""
        return None if self.admittance_s is None else math.degrees(cmath.phase(self.admittance_s))


@dataclass(frozen=True)
class SectionBaseline:
    """A bus section without a fault, in the terms of `relay.core.plugin.Baseline`."""

    at_s: float
    residual_u0: complex
    summed_u0: complex
    """U0 by the residual channel and by the phase voltages; the same where there is only one."""
    currents: dict[str, complex]
    recalled: bool = False
    """From before a restart: selectors may use it; the permit only in a fault that is remembered too."""


@dataclass(frozen=True)
class SectionKnowledge:
    """One bus section."""

    wiring: str = ""
    baseline: SectionBaseline | None = None
    slow_baseline: SectionBaseline | None = None
    residual_ratio: Figure | None = None
    """What the 3U0 channel reads for each volt of Ua + Ub + Uc, if that was found to be wrong."""


@dataclass(frozen=True)
class NetworkKnowledge:
    """One section, or several while their couplers were closed."""

    earthing: Earthing | None = None
    """The neutral as it last behaved."""
    earthing_origin: Origin | None = None
    capacitive_current_a: Figure | None = None
    """Of the whole network at rated voltage, unmeasured plant included."""
    detuning_percent: Figure | None = None
    """Coil current less capacitive current, over the latter: positive when overcompensated."""
    damping_percent: Figure | None = None
    """Active current over capacitive current."""


@dataclass(frozen=True)
class RememberedFault:
    """A selected fault that has not been seen to end."""

    bus: str
    feeder: str | None
    method: str
    phase: Phase | None
    began_s: float
    seen_s: float
    tripped: bool = False
    recalled: bool = False
    """From before a restart or a change of mode: its delay begins again."""


@dataclass(frozen=True)
class RememberedBreak:
    """A broken conductor that has not been seen to end, in the terms of `relay.core.plugin.Finding`."""

    feeder: str
    phase: Phase | None
    own_s: complex | None
    lost_s: float | None
    seen_s: float


@dataclass
class StationKnowledge:
    """Give one to `Relay`, which reads it and adds to it. The same one may serve relay after relay."""

    feeders: dict[str, FeederKnowledge] = field(default_factory=dict)
    sections: dict[str, SectionKnowledge] = field(default_factory=dict)
    networks: dict[str, NetworkKnowledge] = field(default_factory=dict)
    """Under `network_name` of their sections."""
    located: tuple[RememberedFault, ...] = ()
    broken: tuple[RememberedBreak, ...] = ()
    opened_in_vain: tuple[str, ...] = ()
    """Feeders that the wheel cut has tried while the fault still stands."""

    def copy(self) -> "StationKnowledge":
        return replace(
            self, feeders=dict(self.feeders), sections=dict(self.sections), networks=dict(self.networks)
        )

    def update_feeder(self, name: str, **facts: Any) -> None:
        self.feeders[name] = replace(self.feeders[name], **facts)

    def update_section(self, name: str, **facts: Any) -> None:
        self.sections[name] = replace(self.sections[name], **facts)

    def update_network(self, name: str, **facts: Any) -> None:
        self.networks[name] = replace(self.networks.get(name, NetworkKnowledge()), **facts)

    def fit(self, settings: Settings) -> list[str]:
        """Forget what was learned under other settings. Returns the sections and feeders that concerns."""
        sections = {bus.name: _section_wiring(settings, bus) for bus in settings.bus}
        feeders = {f.name: _feeder_wiring(sections[bus.name], f) for bus in settings.bus for f in bus.feeder}
        changed_sections = [name for name, old in self.sections.items() if sections.get(name) != old.wiring]
        changed_feeders = [name for name, old in self.feeders.items() if feeders.get(name) != old.wiring]
        self.sections = {
            name: SectionKnowledge(wiring)
            if name in changed_sections or name not in self.sections
            else _without(self.sections[name], changed_feeders)
            for name, wiring in sections.items()
        }
        self.feeders = {
            name: FeederKnowledge(wiring)
            if name in changed_feeders or name not in self.feeders
            else self.feeders[name]
            for name, wiring in feeders.items()
        }
        if changed_sections:
            self.networks = {}
        if changed_sections or changed_feeders:
            self.located = self.broken = self.opened_in_vain = ()
        return changed_sections + changed_feeders

    def resume(self, now_s: float) -> None:
        """Take up watching again: what may have changed meanwhile is dropped or marked as recalled."""
        self.located = tuple(f for f in self.located if abs(now_s - f.seen_s) <= LOCATED_LASTS_S)
        self.broken = tuple(b for b in self.broken if abs(now_s - b.seen_s) <= LOCATED_LASTS_S)
        self._recall_baselines(
            name
            for name, section in self.sections.items()
            if section.baseline and abs(now_s - section.baseline.at_s) > BASELINE_FRESH_S
        )

    def recall(self) -> None:
        """Mark all that could lead to a trip as coming from a store."""
        self.recall_located()
        self._recall_baselines(self.sections)

    def recall_located(self) -> None:
        self.located = tuple(replace(fault, recalled=True) for fault in self.located)

    def _recall_baselines(self, names: Iterable[str]) -> None:
        for name in list(names):
            section = self.sections[name]
            last, slow = (b and replace(b, recalled=True) for b in (section.baseline, section.slow_baseline))
            self.update_section(name, baseline=last, slow_baseline=slow)


def network_name(sections: Iterable[str]) -> str:
    return " + ".join(sections)


def _without(section: SectionKnowledge, feeders: list[str]) -> SectionKnowledge:
    last, slow = (
        old and replace(old, currents={name: i for name, i in old.currents.items() if name not in feeders})
        for old in (section.baseline, section.slow_baseline)
    )
    return replace(section, baseline=last, slow_baseline=slow)


def _section_wiring(settings: Settings, bus: Bus) -> str:
    voltages = [*(bus.phase_voltages or ()), bus.residual_voltage]
    return _fingerprint(f"{settings.frequency_hz} {bus.rated_kv:g} {bus.name}", voltages)


def _feeder_wiring(section: str, feeder: Feeder) -> str:
    return _fingerprint(section, feeder.residual_channels)


def _fingerprint(context: str, channels: Iterable[Channel | None]) -> str:
    text = repr([context, *((channel.channel, channel.gain) for channel in channels if channel)])
    return hashlib.sha256(text.encode()).hexdigest()[:12]
