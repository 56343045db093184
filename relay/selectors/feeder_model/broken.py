"""The broken conductors that the model has found, for as long as they are clear of the ground."""

import numpy as np

from relay.core.block import Floats
from relay.core.plugin import Finding
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.admittances import Admittances
from relay.selectors.feeder_model.drive import Drive
from relay.selectors.feeder_model.located import PHASES
from relay.selectors.feeder_model.observation import Observation


class BrokenConductors:
    """Gives each one's feeder its own admittance, against which earth contact then shows."""

    def __init__(self, admittances: Admittances) -> None:
        self.findings: dict[int, Finding] = {}
        self.fallen: set[int] = set()
        """Those that have touched the ground, and are earth faults from then on."""
        self._admittances = admittances

    def admit(self, seen: Observation, k: int, drive: Drive, inception: int | None) -> None:
        phase = None if seen.view.phases is None else PHASES[drive.phase]
        susceptance, conductance = drive.own
        own_s = complex(conductance, susceptance)
        self._hold(seen, k, Finding(k, phase, inception=inception, own_s=own_s, lost_s=drive.size_s))

    def recall(self, seen: Observation) -> None:
        """In the steady state a break looks like an earth fault, unless its current is the one remembered."""
        for finding in seen.view.broken_before:
            if (k := finding.feeder) is None or finding.own_s is None or not finding.lost_s:
                continue
            own = finding.own_s.imag * seen.cycle.voltages[0] + finding.own_s.real * seen.cycle.u0
            lost_a, surplus_a = finding.lost_s * seen.volts(1), abs(seen.cycle.currents[k] - own)
            if abs(surplus_a - lost_a) < b.MATCH_SHARE * lost_a + b.RINGING_SHARE * abs(own):
                self._hold(seen, k, finding)

    def _hold(self, seen: Observation, k: int, finding: Finding) -> None:
        own_s, self.findings[k] = finding.own_s or 0j, finding
        self._admittances.assume(k, own_s.imag, own_s.real, seen.level_v)
        self._admittances.restart()

    def follow(self, seen: Observation) -> None:
        """Drop those that are mended or switched off."""
        closed_for = seen.view.closed_for
        for k in list(self.findings):
            surplus = self._admittances.since_baseline(seen)
            mended = not surplus.excess_a[k] and seen.level_v < seen.volts(b.ANSWER_PU)
            if mended or (closed_for is not None and not closed_for[k]):
                del self.findings[k]

    def note_earth_fault(self, k: int) -> None:
        if self.findings.pop(k, None):
            self.fallen.add(k)

    def driven_a(self, seen: Observation) -> Floats:
        """The current that each feeder's break drives; zero without one."""
        driven_a = np.zeros(len(seen.polarity))
        for k, finding in self.findings.items():
            driven_a[k] = (finding.lost_s or 0) * seen.volts(1)
        return driven_a
