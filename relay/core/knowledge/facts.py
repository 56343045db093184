"""What the relay knows of its station. It outlives a disturbance, a gap, a coupler change and a restart.

Knowledge is evidence, never proof: feeders are re-switched and coils retuned. Times are seconds on the
caller's clock, which is Unix time in service. Every record here is frozen, so a copy is cheap.
"""

import cmath
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from relay.core.events import Phase, RecloseState
from relay.core.knowledge.fingerprints import (
    Fingerprint,
    feeder_fingerprints,
    renamings,
    section_fingerprints,
)
from relay.core.plugin import CtDefect
from settings.layout import Earthing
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
    inputs: str = ""
    """Fingerprint of its CT's places on the process bus; empty if that was not known."""
    reclosing: RecloseState = "ready"
    """Where its cycle stood. The next relay may withhold shots for it, and never gives one."""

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
    inputs: str = ""
    """Fingerprint of its VTs' places on the process bus; empty if that was not known."""
    doubted_u0_v: float | None = None
    """A U0 that has become the baseline although it may be a fault's, and has not fallen since."""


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
    earthing_recalled: bool = False
    """`earthing` is from before a restart."""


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


@dataclass(frozen=True)
class Trial:
    """A feeder that the wheel cut has told to open, and that has not been seen to close again."""

    feeder: str
    at_s: float
    awaited: bool = True
    """Its outcome is still to be seen, and it may yet be closed again."""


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
    trials: tuple[Trial, ...] = ()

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

    def begin_trial(self, feeder: str, now_s: float) -> None:
        self.trials = (*(trial for trial in self.trials if trial.feeder != feeder), Trial(feeder, now_s))
        self.opened_in_vain += (feeder,)  # until the fault is seen to end

    def update_trial(self, changed: Trial) -> None:
        self.trials = tuple(changed if trial.feeder == changed.feeder else trial for trial in self.trials)

    def end_trial(self, feeder: str) -> None:
        self.trials = tuple(trial for trial in self.trials if trial.feeder != feeder)

    def take_back_trip(self, feeder: str) -> None:
        """It never reached the breaker."""
        self.located = tuple(replace(f, tripped=False) if f.feeder == feeder else f for f in self.located)
        self.opened_in_vain = tuple(name for name in self.opened_in_vain if name != feeder)
        self.end_trial(feeder)

    def set_located(self, buses: Collection[str], faults: Iterable[RememberedFault]) -> None:
        self.located = (*(fault for fault in self.located if fault.bus not in buses), *faults)

    def set_broken(self, feeders: Collection[str], breaks: Iterable[RememberedBreak]) -> None:
        self.broken = (*(known for known in self.broken if known.feeder not in feeders), *breaks)

    def forget_faults(self, buses: Collection[str], feeders: Collection[str]) -> None:
        """Those of this network have ended."""
        self.set_located(buses, ())
        self.set_broken(feeders, ())
        self.opened_in_vain = tuple(name for name in self.opened_in_vain if name not in feeders)

    def forget_reclosing(self) -> None:
        self.feeders = {name: replace(known, reclosing="ready") for name, known in self.feeders.items()}

    def fit(self, settings: Settings) -> list[str]:
        """Forget what was learned under other settings. Returns the sections and feeders that concerns."""
        sections, feeders = section_fingerprints(settings), feeder_fingerprints(settings)
        self._rename(renamings({name: _fingerprint(known) for name, known in self.feeders.items()}, feeders))
        changed_sections = _changed(self.sections, sections)
        changed_feeders = _changed(self.feeders, feeders)
        kept_sections = {
            n: _without(s, changed_feeders) for n, s in self.sections.items() if n not in changed_sections
        }
        kept_feeders = {name: known for name, known in self.feeders.items() if name not in changed_feeders}
        self.sections = {
            n: _marked(kept_sections.get(n, SectionKnowledge()), new) for n, new in sections.items()
        }
        # Where its reclosing stood is of its breaker, and holds whatever has become of its CT.
        cycles = {name: FeederKnowledge(reclosing=known.reclosing) for name, known in self.feeders.items()}
        kept = cycles | kept_feeders
        self.feeders = {n: _marked(kept.get(n, FeederKnowledge()), new) for n, new in feeders.items()}
        if changed_sections:
            self.networks = {}
        # A fault is kept while all that showed it is as it was. One on the bus was shown by every feeder.
        self.located = tuple(
            fault
            for fault in self.located
            if fault.bus in kept_sections
            and (fault.feeder in kept_feeders if fault.feeder else not changed_feeders)
        )
        self.broken = tuple(fault for fault in self.broken if fault.feeder in kept_feeders)
        self.opened_in_vain = tuple(name for name in self.opened_in_vain if name in feeders)
        self.trials = tuple(trial for trial in self.trials if trial.feeder in feeders)
        return changed_sections + changed_feeders

    def _rename(self, names: Mapping[str, str]) -> None:
        if not names:
            return

        def new(name: str) -> str:
            return names.get(name, name)

        self.feeders = {new(name): known for name, known in self.feeders.items()}
        self.located = tuple(replace(f, feeder=f.feeder and new(f.feeder)) for f in self.located)
        self.broken = tuple(replace(fault, feeder=new(fault.feeder)) for fault in self.broken)
        self.trials = tuple(replace(trial, feeder=new(trial.feeder)) for trial in self.trials)
        self.opened_in_vain = tuple(map(new, self.opened_in_vain))
        for name, section in list(self.sections.items()):
            last, slow = (
                old and replace(old, currents={new(feeder): i for feeder, i in old.currents.items()})
                for old in (section.baseline, section.slow_baseline)
            )
            self.update_section(name, baseline=last, slow_baseline=slow)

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
        self.recall_located(self.sections)
        self._recall_baselines(self.sections)
        self.networks = {
            name: replace(known, earthing_recalled=True) for name, known in self.networks.items()
        }
        self.trials = tuple(replace(trial, awaited=False) for trial in self.trials)

    def recall_located(self, buses: Collection[str]) -> None:
        self.located = tuple(replace(f, recalled=True) if f.bus in buses else f for f in self.located)

    def _recall_baselines(self, names: Iterable[str]) -> None:
        for name in list(names):
            section = self.sections[name]
            last, slow = (b and replace(b, recalled=True) for b in (section.baseline, section.slow_baseline))
            self.update_section(name, baseline=last, slow_baseline=slow)


_Known = TypeVar("_Known", FeederKnowledge, SectionKnowledge)


def network_name(sections: Iterable[str]) -> str:
    return " + ".join(sections)


def _without(section: SectionKnowledge, feeders: list[str]) -> SectionKnowledge:
    last, slow = (
        old and replace(old, currents={name: i for name, i in old.currents.items() if name not in feeders})
        for old in (section.baseline, section.slow_baseline)
    )
    return replace(section, baseline=last, slow_baseline=slow)


def _fingerprint(known: FeederKnowledge | SectionKnowledge) -> Fingerprint:
    return Fingerprint(known.wiring, known.inputs)


def _changed(
    known: Mapping[str, FeederKnowledge | SectionKnowledge], now: Mapping[str, Fingerprint]
) -> list[str]:
    return [name for name, old in known.items() if name not in now or not now[name].fits(_fingerprint(old))]


def _marked(known: _Known, now: Fingerprint) -> _Known:
    return replace(known, wiring=now.wiring, inputs=now.inputs or known.inputs)
