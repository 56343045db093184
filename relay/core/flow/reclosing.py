"""One feeder's reclosing cycle: its states, its timers and every guard. `reclosers.py` measures for it, and closes.

Theory of operation
-------------------
Most earth faults on overhead lines are gone once the line has been dead. So a feeder that the relay has tripped is
closed again after a *dead time*. Each such close is a *shot*. A trip within the *reclaim time* after it takes the next
shot, and when none is left the feeder stays open: *lockout*. Any doubt leads to lockout too.

A breaker that someone else has closed is `blocked` for the reclaim time, as its fault may be an earthing set that was
left on the line.

Invariants
----------
- A close is given only on the way from `dead_time` to `closing`.
- `dead_time` is reached only through the relay's own trip of a fault, and its breaker's opening in time.
- The shots are counted until the breaker has stayed closed, without a fault, for a whole reclaim time.
- A restart can only take shots away (`RECALLED`).
- Every timer counts samples.
"""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from relay.core.block import CLOSED, OPEN
from relay.core.events import RecloseState, ReclosingChanged
from relay.core.flow.rules import RECLOSE_WITHIN_S, first_obstacle
from relay.core.shared_state import SharedState
from settings.layout import Feeder

Stage = Literal["ready", "open", "opening", "dead_time", "closing", "reclaim", "blocked", "lockout"]
Cause = Literal["tripped", "opened", "closed", "time over", "stopped", "reset", "barred"]

TRANSITIONS: dict[tuple[Stage, Cause], Stage] = {
    ("ready", "tripped"): "opening",
    ("ready", "opened"): "open",
    ("open", "closed"): "blocked",
    ("opening", "opened"): "dead_time",
    ("dead_time", "time over"): "closing",
    ("dead_time", "closed"): "blocked",
    ("closing", "closed"): "reclaim",
    ("reclaim", "tripped"): "opening",
    ("reclaim", "time over"): "ready",
    ("reclaim", "stopped"): "blocked",
    ("blocked", "time over"): "ready",
    ("lockout", "closed"): "blocked",
    ("lockout", "reset"): "ready",
    **{(stage, "barred"): "lockout" for stage in get_args(Stage)},
}
SHOWN: dict[Stage, RecloseState] = {
    "ready": "ready",
    "open": "ready",
    "opening": "dead_time",
    "dead_time": "dead_time",
    "closing": "reclaim",
    "reclaim": "reclaim",
    "blocked": "reclaim",
    "lockout": "lockout",
}
RECALLED: dict[RecloseState, Stage] = {"dead_time": "lockout", "reclaim": "blocked", "lockout": "lockout"}

WATCHED_S = 0.2  # of sound samples before a close, for a baseline against which its fault would show
APART_S = 1.0  # between two feeders' shots in one network: for the first one's fault to be tripped, and U0 to ring down


@dataclass(frozen=True, slots=True)
class Tripped:
    """What was known of a feeder as it was tripped."""

    broken: bool
    """Its conductor has shown itself broken in this disturbance, and may now lie on the ground."""
    onset_seen: bool
    on_trial: bool
    reads_closed: bool
    short_circuit: bool


@dataclass(frozen=True, slots=True)
class Seen:
    """A feeder and its network in this step."""

    position: int
    commanded: bool
    """Its trip or close is still out."""
    faulty: bool
    """A fault is located on it, or its trip has not been obeyed."""
    bus_dead: bool
    watched_s: float
    """For how long the voltages have been sound; zero while its own current is lost."""
    earth_fault: bool
    """One stands anywhere in the network."""
    closed_s: float
    """Since the latest shot of another feeder in the network."""


def shot_obstacle(stage: Stage, shot: int, trip: Tripped) -> str | None:
    """Why this trip is final. `shot`: the last one given."""
    return first_obstacle(
        (trip.broken, "its conductor is broken"),
        (trip.on_trial, "it is on trial in the wheel cut"),
        (not trip.reads_closed, "its breaker did not read closed when it was tripped"),
        (trip.short_circuit, "a short circuit flows, which another protection may have tripped"),
        (
            (stage, "tripped") not in TRANSITIONS,
            "it was tripped before it had stayed in for the reclaim time",
        ),
        # It may have come with a close that this relay knows nothing of, as before a restart.
        (not (shot or trip.onset_seen), "the onset of its fault was not seen"),
    )


def close_obstacle(seen: Seen) -> str | None:
    """Why the close has to wait."""
    return first_obstacle(
        (seen.position != OPEN, "its breaker's position is not known"),
        (seen.watched_s < WATCHED_S, "the voltages or its current are not sound"),
        (seen.earth_fault, "an earth fault still stands"),
        (seen.closed_s < APART_S, "another feeder has just been closed"),
    )


class RecloseCycle:
    """The state machine of one feeder. It is the relay's, so a coupler change does not end it."""

    def __init__(self, bus: str, feeder: Feeder, shared: SharedState) -> None:
        self.stage: Stage = "ready"
        self.shot = 0
        """The one that is awaited, or was last given."""
        self.shot_at = -math.inf
        self._bus, self._feeder, self._shared, self._events = bus, feeder, shared, shared.events
        self._since = self._events.end
        self._dead_time_s = 0.0
        self._told = self.state

    @property
    def under_way(self) -> bool:
        """From the trip until the close has been obeyed."""
        return self.stage in ("opening", "dead_time", "closing")

    @property
    def state(self) -> RecloseState:
        """As it is shown."""
        forbidden = self._shared.in_force.why_not_reclosed(self._feeder)
        return "off" if forbidden and self.stage != "lockout" else SHOWN[self.stage]

    def recall(self) -> None:
        """Take up what the station knowledge has of it."""
        known = self._shared.knowledge.feeders[self._feeder.name].reclosing
        self._enter(RECALLED.get(known, "ready"), "the protection has started afresh")

    def note_trip(self, trip: Tripped) -> None:
        if why := shot_obstacle(self.stage, self.shot, trip) or self._why_forbidden(self.shot + 1):
            self._move("barred", why)
        else:
            self.shot += 1
            self._dead_time_s = self._shared.in_force.protection.reclose.dead_times_s[self.shot - 1]
            self._move("tripped", f"shot {self.shot} is due {self._dead_time_s:g} s after it opens")

    def advance(self, seen: Seen) -> bool:
        """Take a step. True if the breaker is to be closed now."""
        match self.stage:
            case "dead_time":
                return self._wait_out_dead_time(seen)
            case "reclaim" | "blocked":
                self._wait_out_reclaim_time(seen)
            case "ready" | "opening" if seen.position == OPEN:
                self._move("opened")
            case "closing" if seen.position == CLOSED:
                self._move("closed")
            case "opening" | "closing" if not seen.commanded:
                self._move("barred", "its breaker has not obeyed")
            case "open" if seen.position == CLOSED:
                self._move("closed", "someone else has closed it")
            case "lockout" if seen.position == CLOSED and not seen.faulty:
                self._move("closed", "its breaker is closed")
        return False

    def obey_operation(self) -> None:
        """A strap or the group has changed. Putting a strap back does not bring a cycle back."""
        if self.under_way and (why := self._why_forbidden(self.shot)):
            self._move("barred", why)
        self._tell(self._shared.in_force.why_not_reclosed(self._feeder) or "it is allowed again")

    def stop(self, why: str) -> None:
        """No further shot may come of this cycle."""
        if self.under_way:
            self._move("barred", why)
        elif self.stage == "reclaim":
            self._move("stopped")

    def lock_out(self, why: str) -> None:
        self._move("barred", why)

    def reset(self) -> None:
        if self.stage == "lockout":
            self._move("reset", "it has been reset")

    def _why_forbidden(self, shot: int) -> str | None:
        in_force = self._shared.in_force
        spent = shot > len(in_force.protection.reclose.dead_times_s)
        return in_force.why_not_reclosed(self._feeder) or ("no shot is left" if spent else None)

    def _wait_out_dead_time(self, seen: Seen) -> bool:
        late_s, obstacle = self._age_s() - self._dead_time_s, close_obstacle(seen)
        if seen.position == CLOSED:
            self._move("closed", "someone else has closed it")
        elif seen.bus_dead:
            self._move("barred", "the bus is dead")
        elif obstacle and late_s >= RECLOSE_WITHIN_S:
            self._move("barred", obstacle)
        elif not obstacle and late_s >= 0:
            self.shot_at = self._events.end
            self._move("time over", f"shot {self.shot} has been given")
        return self.stage == "closing"

    def _wait_out_reclaim_time(self, seen: Seen) -> None:
        """A fault that is waiting out its delay holds it up, or a long delay would give shots without end."""
        if seen.position == OPEN:
            self._move("barred", "it has opened without a trip for its fault")
        elif not seen.faulty and self._age_s() >= self._shared.in_force.protection.reclose.reclaim_s:
            self._move("time over", "it has stayed in")

    def _age_s(self) -> float:
        return (self._events.end - self._since) / self._shared.rate_hz

    def _move(self, cause: Cause, reason: str = "") -> None:
        """A move that does not show needs no reason."""
        self._enter(TRANSITIONS[self.stage, cause], reason)

    def _enter(self, stage: Stage, reason: str) -> None:
        self.stage, self._since, name = stage, self._events.end, self._feeder.name
        self._shared.knowledge.update_feeder(name, reclosing=SHOWN[stage])
        if self.stage in ("ready", "blocked"):
            self.shot = 0
        self._tell(reason)
        if self.stage != "lockout":
            self._events.clear_alarm(self._bus, "reclose_lockout", name)
        elif self._shared.armed:
            self._events.raise_alarm(self._bus, "reclose_lockout", name, f"{name} is not reclosed: {reason}.")

    def _tell(self, reason: str) -> None:
        if self.state != self._told:
            self._told = self.state
            self._events.put(
                ReclosingChanged(
                    self._events.time_s, self._bus, self._feeder.name, self.state, self.shot, reason
                )
            )
