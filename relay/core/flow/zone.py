"""One network: a bus section, or several joined by couplers. Supervises it, starts and ends its flow."""

import cmath
import math
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from relay.core.block import CLOSED, UNKNOWN
from relay.core.events import SAMPLES_ENDED, Returned, Started, StateChanged
from relay.core.flow.breaker_control import BreakerControl
from relay.core.flow.parts import ZoneParts
from relay.core.flow.reclosers import Reclosers
from relay.core.flow.reclosing import RecloseCycle
from relay.core.flow.rules import ABANDON_AFTER_S, FORGET_LOCATED_S
from relay.core.flow.selection import SelectionFlow, clear_fault_alarms
from relay.core.flow.starts import StartDetectors
from relay.core.flow.trials import Trials
from relay.core.learning.ct_trust import accused
from relay.core.learning.learner import assumed_earthing, report_earthing
from relay.core.learning.neutral import shows_resistor
from relay.core.measuring.baseline import BaselineTracker
from relay.core.measuring.bounds import STANDING_WITHOUT_COIL_PU
from relay.core.measuring.inputs import Inputs
from relay.core.measuring.meter import Meter
from relay.core.measuring.onset import find_onset, was_raised_before
from relay.core.measuring.voltage_supervision import Condition
from relay.core.measuring.wiring import Wiring
from relay.core.plugin import View
from relay.core.shared_state import SharedState
from relay.core.status import BusStatus, FeederStatus
from settings.layout import Bus

ONSET_CYCLES = 6  # a slow start picks up this long after the inception at most
PUBLISH_S = 10  # between two hand-overs of what drifts to the knowledge
_VOLTAGE_ALARMS: dict[Condition, tuple[str, float, str]] = {
    # code, delay in seconds (longer than other protection takes to clear a short circuit), text
    "lost": ("voltage_lost", 0, "Voltage samples are lost or invalid"),
    "dead": ("bus_dead", 0.3, "The bus is dead, or the voltage's scale or rated_kv is wrong"),
    "unbalanced": ("vt_failure", 0.3, "The line voltages are unbalanced, as by a blown VT fuse"),
    "contradictory": ("vt_mismatch", 0.1, "The residual voltage contradicts the phase voltages"),
}


class Zone:
    """The protection of one galvanic network. A coupler change replaces it; what must last is in `shared`."""

    def __init__(self, buses: Sequence[Bus], shared: SharedState, cycles: Mapping[str, RecloseCycle]) -> None:
        self._shared = shared
        self._events = shared.events
        doubted = {
            bus
            for bus, code, _ in shared.events.alarms
            if code in ("vt_suspect", "vt_failure", "vt_mismatch")
        }
        self._wiring = wiring = Wiring(shared.settings, buses, shared.rate_hz, doubted)
        self._meter = meter = Meter(wiring, shared)
        self._baselines = BaselineTracker(wiring, meter, shared)
        self._breakers = BreakerControl(wiring, meter, shared)
        self._trials = Trials(wiring, shared, self._breakers)
        self.reclosers = Reclosers(wiring, meter, shared, self._breakers, cycles)
        analyses: deque[int] = deque(maxlen=shared.settings.protection.max_analyses)
        self._parts = ZoneParts(
            wiring, meter, self._baselines, self._breakers, self._trials, self.reclosers, shared, analyses
        )
        self._names = [bus.name for bus in buses]
        self._detectors = StartDetectors(wiring, shared.events)
        self._flow: SelectionFlow | None = None
        self._ready_at = self._quiet_from = self._published_at = shared.events.end
        self._was_ready = False
        self._corrections = 0
        # An earlier zone of these sections may have left alarms, or a fault that it had located.
        self._alarmed = self._interrupted = True
        self._read_knowledge()

    @property
    def idle(self) -> bool:
        return self._flow is None and not self._breakers.pending

    def may_trip_within(self, ahead_s: float) -> bool:
        return self._flow is not None and self._flow.may_trip_within(ahead_s)

    def advance(self, inputs: Inputs) -> None:
        meter = self._meter
        meter.advance(inputs)
        if self._alarmed or meter.condition != "sound" or inputs.lost is not None or meter.short_circuited:
            self._supervise()
        self._breakers.supervise()
        self._trials.supervise()
        if located := [fault for fault in self._shared.knowledge.located if fault.bus in self._names]:
            self._baselines.note_fault(any(fault.tripped for fault in located))
        if self._flow:
            self._flow.supervise()
        if meter.voltages and meter.voltages.corrections != self._corrections:
            self._take_up_correction(meter.voltages.corrections)
        if meter.measured and meter.condition == "sound":
            self._baselines.advance(self._flow is not None and self._flow.explained)
        else:
            self._baselines.interrupt()
        if meter.ready:
            self._ready_at, self._was_ready = meter.end, True
            self._protect()
        elif self._flow is None:
            self._detectors.renew()
            self._quiet_from = meter.end
        elif self._blocked_s() > ABANDON_AFTER_S:
            self.interrupt("the voltages are not sound")
        if meter.condition == "dead" and self._interrupted and self._blocked_s() > ABANDON_AFTER_S:
            self._forget_fault()
        self.reclosers.supervise(self._baselines.earth_fault)

    def interrupt(self, reason: str) -> None:
        """Break off the disturbance, if there is one. Its located faults, alarms and pulses carry on."""
        self._interrupted = True
        self._baselines.thaw()
        self._end(reason, settled=False)

    def finish(self) -> None:
        """The samples have ended: drop every command and every alarm of the fault."""
        if not self._was_ready and self._meter.condition != "sound":
            self._raise_voltage_alarm()
        self.interrupt(SAMPLES_ENDED)
        self._breakers.drop_all()
        self._give_up_trials()
        clear_fault_alarms(self._parts)

    def abandon(self) -> None:
        """After an exception: end the disturbance and its commands, without the parts that may have failed."""
        self._breakers.drop_all()
        self._give_up_trials()
        self.reclosers.stop("the protection has failed")
        events = self._events
        for bus in self._names if self._flow else ():
            events.put(StateChanged(events.time_s, bus, "idle", 1))
            events.put(Returned(events.time_s, bus, "the protection has failed, and starts afresh"))

    def trip_again(self, name: str) -> None:
        feeders = self._wiring.network.feeders
        if name in feeders and self._breakers.take_back_trip(feeders.index(name)):
            self._shared.knowledge.take_back_trip(name)
            if self._flow:
                self._flow.trip_again(feeders.index(name))

    def reset(self) -> None:
        """The knowledge has been reset. A U0 that stands without a located fault is judged afresh too."""
        if self._flow:
            self._flow.cts.reset()
        if self._baselines.earth_fault and not (self._flow and self._flow.explained):
            self._baselines.forget()
        # A trial is acknowledged only where no position can ever say that the feeder is closed again.
        for feeder, bay in enumerate(self._wiring.feeders):
            if bay.breaker_closed is None:
                self._trials.acknowledge(feeder)
        self._read_knowledge()

    def _end(self, reason: str, settled: bool) -> None:
        if flow := self._flow:
            self._flow, self._quiet_from = None, self._meter.end
            self._detectors.renew()
            if settled:
                self._forget_fault()
            flow.close(settled)
            for bus in self._names:
                self._events.put(Returned(self._events.time_s, bus, reason, flow.unlocated.was_earth_fault))
            self._read_knowledge()
        self._publish()

    def _forget_fault(self) -> None:
        self._shared.knowledge.forget_faults(self._names, self._wiring.network.feeders)
        for name in self._wiring.network.feeders:
            self._shared.unbalances.pop(name, None)
        self._give_up_trials()
        self._breakers.drop_all()
        clear_fault_alarms(self._parts)
        self._interrupted = False

    def _give_up_trials(self) -> None:
        for feeder in self._trials.awaited:
            self._trials.give_up(feeder)

    def _read_knowledge(self) -> None:
        wiring, feeders = self._wiring, self._shared.knowledge.feeders
        if self._flow is None:
            report_earthing(wiring, self._shared)
            wiring.assume_earthing(assumed_earthing(wiring, self._shared))
        known = (feeders[name].admittance_s for name in wiring.network.feeders)
        self._admittances = np.array([math.nan if value is None else value for value in known], complex)
        self._doubted_cts = accused(wiring, self._shared)

    def _publish(self) -> None:
        quiet_s = (
            0
            if self._flow
            else (self._meter.end - max(self._published_at, self._quiet_from)) / self._shared.rate_hz
        )
        self._published_at = self._meter.end
        self._baselines.publish()
        if self._meter.phase_currents:
            self._meter.phase_currents.publish(quiet_s)
        if self._flow:
            self._flow.publish()

    def _take_up_correction(self, corrections: int) -> None:
        self._corrections = corrections
        self._baselines.refresh()
        if self._flow:
            self._flow.begin_again()

    def _blocked_s(self) -> float:
        return (self._meter.end - self._ready_at) / self._shared.rate_hz

    def _view(self) -> View:
        baselines, flow, step_s = self._baselines, self._flow, self._shared.step / self._shared.rate_hz
        entries = flow.queue.entries.items() if flow else ()
        return self._meter.view(
            self._breakers.opened,
            known=tuple(f for f, fault in entries if f is not None and not fault.carried_over),
            before_trip=flow is not None and flow.may_trip_within(step_s) and not flow.may_trip_within(0),
            baseline=baselines.baseline,
            slow_baseline=baselines.slow_baseline,
            admittances=self._admittances,
            doubted_cts=flow.cts.earlier if flow else self._doubted_cts,
            reads_closed=np.equal(self._meter.breakers.positions, CLOSED),
            located_before=tuple(f for f, fault in entries if f is not None and fault.carried_over),
            broken_before=flow.open_phases.earlier if flow else (),
            displaced=baselines.displaced or (self._remembers_fault() and baselines.far_above),
            at_baseline=baselines.at_baseline,
        )

    def _remembers_fault(self) -> bool:
        """One from before a break. If it is faint it shows no change now, but it has not gone out for that."""
        if self._flow:
            return any(fault.carried_over for fault in self._flow.queue.entries.values())
        return any(fault.bus in self._names and not fault.tripped for fault in self._shared.knowledge.located)

    def _protect(self) -> None:
        network, meter = self._wiring.network, self._meter
        view = self._view()
        standing = self._detectors.picked_up(view)
        if standing and not self._flow:
            self._start(view, standing[0])
            view = self._view()
        if self._flow is None:
            self._rest()
        elif not self._flow.advance(view, bool(standing)):
            self._baselines.release()
            self._end("U0 has settled and no fault current flows", settled=True)
        self._warn_of_standing_u0()
        if meter.end - self._published_at >= PUBLISH_S * network.rate_hz:
            self._publish()

    def _rest(self) -> None:
        quiet_s = (self._meter.end - self._quiet_from) / self._shared.rate_hz
        if self._interrupted and quiet_s >= FORGET_LOCATED_S and not self._breakers.pending:
            self._forget_fault()

    def _warn_of_standing_u0(self) -> None:
        protection, doubted = self._wiring.network.protection, bool(self._baselines.doubted.level_v)
        # While a selector keeps a suspect, the flow does not return and U0 does not become the baseline.
        undecided = self._flow is not None and self._flow.undecided and not self._baselines.earth_fault
        doubted |= undecided and self._baselines.doubted.would_doubt(abs(self._meter.u0))
        percent = self._meter.u0_percent if doubted or undecided else self._baselines.standing_percent
        # Only a coil lifts a healthy network's U0 above a few per cent.
        tuned = self._wiring.network.earthing == "resonant"
        level = protection.u0_start_percent if tuned else 100 * STANDING_WITHOUT_COIL_PU
        if doubted or (percent >= level and (self._flow is None or undecided)):
            text = (
                f"U0 stands at {percent:.0f} % and no fault shows: asymmetry, or a fault of high resistance."
            )
            self._events.raise_alarm(self._names[0], "u0_standing", "", text)
        elif (
            self._flow is None
            and percent < level * protection.u0_return_percent / protection.u0_start_percent
        ):
            for bus in self._names:
                self._events.clear_alarm(bus, "u0_standing", "")

    def _start(self, view: View, detector: str) -> None:
        events, network = self._events, self._wiring.network
        onset = find_onset(view, network, ONSET_CYCLES)
        if self._baselines.has_crept():
            onset = None
        stood_high = self._baselines.standing_percent >= network.protection.u0_return_percent
        knowledge = self._shared.knowledge
        located = any(fault.bus in self._names for fault in knowledge.located)
        located |= any(fault.feeder in network.feeders for fault in knowledge.broken)
        if onset is not None and (located or (not stood_high and was_raised_before(view, network, onset))):
            onset = None  # a change within a fault that was already on
        if onset is None:
            # A resistor that is not known of would make its low U0 count for nothing.
            resistor = view.complete and shows_resistor(
                self._meter.currents, self._meter.u0 / network.phase_v
            )
            unseen = assumed_earthing(self._wiring, self._shared, onset_seen=False)
            self._wiring.assume_earthing("resistor" if resistor else unseen)
        percent = round(self._meter.u0_percent, 2)
        for bus in self._names:
            events.put(Started(events.time_s, bus, detector, percent, events.seconds(onset)))
        self._baselines.freeze(onset)
        self._shared.known_at_start = self._shared.knowledge.copy()
        self._flow = SelectionFlow(self._parts, onset)

    def _supervise(self) -> None:
        meter, events, short_circuited = self._meter, self._events, self._meter.short_circuited
        if meter.condition == "sound":
            events.clear_alarms(self._names, tuple(code for code, _, _ in _VOLTAGE_ALARMS.values()))
        elif self._blocked_s() >= _VOLTAGE_ALARMS[meter.condition][1] and not short_circuited:
            self._raise_voltage_alarm()
        for feeder, lost in enumerate(meter.unmeasured.tolist()):
            bus, name = self._wiring.names(feeder)
            for code, stands, text in (
                ("current_lost", lost, "Current samples of {} are lost or invalid: it cannot be selected."),
                (
                    "short_circuit",
                    feeder in short_circuited,
                    "{} carries a short-circuit or starting current.",
                ),
            ):
                if stands:
                    events.raise_alarm(bus, code, name, text.format(name))
                else:
                    events.clear_alarm(bus, code, name)
        self._alarmed = meter.condition != "sound" or bool(meter.unmeasured.any() or short_circuited)

    def _raise_voltage_alarm(self) -> None:
        code, _, text = _VOLTAGE_ALARMS[self._meter.condition]
        for name in self._names:
            self._events.raise_alarm(name, code, "", f"{text}: selection is blocked.")

    def status(self) -> list[BusStatus]:
        meter = self._meter
        lost = meter.condition == "lost"
        measured = {
            feeder.name: self._feeder_status(i, current)
            for i, (feeder, current) in enumerate(
                zip(self._wiring.feeders, meter.currents.tolist(), strict=True)
            )
        }
        return [
            BusStatus(
                bus.name,
                self._flow.state if self._flow else "idle",
                None if lost else abs(meter.u0),
                None if lost else meter.u0_percent,
                meter.frequency_hz,
                tuple(measured.get(feeder.name) or unmeasured(feeder.name) for feeder in bus.feeder),
            )
            for bus in self._wiring.buses
        ]

    def _feeder_status(self, feeder: int, current: complex) -> FeederStatus:
        meter, flow = self._meter, self._flow
        name = self._wiring.feeders[feeder].name
        indication, position = self._shared.indications[name], meter.breakers.positions[feeder]
        lost = meter.unmeasured[feeder]
        angle_deg = math.degrees(cmath.phase(current * meter.u0.conjugate())) % 360
        broken = flow.open_phases.entries.get(feeder) if flow else None
        fault = (flow.queue.entries.get(feeder) or broken) if flow else None
        return FeederStatus(
            name,
            current_a=None if lost else abs(current),
            angle_deg=None if lost or meter.condition == "lost" else angle_deg,
            closed=self._breakers.contradicts_position(feeder)
            or (None if position == UNKNOWN else position == CLOSED),
            selected_by=indication.selected_by,
            phase=indication.finding.phase if indication.finding else None,
            resistance_ohm=indication.finding.resistance_ohm if indication.finding else None,
            tripping=self._breakers.tripping(feeder),
            self_clearing_faults=self._shared.knowledge.feeders[name].self_clearing_count,
            queued=flow is not None
            and feeder in flow.queue.entries
            and not flow.queue.entries[feeder].unnamed,
            open_phase=(broken.finding.phase or "unknown") if broken else None,
            refused_by=fault.refused_by if fault and not fault.tripped else None,
            reclosing=self.reclosers.state(feeder),
        )


def unmeasured(name: str) -> FeederStatus:
    return FeederStatus(name, None, None, None, None, None, None, False, 0)
