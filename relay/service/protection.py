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
from relay.service.process_bus.receiver import ProcessBusReceiver
from relay.service.process_bus.sorter import Arrivals
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.reload import as_called_in, no_longer_tried
from settings.model import Settings
from settings.station import Mode

TEST_MODES = ("test", "test/blocked")
UNMUTE_STEPS = 6
SET_ASIDE_SHOWN_S = 24 * 3600  # so that every shift sees it
_UNARMED = "the relay is not armed"
_UNOBEYED = ("breaker_failure", "reclose_failure")


@dataclass(frozen=True, slots=True)
class OutputState:
    """What the outputs are to show."""

    mode: Mode = "on"
    trips: frozenset[str] = frozenset()
    closes: frozenset[str] = frozenset()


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
        self._barred: dict[str, str] = {}
        self._not_tried: set[str] = set()
        self._unreachable: set[str] = set()

    @property
    def knowledge(self) -> StationKnowledge:
        """A copy of what is known of the real station: nothing that was learned from a test set is in it."""
        return (self._before_test or self.relay.knowledge).copy()

    @property
    def armed(self) -> bool:
        return self.settings.armed and _UNARMED not in self._barred.values()

    @property
    def commanding(self) -> bool:
        """A command is out, or the outcome of a trial is awaited."""
        awaited = any(
            trial.awaited for trial in self.relay.knowledge.trials if trial.feeder not in self._withheld
        )
        return bool(self.commands.trips or self.commands.closes) or awaited

    def tick(self, sv: Arrivals, goose: Arrivals, now_s: float) -> None:
        """Take every frame that had arrived by `now_s`, so that a backlog is known to be one."""
        self.decide_on(self.receiver.feed(sv, goose, now_s, self.relay.samples_to_next_step))

    def decide_on(self, blocks: list[Block]) -> None:
        """The receiver's latest."""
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
            self._set(OutputState(mode))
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

    def restrict(self, settings: Settings, previous: Settings | None = None) -> None:
        """Obey at once what these settings forbid. `previous`: the ones accepted before them, if not ours."""
        tripped = as_called_in(
            self.settings, settings, {f.name for f in settings.feeders if f.mode == "trip"}
        )
        names = [feeder.name for feeder in self.settings.feeders]
        self._barred = {name: "its new mode forbids it" for name in names if name not in tripped}
        if not settings.armed:
            self._barred = dict.fromkeys(names, _UNARMED)
        self._not_tried = no_longer_tried(self.settings, settings)
        if settings.station.mode not in ("on", (previous or self.settings).station.mode):
            self.set_mode(settings.station.mode)
        trips, closes = (names - self._barred.keys() for names in (self.commands.trips, self.commands.closes))
        self._set(OutputState(self.commands.mode, frozenset(trips), frozenset(closes)))

    def note_unreachable(self, feeders: Iterable[str]) -> None:
        """No output leads to their breakers."""
        self._unreachable = set(feeders)

    def trip_again(self, feeder: str) -> None:
        """Its trip could not be sent, and the way is open again."""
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
        trips, closes = set(self.commands.trips), set(self.commands.closes)
        stale = self._stale(orders)
        withheld = "its samples were too old" if stale else self._why_withheld()
        leaves = not stale and self.settings.armed and (withheld is None or self.commands.mode in TEST_MODES)
        for order in orders:
            trips.discard(order.feeder)
            closes.discard(order.feeder)
            if leaves and not isinstance(order, Released) and not self._why_barred(order):
                (trips if isinstance(order, Trip) else closes).add(order.feeder)
        self._set(OutputState(self.commands.mode, frozenset(trips), frozenset(closes)))
        self._record(events, withheld)
        if stale:
            for feeder in stale:
                self._supervisor.note("stale_command", feeder, self._clock())
            self._abandoned = True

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
            return _UNARMED
        if self.commands.mode != "on":
            return f"the mode is {self.commands.mode}"
        return "Sim is set" if self.simulation else None

    def _why_barred(self, order: Trip | Reclose) -> str | None:
        if order.feeder in self._unreachable:
            return "its place in the trip GOOSE has moved"
        if isinstance(order, Trip) and order.reason == "wheel_cut" and order.feeder in self._not_tried:
            return "the new settings take it out of the wheel cut"
        return self._barred.get(order.feeder)

    def _set(self, commands: OutputState) -> None:
        if commands != self.commands:
            self.commands = commands
            self._drive(commands)

    def _record(self, events: list[Event], withheld: str | None) -> None:
        for event in events:
            if isinstance(event, Trip | Reclose):
                why = withheld or self._why_barred(event)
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
