"""Whether the source that a feeder has shown is a capacitance, which is never tripped as an earth fault."""

import math

import numpy as np

from relay.core.block import Floats
from relay.core.measuring import unbalance
from relay.core.measuring.change import Change, change_of
from relay.core.measuring.check import in_words, picked_up
from relay.core.measuring.harmonics import WINDOW_CYCLES, measure_spectrum
from relay.core.measuring.source import RECENT_CYCLES, Guess, fit_source
from relay.core.measuring.unbalance import FittedSource
from relay.core.plugin import Network, View
from relay.core.shared_state import Capacitance

RIVAL_SHARE = 0.5  # of the largest source since a sudden change: a smaller one did not begin with it
UNCHANGED_SHARE = 0.25  # of an unbalance, by which it follows the load; a fallen load end adds nearly half
STEADY_RATIO = 4  # by which the steady state can overrate a source that its onset had sized
_TESTS = (
    unbalance.capacitive_fifth,
    unbalance.off_every_phase,
    unbalance.no_leak,
    unbalance.inrush,
    unbalance.resonance,
)


class SourceNatures:
    """Judges the source of each sudden change once. A feeder that has shown a fault stays so."""

    def __init__(self, network: Network, standing: dict[str, Capacitance]) -> None:
        """`standing`: those found since U0 last settled. It is kept up to date."""
        self._network, self._standing = network, standing
        self._judged_at = -1
        self._sizes_a = self._own_a = np.zeros(len(network.feeders))
        self._faulty: set[int] = set()
        self._unseen: set[int] = set()  # has shown a source with no sudden change to judge it by
        self._capacitive: dict[int, Capacitance] = {}

    def follow(self, view: View, change: Change, changed_at: int, sizes_a: Floats, own_a: Floats) -> None:
        """`sizes_a`: what each feeder has shown in the latest batch."""
        age, self._own_a = change.cycles_since(changed_at), own_a
        if changed_at == self._judged_at or age >= RECENT_CYCLES:
            self._unseen.update(np.flatnonzero(sizes_a).tolist())
            return
        self._sizes_a = np.maximum(self._sizes_a, sizes_a)
        if age <= WINDOW_CYCLES:
            return
        largest = set(np.flatnonzero(self._sizes_a > RIVAL_SHARE * self._sizes_a.max()).tolist())
        for feeder in largest - self._faulty - (self._unseen - self._capacitive.keys()):
            fitted = self._fit(view, change, feeder, age, later=changed_at != change.onset)
            if feeder not in self._capacitive:
                why = "" if self._faulty | self._unseen else _why_capacitive(fitted)
            else:
                earlier = self._capacitive[feeder]
                why = earlier.why if _is_a_pole(fitted, earlier) else ""
            if why:
                self._note(feeder, Capacitance(fitted.size_a, fitted.source.leak_percent, why))
            else:
                self._faulty.add(feeder)
                self._standing.pop(self._network.feeders[feeder], None)
        self._judged_at, self._sizes_a = changed_at, 0 * sizes_a

    def capacitance(self, view: View, feeder: int) -> str:
        """What shows that it is one, or nothing. Without an onset, the steady state has to tell."""
        if feeder in self._faulty:
            return ""
        if feeder in self._capacitive:
            return self._capacitive[feeder].why
        if (self._faulty | self._unseen) - {feeder}:  # two sources drive each other's harmonics
            return ""
        fitted = self._fit(view, change_of(view), feeder, math.inf, later=False)
        found = self._standing.get(self._network.feeders[feeder])
        if found is None or fitted.size_a >= STEADY_RATIO * found.size_a:
            found = Capacitance(fitted.size_a, 0, _why_capacitive(fitted))  # the steady state shows no leak
        if found.why:  # from now on a sudden change has to be more than a further pole
            self._note(feeder, found)
        return found.why

    def _note(self, feeder: int, found: Capacitance) -> None:
        self._standing[self._network.feeders[feeder]] = self._capacitive.setdefault(feeder, found)

    def _fit(self, view: View, change: Change, feeder: int, age: float, later: bool) -> FittedSource:
        network = self._network
        others_s = np.abs(change.phasors(np.delete(change.currents, feeder, axis=1))) / (
            change.levels_v[-1] + 1e-9
        )
        own_s = self._own_a[feeder] / network.phase_v or float(others_s.sum()) / max(1, len(others_s))
        builds_up = network.earthing == "resonant" and age < RECENT_CYCLES
        has_source = age < RECENT_CYCLES and (feeder in self._capacitive or not change.based[feeder])
        source = fit_source(
            change, change.currents[:, feeder], age, Guess(own_s, own_s, builds_up, later, has_source)
        )
        return FittedSource(network, change, measure_spectrum(network, view), feeder, source, age, view)


def _why_capacitive(fitted: FittedSource) -> str:
    return next((in_words(checks) for test in _TESTS if (checks := picked_up(test(fitted)))), "")


def _is_a_pole(fitted: FittedSource, earlier: Capacitance) -> bool:
    """Or nothing at all: the sudden change may have been elsewhere."""
    return fitted.size_a < UNCHANGED_SHARE * earlier.size_a or bool(
        picked_up(unbalance.further_pole(fitted, earlier.size_a, earlier.leak_percent))
    )
