"""What the relay may do, by the files that it was given and the commands that it took. The relay is never asked."""

from collections.abc import Callable
from dataclasses import replace

from relay.lab.as_operated import as_operated, feeder_in
from relay.lab.sequences.settings_file import SettingsFile
from relay.service.messages import (
    Command,
    SetGroup,
    SetMode,
    SetReclosing,
    SetSimulation,
    SetStrap,
    SetWheelCut,
)
from settings.model import Settings
from settings.operation import Operation
from settings.station import Mode
from sim_ied.cases.editing import updated


class Mandate:
    """What a file forbids holds once it is accepted, and what it allows once it runs. Commands outlive both."""

    def __init__(self, file: SettingsFile, changed: Callable[[Settings], None]) -> None:
        """`changed` is told what is in force, each time that this may have become something else."""
        self.accepted = self.running = file
        self._changed = changed
        self._mode: Mode = "on"
        self._commanded_mode: Mode = "on"
        self._simulating = False
        self._operation = Operation()
        self._work_out()

    @property
    def reload_waits(self) -> bool:
        return self.accepted is not self.running

    def accept(self, file: SettingsFile) -> None:
        if file.mode not in ("on", self.accepted.mode):
            self._mode = file.mode
        self.accepted = file
        self._work_out()

    def run(self) -> None:
        """The accepted file comes into force. If it says `on`, that does not lift an operator's block."""
        self.running = self.accepted
        if self.running.mode == "on":
            self._mode = self._commanded_mode
        self._work_out()

    def lose_commands(self) -> None:
        """Any feeder may have been strapped, so none may be tripped until an operator gives a mode."""
        self._mode = self._commanded_mode = "blocked"
        self._simulating, self._operation = False, Operation()
        self._work_out()

    def obey(self, command: Command) -> None:
        operation = self._operation
        match command:
            case SetMode():
                self._mode = self._commanded_mode = command.mode
            case SetSimulation():
                self._simulating = command.on
            case SetStrap():
                self._operation = updated(
                    operation, straps=operation.straps | {command.feeder: command.strap}
                )
            case SetWheelCut():
                self._operation = updated(operation, wheel_cut=command.on)
            case SetReclosing():
                self._operation = updated(operation, reclosing=command.on)
            case SetGroup():
                self._operation = updated(operation, group=command.name)
        self._work_out()

    def why_not(self, feeder: str, closes: bool) -> str | None:
        """Why this command may not be given at this moment, whatever came before."""
        may_close = self.in_force.protection.wheel_cut.reclose or feeder_in(self.in_force, feeder).reclose
        return self.forbidden.get(feeder) or ("nothing may close it" if closes and not may_close else None)

    def _work_out(self) -> None:
        feeders = self.running.plant.feeders
        self.forbidden = {feeder: why for feeder in feeders if (why := self._forbids(feeder))}
        strictest = replace(
            self.running,
            renamed=frozenset(),
            alarm_only=frozenset(self.forbidden),
            not_reclosed=self.running.not_reclosed | self.accepted.not_reclosed,
        )
        self.in_force = as_operated(Settings.model_validate(strictest.core_tables()), self._operation)
        self._changed(self.in_force)

    def _forbids(self, feeder: str) -> str | None:
        files, strap = (self.accepted, self.running), self._operation.straps.get(feeder, "trip")
        reasons = (
            (not all(file.armed for file in files), "the relay is disarmed"),
            (any(feeder in file.alarm_only for file in files), "it is set to alarm only"),
            (self._mode != "on", f"the mode is {self._mode}"),
            (self._simulating, "Sim is set"),
            (strap != "trip", f"its strap is at {strap}"),
        )
        return next((why for applies, why in reasons if applies), None)
