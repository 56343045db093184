"""The trip queue Q: selected faults, whether each still burns, and what is remembered of each feeder."""

from collections import deque
from dataclasses import dataclass, field, replace

from relay.core.arbiter import SelectorArbiter, SelectorRun
from relay.core.event_buffer import EventBuffer
from relay.core.events import Assessed, Nature, Selected
from relay.core.plugin import Finding
from relay.core.wiring import Wiring

NATURE_WINDOW_S = 10  # Lin's diagnosis cycle
INTERMITTENT_STRIKES = 5  # Lin: more than three recurrences
RESTRIKING_STRIKES = 3  # fewer are separate flashovers, which do not justify a trip
CONFIRM_CYCLES = 2  # of unbroken fault current before a trip
GAP_CYCLES = 3  # a shorter pause in the evidence is not the fault going out


@dataclass(slots=True)
class Memory:
    """What outlives a disturbance, for one feeder."""

    selected_by: str | None = None
    finding: Finding | None = None
    self_clearing: int = 0
    strikes: deque[int] = field(default_factory=lambda: deque(maxlen=INTERMITTENT_STRIKES))


@dataclass(slots=True)
class QueuedFault:
    opinion: SelectorRun
    finding: Finding
    began: int
    """Sample from which its delay runs."""
    burning_from: int
    burning_at: int
    bursts: int = 1
    """Separate spells of fault current, however short the pauses."""
    strikes: int = 1
    tripped: bool = False


class TripQueue:
    def __init__(self, wiring: Wiring, events: EventBuffer, memories: dict[str, Memory]) -> None:
        self._wiring = wiring
        self._events = events
        self._memories = memories
        self._protection = wiring.network.protection
        self._rate_hz = wiring.network.rate_hz
        self._cycle = self._rate_hz / wiring.network.rated_hz
        self.entries: dict[int | None, QueuedFault] = {}

    def admit(
        self, arbiter: SelectorArbiter, opinion: SelectorRun, finding: Finding, round_began: int
    ) -> None:
        """Queue a finding, or bring its entry up to date."""
        now = self._events.end
        if entry := self.entries.get(finding.feeder):
            if opinion.rank <= entry.opinion.rank and opinion.selector.stage == "continuous":
                if entry.tripped:  # the breaker's poles part unevenly, which is no measure of the fault
                    finding = replace(finding, resistance_ohm=entry.finding.resistance_ohm)
                entry.opinion, entry.finding = opinion, finding
            return
        onset = finding.inception if opinion.selector.stage == "continuous" else opinion.trigger
        self.entries[finding.feeder] = QueuedFault(opinion, finding, onset or round_began, now, now)
        bus, name = self.names(finding.feeder)
        if name:
            memory = self._memories[name]
            memory.selected_by, memory.finding = opinion.name, finding
            memory.strikes.append(now)
        self._events.put(
            Selected(
                self._events.time_s,
                bus,
                name,
                opinion.name,
                finding.phase,
                _rounded(finding.resistance_ohm),
                self._events.seconds(onset),
                arbiter.evidence(opinion.verdict),
            )
        )
        if name is None:
            self._events.raise_alarm(bus, "bus_fault", "", "Earth fault on the bus or on unmeasured plant.")

    def watch(self, seen: set[int | None], u0_raised: bool, unwatched: set[int]) -> None:
        """Note which faults burn, and retire those that have gone out.

        `seen` are the findings renewed in this step. U0 is the witness for the others, and for any
        whose method cannot tell. Faults on `unwatched` feeders are kept as they are.
        """
        now = self._events.end
        for feeder, entry in list(self.entries.items()):
            finding = entry.finding
            by_current = finding.flowing is not None
            if (finding.flowing and feeder in seen) if by_current else u0_raised:
                if now - entry.burning_at > self._cycle * 0.75:
                    entry.burning_from = now
                    entry.bursts += 1
                paused = now - entry.burning_at > GAP_CYCLES * self._cycle
                self._count_strikes(entry, max(finding.strikes, entry.strikes + paused))
                entry.burning_at = now
            elif feeder not in unwatched and now - entry.burning_at > self._samples_held():
                self.retire(feeder, opened=False)

    def _samples_held(self) -> float:
        return self._protection.restrike_hold_s * self._rate_hz

    def _count_strikes(self, entry: QueuedFault, strikes: int) -> None:
        if strikes > entry.strikes:
            entry.strikes = strikes
            if name := self.names(entry.finding.feeder)[1]:
                self._memories[name].strikes.append(self._events.end)

    def burning(self, entry: QueuedFault, u0_sustained: bool) -> bool:
        """Sure enough to trip at this moment."""
        now, finding = self._events.end, entry.finding
        if entry.burning_at != now or finding.masked or (finding.flowing is None and not u0_sustained):
            return False
        restriking = max(entry.strikes, entry.bursts) >= RESTRIKING_STRIKES
        return restriking or now - entry.burning_from >= CONFIRM_CYCLES * self._cycle

    def too_small(self, entry: QueuedFault) -> bool:
        ohm = entry.finding.resistance_ohm
        return ohm is not None and self._wiring.network.phase_v < self._protection.min_trip_current_a * ohm

    def assess(self, entry: QueuedFault, opened: bool = False) -> Nature:
        finding = entry.finding
        bus, name = self.names(finding.feeder)
        now = self._events.end
        strikes = entry.strikes
        if name:
            self._memories[name].finding = finding
            recent = sum(now - at < NATURE_WINDOW_S * self._rate_hz for at in self._memories[name].strikes)
            strikes = max(strikes, recent)
        held = now - entry.burning_at <= self._samples_held()
        burning = now - entry.burning_at <= GAP_CYCLES * self._cycle
        nature: Nature = "permanent" if burning or (opened and held) else "transient"
        if strikes >= INTERMITTENT_STRIKES or (held and entry.strikes >= RESTRIKING_STRIKES):
            nature = "intermittent"
        ohm = _rounded(finding.resistance_ohm)
        self._events.put(Assessed(self._events.time_s, bus, name, finding.phase, ohm, nature, strikes))
        return nature

    def retire(self, feeder: int | None, opened: bool) -> None:
        """The fault is over: its breaker `opened`, or it went out by itself."""
        entry = self.entries.pop(feeder)
        self.assess(entry, opened)
        bus, name = self.names(feeder)
        self._events.clear_alarm(bus, "not_tripped" if name else "bus_fault", name or "")
        if name and not opened and not entry.tripped:
            memory = self._memories[name]
            memory.self_clearing += 1
            if memory.self_clearing >= self._protection.insulation_warning_count:
                text = f"{name} has had {memory.self_clearing} self-clearing faults: check its insulation."
                self._events.raise_alarm(bus, "insulation_warning", name, text)

    def names(self, feeder: int | None) -> tuple[str, str | None]:
        """The bus and the feeder."""
        if feeder is None:
            return self._wiring.buses[0].name, None
        return self._wiring.bus_of[feeder].name, self._wiring.feeders[feeder].name


def _rounded(ohm: float | None) -> float | None:
    return None if ohm is None else float(f"{ohm:.3g}")
