"""The transient method of Wang et al. (2024): the largest transient current, of the odd polarity.

The transient is each sample minus the one a cycle earlier, so a fault that is already burning cancels. The
paper does not say how a waveform becomes a signed number; here it is the current's component along the
change of U0. Beyond the paper, the change must show in U0 too, because a CT's spill changes a current
alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Flags, Floats
from relay.core.measuring.onset import cycle_change
from relay.core.plugin import Finding, Network, Stage, Verdict, View
from relay.selectors.change import LATE_TRIGGER_CYCLES, LEAST_DRIVEN_PU, Change, abstain, only, watch
from relay.selectors.polarity import all_alike, may_be_reversed, odd_one

WINDOW_CYCLES = 0.75  # after the trigger; later, the coil and the CTs' angle errors take over
LEAST_CURRENT_A = 0.05
CLEAR_RATIO = 3  # of the change to what was changing in the cycle before
COURSE_CYCLES = 1 / 8  # between the samples that predict the next, so that their noise is unrelated
LEAST_RETURNED_SHARE = 0.1  # of a further fault's current; the rest passes its own line and the neutral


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
            # An earlier fault has raised U0 already, so U0 alone cannot show that this current is real.
            # A neutral resistor takes back nearly all of it, and leaves nothing to check.
            further = view.known and self._network.earthing != "resistor"
            if further and not _returns_in_others(currents, feeder):
                return abstain("no other feeder takes the current back, as with a CT's spill", figures)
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
    lag = round(COURSE_CYCLES * period)
    span = 2 * count + 2 * lag
    start = end - span - math.ceil(period) - 1
    rows = cycle_change(np.column_stack([view.u0[start:end], view.currents[start:end]]), period, span)
    if not _stands_out(rows, count)[0]:
        own = _without_earlier_transient(rows, lag, count)
        # A motor's start, which makes spill and a ring's current, also bends U0's course, but only slightly.
        if own[-count:, 0].std() >= LEAST_DRIVEN_PU * network.phase_v:
            rows = own
    return _Transient(rows[-count:], _signed_currents(rows[-count:]), _stands_out(rows, count))


def _stands_out(rows: Floats, count: int) -> Flags:
    """The columns that are far larger in the last `count` rows than in as many before."""
    quiet, loud = (rows[-2 * count :] ** 2).reshape(2, count, -1).sum(axis=1)
    clear: Flags = loud > CLEAR_RATIO**2 * quiet
    return clear


def _without_earlier_transient(rows: Floats, lag: int, quiet: int) -> Floats:
    """Each row less what the rows `lag` and twice `lag` before it predict, as learned from U0's first `quiet` rows.

    An earlier fault's transient is one damped oscillation, which two past values predict in every column alike.
    The network is linear, so what is left still has the polarities of the new change.
    """
    now, past = rows[2 * lag :], np.stack([rows[lag:-lag], rows[: -2 * lag]], axis=-1)
    weights = np.linalg.lstsq(past[:quiet, 0], now[:quiet, 0])[0]
    rest: Floats = now - past @ weights
    return rest


def _returns_in_others(currents: Floats, feeder: int) -> bool:
    own = currents[feeder]
    return bool((own - currents.sum()) / own >= LEAST_RETURNED_SHARE)


def _signed_currents(window: Floats) -> Floats:
    """Each feeder's rms current along the change of U0, negative where the feeder is its source.

    The falling weight makes this the mean of the energy that a feeder has taken in, which is
    positive for a healthy one at any frequency, with any earthing and wherever the window ends.
    """
    reference = window[:, 0] * np.arange(len(window), 0, -1)
    scale = math.sqrt(len(window) * float(reference @ reference)) or 1.0
    return reference @ window[:, 1:] / scale
