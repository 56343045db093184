"""The method of Wei et al. (2020): the feeder whose current an arc distorts.

Calls alternate between taking a cycle's slopes and judging them, to keep each short.
"""

import numpy as np

from relay.core.block import Flags, Floats
from relay.core.plugin import Finding, Network, Stage, Verdict, View
from relay.selectors import interval_slope
from relay.selectors.change import abstain, only, undisturbed
from settings.layout import Earthing

SKIPPED_CYCLES = 0.5  # the inception's own transient
DETECTION_CYCLES = 4
FURTHER_CYCLES = 20
PATIENCE_CYCLES = 10  # by then the arc must have been detected
LEAST_CLEARANCE = 0.1  # of the M's height
LEAST_DISTORTION_A = 0.05  # rms of the slope per radian; above a CT's noise
SOURCE_CORRELATION = 0.5
LOW_ORDER_SHARE = 0.5
LEAST_INDEX = 0.05
LEAD_RATIO = 2  # over the next feeder's index
_SIGNS = np.array([1.0, -1.0])
# Equation 21, as weights of U0's slope and of its derivative. With a coil either form may fit.
_DIRECTIONS = {
    "resonant": np.array([[0, 1], [-1, 0]]),
    "isolated": np.array([[0, -1]]),
    "resistor": np.array([[-1, 0]]),
}


class WaveformDistortion:
    stage: Stage = "transient"

    def __init__(self, network: Network) -> None:
        self._network = network
        self._next: float | None = None
        """Sample at which the next cycle's rows begin."""
        self._began = 0
        self._slopes: Floats | None = None
        self._runs = np.zeros(len(network.feeders), np.int64)
        self._cycles = 0
        forms = len(_DIRECTIONS[network.earthing])
        self._indices = np.zeros((PATIENCE_CYCLES + FURTHER_CYCLES, forms, len(network.feeders)))
        self._detected_after: int | None = None

    def select(self, view: View) -> Verdict | None:
        if self._slopes is None:
            return self._take_cycle(view)
        feeders = undisturbed(view, view.end - self._began).copy()
        feeders[list(view.known)] = False
        self._analyse(self._slopes, feeders)
        self._slopes = None
        return self._verdict(feeders)

    def _take_cycle(self, view: View) -> Verdict | None:
        period = self._network.rate_hz / view.frequency_hz
        span, first = interval_slope.span(period), view.end - len(view.u0)
        if self._next is None:
            if not view.usable.any():
                return abstain("no feeder is measured")
            self._next = view.end if view.trigger is None else first + view.trigger + SKIPPED_CYCLES * period
            self._began = round(self._next)
        start = round(self._next) - first
        if start < 0:
            return abstain("the samples it needs are gone")
        if start + span <= len(view.u0):
            self._next += period
            rows = np.column_stack([view.u0[start : start + span], view.currents[start : start + span]])
            self._slopes = interval_slope.interval_slopes(rows, period, self._network.rate_hz)
        return None

    def _analyse(self, slopes: Floats, feeders: Flags) -> None:
        earthing = self._network.earthing
        arcing = feeders & _holds_arc(interval_slope.distortion(slopes), earthing)
        for feeder in np.flatnonzero(arcing).tolist():  # rarely more than one
            dips = interval_slope.dips(slopes[1 + feeder])
            arcing[feeder] = dips.clearance.min() >= LEAST_CLEARANCE
            if arcing[feeder]:
                c_dir = _DIRECTIONS[earthing] @ interval_slope.fundamental(slopes[0])[:, dips.point]
                self._indices[self._cycles, :, feeder] = c_dir @ (dips.depth * _SIGNS) / 2
        self._runs = (self._runs + 1) * arcing
        self._cycles += 1

    def _verdict(self, feeders: Flags) -> Verdict | None:
        cycles = self._cycles
        if self._detected_after is None:
            run = int(self._runs.max(initial=0))
            if run >= DETECTION_CYCLES:
                self._detected_after = cycles
            elif cycles + DETECTION_CYCLES - run > PATIENCE_CYCLES:
                return abstain("no new feeder shows an arc's double M shape in successive cycles")
            return None
        if cycles < self._detected_after + FURTHER_CYCLES:
            return None
        window = self._indices[self._detected_after - DETECTION_CYCLES : cycles]
        index = window.sum(axis=0).max(axis=0) / len(window) * feeders
        figures = {"index_pu": only(index, feeders)}
        best = int(index.argmax())
        if index[best] < max(LEAST_INDEX, LEAD_RATIO * np.delete(index, best).max(initial=0)):
            return abstain("an arc, but no feeder's index is clearly the largest", figures)
        return Verdict((Finding(best),), "an arc's double M shape, with the largest positive index", figures)


def _holds_arc(distortion: Floats, earthing: Earthing) -> Flags:
    """Feeders that are the source of U0's distortion, and whose distortion has an arc's low orders.

    The supply's harmonics flow through a linear fault too and can draw an M, but they are the 5th and 7th.
    """
    u0, currents = distortion[0], distortion[1:]
    passive = u0[1:-1] if earthing == "resistor" else u0[2:] - u0[:-2]
    power = (currents * currents).sum(axis=1)
    opposed = currents[:, 1:-1] @ passive < -SOURCE_CORRELATION * np.sqrt(power * (passive @ passive))
    large = power >= LEAST_DISTORTION_A**2 * interval_slope.POINTS
    arcing: Flags = opposed & large & (interval_slope.low_order_share(currents) >= LOW_ORDER_SHARE)
    return arcing
