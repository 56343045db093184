"""Frames in, commands out: the receiver, the core, and the rules for when a decision may leave the relay."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from relay.core.block import UNKNOWN, Block
from relay.core.events import Alarm, Event, Reclose, Released, Started, Trip
from relay.core.knowledge import StationKnowledge
from relay.core.relay import Relay
from relay.core.status import Status
from relay.service.command_gate import UNARMED, CommandGate
from relay.service.process_bus.receiver import ProcessBusReceiver
from relay.service.process_bus.sorter import Arrivals
from relay.service.process_bus.supervision import AlarmSupervisor
from settings.model import Settings
from settings.operation import Operation
from settings.station import Mode

TEST_MODES = ("test", "test/blocked")
UNMUTE_STEPS = 6
SET_ASIDE_SHOWN_S = 24 * 3600  # so that every shift sees it
LONGEST_SHOT_S = (
    0.5  # several times what a breaker needs; a link that returns later must not find it standing
)
_UNOBEYED = ("breaker_failure", "reclose_failure")


@dataclass(frozen=True, slots=True)
class OutputState:
    """What the outputs are to show."""

    mode: Mode = "on"
    trips: frozenset[str] = frozenset()
    closes: frozenset[str] = frozenset()
    shots: frozenset[str] = frozenset()
    """Those of the closes that follow a fault's trip, and so must not wait for a device."""


@dataclass(frozen=True, slots=True)
class Decision:
    """An event, with what the live relay did about it."""

    event: Event
    at_s: float
    """When its sample arrived, by the protection's clock."""
    withheld: str | None = None
    """Why a Trip or Reclose was not sent in earnest."""
    smp_cnt: int | None = None
    """Of the sample that completed a Trip or Reclose, to find it in a capture."""
    knowledge: StationKnowledge | None = None
    """With a Started: what the relay knew then, for the fault record."""


class LiveProtection:
    """The core on live samples. It decides which of the core's commands may reach the outputs."""

    def __init__(
        self,
        settings: Settings,
        supervisor: AlarmSupervisor,
        drive: Callable[[OutputState], None],
        clock: Callable[[], float],
        knowledge: StationKnowledge | None = None,
        start_s: float = 0,
        receiver: ProcessBusReceiver | None = None,
        knowledge_problem: str | None = None,
    ) -> None:
        """Raises ValueError with a sentence if the settings cannot be run. `start_s`: the wall clock at the first sample."""
        self.settings = settings
        self.receiver = receiver or ProcessBusReceiver(settings, supervisor, clock())
        self.relay = Relay(settings, self.receiver.settings.rate_hz, knowledge, start_s)
        self.knowledge_problem = knowledge_problem
        """Why stored knowledge was set aside. It is alarmed for a day, or until a reset."""
        self.commands = OutputState()
        self.simulation = False
        """LPHD.Sim."""
        self.decisions: list[Decision] = []
        self.blocks: list[Block] = []
        """What the core has said, and what it was given, until `drain`."""
        self._supervisor = supervisor
        self._drive = drive
        self._clock = clock
        self._withheld: set[str] = set()
        self._muted: set[tuple[str, str, str]] = set()
        self._unmute_at = math.inf
        self._abandoned = False
        self._began_s = clock()
        self._before_test: StationKnowledge | None = None
        self._gate = CommandGate(settings)
        self._out: dict[str, Trip | Reclose] = {}
        self._last_sent: dict[str, Trip | Reclose] = {}
        """Also once it is released, as a coil's pulse may last longer."""
        self._doubted: set[str] = set()
        self._held: dict[str, Trip] = {}
        """Trips that the gate has stopped, and that the core takes to be given."""

    @property
    def knowledge(self) -> StationKnowledge:
        """A copy of what is known of the real station: nothing that was learned from a test set is in it."""
        return (self._before_test or self.relay.knowledge).copy()

    @property
    def armed(self) -> bool:
        return self.settings.armed and not self._gate.disarmed

    @property
    def commanding(self) -> bool:
        """A command is out, or the outcome of a trial or the end of a dead time is awaited."""
        awaited = any(
            trial.awaited for trial in self.relay.knowledge.trials if trial.feeder not in self._withheld
        )
        return bool(self._out) or awaited or self.relay.in_dead_time

    def tick(self, sv: Arrivals, goose: Arrivals, now_s: float) -> None:
        """Take every frame that had arrived by `now_s`, so that a backlog is known to be one."""
        self.decide_on(self.receiver.feed(sv, goose, now_s, self.relay.samples_to_next_step))

    def decide_on(self, blocks: list[Block]) -> None:
        """The receiver's latest."""
        if self.commands.shots:
            self._end_late_shots()
        events: list[Event] = []
        for block in blocks:
            given = _blank(block) if self.commands.mode == "off" else block
            events += self.relay.process(given, self._act if block is blocks[-1] and not events else None)
            self.blocks.append(given)
        if events:
            self._act(events)
        if self._abandoned:  # or the core would wait for a breaker that was never told
            self._abandoned = False
            self.finish()

    def drain(self) -> tuple[list[Decision], list[Block]]:
        drained = self.decisions, self.blocks
        self.decisions, self.blocks = [], []
        return drained

    def review(self) -> None:
        """Raise and clear the alarms of everything around the core. Call it several times a second."""
        now_s = self._clock()
        self.receiver.review(now_s)
        if self.knowledge_problem and now_s - self._began_s < SET_ASIDE_SHOWN_S:
            self._supervisor.note("knowledge_set_aside", "", now_s, self.knowledge_problem)
        if self.simulation and self.commands.mode == "on":
            self._supervisor.note("simulation", "", now_s)
        alarms = self._supervisor.review(now_s, self.receiver.rows / self.receiver.settings.rate_hz)
        if self.commands.mode != "off" and self.receiver.rows >= self._unmute_at:
            alarms += self._unmute()
        self.decisions += [Decision(alarm, now_s) for alarm in alarms]

    def set_mode(self, mode: Mode) -> None:
        """No command is carried into another mode: a standing fault has to wait out its delay again."""
        if mode != self.commands.mode:
            self.finish()
            self._out = {}
            self._show(mode)
            if mode != "off":  # what is still lost a few cycles on is then alarmed afresh
                self._unmute_at = self.receiver.rows + UNMUTE_STEPS * self.relay.step_samples
            self._configure()

    def set_simulation(self, simulation: bool) -> None:
        """As with the mode, no command is carried across."""
        if simulation != self.simulation:
            self.finish()
            self.simulation = simulation
            self._configure()

    def configure(self, receiver: ProcessBusReceiver) -> None:
        """Have a receiver take the test and simulated frames that the mode and Sim allow."""
        receiver.configure(self.commands.mode in TEST_MODES, self.simulation)

    def _configure(self) -> None:
        self.configure(self.receiver)
        if self.commands.mode in TEST_MODES or self.simulation:
            self._before_test = self.knowledge
        elif self._before_test:
            self._act(self.relay.go_back_to(self._before_test))
            self._before_test = None

    def operate(self, operation: Operation) -> list[str]:
        """Obey these straps and this group at once. Returns the feeders whose last command is now barred."""
        self._gate.operate(operation)
        tripping = [order for order in self._out.values() if isinstance(order, Trip)]
        barred = self._end_barred()
        self._act(self.relay.operate(operation))
        for (
            trip
        ) in tripping:  # so that it comes again with the strap. A trial stays: its breaker may yet open.
            if trip.feeder in barred and trip.reason != "wheel_cut":
                self.trip_again(trip.feeder)
        self._resume_held()
        return barred

    def restrict(self, settings: Settings) -> None:
        """Obey at once what these new settings forbid, in place of what any earlier ones did."""
        self._gate.restrict(settings)
        self._end_barred()
        self._resume_held()

    def note_unreachable(self, feeders: Iterable[str]) -> None:
        """No output leads to their breakers."""
        self._gate.note_unreachable(feeders)

    def doubt(self, feeder: str) -> None:
        """Its last command may not have reached its breaker, so no close may follow."""
        if feeder in self._last_sent and feeder not in self._doubted:
            self._doubted.add(feeder)
            self._gate.note_trip(feeder, sent=False)
            self._act(self.relay.withheld(feeder))

    def trip_again(self, feeder: str) -> None:
        """Its trip could not be sent, and the way is open again."""
        self._held.pop(feeder, None)
        self._act(self.relay.trip_again(feeder))

    def reset(self) -> None:
        self.knowledge_problem = None
        self._act(self.relay.reset())

    def finish(self) -> None:
        """End every disturbance, which drops every command."""
        for feeder in sorted(self._withheld):  # or the wheel cut would count it as tried
            self.trip_again(feeder)
        self._act(self.relay.finish())

    def retire(self) -> None:
        """Before another takes over. That one raises afresh the alarms that still hold."""
        self.finish()
        status = self.relay.status()
        self._record([replace(alarm, time_s=status.time_s, active=False) for alarm in status.alarms], None)

    def status(self) -> Status:
        status = self.relay.status()
        alarms = [alarm for alarm in status.alarms if _key(alarm) not in self._muted]
        return replace(status, alarms=(*alarms, *self._supervisor.standing.values()))

    def _act(self, events: list[Event]) -> None:
        orders = [event for event in events if isinstance(event, Trip | Reclose | Released)]
        stale = self._stale(orders)
        withheld = "its samples were too old" if stale else self._why_withheld()
        leaves = not stale and self.settings.armed and (withheld is None or self.commands.mode in TEST_MODES)
        unsent = []
        for order in orders:
            self._out.pop(order.feeder, None)
            if not isinstance(order, Released) and not self._pass(order, leaves):
                unsent.append(order.feeder)
        self._show(self.commands.mode)
        self._record(events, withheld)
        for feeder in unsent:
            self._record(self.relay.withheld(feeder), None)
        if stale:
            for feeder in stale:
                self._supervisor.note("stale_command", feeder, self._clock())
            self._abandoned = True

    def _pass(self, order: Trip | Reclose, leaves: bool) -> bool:
        barred = self._gate.why_barred(order)
        sent = leaves and not barred
        self._held.pop(order.feeder, None)
        if sent:
            self._out[order.feeder] = self._last_sent[order.feeder] = order
            self._doubted.discard(order.feeder)
        if isinstance(order, Trip):
            self._gate.note_trip(order.feeder, sent)
            if barred:
                self._held[order.feeder] = order
        return sent

    def _end_barred(self) -> list[str]:
        barred = [feeder for feeder, order in self._last_sent.items() if self._gate.why_barred(order)]
        cut_short = [self._out.pop(feeder) for feeder in barred if feeder in self._out]
        self._show(self.commands.mode)
        for order in cut_short:
            self.doubt(order.feeder)
            if isinstance(order, Trip) and order.reason != "wheel_cut":  # a trial's breaker may yet open
                self._held[order.feeder] = order
        return barred

    def _resume_held(self) -> None:
        for feeder, trip in list(self._held.items()):
            if not self._gate.why_barred(trip):
                self.trip_again(feeder)

    def _end_late_shots(self) -> None:
        for feeder in self.commands.shots:
            if self._clock() - self._arrival_s(self._out[feeder]) >= LONGEST_SHOT_S:
                del self._out[feeder]
        self._show(self.commands.mode)

    def _stale(self, orders: list[Trip | Reclose | Released]) -> list[str]:
        """Feeders whose command has been overtaken by the clock or by its own release."""
        oldest_s = self._clock() - self.receiver.settings.max_age_s
        return [
            order.feeder
            for at, order in enumerate(orders)
            if not isinstance(order, Released)
            and (self._arrival_s(order) < oldest_s or any(o.feeder == order.feeder for o in orders[at + 1 :]))
        ]

    def _why_withheld(self) -> str | None:
        if not self.settings.armed:
            return UNARMED
        if self.commands.mode != "on":
            return f"the mode is {self.commands.mode}"
        return "Sim is set" if self.simulation else None

    def _show(self, mode: Mode) -> None:
        closes = [order for order in self._out.values() if isinstance(order, Reclose)]
        commands = OutputState(
            mode,
            frozenset(feeder for feeder, order in self._out.items() if isinstance(order, Trip)),
            frozenset(close.feeder for close in closes),
            frozenset(close.feeder for close in closes if close.shot),
        )
        if commands != self.commands:
            self.commands = commands
            self._drive(commands)

    def _record(self, events: list[Event], withheld: str | None) -> None:
        for event in events:
            if isinstance(event, Trip | Reclose):
                why = withheld or self._gate.why_barred(event)
                (self._withheld.add if why else self._withheld.discard)(event.feeder)
                smp_cnt = self.receiver.smp_cnt(round(event.time_s * self.receiver.settings.rate_hz))
                self.decisions.append(Decision(event, self._arrival_s(event), why, smp_cnt))
            elif isinstance(event, Started):
                self.decisions.append(
                    Decision(event, self._arrival_s(event), knowledge=self.relay.known_at_start)
                )
            elif not (isinstance(event, Alarm) and self._mutes(event)):
                self.decisions.append(Decision(event, self._arrival_s(event)))

    def _mutes(self, alarm: Alarm) -> bool:
        """A breaker that was not told has not failed, and a relay that is off misses no samples."""
        key = _key(alarm)
        if not alarm.active:
            muted = key in self._muted
            self._muted.discard(key)
            return muted
        if self.commands.mode == "off" or (alarm.code in _UNOBEYED and alarm.subject in self._withheld):
            self._muted.add(key)
        return key in self._muted

    def _unmute(self) -> list[Alarm]:
        self._unmute_at = math.inf
        alarms = [a for a in self.relay.status().alarms if _key(a) in self._muted and a.code not in _UNOBEYED]
        self._muted -= set(map(_key, alarms))
        return alarms

    def _arrival_s(self, event: Event) -> float:
        return self.receiver.arrival_s(round(event.time_s * self.receiver.settings.rate_hz))


def _blank(block: Block) -> Block:
    return Block(np.full_like(block.analog, np.nan), np.full_like(block.status, UNKNOWN))


def _key(alarm: Alarm) -> tuple[str, str, str]:
    return alarm.bus, alarm.code, alarm.subject
