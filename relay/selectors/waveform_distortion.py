"""The method of Wei et al. (2020): the feeder whose current an arc distorts. One cycle is analysed a call."""

import numpy as np

from relay.core.block import Flags, Floats
from relay.core.plugin import Finding, Network, Stage, Verdict, View
from relay.selectors import interval_slope
from relay.selectors.change import abstain, only, undisturbed

SKIPPED_CYCLES = 0.5  # the inception's own transient
DETECTION_CYCLES = 4
FURTHER_CYCLES = 20
PATIENCE_CYCLES = 10  # by then the arc must have been detected
LEAST_CLEARANCE = 0.1  # of the M's height
LEAST_DISTORTION_A = 0.05  # rms of the slope per radian; above a CT's noise
SOURCE_CORRELATION = 0.5
LEAST_INDEX = 0.05
LEAD_RATIO = 2  # over the next feeder's index
_SIGNS = np.array([1.0, -1.0])


class WaveformDistortion:
    stage: Stage = "transient"

    def __init__(self, network: Network) -> None:
        self._network = network
        self._next: float | None = None
        """Sample at which the next cycle's rows begin."""
        self._began = 0
        self._runs = np.zeros(len(network.feeders), np.int64)
        self._indices: list[Floats] = []
        self._detected_after: int | None = None

    def select(self, view: View) -> Verdict | None:
        period = self._network.rate_hz / view.frequency_hz
        span, first = interval_slope.span(period), view.end - len(view.u0)
        if self._next is None:
            if not view.usable.any():
                return abstain("no feeder is measured")
            self._next = view.end if view.trigger is None else first + view.trigger + SKIPPED_CYCLES * period
            self._began = round(self._next)
        start = round(self._next) - first
        if start + span > len(view.u0):
            return None
        if start < 0:
            return abstain("the samples it needs are gone")
        self._next += period
        rows = np.column_stack([view.u0[start : start + span], view.currents[start : start + span]])
        feeders = undisturbed(view, view.end - self._began)
        feeders = (
            feeders & [feeder not in view.known for feeder in range(len(feeders))] if view.known else feeders
        )
        self._analyse(interval_slope.interval_slopes(rows, period, self._network.rate_hz), feeders)
        return self._verdict(feeders)

    def _analyse(self, slopes: Floats, feeders: Flags) -> None:
        u0_slope = slopes[0]
        u0_bend = np.empty_like(u0_slope)
        u0_bend[1:-1] = u0_slope[2:] - u0_slope[:-2]
        u0_bend[0], u0_bend[-1] = u0_bend[1], u0_bend[-2]
        earthing = self._network.earthing
        dips = interval_slope.dips(slopes[1:])
        arcing = feeders & (dips.clearance.min(axis=1) >= LEAST_CLEARANCE)
        if arcing.any():
            arcing &= _is_source(slopes[1:], u0_slope if earthing == "resistor" else u0_bend)
        self._runs = (self._runs + 1) * arcing
        # Equation 21. With a coil the faulty current may lie anywhere between the two forms.
        forms = {"resonant": (u0_bend, -u0_slope), "isolated": (-u0_bend,), "resistor": (-u0_slope,)}
        c_dir = np.array(forms[earthing])
        c_dir /= np.maximum(np.abs(c_dir).max(axis=1, keepdims=True), 1e-12)
        self._indices.append((c_dir[:, dips.point] * dips.depth) @ _SIGNS / 2 * arcing)

    def _verdict(self, feeders: Flags) -> Verdict | None:
        cycles = len(self._indices)
        if self._detected_after is None:
            run = int(self._runs.max(initial=0))
            if run >= DETECTION_CYCLES:
                self._detected_after = cycles
            elif cycles + DETECTION_CYCLES - run > PATIENCE_CYCLES:
                return abstain("no new feeder shows an arc's double M shape in successive cycles")
            return None
        if cycles < self._detected_after + FURTHER_CYCLES:
            return None
        index = np.mean(self._indices[-DETECTION_CYCLES - FURTHER_CYCLES :], axis=0).max(axis=0) * feeders
        figures = {"index_pu": only(index, feeders)}
        best = int(index.argmax())
        if index[best] < max(LEAST_INDEX, LEAD_RATIO * np.delete(index, best).max(initial=0)):
            return abstain("an arc, but no feeder's index is clearly the largest", figures)
        return Verdict((Finding(best),), "an arc's double M shape, with the largest positive index", figures)


def _is_source(slopes: Floats, passive: Floats) -> Flags:
    """Feeders whose distortion opposes the `passive` slope, which U0 would drive into the network."""
    own, reference = interval_slope.distortion(slopes), interval_slope.distortion(passive)
    power = (own * own).sum(axis=1)
    opposed = own @ reference < -SOURCE_CORRELATION * np.sqrt(power * (reference @ reference))
    sources: Flags = opposed & (power >= LEAST_DISTORTION_A**2 * interval_slope.POINTS)
    return sources
