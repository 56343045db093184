"""What one earth fault teaches the relay about its station."""

import cmath
from collections.abc import Collection, Sequence
from dataclasses import asdict

import numpy as np

from relay.core.knowledge.facts import Figure, NetworkKnowledge, Origin, network_name
from relay.core.learning.network_fit import NetworkFit
from relay.core.learning.neutral import observed_earthing
from relay.core.measuring.meter import Meter
from relay.core.measuring.wiring import Wiring
from relay.core.plugin import Verdict, View
from relay.core.shared_state import SharedState
from settings.layout import Earthing

EXACT_U0_PERCENT = 10  # an admittance measured at this U0 replaces any older one
PROVING_A = 0.2  # of capacitive current, for its direction to prove a CT's polarity
OBSERVE_EVERY_STEPS = 10
SWITCHED_IN_RATIO = 2  # over the neutral's admittance at the selection: a resistor was put across a coil
_NEUTRALS = {
    "resonant": "earthed through a coil",
    "isolated": "isolated",
    "resistor": "earthed through a resistor",
}


def report_earthing(wiring: Wiring, shared: SharedState) -> None:
    """Warn while the neutral was last observed to be otherwise than it is set."""
    known, bus = _known(wiring, shared), wiring.buses[0].name
    if known.earthing in (None, wiring.set_earthing):
        shared.events.clear_alarm(bus, "earthing_mismatch", "")
    elif known.earthing:
        text = f'The neutral behaves as if {_NEUTRALS[known.earthing]}, but earthing is set to "{wiring.set_earthing}".'
        shared.events.raise_alarm(bus, "earthing_mismatch", "", text)


def assumed_earthing(wiring: Wiring, shared: SharedState, onset_seen: bool = True) -> Earthing:
    """The neutral as it was last observed, or else as it is set.

    A coil may have been put back since, and without an onset its bay looks just like a faulty feeder. So an
    observation from a store, or one that no onset can check, counts only if it is of a coil.
    """
    known = _known(wiring, shared)
    believed = known.earthing == "resonant" or (onset_seen and not known.earthing_recalled)
    return known.earthing if known.earthing and believed else wiring.set_earthing


def _known(wiring: Wiring, shared: SharedState) -> NetworkKnowledge:
    return shared.knowledge.networks.get(network_name(bus.name for bus in wiring.buses), NetworkKnowledge())


class StationLearner:
    """Gathers what a disturbance shows, and adds it to the knowledge if an earth fault was located."""

    def __init__(self, wiring: Wiring, meter: Meter, shared: SharedState) -> None:
        count = len(wiring.feeders)
        self._wiring, self._meter, self._shared = wiring, meter, shared
        self._network = network_name(bus.name for bus in wiring.buses)
        self._admittances = np.full(count, complex("nan"))
        self._u0_percent = np.zeros(count)
        self._faulty: dict[int | None, int] = {}
        self._cleared: list[int] = []
        self._steps = 0
        self._earthing: Earthing | None = None
        self._last: object = None
        self._first_s: float | None = None
        self._fit: NetworkFit | None = None

    def follow(
        self, view: View, verdicts: Sequence[Verdict], burning: Collection[int | None], accused: bool
    ) -> None:
        """`burning`: the queued faults that burn now. `accused`: some CT is not trusted."""
        for feeder in burning:
            self._faulty.setdefault(feeder, view.end)
            if self._fit is None and feeder is not None:
                self._fit = NetworkFit(self._wiring.network, feeder, view.end)
        if self._fit and len(self._faulty) == 1:
            self._fit.follow(view)
        for verdict in verdicts[:1]:
            if verdict.admittances is not None and verdict.admittances is not self._last:
                self._last, level = verdict.admittances, self._meter.u0_percent
                better = np.isfinite(verdict.admittances) & (
                    level >= np.minimum(self._u0_percent, EXACT_U0_PERCENT)
                )
                self._admittances[better], self._u0_percent[better] = verdict.admittances[better], level
        self._steps = (self._steps + 1) * (len(burning) == 1)
        if self._steps and self._first_s is None:
            self._first_s = self._neutral_s()
        if self._steps and not self._steps % OBSERVE_EVERY_STEPS:
            (faulty,) = burning
            if faulty is not None and view.complete and not accused and self._meter.u0_sustained:
                self._observe_neutral(view, faulty)

    def note_cleared(self, feeder: int) -> None:
        """A selected feeder was tripped, and has opened."""
        self._cleared.append(feeder)

    def _observe_neutral(self, view: View, faulty: int) -> None:
        """A neutral is taken as observed once two looks in a row agree."""
        meter, phase_v = self._meter, self._wiring.network.phase_v
        seen = observed_earthing(meter.currents * view.usable, meter.u0 / phase_v, faulty)
        if seen == "resistor" and self._neutral_s() > SWITCHED_IN_RATIO * (self._first_s or 0):
            seen = None
        if seen and seen == self._earthing and self._shared.measures_all_of(self._wiring.buses):
            self._shared.knowledge.update_network(
                self._network, earthing=seen, earthing_origin=self._origin(), earthing_recalled=False
            )
            report_earthing(self._wiring, self._shared)
        self._earthing = seen

    def _neutral_s(self) -> float:
        return float(abs(self._meter.currents.sum())) / max(abs(self._meter.u0), 1)

    def commit(self, settled: bool) -> None:
        """`settled`: the earth fault has gone."""
        if not self._faulty:
            return
        knowledge, origin, phase_v = self._shared.knowledge, self._origin(), self._wiring.network.phase_v
        for feeder in self._cleared if settled else ():  # so its CT told the truth
            knowledge.update_feeder(self._wiring.feeders[feeder].name, polarity_proven=origin)
        shown = zip(
            self._wiring.network.feeders, self._admittances.tolist(), self._u0_percent.tolist(), strict=True
        )
        for feeder, (name, admittance, percent) in enumerate(shown):
            known = knowledge.feeders[name]
            if feeder in self._faulty or not cmath.isfinite(admittance) or known.ct_defect == "dead":
                continue
            if percent >= min(known.admittance_u0_percent, EXACT_U0_PERCENT):
                knowledge.update_feeder(
                    name, admittance_s=admittance, admittance_origin=origin, admittance_u0_percent=percent
                )
            if admittance.imag * phase_v * percent / 100 >= PROVING_A and not known.ct_defect:
                knowledge.update_feeder(name, polarity_proven=origin)
        if self._fit:
            self._commit_network(self._fit, origin)

    def _commit_network(self, fit: NetworkFit, origin: Origin) -> None:
        knowledge = self._shared.knowledge
        own = knowledge.feeders[self._wiring.network.feeders[fit.feeder]]
        healthy = np.nan_to_num(np.delete(self._admittances, fit.feeder).imag).clip(min=0).sum()
        if not own.ct_defect and (found := fit.figures(own.admittance_s, float(healthy))):
            figures = {key: None if x is None else Figure(x, origin) for key, x in asdict(found).items()}
            knowledge.update_network(self._network, **figures)

    def _origin(self) -> Origin:
        feeder, sample = next(iter(self._faulty.items()))
        place = f"bus {self._wiring.buses[0].name}" if feeder is None else self._wiring.feeders[feeder].name
        return self._shared.origin(f"the fault on {place}", sample)
