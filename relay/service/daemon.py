"""The protection process's loop. It has no threads, and nothing in it waits for anything but the clock."""

import gc
import signal
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from protocols.link import LinkError
from relay.core.events import Alarm, Analysed, Reclose, StateChanged, Trip
from relay.core.summary import describe
from relay.service import heap, knowledge_store, real_time, standing_commands
from relay.service.equipment import Equipment
from relay.service.goose_places import GoosePlaces
from relay.service.health import snapshot
from relay.service.host import Host
from relay.service.messages import Command, Reset, StandingCommands
from relay.service.notify import SystemdNotifier
from relay.service.pending_reload import PendingReload
from relay.service.process_bus.receiver import ProcessBusReceiver
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import Decision, LiveProtection, OutputState
from relay.service.station.storage import StorageInUseError, directory
from relay.service.wake_schedule import Wake, WakeSchedule
from settings.load import load_settings
from settings.model import Settings

REVIEW_S = 0.2
SLACK_S = 0.004  # housekeeping waits for a pause this long, so that it is never in a trip's way
LONGEST_WAIT_S = 0.1  # for such a pause
COLLECT_S = 5.0
LAST_REPEATS_S = 0.02  # the dropped outputs are repeated a few times before the GOOSE ends


class Daemon:
    """Ties the ports, the protection, the outputs and the station process together, and obeys signals."""

    def __init__(self, path: Path, settings: Settings, log_json: bool, host: Host | None = None) -> None:
        """Raises LinkError or StorageInUseError, or ValueError if the settings cannot be run."""
        self._path = path
        self._host = host = host or Host(path)
        self._log = host.logger(log_json)
        self._notifier = SystemdNotifier()
        self._supervisor = AlarmSupervisor()
        self._schedule = WakeSchedule()
        self._stopping = self._hung_up = False
        self._pending: PendingReload | None = None
        self._refusal: str | None = None
        self._review_s = self._collect_s = self._chores_s = 0.0
        host.catch_signals(self._on_signal)
        receiver = ProcessBusReceiver(settings, self._supervisor, host.monotonic())
        folder = directory(settings.station.storage)
        self._places = GoosePlaces(folder)
        # To refuse to start would leave every feeder unprotected, and not only those that have moved.
        moved = self._places.moved(settings)
        self._equipment = Equipment.open(host, settings, receiver.settings, moved=moved)
        self._places.remember(settings, folder)
        knowledge, problem = knowledge_store.load(folder, settings, host.wall())
        self._protection = LiveProtection(
            settings, self._supervisor, self._drive, host.monotonic, knowledge, host.wall(), receiver, problem
        )
        self._protection.note_unreachable(
            f.name for f in settings.feeders if f.name in moved and f.trip_coil is None
        )
        self._standing = host.command_store(folder).recall(settings)
        self._enforce(self._standing)
        self._link = host.station_link(*self._timing(), log_json)

    def run(self, ask_real_time: bool = True) -> None:
        """Until SIGTERM or SIGINT."""
        self._host.collect_garbage(thorough=True)
        gc.disable()
        heap.keep_freed_memory()
        if ask_real_time and (refusal := real_time.ask()):
            self._log.warning(refusal)
        self._announce("running")
        self._notifier.send("READY=1")
        try:
            while not self._stopping:
                wake, outputs_due_s = self.turn()
                wake.sleep(self._equipment.ports.holds, outputs_due_s)
        finally:
            self.stop()

    def hang_up(self) -> None:
        """Have the next turn read the settings file again."""
        self._hung_up = True

    def turn(self) -> tuple[Wake, float]:
        """One round of the loop. Returns when the samples, and when the outputs, want the next."""
        if self._hung_up:  # before another sample is decided on
            self._read_settings()
        protection, outputs = self._protection, self._equipment.outputs
        commands = protection.commands
        self._receive()
        now_s = self._host.monotonic()
        outputs_due_s = outputs.poll(protection.relay.status, now_s)
        for feeder in outputs.doubted_trips():
            protection.doubt(feeder)
        for feeder in outputs.lost_trips():
            protection.trip_again(feeder)
        wake = self._schedule.next_wake(protection, now_s)
        pause = min(wake.at_s, outputs_due_s) - now_s > SLACK_S
        # A command that has gone out is handed over at once, so that a crash does not forget it.
        if pause or now_s - self._chores_s > LONGEST_WAIT_S or protection.commands is not commands:
            self._chores_s = now_s
            self._chores(now_s)
        return wake, outputs_due_s

    def _receive(self) -> None:
        ports = self._equipment.ports
        arrivals = ports.take()
        self._protection.tick(*arrivals)
        if self._pending:
            own = self._pending.equipment.ports
            self._pending.listen(*(arrivals if own is ports else own.take()))
            own.release()
        ports.release()

    def _chores(self, now_s: float) -> None:
        reviewing = now_s >= self._review_s
        if self._protection.decisions or self._protection.blocks:  # they came before any command
            self._hand_over(with_snapshot=False)
        for command in self._link.poll(now_s):
            self._obey(command)
            reviewing = True
        if reviewing:
            self._review(now_s)
        self._hand_over(reviewing)
        self._notifier.feed(now_s)
        if self._pending and self._pending.is_due(self._protection, self._equipment.outputs.busy, now_s):
            self._take_up(self._pending)
        if now_s >= self._collect_s:
            self._collect_s = now_s + COLLECT_S
            self._host.collect_garbage()

    def _review(self, now_s: float) -> None:
        self._review_s = now_s + REVIEW_S
        self._equipment.ports.review(self._supervisor, now_s)
        with self._equipment.ports.overheard() as (sv, goose):
            self._protection.receiver.overhear(sv, goose, now_s)
            self._equipment.outputs.review(self._supervisor, goose, now_s)
        if self._pending:
            self._pending.receiver.review(now_s)  # which also checks its streams' clocks
            if self._pending.held_up():
                self._supervisor.note("reload_waiting", "", now_s)
        if self._places.problem:
            self._supervisor.note("places_unchecked", "", now_s, self._places.problem)
        if self._link.problem:
            self._supervisor.note("station_process", "", now_s)
        if self._refusal:
            self._supervisor.note("settings_refused", "", now_s, self._refusal)
        if self._standing.lost:
            self._supervisor.note("commands_lost", "", now_s, self._standing.lost)
        for way_out, text in standing_commands.dormant(self._standing, self._protection.settings).items():
            self._supervisor.note("command_dormant", way_out, now_s, text)
        self._protection.review()
        self._host.flush_log()

    def _hand_over(self, with_snapshot: bool) -> None:
        protection = self._protection
        decisions, blocks = protection.drain()
        for block in blocks:
            self._link.samples(block)
        wall_offset_s = self._host.wall() - self._host.monotonic()
        for decision in decisions:
            self._link.event(
                decision.event, decision.at_s + wall_offset_s, decision.withheld is None, decision.knowledge
            )
            self._tell(decision, decision.at_s + wall_offset_s)
        if with_snapshot or any(not isinstance(decision.event, Analysed) for decision in decisions):
            self._link.snapshot(snapshot(protection, self._supervisor, self._host.wall(), self._standing))

    def _tell(self, decision: Decision, wall_s: float) -> None:
        event = decision.event
        if isinstance(event, StateChanged) or (isinstance(event, Analysed) and not event.overruled_by):
            return  # the journal has them
        facts: dict[str, object] = {"kind": type(event).__name__, "wall_s": round(wall_s, 4)}
        if isinstance(event, Trip | Reclose):
            facts |= {"feeder": event.feeder, "smp_cnt": decision.smp_cnt, "withheld": decision.withheld}
        elif isinstance(event, Alarm):
            facts |= {"code": event.code, "active": event.active}
        urgent = isinstance(event, Trip) or (isinstance(event, Alarm) and event.active)
        (self._log.warning if urgent else self._log.info)(describe(event), **facts)

    def _obey(self, command: Command) -> None:
        if isinstance(command, Reset):
            self._protection.reset()
        self._enforce(standing_commands.after(self._standing, command, self._protection.settings))
        for code in (
            "commands_lost",
            "command_dormant",
            "simulation",
        ):  # the review notes again those that hold
            self._supervisor.forget(code)
        self._log.info("obeyed", command=repr(command))

    def _enforce(self, standing: StandingCommands) -> None:
        """Put these into force, and end each coil's pulse that they or the pending settings forbid."""
        self._standing, protection = standing, self._protection
        before = protection.commands.mode, protection.simulation
        protection.set_mode(standing.mode)
        protection.set_simulation(standing.simulation)
        if standing.simulation:
            self._cancel_pulses()
        operation = standing_commands.operation(standing, protection.settings)
        self._equipment.outputs.cancel(protection.operate(operation))
        if self._pending and before != (standing.mode, standing.simulation):
            self._pending.listen_afresh(protection, self._host.monotonic())

    def _read_settings(self) -> None:
        """Accept the file whole, or refuse it and change nothing."""
        self._hung_up = False
        protection, earlier = self._protection, self._pending
        held = [self._equipment, *([earlier.equipment] if earlier else [])]
        try:
            settings = load_settings(self._path)
            self._places.check(settings)
            self._pending = PendingReload(settings, protection, held, self._host, self._supervisor)
        except (ValueError, LinkError, StorageInUseError) as error:
            self._refusal = " ".join(str(error).split())
            self._log.error("reload refused", reason=self._refusal)
            return
        self._refusal = None
        if earlier:
            earlier.equipment.close([self._equipment, self._pending.equipment])
        protection.restrict(settings)
        self._enforce(standing_commands.on_accepting(self._standing, settings))
        self._pending.listen_afresh(protection, self._host.monotonic())
        if not protection.relay.idle:
            self._log.warning("reload waits", reason="a disturbance is being handled")

    def _take_up(self, pending: PendingReload) -> None:
        old, old_equipment, host = self._protection, self._equipment, self._host
        old.retire()
        self._cancel_pulses()
        self._hand_over(with_snapshot=False)
        blocks = pending.hand_over()
        start_s = host.wall() - pending.receiver.rows / pending.receiver.settings.rate_hz
        self._protection = new = LiveProtection(
            pending.settings,
            self._supervisor,
            self._drive,
            host.monotonic,
            old.knowledge,
            start_s,
            pending.receiver,
            old.knowledge_problem,
        )
        self._equipment, self._pending = pending.equipment, None
        self._equipment.outputs.take_over(old_equipment.outputs)
        standing = standing_commands.under(self._standing, new.settings)
        self._enforce(replace(standing, mode=old.commands.mode))
        self._drive(new.commands)
        new.decide_on(blocks)  # in the mode in which they were taken
        self._enforce(standing)
        old_equipment.close([self._equipment])
        self._places.remember(new.settings, self._equipment.directory)
        if self._equipment.directory != old_equipment.directory:
            with suppress(
                OSError
            ):  # the next station process tries again, and alarms; but it takes a while to start
                host.command_store(self._equipment.directory).keep(standing)
        self._link.restart(*self._timing())
        host.collect_garbage(thorough=True)  # or the old settings' objects would never be freed
        self._announce("reloaded")

    def _cancel_pulses(self) -> None:
        self._equipment.outputs.cancel(feeder.name for feeder in self._protection.settings.feeders)

    def stop(self) -> None:
        self._notifier.send("STOPPING=1")
        self._protection.finish()
        self._cancel_pulses()
        until_s = self._host.monotonic() + LAST_REPEATS_S
        while (now_s := self._host.monotonic()) < until_s:
            self._host.sleep(
                max(
                    0,
                    min(self._equipment.outputs.poll(self._protection.relay.status, now_s), until_s) - now_s,
                )
            )
        if self._pending:
            self._pending.equipment.close([self._equipment])
        self._equipment.outputs.close()
        self._hand_over(with_snapshot=True)
        self._link.close()
        self._equipment.ports.close()
        self._equipment.lock.release()
        self._log.info("stopped", samples_received=int(self._protection.receiver.tallies["received"].sum()))

    def _drive(self, commands: OutputState) -> None:
        self._equipment.outputs.drive(commands)

    def _timing(self) -> tuple[Settings, float, int]:
        protection = self._protection
        return protection.settings, protection.receiver.settings.rate_hz, protection.relay.step_samples

    def _announce(self, what: str) -> None:
        settings, mode = self._protection.settings, self._protection.commands.mode
        self._log.info(
            what, settings=str(self._path), armed=settings.armed, mode=mode, feeders=len(settings.feeders)
        )
        for difference in standing_commands.differences(self._standing, settings):
            self._log.warning(difference)

    def _on_signal(self, number: int) -> None:
        if number == signal.SIGHUP:
            self.hang_up()
        else:
            self._stopping = True
