"""One server in this process, on an image whose commands and refusals the test can see."""

import time
from dataclasses import replace

from relay.core.relay import Relay
from relay.service.messages import SetGroup, SetReclosing, SetStrap, SetWheelCut, Snapshot
from relay.service.station.process_image import ProcessImage
from settings.model import Settings
from tests.relay.records import scenario
from tests.relay.service.station.rig import settings_with, wait_until


class Bench:
    def __init__(self, folder, groups=(), reclose=False, **station):
        data = settings_with(scenario(), folder, **station).model_dump(exclude_unset=True)
        data["bus"][0]["feeder"][0]["reclose"] = reclose
        self.settings = Settings.model_validate(data | {"group": [{"name": name} for name in groups]})
        snapshot = Snapshot(time.time(), Relay(self.settings, 4000).status(), "on", False, True, (), ())
        self.image = ProcessImage(
            self.settings, folder, self._control, snapshot, float("inf"), turned_away=self._turned_away
        )
        self.obeyed, self.refused = [], []
        self.storing = lambda: None
        """Returns once the command is stored, or with why it cannot be."""

    def operate(self, **changes):
        self.show(operation=self.image.snapshot.operation.model_copy(update=changes))

    def show(self, **changes):
        self.image.snapshot = replace(self.image.snapshot, **changes)

    def refusal(self):
        """Who was refused next, and why."""
        return wait_until(lambda: self.refused and self.refused.pop(0))

    def _turned_away(self, peer, why):
        self.refused.append((peer.name, why))

    def _control(self, command, peer):
        if why := peer.barred or self.storing():
            self.refused.append((peer.name, why))
            return why
        self.obeyed.append((command, peer.name))
        match command:
            case SetStrap(feeder, strap):
                self.operate(straps={feeder: strap})
            case SetWheelCut(on):
                self.operate(wheel_cut=on)
            case SetReclosing(on):
                self.operate(reclosing=on)
            case SetGroup(name):
                self.operate(group=name)
        return None
