"""New settings that have been accepted, on their way into force.

All that can fail is done as they are accepted. From then on their own receiver listens beside the old one, so
the new core begins with the samples and positions of the moments before, and sees an onset that is among them.
"""

import math
from collections import deque
from collections.abc import Sequence

from relay.core.block import Block
from relay.core.relay import Relay
from relay.service.equipment import Equipment
from relay.service.host import Host
from relay.service.process_bus.receiver import ProcessBusReceiver
from relay.service.process_bus.sorter import Arrivals
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import LiveProtection
from settings.model import Settings

LISTENING_S = 0.3  # the cycles that the core needs to get ready, a baseline, and the slowest start
BEYOND_DELAY_S = 2.0  # by then a fault has been tripped if it can be; one that stands may stand for days


class PendingReload:
    """Times are of the host's monotonic clock."""

    def __init__(
        self,
        settings: Settings,
        old: LiveProtection,
        held: Sequence[Equipment],
        host: Host,
        supervisor: AlarmSupervisor,
    ) -> None:
        """Raises ValueError, LinkError or StorageInUseError, and has then changed nothing."""
        self.settings = settings
        self._accepted_s = self._busy_s = self._heard_from_s = host.monotonic()
        self.receiver = ProcessBusReceiver(settings, supervisor, self._accepted_s)
        Relay(settings, self.receiver.settings.rate_hz)  # for its checks of the plug-ins and the rate
        self.receiver.positions.take_over(old.receiver.positions)
        self._patience_s = max(bus.trip_delay_s for bus in old.settings.bus) + BEYOND_DELAY_S
        self._blocks: deque[Block] = deque()
        self._rows = 0
        self.equipment = Equipment.open(host, settings, self.receiver.settings, held)

    def listen(self, sv: Arrivals, goose: Arrivals, now_s: float) -> None:
        for block in self.receiver.feed(sv, goose, now_s):
            self._blocks.append(block)
            self._rows += len(block.analog)
        while self._blocks and self._rows - len(self._blocks[0].analog) >= self._wanted_rows:
            self._rows -= len(self._blocks.popleft().analog)

    def listen_afresh(self, old: LiveProtection, now_s: float) -> None:
        """The mode or Sim has changed, so what has been heard may be a test set's."""
        old.configure(self.receiver)
        self._blocks, self._rows, self._heard_from_s = deque(), 0, now_s

    def is_due(self, old: LiveProtection, pulsing: bool, now_s: float) -> bool:
        """The old settings have had nothing to do for as long as the new core will look back."""
        # A fault that has come since, and is waiting out its delay, gets its own time.
        patience_s = self._patience_s * (2 if old.relay.may_trip_within(math.inf) else 1)
        if old.commanding or ((pulsing or not old.relay.idle) and now_s - self._accepted_s < patience_s):
            self._busy_s = now_s
        return now_s - max(self._busy_s, self._heard_from_s) >= LISTENING_S

    def held_up(self) -> bool:
        """A disturbance has kept it waiting."""
        return self._busy_s > self._accepted_s

    def hand_over(self) -> list[Block]:
        """The latest samples. The receiver counts its rows from the first of them."""
        blocks = list(self._blocks)
        if (surplus := self._rows - self._wanted_rows) > 0:
            blocks[0] = Block(blocks[0].analog[surplus:], blocks[0].status[surplus:])
        self.receiver.count_from(sum(len(block.analog) for block in blocks))
        return blocks

    @property
    def _wanted_rows(self) -> int:
        return round(LISTENING_S * self.receiver.settings.rate_hz)
