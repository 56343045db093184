"""The method of Xue et al. (2017): each feeder's transient current projected on the transient U0.

The paper subtracts the final steady state, which a relay does not have yet. From one cycle after
the inception, each sample minus the one a period earlier holds no steady state either, and is a
free oscillation of the same faulted network.

The faulty coefficient is about +1/Rf: three times the paper's, which is in I0. What is compared is the
projection less the feeder's power-frequency conductance, and the faulty feeder must be positive in both.
"""

import numpy as np

from relay.core.block import Floats
from relay.core.measuring.onset import cycle_change
from relay.core.plugin import Finding, Network, Stage, Verdict, View
from relay.selectors.change import Change, abstain, only, watch
from relay.selectors.polarity import all_alike, may_be_reversed, odd_one, same_shape

EARLY_TRIGGER_SAMPLES = 2
LEAST_TRANSIENT_SHARE = 0.02  # of the change of U0; a frequency error of 0.05 Hz leaves 0.6 %
FASTEST_PU = 5  # of the power frequency: the paper's fastest root. Lines' own resistance absorbs faster ones
LEAST_CURRENT_A = 0.02  # rms of the projected current


class Projection:
    """Names the feeder whose transient projects on U0's the most, and against the others."""

    stage: Stage = "transient"

    def __init__(self, network: Network) -> None:
        self._network = network

    def select(self, view: View) -> Verdict | None:
        change = watch(view, self._network, least_feeders=3)
        if not isinstance(change, Change):
            return change
        if not change.driven:
            return abstain("a small or passing change, as from switching")
        transient = _transient(change)
        u0 = transient[:, 0]
        energy = float(u0 @ u0)
        level_v = (energy / len(u0)) ** 0.5
        steady = change.last - change.before
        if level_v <= LEAST_TRANSIENT_SHARE * abs(steady[0]):
            return abstain("too little transient in U0")
        steps = u0[1:] - u0[:-1]
        if steps @ steps > (FASTEST_PU * 2 * np.pi / change.period) ** 2 * energy:
            return abstain("the fast transient of a low resistance, for which the method is not made")
        raw = u0 @ transient[:, 1:] / energy * change.feeders
        # Leakage and a CT's angle error show alike in the transient and in the power-frequency change.
        corrected = raw - (steady[1:] / steady[0]).real * change.feeders
        figures = {
            "projection_millisiemens": only(1e3 * raw, change.feeders),
            "corrected_millisiemens": only(1e3 * corrected, change.feeders),
        }
        if np.abs(corrected).max() * level_v < LEAST_CURRENT_A:
            return abstain("the projected currents are too small", figures)
        feeder = odd_one(corrected, view.known)
        if feeder is not None and min(raw[feeder], corrected[feeder]) > 0:
            return Verdict((Finding(feeder),), "the largest projection, opposite to the others", figures)
        alike = all_alike(corrected, -1) and same_shape(corrected, transient[:, 1:])
        if alike and not view.known and change.rose_from_rest and _dies_away(u0):
            if may_be_reversed(corrected, transient[:, 1:], self._network.earthing == "isolated"):
                return abstain("a bus fault, or a reversed CT on the largest feeder", figures)
            return Verdict((Finding(None),), "all projections have a healthy polarity", figures)
        return abstain("no new feeder has the largest projection, opposite to the others", figures)


def _transient(change: Change) -> Floats:
    """A whole number of the oscillation's half periods, each of which projects as the paper's whole transient does.

    Any other length leaves energy shifted between the capacitances and the coil, which biases every feeder's value.
    """
    count = len(change.rows) - change.trigger - round(change.period) - EARLY_TRIGGER_SAMPLES
    rows = cycle_change(change.rows, change.period, count)
    zeros = np.flatnonzero(np.diff(np.signbit(rows[:, 0])))
    oscillates = len(zeros) > 0 and zeros[-1] - zeros[0] >= count / 2
    return rows[: zeros[-1] - zeros[0]] if oscillates else rows


def _dies_away(u0: Floats) -> bool:
    """A restrike or a flickering arc renews the transient, and the method's premise fails."""
    half = len(u0) // 2
    return bool(np.abs(u0[half:]).max() < np.abs(u0[:half]).max())
