"""Runs one network's start detectors. One that raises an exception is alarmed, and the others go on."""

from relay.core import registry
from relay.core.event_buffer import EventBuffer
from relay.core.measuring.wiring import Wiring
from relay.core.plugin import StartDetector, View


class StartDetectors:
    """Makes each detector when it is first asked, and again after it has failed."""

    def __init__(self, wiring: Wiring, events: EventBuffer) -> None:
        self._wiring, self._events = wiring, events
        self._made: dict[str, StartDetector] = {}

    def renew(self) -> None:
        self._made = {}

    def picked_up(self, view: View) -> list[str]:
        """The names of those that stand."""
        return [name for name in self._wiring.network.protection.starts if self._ask(name, view)]

    def _ask(self, name: str, view: View) -> bool:
        try:
            if name not in self._made:
                self._made[name] = registry.start_detector(name)(self._wiring.network)
            return bool(self._made[name].picked_up(view))
        except Exception as error:  # a plug-in may raise anything
            self._made.pop(name, None)
            text = f"The start detector {name} has failed with {error!r}."
            self._events.raise_alarm(self._wiring.buses[0].name, "start_failed", name, text)
            return False
