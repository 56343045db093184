"""One disturbance from start to return. Its rules, and the theory behind them, are in `rules.py`."""

from dataclasses import replace

from relay.core.events import State, StateChanged, TripReason
from relay.core.flow import rules
from relay.core.flow.arbiter import SelectorArbiter, SelectorRun
from relay.core.flow.open_phases import OpenPhases
from relay.core.flow.parts import ZoneParts
from relay.core.flow.shot_watch import watch_shots
from relay.core.flow.trip_queue import TripQueue
from relay.core.flow.trip_timer import TripTimer
from relay.core.flow.unlocated import UnlocatedFaultWatch
from relay.core.flow.wheel_cut import WheelCut
from relay.core.learning.ct_trust import CtTrust
from relay.core.learning.learner import StationLearner
from relay.core.measuring.change_meter import ChangeMeter
from relay.core.measuring.onset import SuddenChange
from relay.core.permit.evidence import FaultCurrentMeter
from relay.core.permit.nature import SourceNatures
from relay.core.permit.table import TripPermit
from relay.core.plugin import Finding, View

_ENDS_WITH_THE_FAULT = ("bus_fault", "not_tripped", "not_cleared", "not_located", "vt_suspect", "open_phase")


def clear_fault_alarms(parts: ZoneParts) -> None:
    parts.shared.events.clear_alarms([bus.name for bus in parts.wiring.buses], _ENDS_WITH_THE_FAULT)


class SelectionFlow:
    """Selects, trips, counts rounds and turns the wheel, for one network and one disturbance."""

    def __init__(self, parts: ZoneParts, onset: int | None) -> None:
        self._parts = parts
        wiring, meter, shared = parts.wiring, parts.meter, parts.shared
        self._wiring, self._meter, self._shared = wiring, meter, shared
        self._breakers, self._events = parts.breakers, shared.events
        self._protection = wiring.network.protection
        self._rate_hz = wiring.network.rate_hz
        self._cycle = self._rate_hz / wiring.network.rated_hz
        self._timer = TripTimer(parts)
        self._bus = wiring.buses[0].name
        self._onset = self._changed_at = onset
        self._vt_was_suspect = (wiring.source.name, "vt_suspect", "") in self._events.alarms  # before a break
        self._changes = SuddenChange(wiring.network, shared.step)
        self.begin_again()
        self.queue = TripQueue(wiring, shared)
        self.open_phases = OpenPhases(wiring, shared, parts.breakers)
        self.cts = CtTrust(wiring, meter, shared)
        self.learner = StationLearner(wiring, meter, shared)
        self.unlocated = UnlocatedFaultWatch(shared, self._bus, onset)
        self.state: State = "idle"
        self.explained = False
        """The selectors have found something, or are still looking."""
        self._round = 1
        self._since = self._steady_at = self._looked_at = 0
        self._stepped_at = meter.end - shared.step
        self._raised_from: int | None = None
        self._peak_percent = 0.0
        self._wheel = WheelCut(parts)
        self._has_tripped = False
        self._move("start")
        if onset is None:
            self.queue.carry_over()

    def begin_again(self) -> None:
        """Start the selectors and the permit's measurements afresh, as when the wiring has been corrected."""
        parts = self._parts
        self._arbiter = SelectorArbiter(parts.wiring, self._events, parts.analyses, self._onset)
        self._change_meter: ChangeMeter | None = None
        # The neutral as it is set: the observed one rests on what a selector has located.
        as_set = replace(parts.wiring.network, earthing=parts.wiring.set_earthing)
        measure = FaultCurrentMeter(
            as_set, self._shared.own_capacitive_a, SourceNatures(as_set, self._shared.unbalances)
        )
        self._permit = TripPermit(parts.wiring, self._shared, measure, self._distrust)

    @property
    def _vt_suspect(self) -> bool:
        return self._vt_was_suspect or any(verdict.suspect_vt for verdict in self._arbiter.verdicts)

    @property
    def undecided(self) -> bool:
        """U0 has been driven for longer than any selector needs, and nothing has been found."""
        found = self._has_tripped or self.queue.entries or self.open_phases.entries or self._vt_suspect
        return not found and self._meter.u0_sustained and self._round_s() >= rules.NOT_LOCATED_S

    def may_trip_within(self, ahead_s: float) -> bool:
        if self.state in ("clearing", "wheel_cut") and self._round >= self._protection.max_rounds:
            return True
        return self._falls_due_within(ahead_s)

    def _falls_due_within(self, ahead_s: float) -> bool:
        return any(
            self._due(feeder, fault, ahead_s)
            for feeder, fault in (*self.queue.entries.items(), *self.open_phases.entries.items())
            if feeder is not None and not fault.tripped and fault.refused_at is None
        )

    def advance(self, view: View, detected: bool) -> bool:
        """Take a step with sound voltages. `detected`: a start detector stands. False once it is over."""
        meter, step = self._meter, self._shared.step
        if view.end - self._stepped_at > step:
            self.queue.skip(view.end - self._stepped_at - step)
            self._wheel.note_gap()
        self._stepped_at = view.end
        self._peak_percent = max(self._peak_percent, meter.u0_percent)
        level = min(self._protection.u0_return_percent, rules.RAISED_SHARE * self._peak_percent)
        raised = detected and meter.u0_percent >= level
        if any(fault.carried_over for fault in self.queue.entries.values()):
            # A wrong stored baseline starts the relay with no U0 at all, which is no witness for that store's fault.
            raised &= abs(meter.u0) >= rules.RAISED_SHARE * self._wiring.network.least_change_v
        if raised and self._raised_from is None:
            self._raised_from = view.end
        view = self._measured(view)
        self._follow(view, raised)
        watch_shots(self._parts, self.queue, self._permit)
        self._timer.measure(self.queue.entries, self._permit)
        self._trip_due_faults(view)
        self._analyse(view, raised)  # after the trips, which its findings are too new to be among
        stands = self._parts.baselines.earth_fault and meter.u0_sustained
        self._watch_for_unlocated(stands)
        if self._wheel.conclude(stands):
            self._since = view.end
        elif stands:
            self._escalate(view)
        if self._falls_due_within(step / self._rate_hz):
            self._permit.measure.prepare()  # so that the trip need not wait for it
        else:
            self._permit.measure.keep_up()
        verdicts = self._arbiter.verdicts
        found = bool(self.queue.entries or self.open_phases.entries) or any(
            verdict.waiting for verdict in verdicts
        )
        self.explained = found or self._vt_suspect
        return detected or found or self._breakers.pending

    def supervise(self) -> None:
        """Follow the breakers, whatever the voltages do."""
        if self._parts.reclosers.last_shot_at > self._since:
            self._round = 1
            self._move("shot")
        self._breakers.watch_for_overcurrent_trip(self.queue.entries)
        for feeder, fault in list(self.queue.entries.items()):
            if feeder is not None and self._breakers.is_open(feeder):
                self.queue.retire(feeder, opened=True)
                if fault.tripped:
                    self.learner.note_cleared(feeder)

    def trip_again(self, feeder: int) -> None:
        """Its trip has not reached the breaker."""
        for fault in filter(None, (self.queue.entries.get(feeder), self.open_phases.entries.get(feeder))):
            fault.take_back_trip()

    def close(self, settled: bool) -> None:
        """`settled`: the fault has gone. Otherwise what was located is left to the next disturbance."""
        for fault in self.queue.entries.values():
            self.queue.assess(fault)
        self.publish()
        self.learner.commit(settled)
        self._move("return")

    def publish(self) -> None:
        """Hand the faults and broken conductors that stand to the station knowledge."""
        if self.queue.entries:
            self.queue.publish()
        if self.open_phases.entries:
            self.open_phases.publish()

    # Selection

    def _measured(self, view: View) -> View:
        """Note a sudden change, and let the selectors and the permit share one measurement of this step."""
        self._change_meter = self._change_meter or ChangeMeter(self._wiring.network, view, self._onset)
        view, baselines = replace(view, measure=self._change_meter.measure), self._parts.baselines
        if (onset := self._changes.onset(view)) is not None:
            self._changed_at = onset
            self._arbiter.trigger(onset, view.known)
        self._permit.measure.note(view, self._changed_at, baselines.trusted, baselines.beyond_standing)
        return view

    def _follow(self, view: View, raised: bool) -> None:
        seen = self._admit(self._arbiter.follow(view), raised)
        verdicts = self._arbiter.verdicts
        self.cts.follow(() if self._vt_suspect else verdicts)  # a wrong U0 makes every CT look wrong
        unwatched = {f for f in self.queue.entries if f is not None and not view.usable[f]}
        self.queue.watch(seen, raised, unwatched, verdicts[0].healthy if verdicts else ())
        self.open_phases.follow(view, self._arbiter.open_phases)

    def _analyse(self, view: View, raised: bool) -> None:
        may_ask = self.state in ("selecting", "holding") and not self._breakers.failed
        if raised and may_ask and all(fault.carried_over for fault in self.queue.entries.values()):
            asked_s = (view.end - self._steady_at) / self._rate_hz
            if rules.steady_is_due(self._round_s(), asked_s, self._timer.round_delay_s, self._arbiter.busy):
                self._steady_at = view.end
                self._arbiter.ask_steady(view)
        self._admit(self._arbiter.analyse(view), raised)
        verdicts = self._arbiter.verdicts
        if self._vt_suspect:
            text = "U0 is high but no feeder current has changed: check the VT fuses."
            self._events.raise_alarm(self._wiring.source.name, "vt_suspect", "", text)
        burning = [feeder for feeder, fault in self.queue.entries.items() if fault.burning_at == view.end]
        self.learner.follow(view, verdicts, burning, bool(self.cts.now))

    def _watch_for_unlocated(self, stands: bool) -> None:
        faults = [fault for fault in self.queue.entries.values() if not fault.unnamed]
        # A feeder that the permit has measured to be passive explains nothing, whatever a selector says.
        located = [fault for fault in faults if not fault.carried_over and fault.refused_by != "source"]
        paused = [fault for fault in located if rules.has_paused(fault, self._events.end, self._cycle)]
        causes = (*(fault for fault in located if fault not in paused), *self.open_phases.entries.values())
        inceptions = [fault.finding.inception for fault in causes]
        if self._vt_suspect or not all(map(self.unlocated.stood_before, inceptions)):
            self.unlocated.account_for(earth_fault=bool(faults))
            return
        if self.queue.entries:
            self.unlocated.confirm()
        if stands:  # a paused fault holds the alarm back, and so does any other that may yet be tripped
            held_back = bool(paused) or any(
                not fault.refused_by and fault.refused_at is None for fault in faults
            )
            self.unlocated.note_standing(self._meter.u0_percent, self._timer.round_delay_s, held_back)

    def _admit(self, findings: list[tuple[SelectorRun, Finding]], raised: bool) -> set[int | None]:
        seen = set()
        for run, finding in findings:
            has_located = self._has_tripped or bool(self.queue.entries)
            if not rules.is_admitted(finding, raised, finding.feeder in self.queue.entries, has_located):
                continue
            if finding.feeder is None and not self._shared.measures_all_of(self._wiring.buses):
                self.unlocated.confirm()  # it may be on what is not measured
            elif finding.feeder not in self.cts.earlier or self.cts.earlier[finding.feeder] == "dead":
                # A further fault whose onset was not seen must not inherit the first one's delay.
                further = finding.flowing is not None and has_located
                began = self._events.end if further else self._raised_from or self._since
                self.queue.admit(self._arbiter, run, finding, began)
                seen.add(finding.feeder)
        return seen

    def _round_s(self) -> float:
        return (self._events.end - max(self._since, self._raised_from or self._events.end)) / self._rate_hz

    # Tripping

    def _due(self, feeder: int, fault: rules.QueuedFault, ahead_s: float = 0) -> TripReason | None:
        if fault is self.open_phases.entries.get(feeder):
            return self._timer.open_phase_due(fault, ahead_s)
        if fault.unnamed and not fault.carried_over:
            return None
        return self._timer.earth_fault_due(feeder, fault, ahead_s)

    def _trip_due_faults(self, view: View) -> None:
        if not (self.queue.entries or self.open_phases.entries):
            return
        sustained, asked_from = self._meter.u0_sustained, view.end - rules.ASK_AGAIN_S * self._rate_hz
        burning = {
            feeder: fault
            for feeder, fault in (*self.open_phases.entries.items(), *self.queue.entries.items())
            if feeder is not None
            and not fault.tripped
            and view.usable[feeder]
            and (fault.refused_at is None or not fault.burning_from <= asked_from < fault.refused_at)
            and rules.burns(fault, view.end, self._cycle, sustained)
        }
        due = {feeder: reason for feeder, fault in burning.items() if (reason := self._due(feeder, fault))}
        tripped = [feeder for feeder, reason in due.items() if self._trip(feeder, burning[feeder], reason)]
        if any(due[feeder] == "selected" for feeder in tripped):  # the end of the delay trips all of Q
            others = [feeder for feeder in burning if feeder not in due and feeder in self.queue.entries]
            tripped += [f for f in others if self._trip(f, burning[f], "selected", early=True)]
        if tripped:
            self._events.rush()
            for feeder in tripped:
                self._events.clear_alarm(
                    burning[feeder].bus, "not_tripped", self._wiring.feeders[feeder].name
                )
                if feeder in self.queue.entries:
                    self.queue.assess(burning[feeder])
            self.queue.publish()
            self._wheel.note_trip()
            self._move("trip")

    def _trip(self, feeder: int, fault: rules.QueuedFault, reason: TripReason, early: bool = False) -> bool:
        """`early`: its own delay is not over, so a refusal is not yet worth an alarm."""
        if why := self._shared.in_force.why_not_tripped(self._wiring.feeders[feeder]):
            if not early:
                self._check_remembered(feeder, fault, reason)
                self._report_untripped(feeder, fault, reason, why)
            return False
        rows = self._permit.check(feeder, reason, hurried=early)
        if refusal := self._permit.refusal(rows):
            if not early:
                self._permit.report(feeder, reason, rows)
                # A strike's first step may be too early for the permit, so one refusal is not yet an alarm.
                if fault.refused_by:
                    self._report_untripped(feeder, fault, reason, refusal.text)
                fault.note_refusal(refusal.name)
            return False
        fault.note_trip()
        self._has_tripped = True
        if reason != "open_phase":
            self.queue.announce(feeder)
        self._breakers.trip(
            feeder, reason, self._arbiter.evidence(self.queue.verdict_of(feeder)), rows, early
        )
        onset_seen = self._onset is not None or fault.finding.inception is not None
        self._parts.reclosers.note_trip(feeder, feeder in self.open_phases.ever, onset_seen)
        return True

    def _check_remembered(self, feeder: int, fault: rules.QueuedFault, reason: TripReason) -> None:
        """It may not be tripped, but only the permit can show that it has gone, and that U0 is another fault's."""
        if fault.carried_over:
            refusal = self._permit.refusal(self._permit.check(feeder, reason))
            fault.note_refusal(refusal.name if refusal else None)

    def _report_untripped(self, feeder: int, fault: rules.QueuedFault, reason: TripReason, why: str) -> None:
        fault.note_alarm(self._events.end)
        if fault.unnamed:
            return
        name = self._wiring.feeders[feeder].name
        what = "a broken conductor" if reason == "open_phase" else "an earth fault"
        self._events.raise_alarm(
            fault.bus, "not_tripped", name, f"{name} has {what} and is not tripped: {why}."
        )

    def _distrust(self, feeder: int) -> str | None:
        if defect := self.cts.now.get(feeder):
            return f"its CT is suspected to be {defect}"
        return "the VTs are suspect" if self._vt_suspect else None

    # Rounds and the wheel cut

    def _escalate(self, view: View) -> None:
        """The earth fault stands: move on when this state's time is up."""
        if self.state == "selecting":
            if rules.round_is_over(self._round_s(), self._timer.round_delay_s):
                self._move("delay over")
        elif (
            view.end - self._since < self._protection.redetect_delay_s * self._rate_hz
            or self._breakers.pending
        ):
            return
        elif self.state == "holding":
            self._look_again(view)
        elif self.state == "clearing" and self._round < self._protection.max_rounds:
            self._round += 1
            self._move("U0 stands")
        else:
            self._turn_wheel(view)

    def _look_again(self, view: View) -> None:
        if view.end - self._looked_at >= self._protection.redetect_delay_s * self._rate_hz:
            self._looked_at = view.end
            if isinstance(self._next_trial(view), int):
                self._events.clear_alarm(self._bus, "not_cleared", "")
                self._move("can cut")

    def _turn_wheel(self, view: View) -> None:
        if self._parts.trials.awaited:  # one from before a gap is still being watched
            return
        if isinstance(feeder := self._next_trial(view), str):
            text = f"U0 still stands, and there is no wheel cut: {feeder}."
            self._events.raise_alarm(self._bus, "not_cleared", "", text)
            self._move("cannot cut")
            return
        if self.state == "clearing":
            self._move("rounds spent")
        self._has_tripped, self._since = True, self._events.end
        self._wheel.open(feeder, self._arbiter.evidence(self._arbiter.steady), self._permit)

    def _next_trial(self, view: View) -> int | str:
        located = bool(self.queue.entries or self.open_phases.entries)
        suspect = bool(self.cts.now) or self._vt_suspect
        return self._wheel.next_trial(view, self._arbiter, self._permit, located, suspect)

    def _move(self, cause: rules.Cause) -> None:
        old, self.state = self.state, rules.TRANSITIONS[self.state, cause]
        self._since = self._looked_at = self._events.end
        if self.state != old:
            for bus in self._wiring.buses:
                self._events.put(StateChanged(self._events.time_s, bus.name, self.state, self._round))
