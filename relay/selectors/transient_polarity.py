"""The transient method of Wang et al. (2024): the largest transient current, of the odd polarity."""

import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Flags, Floats
from relay.core.measuring.onset import cycle_change
from relay.core.plugin import Finding, Network, Stage, Verdict, View
from relay.selectors.change import LATE_TRIGGER_CYCLES, Change, abstain, only, watch
from relay.selectors.polarity import all_alike, may_be_reversed, odd_one

WINDOW_CYCLES = 0.75  # after the trigger; later, the coil and the CTs' angle errors take over
LEAST_CURRENT_A = 0.05
CLEAR_RATIO = 3  # of the change to what was changing in the cycle before


@dataclass(frozen=True, slots=True)
class _Transient:
    window: Floats
    """U0 and the currents, less their values a cycle earlier."""
    currents: Floats
    clear: Flags
    """The columns whose change stands out."""


class TransientPolarity:
    """Names the feeder whose transient is the largest, and opposite to the others."""

    stage: Stage = "transient"

    def __init__(self, network: Network) -> None:
        self._network = network
        self._transient: _Transient | None = None

    def select(self, view: View) -> Verdict | None:
        change = watch(view, self._network, least_feeders=2)
        if isinstance(change, Verdict):
            return change
        self._transient = self._transient or _measure(view, self._network)  # while there is time to spare
        if change is None or self._transient is None:
            return None
        return self._judge(view, change, self._transient)

    def _judge(self, view: View, change: Change, transient: _Transient) -> Verdict:
        currents = transient.currents * change.feeders
        figures = {"transient_a": only(currents, change.feeders)}
        largest = int(np.abs(currents).argmax())
        if abs(currents[largest]) < LEAST_CURRENT_A or not (
            transient.clear[0] and transient.clear[1 + largest]
        ):
            return abstain("the transient does not stand out from what came before", figures)
        if not (change.collapsed or change.driven):
            return abstain("a small or passing change, as from switching", figures)
        feeder = odd_one(currents, view.known)
        if feeder is not None and currents[feeder] < 0:
            return Verdict((Finding(feeder),), "the largest transient, opposite to the others", figures)
        if not view.known and all_alike(currents, +1) and change.rose_from_rest and change.driven:
            if may_be_reversed(currents, transient.window[:, 1:], self._network.earthing == "isolated"):
                return abstain("a bus fault, or a reversed CT on the largest feeder", figures)
            return Verdict((Finding(None),), "all transients have a healthy polarity", figures)
        return abstain("no new feeder is both the largest and opposite to the others", figures)


def _measure(view: View, network: Network) -> _Transient | None:
    period = network.rate_hz / view.frequency_hz
    count = round((LATE_TRIGGER_CYCLES + WINDOW_CYCLES) * period)
    end = (view.trigger or 0) + round(WINDOW_CYCLES * period)
    if end > len(view.u0):
        return None
    start = end - 2 * count - math.ceil(period) - 1
    rows = cycle_change(np.column_stack([view.u0[start:end], view.currents[start:end]]), period, 2 * count)
    quiet, loud = (rows * rows).reshape(2, count, -1).sum(axis=1)
    return _Transient(rows[count:], _signed_currents(rows[count:]), loud > CLEAR_RATIO**2 * quiet)


def _signed_currents(window: Floats) -> Floats:
    """Each feeder's rms current along the change of U0, negative where the feeder is its source.

    The falling weight makes this the mean of the energy that a feeder has taken in, which is
    positive for a healthy one at any frequency, with any earthing and wherever the window ends.
    """
    reference = window[:, 0] * np.arange(len(window), 0, -1)
    scale = math.sqrt(len(window) * float(reference @ reference)) or 1.0
    return reference @ window[:, 1:] / scale
