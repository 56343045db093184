"""Each feeder's own admittance, learned during the disturbance. It absorbs the CT's errors."""

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.selectors.feeder_model.window import CYCLE, Cycle, Window

FORGETTING = 0.99  # a half cycle: about a second of memory
LEAST_ROWS = CYCLE
MOST_MISFIT = 0.15  # a feeder that fits worse has shown noise rather than its admittance
REPEATABILITY = 0.015  # of a CT at one current, off-nominal frequency included
NONLINEARITY = 0.08  # a CT's angle error changes this much over its range


class LearnedFeeders:
    def __init__(self, count: int) -> None:
        # Sums of slope², slope·u0, u0², i·slope, i·u0, i² and 1, a column a feeder.
        self._sums = np.zeros((7, count))
        self.susceptance_s: Floats = np.zeros(count)
        self.conductance_s: Floats = np.zeros(count)
        self.known: Flags = np.zeros(count, bool)
        self.erratic: Flags = np.zeros(count, bool)
        """Feeders that no one admittance describes."""
        self._misfit = np.ones(count)
        self._level_v = np.ones(count)

    def learn(self, window: Window, feeders: Flags, least_v: float) -> None:
        """Take in the window's oldest half cycle: a fault in it would have been noticed by now."""
        rows = CYCLE // 2
        basis, currents = np.array([window.slope[:rows], window.u0[:rows]]), window.currents[:rows]
        (dd, du), (_, uu) = (basis @ basis.T).tolist()
        if uu < rows * least_v**2:
            return
        new = np.empty_like(self._sums)
        new[0], new[1], new[2], new[6] = dd, du, uu, rows
        new[3:5] = basis @ currents
        new[5] = np.einsum("ij,ij->j", currents, currents)
        np.copyto(self._sums, FORGETTING * self._sums + new, where=feeders)
        dd, du, uu, yd, yu, yy, count = self._sums
        determinant = dd * uu - du * du + 1e-30
        self.susceptance_s = (yd * uu - yu * du) / determinant
        self.conductance_s = (yu * dd - yd * du) / determinant
        self._misfit = np.sqrt(np.abs(1 - (self.susceptance_s * yd + self.conductance_s * yu) / (yy + 1e-30)))
        self._level_v = np.sqrt(uu / (count + 1e-30)) + 1e-9
        self.erratic = (count >= 3 * LEAST_ROWS) & (self._misfit >= MOST_MISFIT)
        self.known = (count >= LEAST_ROWS) & (self._misfit < MOST_MISFIT)

    def forget(self, feeders: Flags) -> None:
        self._sums[:, feeders] = 0
        self.known[feeders] = self.erratic[feeders] = False

    def own(self, feeder: int) -> tuple[float, float]:
        """Its susceptance and conductance."""
        return float(self.susceptance_s[feeder]), float(self.conductance_s[feeder])

    def susceptance_of(self, feeder: int | None) -> float | None:
        known = feeder is not None and self.known[feeder] and self.susceptance_s[feeder] > 0
        return float(self.susceptance_s[feeder]) if known else None

    def surplus(self, cycle: Cycle) -> tuple[Phasors, Floats]:
        """What each feeder draws beyond its admittance, and how much of that may be error."""
        expected = self.susceptance_s * cycle.slope + self.conductance_s * cycle.u0
        level_v = abs(cycle.u0) + 1e-9
        moved = np.abs(level_v - self._level_v) / np.maximum(level_v, self._level_v)
        share = REPEATABILITY + NONLINEARITY * moved + self._misfit
        return cycle.currents - expected, share * np.abs(expected)
