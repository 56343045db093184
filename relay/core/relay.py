"""The relay: blocks of samples in, events out."""

import math
import traceback
from collections.abc import Callable

from relay.core import alarm_codes, registry
from relay.core.block import Block
from relay.core.event_buffer import EventBuffer
from relay.core.events import Event
from relay.core.flow.couplers import Couplers
from relay.core.flow.reclosing import RecloseCycle
from relay.core.flow.trip_queue import warn_of_insulation
from relay.core.flow.zone import Zone, unmeasured
from relay.core.knowledge import StationKnowledge
from relay.core.learning.ct_trust import raise_ct_alarm
from relay.core.measuring.inputs import Inputs
from relay.core.measuring.wild_samples import WildSampleAlarms
from relay.core.measuring.wiring import wild_floors
from relay.core.shared_state import Indication, SharedState
from relay.core.status import BusStatus, Status
from settings.layout import Bus
from settings.model import Settings
from settings.operation import Operation

LEAST_SAMPLES_PER_CYCLE = 12
HIGHEST_RATE_HZ = 200_000
_LATCHED = ("ct_reversed", "ct_dead", "insulation_warning", *alarm_codes.CAUGHT)


class Relay:
    """Decides every half cycle of sample time, so the same samples give the same events in any blocks."""

    def __init__(
        self,
        settings: Settings,
        rate_hz: float,
        knowledge: StationKnowledge | None = None,
        start_s: float = 0,
        record: str = "",
    ) -> None:
        """The relay reads `knowledge` and adds to it. What it learns is dated from `start_s`, the time of
        its first sample, and labelled with `record`.
        """
        if problems := registry.unknown_plugins(settings.protection):
            raise ValueError(" ".join(problems))
        lowest_hz = LEAST_SAMPLES_PER_CYCLE * settings.frequency_hz
        if not lowest_hz <= rate_hz <= HIGHEST_RATE_HZ:
            raise ValueError(
                f"The sample rate is {rate_hz:g} Hz; the relay needs {lowest_hz} to {HIGHEST_RATE_HZ} Hz."
            )
        self.step_samples: int = round(rate_hz / settings.frequency_hz / 2)
        """Samples from one decision to the next."""
        self.knowledge: StationKnowledge = knowledge or StationKnowledge()
        self.knowledge.fit(settings)
        self.knowledge.resume(start_s)
        self._settings = settings
        self._widths = len(settings.analog_channels), len(settings.status_channels)
        radians = 2 * math.pi * settings.frequency_hz / rate_hz
        self._inputs = Inputs(self.step_samples, wild_floors(settings), self._widths[1], radians)
        self._events = EventBuffer(rate_hz)
        self._shared = SharedState(
            settings,
            rate_hz,
            self.step_samples,
            self._events,
            self.knowledge,
            start_s,
            record,
            settings.armed,
        )
        self._shared.indications.update((feeder.name, Indication()) for feeder in settings.feeders)
        self._cycles = {
            feeder.name: RecloseCycle(bus.name, feeder, self._shared)
            for bus in settings.bus
            for feeder in bus.feeder
            if feeder.reclose and feeder.mode == "trip"
        }
        self._wild = WildSampleAlarms(settings.analog_channels, self._events, rate_hz)
        self._take_up_knowledge()
        self._couplers = Couplers(self._shared)
        self._networks, self._shared.perhaps_joined = self._couplers.networks, self._couplers.perhaps_joined
        self._zones: dict[tuple[str, ...], Zone] = {}
        """By their sections. Each is made with its first step."""

    @property
    def idle(self) -> bool:
        """No disturbance is being handled, and no feeder waits to be reclosed."""
        return not self.in_dead_time and all(zone.idle for zone in self._zones.values())

    @property
    def in_dead_time(self) -> bool:
        """A feeder has been tripped, and its shot is still to be given or obeyed."""
        return any(cycle.under_way for cycle in self._cycles.values())

    @property
    def samples_to_next_step(self) -> int:
        """No event can come before this many more samples."""
        return self._inputs.missing or self.step_samples

    def may_trip_within(self, ahead_s: float) -> bool:
        """A delay is about to end, or has: the caller should hand over each step as soon as it is complete."""
        return any(zone.may_trip_within(ahead_s) for zone in self._zones.values())

    def process(self, block: Block, hurry: Callable[[list[Event]], None] | None = None) -> list[Event]:
        """Take the next samples and return what they decide.

        With `hurry`, a trip in the block's last step does not wait for the rest of that step:
        the events up to it are passed there at once, and not returned.
        """
        count = len(block.analog)
        if (block.analog.shape, block.status.shape) != ((count, self._widths[0]), (count, self._widths[1])):
            raise ValueError(
                f"A block needs {self._widths[0]} analog and {self._widths[1]} status columns of one length, "
                f"not the shapes {block.analog.shape} and {block.status.shape}."
            )
        done = 0
        while done < count:
            taken = self._inputs.take(block, done)
            done += taken
            self._events.end += taken
            if not self._inputs.missing:
                self._events.hurry = hurry if count - done < self.step_samples else None
                self._follow_couplers()
                self._advance_zones()
                self._wild.note(self._inputs.wild.mended)
        return self._events.drain()

    def operate(self, operation: Operation) -> list[Event]:
        """Put these straps and this setting group in force. A standing fault keeps its age."""
        self._shared.operate(operation)
        for cycle in self._cycles.values():
            cycle.obey_operation()
        return self._events.drain()

    def withheld(self, feeder: str) -> list[Event]:
        """This feeder's trip or close has not left the relay. If its breaker moves, someone else has moved it."""
        self._each_zone(lambda zone: zone.reclosers.withheld(feeder))
        return self._events.drain()

    def finish(self) -> list[Event]:
        """End whatever is open, at the end of a record or at shutdown. No reclosing cycle goes on after it."""
        self._each_zone(Zone.finish)
        for cycle in self._cycles.values():
            cycle.stop("the protection was interrupted")
        self.knowledge.recall_located([bus.name for bus in self._settings.bus])
        return self._events.drain()

    def reset(self) -> list[Event]:
        """Clear the latched indications, the CT and insulation alarms, their counters, and each lockout."""
        for name in self._shared.indications:
            self._shared.indications[name] = Indication()
            self.knowledge.update_feeder(name, ct_defect=None, ct_defect_origin=None, self_clearing_count=0)
        buses = [bus.name for bus in self._settings.bus]
        self._events.clear_alarms(buses, _LATCHED)
        self._each_zone(Zone.reset)
        for cycle in self._cycles.values():
            cycle.reset()
        return self._events.drain()

    def trip_again(self, feeder: str) -> list[Event]:
        """This feeder's trip could not be sent. If its fault still burns it is tripped again, permit allowing."""
        self._each_zone(lambda zone: zone.trip_again(feeder))
        return self._events.drain()

    def go_back_to(self, knowledge: StationKnowledge) -> list[Event]:
        """End whatever is open, and forget what was learned since this copy of the knowledge was taken."""
        events = self.finish()
        self.knowledge = self._shared.knowledge = knowledge
        knowledge.resume(self._shared.clock_s())
        self._zones = {}
        self._events.clear_alarms([bus.name for bus in self._settings.bus], tuple(alarm_codes.REMEMBERED))
        self._take_up_knowledge()
        return events + self._events.drain()

    @property
    def known_at_start(self) -> StationKnowledge | None:
        """The knowledge as the latest disturbance started. With it, a replay of its record decides the same."""
        return self._shared.known_at_start

    def _take_up_knowledge(self) -> None:
        for bus in self._settings.bus:
            for feeder in bus.feeder:
                if feeder.mode != "off":
                    raise_ct_alarm(self._shared, bus.name, feeder.name)
                    warn_of_insulation(self._shared, bus.name, feeder.name)
        for cycle in self._cycles.values():
            cycle.recall()

    def status(self) -> Status:
        measured = {bus.name: bus for zone in self._zones.values() for bus in zone.status()}
        return Status(
            self._events.time_s,
            tuple(measured.get(bus.name) or self._unmeasured(bus) for bus in self._settings.bus),
            self._couplers.closed,
            tuple(self._events.alarms.values()),
        )

    def _unmeasured(self, bus: Bus) -> BusStatus:
        feeders = tuple(unmeasured(feeder.name) for feeder in bus.feeder)
        return BusStatus(bus.name, "idle", None, None, self._settings.frequency_hz, feeders)

    def _follow_couplers(self) -> None:
        if not self._couplers.follow(self._inputs):
            return
        self._networks, self._shared.perhaps_joined = self._couplers.networks, self._couplers.perhaps_joined
        for names in [names for names in self._zones if names not in self._networks]:
            self._guard(names, lambda zone: zone.interrupt("a coupler has switched"))
            self._zones.pop(names, None)

    def _advance_zones(self) -> None:
        """One that may trip goes first."""
        urgent = [
            names for names, zone in self._zones.items() if len(self._zones) > 1 and zone.may_trip_within(0)
        ]
        for names in sorted(self._networks, key=lambda names: names not in urgent):
            self._guard(names, lambda zone: zone.advance(self._inputs))

    def _each_zone(self, act: Callable[[Zone], None]) -> None:
        for names in list(self._zones):
            self._guard(names, act)

    def _guard(self, names: tuple[str, ...], act: Callable[[Zone], None]) -> None:
        """An exception costs one alarm and a fresh start of this zone. The others go on."""
        try:
            if names not in self._zones:
                self._zones[names] = Zone(
                    [bus for bus in self._settings.bus if bus.name in names], self._shared, self._cycles
                )
            act(self._zones[names])
        except Exception as error:
            *_, (frame, line) = traceback.walk_tb(error.__traceback__)
            text = (
                f"The protection of bus {' + '.join(names)} failed with {error!r} in {frame.f_code.co_qualname}, "
                f"line {line}, and has started afresh."
            )
            self._events.raise_alarm(names[0], "core_failed", "", text)
            if zone := self._zones.pop(names, None):
                zone.abandon()
            self.knowledge.recall_located(names)
