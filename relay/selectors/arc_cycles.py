"""Wei's test of one cycle: which feeders' currents have an arc's double M, and with what index."""

import numpy as np

from relay.core.block import Flags, Floats
from relay.core.plugin import Network, View
from relay.selectors import interval_slope
from settings.layout import Earthing

LEAST_CLEARANCE = 0.1  # of the M's height
LEAST_DISTORTION_A = 0.05  # rms of the slope per radian; above a CT's noise
SOURCE_CORRELATION = 0.5
LOW_ORDER_SHARE = 0.5
# With a coil the arc draws only the small residual current, and the feeder's own charging current hides
# its M. How much of the capacitive current that the CT sees is the feeder's own cannot be measured during
# its fault, so these shares are tried. It is more than all of it where the coil undercompensates.
OWN_CHARGING_SHARES = np.array([0, 0.4, 0.6, 0.75, 0.9, 1.1, 1.4, 2])
_SIGNS = np.array([1.0, -1.0])
# Equation 21, as weights of U0's slope and of its derivative. With a coil either of the paper's forms may
# fit. A neutral resistor above the network's reactance makes it behave as an isolated one.
_DIRECTIONS = {
    "resonant": np.array([[0, 1], [-1, 0]]),
    "isolated": np.array([[0, -1]]),
    "resistor": np.array([[-1, 0], [0, -1]]),
}


class ArcCycles:
    """Walks through the samples a cycle at a time. Taking and judging are apart, to keep each call short."""

    def __init__(self, network: Network, first_sample: float) -> None:
        self._network = network
        self._next = first_sample
        self.slopes: Floats | None = None
        """Of a cycle that is taken and not yet judged: U0, then the feeders."""
        self.runs = np.zeros(len(network.feeders), np.int64)
        """For each feeder, its successive cycles with a double M."""

    def take(self, view: View) -> bool:
        """Takes the next cycle if its samples are in. False if they are gone."""
        period = self._network.rate_hz / view.frequency_hz
        start = round(self._next) - (view.end - len(view.u0))
        end = start + interval_slope.span(period)
        if start >= 0 and end <= len(view.u0):
            self._next += period
            rows = np.column_stack([view.u0[start:end], view.currents[start:end]])
            self.slopes = interval_slope.interval_slopes(rows, period, self._network.rate_hz)
        return start >= 0

    def judge(self, slopes: Floats, feeders: Flags) -> Floats:
        """Equation 20 for these feeders, a row for each form of equation 21; 0 without a double M."""
        earthing, self.slopes = self._network.earthing, None
        indices = np.zeros((len(_DIRECTIONS[earthing]), len(feeders)))
        arcing = feeders & _holds_arc(interval_slope.distortion(slopes), earthing)
        for feeder in np.flatnonzero(arcing).tolist():  # rarely more than one
            current = slopes[1 + feeder]
            dips = interval_slope.dips(
                _less_charging(current, slopes[0]) if earthing == "resonant" else current
            )
            arcing[feeder] = dips.clearance.min() >= LEAST_CLEARANCE
            if arcing[feeder]:
                c_dir = _DIRECTIONS[earthing] @ interval_slope.fundamental(slopes[0])[:, dips.point]
                indices[:, feeder] = c_dir @ (dips.depth * _SIGNS) / 2
        self.runs = (self.runs + 1) * arcing
        return indices


def _less_charging(current: Floats, u0: Floats) -> Floats:
    """The current's slopes less each share of its capacitive part, a row a share."""
    charging = np.roll(u0, -1) - np.roll(u0, 1)
    along = interval_slope.fundamental(u0)[1]
    susceptance = max(float(current @ along) / (float(charging @ along) or 1.0), 0)
    return current - np.outer(OWN_CHARGING_SHARES * susceptance, charging)


def _holds_arc(distortion: Floats, earthing: Earthing) -> Flags:
    """Feeders that are the source of U0's distortion, and whose distortion has an arc's low orders.

    The supply's harmonics flow through a linear fault too and can draw an M, but they are the 5th and 7th.
    """
    u0, currents = distortion[0], distortion[1:]
    # The distortion returns through the capacitances, and through a neutral resistor as far as that is low.
    paths = np.array([u0[2:] - u0[:-2], u0[1:-1]][: 2 if earthing == "resistor" else 1])
    power = (currents * currents).sum(axis=1)
    sizes = np.sqrt(np.outer(power, (paths * paths).sum(axis=1)))
    opposed = (currents[:, 1:-1] @ paths.T < -SOURCE_CORRELATION * sizes).any(axis=1)
    large = power >= LEAST_DISTORTION_A**2 * interval_slope.POINTS
    arcing: Flags = opposed & large & (interval_slope.low_order_share(currents) >= LOW_ORDER_SHARE)
    return arcing
