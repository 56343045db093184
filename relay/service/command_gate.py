"""What keeps one feeder's trip or close inside a relay that is armed and on.

The core knows the straps too, and should ask for nothing that they forbid. They are checked again here, because
someone may be working on that line, and because a command that is already out has to end.
"""

from collections.abc import Iterable

from relay.core.events import Reclose, Trip
from relay.service.reload import as_called_in, no_longer_closed, no_longer_tried
from settings.model import Settings
from settings.operation import Operation

UNARMED = "the relay is not armed"


class CommandGate:
    """Feeders go by their names in the settings in force."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._operation = Operation()
        self._unreachable: set[str] = set()
        self._barred: dict[str, str] = {}
        self._not_tried: set[str] = set()
        self._not_closed: set[str] = set()
        self._not_ours: set[str] = set()

    @property
    def disarmed(self) -> bool:
        """By new settings that are not in force yet."""
        return UNARMED in self._barred.values()

    def why_barred(self, order: Trip | Reclose) -> str | None:
        feeder, operation = order.feeder, self._operation
        strap = operation.straps.get(feeder, "trip")
        trial = isinstance(order, Trip) and order.reason == "wheel_cut"
        close = isinstance(order, Reclose)
        groups = (group for group in self._settings.group if group.name == operation.group)
        obstacles = (
            (feeder in self._unreachable, "its place in the trip GOOSE has moved"),
            (trial and feeder in self._not_tried, "the new settings take it out of the wheel cut"),
            (feeder in self._barred, self._barred.get(feeder)),
            (strap != "trip", f"its strap is at {strap}"),
            (trial and not operation.wheel_cut, "the wheel cut's strap is off"),
            (close and not operation.reclosing, "the reclosing strap is off"),
            (close and not all(group.reclose for group in groups), "the setting group forbids reclosing"),
            (close and feeder in self._not_closed, "the new settings change its reclosing"),
            (close and feeder in self._not_ours, "its trip may not have reached the breaker"),
        )
        return next((why for applies, why in obstacles if applies), None)

    def operate(self, operation: Operation) -> None:
        self._operation = operation

    def restrict(self, new: Settings) -> None:
        """Bar what these settings forbid, in place of what any earlier ones did."""
        old = self._settings
        tripped = as_called_in(old, new, {feeder.name for feeder in new.feeders if feeder.mode == "trip"})
        names = [feeder.name for feeder in old.feeders]
        self._barred = {name: "its new mode forbids it" for name in names if name not in tripped}
        if not new.armed:
            self._barred = dict.fromkeys(names, UNARMED)
        self._not_tried, self._not_closed = no_longer_tried(old, new), no_longer_closed(old, new)

    def note_unreachable(self, feeders: Iterable[str]) -> None:
        """No output leads to their breakers."""
        self._unreachable = set(feeders)

    def note_trip(self, feeder: str, sent: bool) -> None:
        """A breaker that is open without a trip of ours was opened by someone else, and is theirs to close."""
        (self._not_ours.discard if sent else self._not_ours.add)(feeder)
