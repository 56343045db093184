"""One network: a bus section, or several joined by couplers. Supervises it, starts and ends its flow."""

import cmath
import math
from collections import deque
from collections.abc import Sequence

from relay.core import registry
from relay.core.block import CLOSED, UNKNOWN
from relay.core.event_buffer import EventBuffer
from relay.core.events import Returned, Started
from relay.core.flow import SelectionFlow
from relay.core.inputs import Inputs
from relay.core.meter import Condition, Meter
from relay.core.onset import find_onset, was_raised_before
from relay.core.plugin import StartDetector, View
from relay.core.status import BusStatus, FeederStatus
from relay.core.trip_queue import Memory
from relay.core.wiring import Wiring
from settings.layout import Bus
from settings.model import Settings

ONSET_CYCLES = 6  # a slow start picks up this long after the inception at most
ABANDON_AFTER_S = 1.0  # without sound voltages; what was selected before is then too old to act on
_VOLTAGE_ALARMS: dict[Condition, tuple[str, float, str]] = {
    # code, delay in seconds (longer than other protection takes to clear a short circuit), text
    "lost": ("voltage_lost", 0, "Voltage samples are lost or invalid"),
    "dead": ("bus_dead", 0.3, "The bus is dead, or the voltage's scale or rated_kv is wrong"),
    "unbalanced": ("vt_failure", 0.3, "The line voltages are unbalanced, as by a blown VT fuse"),
    "contradictory": ("vt_mismatch", 0.1, "The residual voltage contradicts the phase voltages"),
}


class Zone:
    def __init__(
        self,
        settings: Settings,
        buses: Sequence[Bus],
        rate_hz: float,
        step: int,
        events: EventBuffer,
        memories: dict[str, Memory],
    ) -> None:
        self._wiring = Wiring(settings, buses, rate_hz)
        self._meter = Meter(self._wiring, step, events.end - step)
        self._step = step
        self._events = events
        self._memories = memories
        self._names = [bus.name for bus in buses]
        self._detectors: dict[str, StartDetector] = {}
        self._budget: deque[int] = deque(maxlen=settings.protection.max_analyses)
        self._ready_at = events.end
        self._alarmed = True  # an earlier zone of these sections may have left alarms
        self._flow: SelectionFlow | None = None

    @property
    def idle(self) -> bool:
        return self._flow is None

    def may_trip_within(self, ahead_s: float) -> bool:
        return self._flow is not None and self._flow.may_trip_within(ahead_s)

    def advance(self, inputs: Inputs) -> None:
        meter = self._meter
        meter.advance(inputs)
        if self._alarmed or meter.condition != "sound" or inputs.lost is not None:
            self._supervise()
        if self._flow:
            self._flow.supervise()
        if meter.ready:
            self._ready_at = meter.end
            self._protect()
        elif self._flow is None:
            self._detectors = {}
        elif self._blocked_s() > ABANDON_AFTER_S:
            self.end("the voltages are not sound")

    def end(self, reason: str) -> None:
        """End the disturbance, if there is one."""
        if self._flow:
            self._flow.close()
            self._flow = None
            self._detectors = {}
            for bus in self._names:
                self._events.put(Returned(self._events.time_s, bus, reason))

    def _blocked_s(self) -> float:
        return (self._meter.end - self._ready_at) / self._wiring.network.rate_hz

    def _protect(self) -> None:
        network = self._wiring.network
        if not self._detectors:
            self._detectors = {n: registry.start_detector(n)(network) for n in network.protection.starts}
        if self._flow:
            known = tuple(feeder for feeder in self._flow.queue.entries if feeder is not None)
            before_trip = self.may_trip_within(self._step / network.rate_hz) and not self.may_trip_within(0)
            view = self._meter.view(known, tuple(self._flow.breakers.opened), before_trip)
        else:
            view = self._meter.view()
        standing = [name for name, detector in self._detectors.items() if detector.picked_up(view)]
        if standing and not self._flow:
            self._start(view, standing[0])
        if self._flow and not self._flow.advance(view, bool(standing)):
            self.end("U0 has settled and no fault current flows")

    def _start(self, view: View, detector: str) -> None:
        events = self._events
        network = self._wiring.network
        onset = find_onset(view, network, ONSET_CYCLES)
        if onset is not None and was_raised_before(view, network, onset):
            onset = None  # a change within a fault that was already on
        percent = round(self._meter.u0_percent, 2)
        for bus in self._names:
            events.put(Started(events.time_s, bus, detector, percent, events.seconds(onset)))
        self._flow = SelectionFlow(
            self._wiring, self._meter, events, self._memories, self._budget, onset, self._step
        )

    def _supervise(self) -> None:
        meter, events = self._meter, self._events
        if meter.condition == "sound":
            events.clear_alarms(self._names, tuple(code for code, _, _ in _VOLTAGE_ALARMS.values()))
        else:
            code, delay_s, text = _VOLTAGE_ALARMS[meter.condition]
            if self._blocked_s() >= delay_s:
                for name in self._names:
                    events.raise_alarm(name, code, "", f"{text}: selection is blocked.")
        for bus, feeder, lost in zip(
            self._wiring.bus_of, self._wiring.feeders, meter.unmeasured, strict=True
        ):
            if lost:
                text = f"Current samples of {feeder.name} are lost or invalid: it cannot be selected."
                events.raise_alarm(bus.name, "current_lost", feeder.name, text)
            else:
                events.clear_alarm(bus.name, "current_lost", feeder.name)
        self._alarmed = meter.condition != "sound" or bool(meter.unmeasured.any())

    def status(self) -> list[BusStatus]:
        meter = self._meter
        lost = meter.condition == "lost"
        measured = {
            feeder.name: self._feeder_status(i, current)
            for i, (feeder, current) in enumerate(zip(self._wiring.feeders, meter.currents(), strict=True))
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
        meter = self._meter
        name = self._wiring.feeders[feeder].name
        memory, position = self._memories[name], meter.positions[feeder]
        lost = meter.unmeasured[feeder]
        angle_deg = math.degrees(cmath.phase(current * meter.u0.conjugate())) % 360
        return FeederStatus(
            name,
            current_a=None if lost else abs(current),
            angle_deg=None if lost or meter.condition == "lost" else angle_deg,
            closed=None if position == UNKNOWN else position == CLOSED,
            selected_by=memory.selected_by,
            phase=memory.finding.phase if memory.finding else None,
            resistance_ohm=memory.finding.resistance_ohm if memory.finding else None,
            tripping=self._flow is not None and self._flow.breakers.tripping(feeder),
            self_clearing_faults=memory.self_clearing,
            queued=self._flow is not None and feeder in self._flow.queue.entries,
        )


def unmeasured(name: str) -> FeederStatus:
    return FeederStatus(name, None, None, None, None, None, None, False, 0)
