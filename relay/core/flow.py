"""One disturbance from start to return: selection, trips, rounds and the wheel cut."""

import math
from collections import deque

from relay.core.arbiter import SelectorArbiter, SelectorRun
from relay.core.breaker_control import BreakerControl
from relay.core.event_buffer import EventBuffer
from relay.core.events import State, StateChanged, TripReason
from relay.core.meter import Meter
from relay.core.onset import SuddenChange
from relay.core.plugin import Finding, View
from relay.core.states import TRANSITIONS, Cause
from relay.core.trip_queue import Memory, QueuedFault, TripQueue
from relay.core.wiring import Wiring

STEADY_AFTER_S = 0.3  # most of the transient has died away by then
STEADY_REPEAT_S = 0.1
STEADY_REPEAT_HOLDING_S = 5.0  # holding can last for days, and each answer is recorded
RAISED_SHARE = 0.5  # of its peak, for a U0 that never reached the return level
LEAST_TRIAL_CURRENT_A = 0.3  # of all feeders together; with less, U0 is a blown fuse or ferroresonance
CLOSING_WINDOW_S = 0.1  # a fault this close to its breaker's closing was switched onto
_CT_ADVICE = {
    "reversed": "flows the wrong way: check the CT's polarity",
    "dead": "is missing although U0 is high: the CT is dead or the feeder is open",
}


class SelectionFlow:
    def __init__(
        self,
        wiring: Wiring,
        meter: Meter,
        events: EventBuffer,
        memories: dict[str, Memory],
        budget: deque[int],
        onset: int | None,
        step: int,
    ) -> None:
        self._wiring = wiring
        self._meter = meter
        self._events = events
        self._protection = wiring.network.protection
        self._rate_hz = wiring.network.rate_hz
        self._delay_s = min(bus.trip_delay_s for bus in wiring.buses)
        self._changes = SuddenChange(wiring.network, step)
        self._arbiter = SelectorArbiter(wiring, events, budget, onset)
        self.queue = TripQueue(wiring, events, memories)
        self.breakers = BreakerControl(wiring, meter, events)
        self.state: State = "idle"
        self._round = 1
        self._since = 0
        self._raised_from: int | None = None
        self._steady_at = 0
        self._peak_percent = 0.0
        self._tried: set[int] = set()
        self._on_trial: int | None = None
        self._has_tripped = False
        self._suspected_before = [
            key for key in events.alarms if key[1].startswith("ct_") and key[2] in wiring.network.feeders
        ]
        self._move("start")

    def may_trip_within(self, ahead_s: float) -> bool:
        waiting = (
            (f, entry) for f, entry in self.queue.entries.items() if f is not None and not entry.tripped
        )
        cutting = self.state in ("clearing", "wheel_cut") and self._round >= self._protection.max_rounds
        return cutting or any(self._due(feeder, entry, ahead_s) for feeder, entry in waiting)

    def advance(self, view: View, detected: bool) -> bool:
        """Take a step with sound voltages. `detected`: a start detector stands. False once it is over."""
        meter = self._meter
        self._peak_percent = max(self._peak_percent, meter.u0_percent)
        level = min(self._protection.u0_return_percent, RAISED_SHARE * self._peak_percent)
        raised = detected and meter.u0_percent >= level
        if raised and self._raised_from is None:
            self._raised_from = view.end
        self._follow(view, raised)
        self._trip_due_faults(view)
        self._analyse(view, raised)  # after the trips, which its findings are too new to be among
        if meter.u0_percent >= self._protection.u0_return_percent and meter.u0_sustained:
            self._escalate(view)
        waiting = any(verdict.waiting for verdict in self._arbiter.verdicts)
        return detected or waiting or bool(self.queue.entries) or self.breakers.pending

    def supervise(self) -> None:
        """Follow the breakers, whatever the voltages do."""
        self.breakers.supervise()
        for feeder in list(self.queue.entries):
            if feeder is not None and self.breakers.is_open(feeder):
                self.queue.retire(feeder, opened=True)

    def close(self) -> None:
        for entry in self.queue.entries.values():
            self.queue.assess(entry)
        self.breakers.drop_all()
        buses = [bus.name for bus in self._wiring.buses]
        self._events.clear_alarms(buses, ("bus_fault", "not_tripped", "not_cleared", "vt_suspect"))
        self._move("return")

    def _follow(self, view: View, raised: bool) -> None:
        if (onset := self._changes.onset(view)) is not None:
            self._arbiter.trigger(onset, view.known)
        seen = self._admit(self._arbiter.follow(view), raised)
        unwatched = {f for f in self.queue.entries if f is not None and not view.usable[f]}
        self.queue.watch(seen, raised, unwatched)

    def _analyse(self, view: View, raised: bool) -> None:
        if raised and self._steady_is_due():
            self._steady_at = view.end
            self._arbiter.ask_steady(view)
        self._admit(self._arbiter.analyse(view), raised)
        self._report_suspects()

    def _admit(self, findings: list[tuple[SelectorRun, Finding]], raised: bool) -> set[int | None]:
        seen = set()
        for opinion, finding in findings:
            if finding.flowing is None:
                # Opening a breaker is a transient that every healthy feeder answers alike.
                if not raised or (finding.feeder is None and (self.queue.entries or self._has_tripped)):
                    continue
            elif not finding.flowing and finding.feeder not in self.queue.entries:
                continue
            # A further fault whose onset was not seen must not inherit the first one's delay.
            further = finding.flowing is not None and (self._has_tripped or self.queue.entries)
            began = self._events.end if further else self._raised_from or self._since
            self.queue.admit(self._arbiter, opinion, finding, began)
            seen.add(finding.feeder)
        return seen

    def _steady_is_due(self) -> bool:
        if self.state not in ("selecting", "holding") or self.queue.entries or self.breakers.failed:
            return False
        repeat_s = STEADY_REPEAT_S if self._round_s() < 2 * self._delay_s else STEADY_REPEAT_HOLDING_S
        if self._events.end - self._steady_at < repeat_s * self._rate_hz:
            return False
        settled = self._round_s() >= min(STEADY_AFTER_S, self._delay_s - STEADY_REPEAT_S)
        # Late in the round a slow transient method is no longer waited for.
        return settled and (not self._arbiter.busy or self._round_s() >= self._delay_s - STEADY_REPEAT_S)

    def _round_s(self) -> float:
        return (self._events.end - max(self._since, self._raised_from or self._events.end)) / self._rate_hz

    def _report_suspects(self) -> None:
        for verdict in self._arbiter.verdicts:
            for feeder, defect in verdict.suspect_cts.items():
                bus, name = self._wiring.bus_of[feeder].name, self._wiring.feeders[feeder].name
                text = f"The residual current of {name} {_CT_ADVICE[defect]}."
                self._events.raise_alarm(bus, f"ct_{defect}", name, text)
            for found in {finding.feeder for finding in verdict.findings} - {None, *verdict.suspect_cts}:
                bus, selected = self.queue.names(found)
                self._events.clear_alarm(bus, "ct_reversed", selected or "")
            if self._meter.u0_percent >= self._protection.u0_start_percent and verdict.findings:
                self._clear_suspicion(set(verdict.healthy) - set(verdict.suspect_cts))
            if verdict.suspect_vt:
                text = "U0 is high but no feeder current has changed: check the VT fuses."
                self._events.raise_alarm(self._wiring.buses[0].name, "vt_suspect", "", text)

    def _clear_suspicion(self, proven: set[int]) -> None:
        """A CT alarm stays until a later fault shows the feeder sound, or until a reset."""
        for bus, code, name in list(self._suspected_before):
            if self._wiring.network.feeders.index(name) in proven and self._round_s() > STEADY_AFTER_S:
                self._events.clear_alarm(bus, code, name)
                self._suspected_before.remove((bus, code, name))

    def _trip_due_faults(self, view: View) -> None:
        burning = {
            feeder: entry
            for feeder, entry in self.queue.entries.items()
            if feeder is not None
            and not entry.tripped
            and view.usable[feeder]
            and self.queue.burning(entry, self._meter.u0_sustained)
        }
        due = {f: reason for f, entry in burning.items() if (reason := self._due(f, entry))}
        allowed = [f for f in due if self._may_trip(f, burning[f])]
        if any(due[f] == "selected" for f in allowed):  # the end of the delay trips all of Q
            allowed += [f for f in burning if f not in due and self._may_trip(f, burning[f])]
        for feeder in allowed:
            entry = burning[feeder]
            entry.tripped = self._has_tripped = True
            self.breakers.trip(
                feeder, due.get(feeder, "selected"), self._arbiter.evidence(entry.opinion.verdict)
            )
        if allowed:
            self._events.rush()
            for feeder in allowed:
                self.queue.assess(burning[feeder])
            self._move("trip")

    def _due(self, feeder: int, entry: QueuedFault, ahead_s: float = 0) -> TripReason | None:
        age_s = (self._events.end - entry.began) / self._rate_hz + ahead_s
        if age_s >= self._wiring.bus_of[feeder].trip_delay_s:
            return "selected"
        closed_at = self._meter.closed_at.get(feeder, -math.inf)
        switched_onto = abs(entry.began - closed_at) <= CLOSING_WINDOW_S * self._rate_hz
        if switched_onto and self._protection.switch_onto_fault:
            return "switch_onto_fault" if age_s >= self._protection.switch_onto_fault_delay_s else None
        return None

    def _may_trip(self, feeder: int, entry: QueuedFault) -> bool:
        settings = self._wiring.feeders[feeder]
        if settings.mode != "trip":
            why = "it is set to alarm only"
        elif self.queue.too_small(entry):
            why = f"the fault would draw less than {self._protection.min_trip_current_a:g} A"
        else:
            return True
        text = f"{settings.name} has an earth fault and is not tripped: {why}."
        self._events.raise_alarm(self._wiring.bus_of[feeder].name, "not_tripped", settings.name, text)
        return False

    def _escalate(self, view: View) -> None:
        """U0 stands: move on when this state's time is up."""
        waited = self._events.end - self._since >= self._protection.redetect_delay_s * self._rate_hz
        if self.state == "selecting":
            if self._round_s() >= self._delay_s + STEADY_REPEAT_S:
                self._move("delay over")
        elif self.state == "holding":
            if self._obstacle(view) is None:
                self._round = self._protection.max_rounds
                self._events.clear_alarm(self._wiring.buses[0].name, "not_cleared", "")
                self._move("can cut")
        elif waited and not self.breakers.pending:
            if self.state == "clearing" and self._round < self._protection.max_rounds:
                self._round += 1
                self._move("U0 stands")
            else:
                self._turn_wheel(view)

    def _turn_wheel(self, view: View) -> None:
        in_vain, self._on_trial = self._on_trial, None
        if in_vain is not None and self._protection.wheel_cut.reclose and self.breakers.is_open(in_vain):
            self.breakers.reclose(in_vain)
        elif obstacle := self._obstacle(view):
            text = f"U0 still stands, and there is no wheel cut: {obstacle}."
            self._events.raise_alarm(self._wiring.buses[0].name, "not_cleared", "", text)
            self._move("cannot cut")
        else:
            if self.state == "clearing":
                self._move("rounds spent")
            self._on_trial = feeder = self._candidates(view)[0]
            self._tried.add(feeder)
            self._has_tripped = True
            self.breakers.trip(feeder, "wheel_cut", self._arbiter.evidence(self._arbiter.steady))
            self._events.rush()
        self._since = self._events.end

    def _obstacle(self, view: View) -> str | None:
        verdicts = self._arbiter.verdicts
        obstacles = (
            (self.breakers.failed, "a tripped breaker has not opened"),
            (bool(self.queue.entries), "the fault is already located"),
            (not self._protection.wheel_cut.enabled, "it is switched off"),
            (sum(map(abs, self._meter.currents())) < LEAST_TRIAL_CURRENT_A, "no residual current flows"),
            (not view.complete, "a feeder's current is lost"),
            (any(v.suspect_cts or v.suspect_vt for v in verdicts), "an instrument transformer is suspect"),
        )
        if text := next((text for applies, text in obstacles if applies), None):
            return text
        return None if self._candidates(view) else "no feeder is left that may be tried"

    def _candidates(self, view: View) -> list[int]:
        """Feeders that may be opened on trial, the closest to the steady-state criterion first."""
        spared = self._tried.union(*(verdict.healthy for verdict in self._arbiter.verdicts))
        feeders = [
            i
            for i, feeder in enumerate(self._wiring.feeders)
            if view.usable[i] and feeder.mode == "trip" and not feeder.wheel_cut_exempt and i not in spared
        ]
        margins = self._arbiter.steady.figures.get("margin_deg") if self._arbiter.steady else None
        if margins is None:
            return feeders
        return sorted(feeders, key=lambda i: -margins[i] if math.isfinite(margins[i]) else math.inf)

    def _move(self, cause: Cause) -> None:
        old, self.state = self.state, TRANSITIONS[self.state, cause]
        self._since = self._events.end
        if self.state != old:
            for bus in self._wiring.buses:
                self._events.put(StateChanged(self._events.time_s, bus.name, self.state, self._round))
