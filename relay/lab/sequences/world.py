"""The real daemon in a simulated substation: what a trouble can act on, and the step from tick to tick."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from protocols.modbus.coils import Connection
from relay.core.knowledge import StationKnowledge, stored_form
from relay.lab.sequences.bays import CoilConnection, TripSubscribers
from relay.lab.sequences.conditions import Conditions
from relay.lab.sequences.history import History, Moment, Order, Reloading
from relay.lab.sequences.host import SimulatedHost
from relay.lab.sequences.mandate import Mandate
from relay.lab.sequences.plant import COUPLER, PHASE_V, EarthFault, Plant
from relay.lab.sequences.sabotage import Sabotage
from relay.lab.sequences.senders import MergingUnits, PositionGoose
from relay.lab.sequences.settings_file import Edit, Flaw, SettingsFile, plant_name, voltage_channels
from relay.lab.sequences.station import EPOCH_S, SimulatedStation
from relay.service import knowledge_store
from relay.service.daemon import Daemon
from relay.service.messages import Command, Reset
from relay.service.station.process_image import ProcessImage
from settings.load import load_settings
from settings.model import Settings
from sim_ied.simulation import SimulatedSamples, Simulation


class World:
    """It writes the `History` that the invariants read."""

    def __init__(self, plant: Plant, faults: tuple[EarthFault, ...], folder: Path) -> None:
        self.plant, self._faults, self._folder = plant, faults, folder
        self._path = folder / "relay.toml"
        self.conditions = Conditions()
        self.simulation = Simulation(plant.scenario(faults))
        self.station = SimulatedStation(self._note_command)
        self.history = History(self.simulation.truth, events=self.station.events)
        self.sabotage = Sabotage(self.conditions, plant.undecided, self._note_named)
        self._units = MergingUnits(plant, self.simulation, self.conditions)
        self._positions = PositionGoose(plant, self.conditions)
        names = self.simulation.analog_names
        self._residuals = {bus: names.index(voltage_channels(plant, bus)[-1]) for bus in plant.sections}
        self._subscribers = TripSubscribers(self._obey)
        self._file = SettingsFile(plant, plant.feeders)
        """As last written without a flaw."""
        self._mandate = Mandate(self._file, self._note_in_force)
        self._unread: tuple[SettingsFile, Flaw | None] | None = None
        self._being_read: tuple[SettingsFile, Flaw | None] | None = None
        self._accused: dict[str, bool] = {}
        self._daemon: Daemon | None = None
        self._host: SimulatedHost | None = None
        self._coils: CoilConnection | None = None
        self._stops = 0
        self._troubled_s = 0.0
        self._shown: tuple[int, frozenset[tuple[str, str, str]], bool] = (0, frozenset(), False)

    @property
    def now_s(self) -> float:
        return self.simulation.time_s

    @property
    def is_running(self) -> bool:
        return self._daemon is not None and not self.conditions.holds("stalled")

    @property
    def reload_waits(self) -> bool:
        return self._mandate.reload_waits or self._unread is not None

    # What troubles do

    def edit(self, edit: Edit, feeder: str) -> None:
        self._file = self._file.edited(edit, feeder)
        self._subscribers.bind(self._file.conf_rev, self._file.order)

    def reload(self, edit: Edit, feeder: str, flaw: Flaw | None) -> None:
        """A file with a flaw is put right again before the next edit, with its edit undone."""
        before = self._file
        self.edit(edit, feeder)
        written, self._file = self._file, before if flaw else self._file
        if flaw and written.conf_rev != before.conf_rev:
            self._subscribers.unbind(written.conf_rev)
        if self._daemon:
            self._path.write_text(written.text(str(self._folder), flaw))
            self._daemon.hang_up()
            self._unread = written, flaw

    def accuse(self, feeder: str) -> None:
        """The store that is about to be written holds this feeder's present CT to be reversed."""
        self._accused[feeder] = feeder in self._mandate.running.on_spare_input

    def stop(self, orderly: bool) -> bool:
        """False if the relay is stopped already."""
        self._stops += 1
        if not (self._daemon and self._host):
            return False
        if orderly:
            self._daemon.stop()
        self._host.end_process()
        self._daemon = self._host = self._unread = None
        return True

    def knowledge(self, age_s: float = 0) -> StationKnowledge | None:
        """As the station process had it so long ago."""
        until_s = EPOCH_S + self.now_s + (-age_s or 1)
        known = [s.knowledge for s in self.station.snapshots if s.knowledge and s.wall_s <= until_s]
        return known[-1].copy() if known else None

    def store(self, knowledge: StationKnowledge | None, spoil: Callable[[bytes], bytes] = bytes) -> None:
        path = self._folder / knowledge_store.FILE
        path.unlink(missing_ok=True)
        if knowledge:
            path.write_bytes(spoil(stored_form.encode(knowledge, EPOCH_S + self.now_s)))

    def start(self) -> None:
        """Unless another trouble still keeps the relay stopped."""
        self._stops = max(0, self._stops - 1)
        if self._stops:
            return
        self._mandate.accept(self._file)
        self._mandate.run()
        if self.station.command_file.is_spoiled:
            self._mandate.lose_commands()
        self._subscribers.bind(self._file.conf_rev, self._file.order)
        self._path.write_text(self._file.text(str(self._folder)))
        self._host = SimulatedHost(
            lambda: self.now_s, self.conditions, self._subscribers.hear, self._connect, self.station
        )
        self._daemon = Daemon(self._path, load_settings(self._path), False, self._host)
        self.history.started_s.append(self.now_s)

    def close(self) -> None:
        if self._host:
            self._host.end_process()

    # The step

    def tick(self, troubled: bool) -> Moment:
        for feeder in self._coils.held_open if self._coils else ():
            if not self.conditions.holds("stuck", feeder):
                self.simulation.trip(feeder)
        first = self.simulation.count
        samples = self.simulation.advance(self.plant.rate_hz * self.plant.tick_ms // 1000)
        sv, goose = self._units.frames(first, samples), self._positions.frames(first, samples)
        if self._host and self._daemon:
            self._host.deliver(sv, goose)
            if not self.conditions.holds("stalled"):
                self._being_read, self._unread = self._unread, None
                self._daemon.turn()
                self._read_log(self._host.log)
        if troubled:
            self._troubled_s = self.now_s
        self.history.moments.append(moment := self._moment(samples))
        return moment

    def _read_log(self, log: list[str]) -> None:
        self._note_reading()
        if "reloaded" in log:
            self._mandate.run()
            # The new settings decide on the samples that they have heard before the log says that they are in force.
            self.history.orders[:] = [
                replace(order, forbidden=self._mandate.why_not(order.feeder, order.closes))
                if order.time_s == self.now_s and order.forbidden
                else order
                for order in self.history.orders
            ]
            self._troubled_s = self.now_s
            self.history.reloaded_s.append(self.now_s)
        log.clear()

    def _note_reading(self) -> None:
        """The daemon reads its file first in a turn, so its answer is known before it does anything else."""
        if self._being_read and self._host:
            (file, flaw), self._being_read = self._being_read, None
            valid = False if flaw else None if self._misplaced(file) else True
            refused = "reload refused" in self._host.log
            self.history.reloadings.append(Reloading(self.now_s, valid, refused))
            if not (flaw or refused):
                self._mandate.accept(file)

    def _moment(self, samples: SimulatedSamples) -> Moment:
        truth, plant = self.simulation.truth, self.plant
        records = zip(self._faults, truth.faults, strict=True)
        cycle = samples.analog[-plant.rate_hz // 50 :]
        u0_percent = {
            bus: 100 * math.sqrt(cycle[:, column] @ cycle[:, column] / len(cycle)) / 3 / PHASE_V
            for bus, column in self._residuals.items()
        }
        alarms, healthy = self._indications()
        spare = self._mandate.running.on_spare_input
        return Moment(
            self.now_s,
            tuple(fault for fault, record in records if truth.burning(record, self.now_s)),
            frozenset(feeder for feeder in plant.feeders if not truth.closed[feeder]),
            truth.closed.get(COUPLER, False),
            u0_percent,
            self.now_s - self._troubled_s,
            alarms,
            healthy,
            self._mandate.forbidden,
            self._mandate.in_force.bus[0].trip_delay_s,
            self._in_dead_time(),
            self._misplaced(self._mandate.running),
            frozenset(
                feeder for feeder, was_spare in self._accused.items() if was_spare != (feeder in spare)
            ),
        )

    def _indications(self) -> tuple[frozenset[tuple[str, str, str]], bool]:
        """The standing alarms and Health, by the station process's own rule."""
        snapshots, settings = self.station.snapshots, self.station.settings
        if not (self._daemon and snapshots and settings):
            return frozenset(), False
        if self._shown[0] != len(snapshots):
            image = ProcessImage(settings, self._folder, snapshot=snapshots[-1], heard_s=math.inf)
            alarms = frozenset((alarm.bus, alarm.code, plant_name(alarm.subject)) for alarm in image.alarms)
            self._shown = len(snapshots), alarms, not image.impaired
        return self._shown[1:]

    def _misplaced(self, file: SettingsFile) -> frozenset[str]:
        bound = self._subscribers.bound(file.conf_rev) if self.plant.outputs != "coils" else ()
        return frozenset(ours for ours, theirs in zip(file.order, bound, strict=False) if ours != theirs)

    def _in_dead_time(self) -> bool:
        buses = self.station.snapshots[-1].status.buses if self.station.snapshots else ()
        return any(feeder.reclosing == "dead_time" for bus in buses for feeder in bus.feeders)

    def _obey(self, feeder: str, closes: bool) -> None:
        self._note_reading()
        self.history.orders.append(Order(self.now_s, feeder, closes, self._mandate.why_not(feeder, closes)))
        if not self.conditions.holds("stuck", feeder):
            (self.simulation.close if closes else self.simulation.trip)(feeder)

    def _connect(self) -> Connection:
        self._coils = CoilConnection(self.plant, self.conditions, self._obey)
        return self._coils

    def _note_command(self, command: Command) -> None:
        self._troubled_s = self.now_s
        self._note_reading()
        if isinstance(command, Reset):
            self.history.reset_s.append(self.now_s)
        else:
            self._mandate.obey(command)

    def _note_in_force(self, settings: Settings) -> None:
        self.history.in_force.append((self.now_s, settings))

    def _note_named(self, feeder: str | None) -> None:
        self.history.named.append((self.now_s, feeder and plant_name(feeder)))
