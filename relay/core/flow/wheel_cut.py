"""The last resort: feeders are opened on trial, one at a time. Its guards are in `rules.py`."""

import math

from relay.core.block import CLOSED, UNKNOWN
from relay.core.events import Evidence
from relay.core.flow import rules
from relay.core.flow.arbiter import SelectorArbiter
from relay.core.flow.parts import ZoneParts
from relay.core.permit.table import TripPermit
from relay.core.plugin import View
from settings.protection import Protection


class WheelCut:
    """The wheel cut of one disturbance. It also concludes a trial that an earlier one began."""

    def __init__(self, parts: ZoneParts) -> None:
        self._wiring, self._meter, self._shared = parts.wiring, parts.meter, parts.shared
        self._breakers, self._trials = parts.breakers, parts.trials
        self._watched_from = parts.shared.events.end
        self._stood_from = self._watched_from
        """The same, put off by the time since then in which no earth fault stood."""
        self._cure_found = False

    @property
    def _protection(self) -> Protection:
        return self._shared.in_force.protection

    def next_trial(
        self,
        view: View,
        arbiter: SelectorArbiter,
        permit: TripPermit,
        located: bool,
        instrument_suspect: bool,
    ) -> int | str:
        """The feeder to open on trial, or why there is none."""
        in_vain, feeders = self._shared.knowledge.opened_in_vain, self._wiring.feeders
        modes = [self._shared.in_force.mode(feeder) for feeder in feeders]
        situation = rules.Situation(
            breaker_failed=self._breakers.failed,
            located=located,
            all_measured=view.complete and self._shared.measures_all_of(self._wiring.buses),
            instrument_suspect=instrument_suspect,
            left_open=sum(f.name in in_vain and not self._is_closed_again(i) for i, f in enumerate(feeders)),
            strapped_off=any(mode == "off" and view.usable[i] for i, mode in enumerate(modes)),
        )
        if obstacle := rules.wheel_cut_obstacle(situation, self._protection):
            return obstacle
        bold = self._protection.wheel_cut.may_be_in_vain
        passive = {f for v in arbiter.verdicts for f in v.healthy if not (bold and f in v.unproven)}
        # One that reads open may have been opened by someone else, and must not be closed after its trial.
        closed = [
            bool(usable) and not self._breakers.contradicts_position(i)
            for i, usable in enumerate(view.usable)
        ]
        candidates = [
            i
            for i, feeder in enumerate(feeders)
            if rules.may_be_tried(feeder, modes[i], closed[i], feeder.name in in_vain, i in passive)
        ]
        if arbiter.steady and (margins := arbiter.steady.figures.get("margin_deg")) is not None:
            # The closest to the steady-state criterion first.
            candidates.sort(key=lambda i: -margins[i] if math.isfinite(margins[i]) else math.inf)
        for feeder in candidates:
            if not permit.refusal(permit.check(feeder, "wheel_cut")):
                return feeder
        if not candidates:
            return "no feeder is left that may be tried"
        permit.report(candidates[0], "wheel_cut", permit.check(candidates[0], "wheel_cut"))
        return "the permit refuses every feeder that is left"

    def open(self, feeder: int, evidence: Evidence, permit: TripPermit) -> None:
        self._trials.begin(feeder)
        self.note_gap()
        self._cure_found = False
        self._breakers.trip(feeder, "wheel_cut", evidence, permit.check(feeder, "wheel_cut"))
        self._shared.events.rush()

    def note_gap(self) -> None:
        """U0 has to be watched afresh."""
        self._watched_from = self._stood_from = self._shared.events.end

    def note_trip(self) -> None:
        """A selected feeder is tripped, so the fault was not on the one on trial."""
        self._cure_found = True

    def conclude(self, fault_stands: bool) -> bool:
        """End a trial that has been in vain. True if its feeder is being closed again."""
        if not self._shared.knowledge.trials or self._breakers.pending:
            return False
        self._stood_from += 0 if fault_stands else self._shared.step
        now = self._shared.events.end
        needed = self._protection.redetect_delay_s * self._shared.rate_hz
        # A restriking fault stands only by turns. But a later switching that stirs U0 for a moment proves nothing.
        stood = fault_stands and now - self._watched_from >= needed and now - self._stood_from >= needed / 2
        if not (self._cure_found or stood):
            return False
        for feeder in self._trials.awaited:
            strap_in = self._shared.in_force.mode(self._wiring.feeders[feeder]) == "trip"
            allowed = self._protection.wheel_cut.reclose and strap_in
            self._trials.give_up(feeder, allowed and self._breakers.has_obeyed(feeder))
        return self._breakers.pending

    def _is_closed_again(self, feeder: int) -> bool:
        """Without a position, a feeder that has not been closed again by us counts as open."""
        position = self._meter.breakers.positions[feeder]
        if position != UNKNOWN:
            return position == CLOSED
        return self._protection.wheel_cut.reclose and not self._breakers.is_open(feeder)
