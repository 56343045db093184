"""Runs the selectors during one disturbance and combines their answers.

The rule: a selector's answer counts once every stronger one has answered, and only if none of them
named something else or vouched for that feeder. Every answer is recorded, followed or not.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, field, replace
from typing import Self

from relay.core import registry
from relay.core.event_buffer import EventBuffer
from relay.core.events import Analysed, Evidence
from relay.core.flow.rules import RESTRIKING_STRIKES
from relay.core.measuring.wiring import Wiring
from relay.core.plugin import Finding, Network, Selector, Stage, Verdict, View

EVIDENCE_DECIMALS = 5
KEPT_TRIGGERS = 4
PRE_TRIGGER_CYCLES = 6  # a kept trigger is dropped when the samples before it leave the history
RECORDED_REPEATS = 4  # of one answer; an hour of restriking would otherwise push all else out of the journal
LONGEST_ANALYSIS_S = 1.0


@dataclass(slots=True)
class SelectorRun:
    """One selector at work on one question."""

    name: str
    rank: int
    advisory: bool
    stage: Stage
    selector: Selector | None
    """None if it could not be made."""
    trigger: int | None
    verdict: Verdict | None = None
    failure: str | None = None
    recorded: object = None
    """What was last recorded, so that a continuous selector is recorded when it changes its mind."""

    @classmethod
    def of(cls, name: str, rank: int, network: Network, trigger: int | None) -> Self:
        kind = registry.selector(name)
        run = cls(name, rank, name not in network.protection.selectors, kind.stage, None, trigger)
        try:
            run.selector = kind(network)
        except Exception as error:  # a plug-in may raise anything
            run.failure = f"it could not be made, for {error!r}"
        return run

    def ask(self, view: View) -> Verdict | None:
        if self.selector is not None:
            try:
                return _checked(self.selector.select(view), len(view.usable))
            except Exception as error:  # one method's defect must not take the others down with it
                self.failure = f"it failed with {error!r}"
        return Verdict((), self.failure or "")

    def contradicts(self, finding: Finding) -> bool:
        if self.verdict is None:
            return False
        named = [own.feeder for own in self.verdict.findings]
        if finding.feeder in named:
            return False
        if self.verdict.open_phases:
            return True
        vouched = (
            bool(self.verdict.healthy) if finding.feeder is None else finding.feeder in self.verdict.healthy
        )
        return vouched or bool(named)


@dataclass(slots=True)
class _Analysis:
    """One question to the transient or the steady selectors."""

    began: int
    known: tuple[int, ...]
    """Faults from before its trigger. One that a stronger selector has found since is still its question."""
    runs: list[SelectorRun] = field(default_factory=list)


class SelectorArbiter:
    """Asks the selectors in their order of strength, and says which of their findings count."""

    def __init__(self, wiring: Wiring, events: EventBuffer, budget: deque[int], onset: int | None) -> None:
        """`budget` holds the samples at which the latest analyses began; it outlives the disturbance."""
        self._wiring = wiring
        self._network = wiring.network
        self._events = events
        self._budget = budget
        self._trigger = onset
        self._kept: deque[tuple[int, tuple[int, ...]]] = deque([] if onset is None else [(onset, ())])
        self._analyses: list[_Analysis] = []
        self._latest: list[SelectorRun] = []
        self._answers: Counter[tuple[str, object]] = Counter()
        self.continuous = self._runs("continuous", onset)
        self.steady: Verdict | None = None
        """The latest steady-state answer, which orders the wheel cut."""

    @property
    def busy(self) -> bool:
        """An answer that may count is still to come."""
        waiting = (o for a in self._analyses for o in a.runs if o.recorded is None and not o.advisory)
        return bool(self._kept) or any(waiting)

    @property
    def verdicts(self) -> list[Verdict]:
        """What the continuous selectors that count say now."""
        return [o.verdict for o in self.continuous if o.verdict and not o.advisory]

    @property
    def open_phases(self) -> dict[int, tuple[str, Finding]]:
        """The broken conductors that those selectors report, by feeder, each with its method."""
        return {
            finding.feeder: (run.name, finding)
            for run in reversed(self.continuous)
            if run.verdict and not run.advisory
            for finding in run.verdict.open_phases
            if finding.feeder is not None
        }

    def trigger(self, onset: int, known: tuple[int, ...]) -> None:
        self._trigger = onset
        if self._is_accounted_for(known):
            return
        if len(self._kept) == KEPT_TRIGGERS:
            self._kept.pop()  # the oldest keep their turn, and the newest is never forgotten
        self._kept.append((onset, known))

    def _is_accounted_for(self, known: tuple[int, ...]) -> bool:
        """The strongest selector follows a restriking fault, and would overrule any other answer to its strikes."""
        verdict = next((run.verdict for run in self.continuous if not (run.rank or run.advisory)), None)
        if verdict is None or not verdict.healthy:
            return False
        return any(f.feeder in known and f.strikes >= RESTRIKING_STRIKES for f in verdict.findings)

    def ask_steady(self, view: View) -> None:
        self._analyses.append(_Analysis(view.end, view.known, self._runs("steady", None)))

    def follow(self, view: View) -> list[tuple[SelectorRun, Finding]]:
        """Give the continuous selectors the step's samples, and return their findings that count."""
        self._begin_due_analysis(view)
        accepted = []
        for run in self.continuous:
            run.trigger = self._trigger
            run.verdict = run.ask(_at(view, run.trigger, view.known)) or run.verdict
            accepted += self._weigh(run, self._latest, view)
        return accepted

    def analyse(self, view: View) -> list[tuple[SelectorRun, Finding]]:
        """The same for the transient and steady selectors, each of which answers once."""
        accepted = []
        for analysis in self._analyses:
            self._advance(analysis, view)
            for run in analysis.runs:
                if run.recorded is None:
                    accepted += self._weigh(run, analysis.runs, view)
        self._analyses = [a for a in self._analyses if any(o.recorded is None for o in a.runs)]
        return accepted

    def evidence(self, verdict: Verdict | None) -> Evidence:
        figures = (
            {name: values.round(EVIDENCE_DECIMALS).tolist() for name, values in verdict.figures.items()}
            if verdict
            else {}
        )
        return {
            feeder: {name: row[i] for name, row in figures.items() if math.isfinite(row[i])}
            for i, feeder in enumerate(self._network.feeders)
        }

    def _runs(self, stage: Stage, trigger: int | None) -> list[SelectorRun]:
        protection = self._network.protection
        return [
            SelectorRun.of(name, rank, self._network, trigger)
            for rank, name in enumerate(dict.fromkeys(protection.selectors + protection.advisory))
            if registry.selector(name).stage == stage
        ]

    def _begin_due_analysis(self, view: View) -> None:
        network = self._network
        oldest = view.end - len(view.u0) + PRE_TRIGGER_CYCLES * network.rate_hz / network.rated_hz
        while len(self._kept) > 1 and self._kept[0][0] < oldest:
            self._kept.popleft()
        window = network.protection.analysis_window_s * network.rate_hz
        spent = len(self._budget) == self._budget.maxlen and view.end - self._budget[0] < window
        if self._kept and not spent:
            self._budget.append(view.end)
            onset, known = self._kept.popleft()
            self._latest = self._runs("transient", onset)
            self._analyses.append(_Analysis(view.end, known, self._latest))

    def _advance(self, analysis: _Analysis, view: View) -> None:
        waiting = [run for run in analysis.runs if run.verdict is None]
        if not waiting:
            return
        seen = _at(view, waiting[0].trigger, tuple(f for f in analysis.known if view.usable[f]))
        gone = seen.trigger is None and waiting[0].trigger is not None
        late = view.end - analysis.began > LONGEST_ANALYSIS_S * self._network.rate_hz
        for run in waiting:
            if gone or late:
                run.verdict = Verdict((), "the samples it needs are gone" if gone else "no answer in time")
            else:
                run.verdict = run.ask(seen)
            if run.stage == "steady" and run.verdict and run.verdict.figures:
                self.steady = run.verdict

    def _weigh(
        self, run: SelectorRun, peers: list[SelectorRun], view: View
    ) -> list[tuple[SelectorRun, Finding]]:
        if run.verdict is None:
            return []
        findings = run.verdict.findings
        stronger = [o for o in self.continuous + peers if o.rank < run.rank and not o.advisory]
        if findings and any(other.verdict is None for other in stronger):
            return []
        accepted, overruled_by = [], None
        for finding in findings:
            if against := next((other for other in stronger if other.contradicts(finding)), None):
                overruled_by = against.name
            elif view.complete if finding.feeder is None else view.usable[finding.feeder]:
                accepted.append((run, finding))
        self._record(run, run.verdict, overruled_by)
        return [] if run.advisory else accepted

    def _record(self, run: SelectorRun, verdict: Verdict, overruled_by: str | None) -> None:
        if run.failure:
            text = f"The selector {run.name} abstains: {run.failure}."
            self._events.raise_alarm(self._wiring.buses[0].name, "selector_failed", run.name, text)
        named = tuple(finding.feeder for finding in verdict.findings)
        if run.recorded == (named, overruled_by):
            return
        run.recorded = (named, overruled_by)
        self._answers[run.name, run.recorded] += 1
        if self._answers[run.name, run.recorded] > RECORDED_REPEATS:
            return
        feeders = [feeder for feeder in named if feeder is not None]
        last = verdict.findings[-1] if verdict.findings else Finding(None)
        self._events.put(
            Analysed(
                self._events.time_s,
                (self._wiring.bus_of[feeders[-1]] if feeders else self._wiring.buses[0]).name,
                method=run.name,
                answer=verdict.answer,
                feeders=tuple(self._network.feeders[feeder] for feeder in feeders),
                reason=verdict.reason,
                overruled_by=overruled_by,
                advisory=run.advisory,
                phase=last.phase,
                section=last.section,
                evidence=self.evidence(verdict),
            )
        )


def _checked(verdict: Verdict | None, feeders: int) -> Verdict | None:
    """Raises ValueError for an answer that would otherwise fail in the flow, and cost the other selectors theirs."""
    if verdict is None:
        return None
    named = [
        finding.feeder for finding in (*verdict.findings, *verdict.open_phases) if finding.feeder is not None
    ]
    if not all(0 <= feeder < feeders for feeder in (*named, *verdict.suspect_cts)):
        raise ValueError("it named a feeder that there is not")
    if any(len(values) != feeders for values in verdict.figures.values()):
        raise ValueError("its figures are not one a feeder")
    return verdict


def _at(view: View, trigger: int | None, known: tuple[int, ...]) -> View:
    row = None if trigger is None else trigger - (view.end - len(view.u0))
    row = None if row is None or row < 0 else row
    return view if (row, known) == (view.trigger, view.known) else replace(view, trigger=row, known=known)
