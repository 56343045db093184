"""When the model may skip a step. Any sudden change, and a trip that is near, end its rest."""

from collections.abc import Collection

from relay.core.plugin import View
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.located import FollowedFault
from relay.selectors.feeder_model.observation import Observation

REST_STEPS = 4  # half cycles


class Pace:
    """While nothing new is afoot, an occasional look is enough."""

    def __init__(self) -> None:
        self._calm = self._pausing = False

    def may_rest(self, seen: Observation, view: View) -> bool:
        if view.before_trip or view.end - seen.view.end > (REST_STEPS - 0.5) * seen.period / 2:
            return False
        onset = None if view.trigger is None else view.end - len(view.u0) + view.trigger
        same = onset in (None, seen.onset) and view.usable.tobytes() == seen.view.usable.tobytes()
        rings_down = abs(view.u0_phasor) < abs(seen.view.u0_phasor)
        return same and (self._calm or (self._pausing and rings_down))

    def note(self, seen: Observation, faults: Collection[FollowedFault], in_doubt: bool) -> None:
        """After a look. `in_doubt`: some feeder is a suspect, or departs from its admittance."""
        settled = min(seen.age, seen.cycles_since(seen.began)) >= b.SETTLING_CYCLES
        just_out = any(0 < seen.cycles_since(fault.flowed_at) <= b.CONFIRM_CYCLES for fault in faults)
        self._calm = settled and not (in_doubt or just_out)
        # U0 rings down between the strikes of a restriking fault, and rises again with the next.
        between = bool(faults) and all(fault.strikes >= b.PULSES and not fault.flowing for fault in faults)
        afoot = in_doubt or seen.sustained or seen.unexplained_a.any()
        self._pausing = between and seen.age > b.STRIKE_CYCLES and not afoot


def is_gap(samples: int, period: float) -> bool:
    """More has passed since the last look than a rest: the voltages were not sound."""
    return samples > (REST_STEPS + 0.5) * period / 2


def is_amid_a_strike(seen: Observation, faults: Collection[FollowedFault]) -> bool:
    """A located fault that strikes anew may be due to trip, and leaves nothing else to be seen."""
    return any(
        fault.has_restruck or (fault.strikes >= b.PULSES and fault.flowing and seen.strike)
        for fault in faults
    )
