"""The protection process's loop. It has no threads, and nothing in it waits for anything but the clock."""

import gc
import signal
from contextlib import ExitStack
from pathlib import Path

from protocols.link import LinkError
from relay.core.events import Alarm, Analysed, Reclose, StateChanged, Trip
from relay.core.knowledge import StationKnowledge
from relay.core.summary import describe
from relay.service import knowledge_store, real_time
from relay.service.health import snapshot
from relay.service.host import Host
from relay.service.messages import Command, Reset, SetMode
from relay.service.notify import SystemdNotifier
from relay.service.outputs import Outputs
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import Decision, LiveProtection, OutputState
from relay.service.reload import no_longer_tried, no_longer_tripped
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
        self._host = host = host or Host()
        self._storage = host.storage_lock()
        self._storage.hold(settings.station.storage)
        self._log = host.logger(log_json)
        self._notifier = SystemdNotifier()
        self._supervisor = AlarmSupervisor()
        self._schedule = WakeSchedule()
        self._stopping = self._hung_up = False
        self._waiting: Settings | None = None
        """Read by a reload, and applied when the disturbance is over."""
        self._refusal: str | None = None
        self._review_s = self._collect_s = self._chores_s = 0.0
        host.catch_signals(self._on_signal)
        knowledge, problem = knowledge_store.load(
            directory(settings.station.storage), settings, self._host.wall()
        )
        self._protection = self._new_protection(settings, knowledge, problem)
        self._ports = self._host.receive_ports(self._protection.receiver.settings)
        self._outputs = Outputs(settings, self._protection.commands, host=host)
        self._protection.set_mode(settings.station.mode)
        self._link = host.station_link(*self._timing(), log_json)

    def run(self, ask_real_time: bool = True) -> None:
        """Until SIGTERM or SIGINT."""
        self._host.collect_garbage(thorough=True)
        gc.disable()
        if ask_real_time and (refusal := real_time.ask()):
            self._log.warning(refusal)
        self._announce("running")
        self._notifier.send("READY=1")
        try:
            while not self._stopping:
                wake, outputs_due_s = self.turn()
                wake.sleep(self._ports.holds, outputs_due_s)
        finally:
            self.stop()

    def hang_up(self) -> None:
        """Have the next turn read the settings file again."""
        self._hung_up = True

    def turn(self) -> tuple[Wake, float]:
        """One round of the loop. Returns when the samples, and when the outputs, want the next."""
        if self._hung_up:  # before another sample is decided on
            self._read_settings()
            self._reload_if_idle()
        protection = self._protection
        protection.tick(*self._ports.take())
        self._ports.release()
        now_s = self._host.monotonic()
        outputs_due_s = self._outputs.poll(protection.relay.status, now_s)
        wake = self._schedule.next_wake(protection, now_s)
        if min(wake.at_s, outputs_due_s) - now_s > SLACK_S or now_s - self._chores_s > LONGEST_WAIT_S:
            self._chores_s = now_s
            self._chores(now_s)
        return wake, outputs_due_s

    def _chores(self, now_s: float) -> None:
        reviewing = now_s >= self._review_s
        for command in self._link.poll(now_s):
            self._obey(command)
            reviewing = True
        if reviewing:
            self._review(now_s)
        self._hand_over(reviewing)
        self._notifier.feed(now_s)
        self._reload_if_idle()
        if now_s >= self._collect_s:
            self._collect_s = now_s + COLLECT_S
            self._host.collect_garbage()

    def _review(self, now_s: float) -> None:
        self._review_s = now_s + REVIEW_S
        self._ports.review(self._supervisor, now_s)
        with self._ports.overheard() as (sv, goose):
            self._protection.receiver.overhear(sv, goose, now_s)
            self._outputs.review(self._supervisor, goose, now_s)
        if self._waiting:
            self._supervisor.note("reload_waiting", "", now_s)
        if self._link.problem:
            self._supervisor.note("station_process", "", now_s)
        if self._refusal:
            self._supervisor.note("settings_refused", "", now_s, self._refusal)
        self._protection.review()
        self._host.flush_log()

    def _hand_over(self, with_snapshot: bool) -> None:
        protection = self._protection
        for block in protection.blocks:
            self._link.samples(block)
        decisions, protection.decisions, protection.blocks = protection.decisions, [], []
        wall_offset_s = self._host.wall() - self._host.monotonic()
        for decision in decisions:
            self._link.event(
                decision.event, decision.at_s + wall_offset_s, decision.withheld is None, decision.knowledge
            )
            self._tell(decision, decision.at_s + wall_offset_s)
        if with_snapshot or any(not isinstance(decision.event, Analysed) for decision in decisions):
            self._link.snapshot(snapshot(protection, self._supervisor, self._host.wall()))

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
        if isinstance(command, SetMode):
            self._protection.set_mode(command.mode)
        elif isinstance(command, Reset):
            self._protection.reset()
        else:
            self._protection.set_simulation(command.on)
        self._log.info("obeyed", command=repr(command))

    def _read_settings(self) -> None:
        self._hung_up, self._waiting = False, None
        try:
            self._waiting = settings = load_settings(self._path)
        except ValueError as error:
            self._refuse(error)
            return
        old = self._protection.settings
        self._outputs.cancel(no_longer_tripped(old, settings))
        self._protection.restrict(settings)
        if no_longer_tried(
            old, settings
        ):  # the core's wheel cut cannot be told, so a standing fault starts anew
            self._protection.finish()
        if not self._protection.relay.idle:
            self._log.warning(
                "reload waits",
                reason="a disturbance is being handled",
            )

    def _reload_if_idle(self) -> None:
        if self._waiting and self._protection.relay.idle and not self._outputs.busy:
            self._hand_over(with_snapshot=True)
            self._reload(self._waiting)

    def _refuse(self, error: Exception) -> None:
        self._refusal = " ".join(str(error).split())
        self._log.error("reload refused", reason=self._refusal)

    def _reload(self, settings: Settings) -> None:
        self._waiting = None
        old = self._protection
        try:
            with ExitStack() as undo:
                new = self._new_protection(settings, old.knowledge, old.knowledge_problem)
                undo.callback((ports := self._host.receive_ports(new.receiver.settings)).close)
                self._storage.hold(settings.station.storage)
                undo.callback(self._storage.hold, old.settings.station.storage)
                outputs = Outputs(settings, new.commands, self._outputs, self._host)
                undo.pop_all()
        except (ValueError, LinkError, StorageInUseError) as error:
            self._refuse(error)
            return
        self._refusal = None
        self._ports.close()
        self._outputs.close(outputs)
        self._protection, self._ports, self._outputs = new, ports, outputs
        # An operator's mode outlives a reload, unless the file's own has changed.
        same = settings.station.mode == old.settings.station.mode
        new.set_mode(old.commands.mode if same else settings.station.mode)
        new.set_simulation(old.simulation)
        outputs.drive(new.commands)
        self._link.restart(*self._timing())
        self._host.collect_garbage(thorough=True)  # or the old settings' objects would never be freed
        self._announce("reloaded")

    def stop(self) -> None:
        self._notifier.send("STOPPING=1")
        self._protection.finish()
        self._outputs.cancel(feeder.name for feeder in self._protection.settings.feeders)
        until_s = self._host.monotonic() + LAST_REPEATS_S
        while (now_s := self._host.monotonic()) < until_s:
            self._host.sleep(
                max(0, min(self._outputs.poll(self._protection.relay.status, now_s), until_s) - now_s)
            )
        self._outputs.close()
        self._ports.close()
        self._hand_over(with_snapshot=True)
        self._link.close()
        self._log.info("stopped", samples_received=int(self._protection.receiver.tallies["received"].sum()))

    def _new_protection(
        self, settings: Settings, knowledge: StationKnowledge, problem: str | None
    ) -> LiveProtection:
        protection = LiveProtection(
            settings, self._supervisor, self._drive, self._host.monotonic, knowledge, self._host.wall()
        )
        protection.knowledge_problem = problem
        return protection

    def _drive(self, commands: OutputState) -> None:
        self._outputs.drive(commands)

    def _timing(self) -> tuple[Settings, float, int]:
        protection = self._protection
        return protection.settings, protection.receiver.settings.rate_hz, protection.relay.step_samples

    def _announce(self, what: str) -> None:
        settings, mode = self._protection.settings, self._protection.commands.mode
        self._log.info(
            what, settings=str(self._path), armed=settings.armed, mode=mode, feeders=len(settings.feeders)
        )

    def _on_signal(self, number: int) -> None:
        if number == signal.SIGHUP:
            self.hang_up()
        else:
            self._stopping = True
