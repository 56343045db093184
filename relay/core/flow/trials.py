"""The feeders that the wheel cut has opened. None is forgotten: each is closed again, or alarms.

That U0 has fallen is no proof against the feeder: the fault may have gone out by itself, or the feeder carry the coil.
They are kept in the station knowledge, so that they outlive a gap, a coupler change, a reload and a restart.
"""

from dataclasses import replace

from relay.core.flow.breaker_control import BreakerControl
from relay.core.flow.rules import RECLOSE_WITHIN_S
from relay.core.knowledge.facts import Trial
from relay.core.measuring.wiring import Wiring
from relay.core.shared_state import SharedState

TRUSTED_CLOSED_S = 5  # longer than a contact bounces, or a bay unit that restarts sends defaults


class Trials:
    """Follows one network's trials, whether or not a disturbance is being handled."""

    def __init__(self, wiring: Wiring, shared: SharedState, breakers: BreakerControl) -> None:
        self._wiring, self._shared, self._breakers = wiring, shared, breakers
        self._closed_from_s: dict[int, float] = {}

    @property
    def awaited(self) -> list[int]:
        """Feeders of which it has yet to be seen whether opening them has cured the fault."""
        return [feeder for feeder, trial in self._own() if trial.awaited]

    def begin(self, feeder: int) -> None:
        self._shared.knowledge.begin_trial(self._wiring.feeders[feeder].name, self._shared.clock_s())

    def give_up(self, feeder: int, reclose: bool = False) -> None:
        """Its outcome is awaited no longer."""
        trial = dict(self._own())[feeder]
        self._shared.knowledge.update_trial(replace(trial, awaited=False))
        if reclose:
            self._breakers.reclose(feeder)

    def acknowledge(self, feeder: int) -> None:
        bus, name = self._wiring.names(feeder)
        if (bus, "left_open", name) in self._shared.events.alarms:
            self._end(feeder)

    def supervise(self) -> None:
        knowledge, protection = self._shared.knowledge, self._wiring.network.protection
        for feeder, trial in self._own() if knowledge.trials else ():
            age_s = self._shared.clock_s() - trial.at_s
            if self._breakers.is_moving(feeder) or age_s < protection.breaker_failure_s:
                continue
            if self._breakers.is_seen_closed(feeder):
                self._note_closed(feeder)
                continue
            self._closed_from_s.pop(feeder, None)
            if not trial.awaited:
                text = f"{trial.feeder} was opened on trial and has not been seen to close again. It may be healthy."
                self._shared.events.raise_alarm(
                    self._wiring.bus_of[feeder].name, "left_open", trial.feeder, text
                )
            elif age_s > protection.redetect_delay_s + protection.breaker_failure_s + RECLOSE_WITHIN_S:
                self.give_up(feeder)

    def _note_closed(self, feeder: int) -> None:
        """A position may lie for a moment, so the trial is kept in mind until current or time bears it out."""
        bus, name = self._wiring.names(feeder)
        now_s = self._shared.clock_s()
        self._shared.events.clear_alarm(bus, "left_open", name)
        self.give_up(feeder)
        closed_s = now_s - self._closed_from_s.setdefault(feeder, now_s)
        if closed_s > TRUSTED_CLOSED_S or self._breakers.carries_current(feeder):
            self._end(feeder)

    def _end(self, feeder: int) -> None:
        bus, name = self._wiring.names(feeder)
        self._closed_from_s.pop(feeder, None)
        self._shared.knowledge.end_trial(name)
        self._shared.events.clear_alarm(bus, "left_open", name)

    def _own(self) -> list[tuple[int, Trial]]:
        feeders = self._wiring.network.feeders
        return [(feeders.index(t.feeder), t) for t in self._shared.knowledge.trials if t.feeder in feeders]
