"""Which CTs stand accused. An accusation outlives its disturbance, and the permit refuses on it."""

from collections.abc import Sequence

from relay.core.measuring.meter import Meter
from relay.core.measuring.wiring import Wiring
from relay.core.plugin import CtDefect, Verdict
from relay.core.shared_state import SharedState

ALIVE_A = 0.5
SOUND_STEPS = 30  # of being shown healthy in a located fault: by then its transient is over
_ADVICE = {
    "reversed": "flows the wrong way: check the CT's polarity",
    "dead": "is missing although U0 is high: the CT is dead or the feeder is open",
}


def raise_ct_alarm(shared: SharedState, bus: str, feeder: str) -> None:
    if defect := shared.knowledge.feeders[feeder].ct_defect:
        text = f"The residual current of {feeder} {_ADVICE[defect]}."
        shared.events.raise_alarm(bus, f"ct_{defect}", feeder, text)


def accused(wiring: Wiring, shared: SharedState) -> dict[int, CtDefect]:
    defects = (shared.knowledge.feeders[name].ct_defect for name in wiring.network.feeders)
    return {feeder: defect for feeder, defect in enumerate(defects) if defect}


class CtTrust:
    """Follows the selectors' accusations through one disturbance.

    One made in this disturbance may be taken back in it. An older one stays until the CT is shown sound in a
    fault elsewhere, or until a reset: being selected does not clear it, since a reversed CT looks faulty.
    """

    def __init__(self, wiring: Wiring, meter: Meter, shared: SharedState) -> None:
        self._wiring, self._meter, self._shared = wiring, meter, shared
        self.earlier = accused(wiring, shared)
        self.now = dict(self.earlier)
        self._sound_steps = dict.fromkeys(self.earlier, 0)

    def follow(self, verdicts: Sequence[Verdict]) -> None:
        for verdict in verdicts:
            for feeder, defect in verdict.suspect_cts.items():
                if self.now.get(feeder) not in (defect, "reversed"):
                    self._set(feeder, defect)
            for feeder in [f for f in self.now if f not in verdict.suspect_cts]:
                if self._is_cleared(feeder, verdict):
                    self._set(feeder, None)

    def reset(self) -> None:
        self.earlier, self.now = {}, {}

    def _is_cleared(self, feeder: int, verdict: Verdict) -> bool:
        meter, named = self._meter, [finding.feeder for finding in verdict.findings]
        if self.now[feeder] == "dead":
            return feeder in named or bool(abs(meter.currents[feeder]) >= ALIVE_A)
        if feeder not in self.earlier:
            return feeder in named
        high = meter.u0_percent >= self._wiring.network.protection.u0_start_percent
        leads = (meter.currents[feeder] * meter.u0.conjugate()).imag > 0
        sound = bool(named and high and leads and feeder in verdict.healthy)
        self._sound_steps[feeder] = (self._sound_steps[feeder] + 1) * sound
        return self._sound_steps[feeder] >= SOUND_STEPS

    def _set(self, feeder: int, defect: CtDefect | None) -> None:
        shared, (bus, name) = self._shared, self._wiring.names(feeder)
        if old := self.now.pop(feeder, None):
            shared.events.clear_alarm(bus, f"ct_{old}", name)
            self.earlier = {f: was for f, was in self.earlier.items() if f != feeder}
        origin = shared.origin("an earth fault") if defect else None
        shared.knowledge.update_feeder(name, ct_defect=defect, ct_defect_origin=origin)
        if defect:
            self.now[feeder] = defect
            shared.knowledge.update_feeder(name, polarity_proven=None)
            raise_ct_alarm(shared, bus, name)
