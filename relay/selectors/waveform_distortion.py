"""The method of Wei et al. (2020): an arc is detected, and its feeder named, by how it distorts the current.

An arc pauses at each current zero, so the current's slope draws an M in each half cycle. The paper's index
is the M's depth, signed by the direction of U0 at its dip (c_dir). This departs from the paper in five
ways:

- Samples that fail Grubbs' test take the median of three, in place of a robust regression.
- The M must be deep, mostly of the 2nd and 3rd harmonic, and on the source of U0's distortion.
- c_dir comes from the fundamental of U0's slope, as an isolated network's U0 is flat while the arc pauses.
- With a coil, the M is sought in the current less a share of its capacitive part.
- A neutral resistor may be of any size.

It never answers "none of these". It misses arcs that burn in one half cycle only, and those whose M the
supply's harmonics fill.
"""

import numpy as np

from relay.core.block import Flags, Floats
from relay.core.plugin import Finding, Network, Stage, Verdict, View
from relay.selectors.arc_cycles import ArcCycles
from relay.selectors.change import abstain, only, undisturbed

SKIPPED_CYCLES = 0.5  # the inception's own transient
START_CYCLES = 2  # the selector asks for the paper's four
DROP_CYCLES = 10  # an arc may falter for a few cycles
DETECTION_CYCLES = 4
FURTHER_CYCLES = 20
PATIENCE_CYCLES = 10  # by then the arc must have been detected
LEAST_INDEX = 0.05
LEAD_RATIO = 2  # over the next feeder's index


class ArcDistortion:
    """A start that stands while some feeder's current has an arc's double M, however low U0 stays."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._cycles: ArcCycles | None = None
        self._cycles_left = 0

    def picked_up(self, view: View) -> bool:
        cycles = self._cycles = self._cycles or ArcCycles(self._network, view.end)
        if cycles.slopes is not None:
            cycles.judge(cycles.slopes, view.usable)
            arcing = cycles.runs.max(initial=0) >= START_CYCLES
            self._cycles_left = DROP_CYCLES if arcing else max(self._cycles_left - 1, 0)
        elif not cycles.take(view):
            self._cycles = None
        return self._cycles_left > 0


class WaveformDistortion:
    """Names the feeder with the largest mean index over the 24 cycles from an arc's detection."""

    stage: Stage = "transient"

    def __init__(self, network: Network) -> None:
        self._network = network
        self._cycles: ArcCycles | None = None
        self._began = 0
        self._indices: list[Floats] = []
        self._detected_after: int | None = None

    def select(self, view: View) -> Verdict | None:
        if self._cycles is None:
            if not view.usable.any():
                return abstain("no feeder is measured")
            self._began = view.end
            if view.trigger is not None:
                skipped = round(SKIPPED_CYCLES * self._network.rate_hz / view.frequency_hz)
                self._began += view.trigger - len(view.u0) + skipped
            self._cycles = ArcCycles(self._network, self._began)
        cycles = self._cycles
        if cycles.slopes is None:
            return None if cycles.take(view) else abstain("the samples it needs are gone")
        feeders = undisturbed(view, view.end - self._began).copy()
        feeders[list(view.known)] = False
        self._indices.append(cycles.judge(cycles.slopes, feeders))
        return self._verdict(feeders, int(cycles.runs.max(initial=0)))

    def _verdict(self, feeders: Flags, run: int) -> Verdict | None:
        judged = len(self._indices)
        if self._detected_after is None:
            if run >= DETECTION_CYCLES:
                self._detected_after = judged
            elif judged + DETECTION_CYCLES - run > PATIENCE_CYCLES:
                return abstain("no new feeder shows an arc's double M shape in successive cycles")
            return None
        if judged < self._detected_after + FURTHER_CYCLES:
            return None
        index = (
            np.mean(self._indices[self._detected_after - DETECTION_CYCLES :], axis=0).max(axis=0) * feeders
        )
        figures = {"index_pu": only(index, feeders)}
        best = int(index.argmax())
        if index[best] < max(LEAST_INDEX, LEAD_RATIO * np.delete(index, best).max(initial=0)):
            return abstain("an arc, but no feeder's index is clearly the largest", figures)
        return Verdict((Finding(best),), "an arc's double M shape, with the largest positive index", figures)
