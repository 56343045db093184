"""The trip queue Q: the selected faults, whether each still burns, and what becomes of each."""

from collections.abc import Collection
from dataclasses import replace

from relay.core.events import Assessed, Evidence, Nature, Selected
from relay.core.flow import rules
from relay.core.flow.arbiter import SelectorArbiter, SelectorRun
from relay.core.flow.rules import QueuedFault
from relay.core.knowledge.facts import KEPT_SELF_CLEARING, RememberedFault
from relay.core.measuring.wiring import Wiring
from relay.core.plugin import Finding, Verdict
from relay.core.shared_state import Indication, SharedState

NATURE_WINDOW_S = 10  # Lin's diagnosis cycle
INTERMITTENT_STRIKES = 5  # Lin: more than three recurrences
_WEAKEST = 2**20


def warn_of_insulation(shared: SharedState, bus: str, feeder: str) -> None:
    count = shared.knowledge.feeders[feeder].self_clearing_count
    if count >= shared.settings.protection.insulation_warning_count:
        text = f"{feeder} has had {count} self-clearing faults: check its insulation."
        shared.events.raise_alarm(bus, "insulation_warning", feeder, text)


class TripQueue:
    """Q of one disturbance. It is mirrored in the knowledge, so that a located fault outlives a break."""

    def __init__(self, wiring: Wiring, shared: SharedState) -> None:
        self._wiring = wiring
        self._shared = shared
        self._events = shared.events
        self._protection = wiring.network.protection
        self._rate_hz = wiring.network.rate_hz
        self._cycle = self._rate_hz / wiring.network.rated_hz
        self._buses = [bus.name for bus in wiring.buses]
        self._runs: dict[int | None, SelectorRun] = {}
        self.entries: dict[int | None, QueuedFault] = {}
        """By feeder; None for a fault on none of them."""

    def carry_over(self) -> None:
        """Take up the faults that were located here before this disturbance's samples begin."""
        now, feeders = self._events.end, self._wiring.network.feeders
        for known in self._shared.knowledge.located:
            if known.bus not in self._buses or (known.feeder and known.feeder not in feeders):
                continue
            if self._is_broken(known.feeder):
                continue
            feeder = feeders.index(known.feeder) if known.feeder else None
            began = now if known.recalled else round((known.began_s - self._shared.start_s) * self._rate_hz)
            finding, tripped = Finding(feeder, known.phase), known.tripped and not known.recalled
            fault = QueuedFault(
                known.bus,
                known.method,
                _WEAKEST,
                finding,
                began,
                now,
                now,
                tripped=tripped,
                carried_over=True,
                unnamed=self._is_off(feeder),
            )
            self.entries[feeder] = fault
            if feeder is None:
                self._raise_bus_fault(fault)

    def presume(self, feeder: int, began: int) -> None:
        """The fault that it was tripped for burns again, though no selector says so."""
        now, bus = self._events.end, self._wiring.bus_of[feeder].name
        fault = QueuedFault(bus, "reclosing", _WEAKEST, Finding(feeder), began, now, now, carried_over=True)
        fault.set_unnamed(self._is_off(feeder))
        self.entries.setdefault(feeder, fault).note_burning(now, self._cycle)

    def announce(self, feeder: int) -> None:
        """A fault that was only carried over is about to be tripped: every trip has its selection."""
        fault = self.entries[feeder]
        if fault.carried_over:
            self._report_late(feeder, fault)

    def _report_late(self, feeder: int, fault: QueuedFault) -> None:
        name, phase = self._wiring.feeders[feeder].name, fault.finding.phase
        fault.set_unnamed(False)
        self._shared.indications[name] = Indication(fault.method, fault.finding)
        self._events.put(Selected(self._events.time_s, fault.bus, name, fault.method, phase, None, None))

    def verdict_of(self, feeder: int) -> Verdict | None:
        return self._runs[feeder].verdict if feeder in self._runs else None

    def admit(self, arbiter: SelectorArbiter, run: SelectorRun, finding: Finding, round_began: int) -> None:
        """Queue a finding, or bring its entry up to date."""
        now, feeder, continuous = self._events.end, finding.feeder, run.stage == "continuous"
        fault = self.entries.get(feeder)
        if fault and not fault.carried_over:
            if run.rank <= fault.rank and continuous:
                if fault.tripped:  # the breaker's poles part unevenly, which is no measure of the fault
                    finding = replace(finding, resistance_ohm=fault.finding.resistance_ohm)
                fault.renew(run.rank, finding)
                self._runs[feeder] = run
            return
        onset = finding.inception if continuous else run.trigger
        bus = self._buses[0] if feeder is None else self._wiring.bus_of[feeder].name
        if fault is None:
            self.entries[feeder] = fault = QueuedFault(
                bus, run.name, 0, finding, onset or round_began, now, now
            )
        fault.renew(run.rank, finding)
        fault.set_unnamed(self._is_off(feeder))
        self._runs[feeder] = run
        if not fault.unnamed:
            self._report(fault, run.name, onset, arbiter.evidence(run.verdict))
        self.publish()

    def _report(self, fault: QueuedFault, method: str, onset: int | None, evidence: Evidence) -> None:
        finding = fault.finding
        if name := self._name(fault):
            indication = self._shared.indications[name]
            indication.selected_by, indication.finding = method, finding
            indication.strikes.append(self._events.end)
        ohm, inception_s = _rounded(finding.resistance_ohm), self._events.seconds(onset)
        self._events.put(
            Selected(self._events.time_s, fault.bus, name, method, finding.phase, ohm, inception_s, evidence)
        )
        if name is None:
            self._raise_bus_fault(fault)

    def _raise_bus_fault(self, fault: QueuedFault) -> None:
        self._events.raise_alarm(fault.bus, "bus_fault", "", "Earth fault on the bus or on unmeasured plant.")

    def watch(
        self, seen: set[int | None], u0_raised: bool, unwatched: set[int], passive: Collection[int]
    ) -> None:
        """Note which faults burn, and retire those that have gone out.

        `seen` are the findings renewed in this step. U0 is the witness for the others, and for any whose
        method cannot tell. Faults on `unwatched` feeders are kept as they are.
        """
        now = self._events.end
        for feeder, fault in list(self.entries.items()):
            finding = fault.finding
            if feeder is not None and fault.unnamed and not self._is_off(feeder):
                self._report_late(feeder, fault)
            # One that was carried over has moved elsewhere if neither a selector nor the permit finds it.
            witnessed = u0_raised and not (
                fault.carried_over and feeder in passive and fault.refused_by == "source"
            )
            if witnessed if finding.flowing is None else (finding.flowing and feeder in seen):
                if fault.note_burning(now, self._cycle) and (name := self._name(fault)):
                    self._shared.indications[name].strikes.append(now)
            elif feeder not in unwatched and rules.is_out(fault, now, self._rate_hz, self._protection):
                self.retire(feeder, opened=False)

    def skip(self, samples: int) -> None:
        """A gap in the voltages is no pause in the faults, but they must be confirmed afresh."""
        for fault in self.entries.values():
            fault.skip(samples)

    def assess(self, fault: QueuedFault, opened: bool = False) -> None:
        if fault.unnamed:
            return
        finding, name, now, strikes = fault.finding, self._name(fault), self._events.end, fault.strikes
        if name:
            indication = self._shared.indications[name]
            indication.finding = indication.finding if fault.carried_over else finding
            strikes = max(
                strikes, sum(now - at < NATURE_WINDOW_S * self._rate_hz for at in indication.strikes)
            )
        held = not rules.is_out(fault, now, self._rate_hz, self._protection)
        burning = not rules.has_paused(fault, now, self._cycle)
        nature: Nature = "permanent" if burning or (opened and held) else "transient"
        if strikes >= INTERMITTENT_STRIKES or (held and fault.strikes >= rules.RESTRIKING_STRIKES):
            nature = "intermittent"
        ohm = _rounded(finding.resistance_ohm)
        self._events.put(Assessed(self._events.time_s, fault.bus, name, finding.phase, ohm, nature, strikes))

    def retire(self, feeder: int | None, opened: bool) -> None:
        """The fault is over: its breaker `opened`, or it went out by itself."""
        fault = self.entries.pop(feeder)
        self._runs.pop(feeder, None)
        name = self._name(fault)
        if (
            name or not fault.carried_over
        ):  # after a coupler has opened, the bus fault may be the other section's
            self.assess(fault, opened)
        self._events.clear_alarm(fault.bus, "not_tripped" if name else "bus_fault", name or "")
        if name and not (opened or fault.tripped or fault.unnamed or self._is_broken(name)):
            self.count_self_clearing(fault)
        self.publish()

    def count_self_clearing(self, fault: QueuedFault) -> None:
        if name := self._name(fault):
            known = self._shared.knowledge.feeders[name]
            origin = self._shared.origin(f"a self-clearing fault on {name}", fault.began)
            faults = (*known.self_clearing, origin)[-KEPT_SELF_CLEARING:]
            self._shared.knowledge.update_feeder(
                name, self_clearing=faults, self_clearing_count=known.self_clearing_count + 1
            )
            warn_of_insulation(self._shared, fault.bus, name)

    def publish(self) -> None:
        shared = self._shared
        here = [
            RememberedFault(
                f.bus,
                self._name(f),
                f.method,
                f.finding.phase,
                shared.clock_s(f.began),
                shared.clock_s(),
                f.tripped,
            )
            for f in self.entries.values()
        ]
        shared.knowledge.set_located(self._buses, here)

    def _is_off(self, feeder: int | None) -> bool:
        return feeder is not None and self._shared.in_force.mode(self._wiring.feeders[feeder]) == "off"

    def _is_broken(self, name: str | None) -> bool:
        """What was first taken for an earth fault has turned out to be an open phase."""
        return any(known.feeder == name for known in self._shared.knowledge.broken)

    def _name(self, fault: QueuedFault) -> str | None:
        return None if fault.finding.feeder is None else self._wiring.feeders[fault.finding.feeder].name


def _rounded(ohm: float | None) -> float | None:
    return None if ohm is None else float(f"{ohm:.3g}")
