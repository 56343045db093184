"""The steady-state method of Wang et al. (2024): the faulty feeder sends active power to the bus.

Only the best feeder of a round is named. Beyond the paper, it abstains while U0 rings down or restrikes,
and where the CTs' errors could decide. It never answers "none of these", because a bus fault and a faulty
feeder with a poor CT look alike to it. Its margins are given even when it abstains, as they order the wheel
cut.
"""

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.core.measuring.phasor import phasor
from relay.core.plugin import Finding, Network, Stage, Verdict, View
from relay.selectors.change import abstain, is_power_frequency, only, undisturbed
from relay.selectors.polarity import dominates
from settings import methods

CYCLES = 6
STEADY_CHANGE = 0.05  # between the halves of the window; a ring-down loses at least 9 %
LEAST_U0_WITH_RESISTOR_PERCENT = 1
CT_ERROR_DEG = 15  # the most that a CT turns a current of I0_set
WRAP_DEG = 270 + CT_ERROR_DEG  # beyond this a current lags U0 and takes power in, like a healthy one
LEAD_DEG = 2  # over the next feeder; closer than this, the CTs decide and not the fault
LONE_MARGIN_DEG = 5  # with no other feeder to compare
LEAST_LOSS_SHARE = 0.01  # of the other feeders' current: their losses, which the faulty one supplies
LEAST_ANGLE_WITHOUT_COIL_DEG = 120


def phi_set_deg(settings: methods.ActivePowerSettings, u0_percent: float) -> float:
    """φ_set at this U0, in per cent of the rated voltage to earth."""
    damped = settings.adaptive and u0_percent <= settings.damped_below_percent
    return settings.damped_angle_deg if damped else settings.angle_deg


class ActivePower:
    """Names the feeder whose steady 3I0 leads U0 by more than φ_set."""

    stage: Stage = "steady"

    def __init__(self, network: Network) -> None:
        self._network = network
        self._settings = network.protection.active_power
        self._measured: tuple[Phasors, Floats, dict[str, Floats], int] | None = None

    def select(self, view: View) -> Verdict | None:
        """Measures in one call and judges in the next, to keep each short."""
        if self._measured is None:
            return self._measure(view)
        currents, margins, figures, span = self._measured
        measurable = undisturbed(view, span) & (figures["current_a"] >= self._settings.min_current_a)
        measurable[list(view.known)] = False
        return self._best(currents, margins, measurable, figures)

    def _measure(self, view: View) -> Verdict | None:
        network = self._network
        period = round(network.rate_hz / view.frequency_hz, 2)
        span = CYCLES * round(period)
        if len(view.u0) < span:
            return None
        rows = np.column_stack([view.u0[-span:], view.currents[-span:]])
        side_by_side = rows.reshape(CYCLES, round(period), -1).swapaxes(0, 1).reshape(round(period), -1)
        phasors = phasor(side_by_side, network.rate_hz, view.frequency_hz).reshape(CYCLES, -1)
        levels = np.abs(phasors[:, 0])
        u0_percent = 100 * float(levels.sum()) / CYCLES / network.phase_v
        # Each cycle is referred to its own U0, so that an error of the frequency does not matter.
        currents = phasors[:, 0].conj() @ phasors[:, 1:] / (levels.sum() or 1.0) * view.usable
        angles = np.angle(currents, deg=True) % 360
        margins = np.where(angles > WRAP_DEG, angles - 360, angles) - phi_set_deg(self._settings, u0_percent)
        figures = {
            "margin_deg": only(margins, view.usable),
            "angle_deg": only(angles, view.usable),
            "current_a": only(np.abs(currents), view.usable),
        }
        if obstacle := self._unfit_voltage(rows[:, 0], levels, u0_percent):
            return abstain(obstacle, figures)
        self._measured = currents, margins, figures, span + round(period)
        return None

    def _unfit_voltage(self, u0: Floats, levels: Floats, u0_percent: float) -> str | None:
        least_percent = self._network.protection.u0_return_percent
        if self._network.earthing == "resistor":
            least_percent = min(least_percent, LEAST_U0_WITH_RESISTOR_PERCENT)
        if u0_percent < least_percent:
            return "U0 is too low to tell a fault from asymmetry"
        older, newer = levels.reshape(2, -1).sum(axis=1).tolist()
        if abs(newer - older) > STEADY_CHANGE * older:
            return "U0 is not steady"
        if not is_power_frequency(u0 - u0.sum() / len(u0), (older + newer) / CYCLES):
            return "U0 is not a steady power-frequency voltage"
        return None

    def _best(
        self, currents: Phasors, margins: Floats, measurable: Flags, figures: dict[str, Floats]
    ) -> Verdict:
        if not measurable.any():
            return abstain("no current reaches I0_set", figures)
        sizes, angles = np.abs(currents), figures["angle_deg"]
        supplies = (-currents.real >= LEAST_LOSS_SHARE * (sizes.sum() - sizes)) | (angles > 180)
        passing = measurable & supplies & (margins > 0)
        if not passing.any():
            return abstain("no feeder leads U0 by more than φ_set and supplies the losses", figures)
        best = int(np.where(passing, margins, -np.inf).argmax())
        others = measurable.copy()
        others[best] = False
        if others.any():
            clear = not (np.abs(margins[others] - margins[best]) < LEAD_DEG).any()
        else:
            clear = margins[best] >= LONE_MARGIN_DEG
        if not clear:
            return abstain("the best angle is within the error of a CT", figures)
        if doubt := self._doubt(best, sizes, angles, others):
            return abstain(doubt, figures)
        return Verdict(
            (Finding(best),), f"I0 leads U0 by {angles[best]:.1f}°, the most beyond φ_set", figures
        )

    def _doubt(self, best: int, sizes: Floats, angles: Floats, others: Flags) -> str | None:
        if self._network.earthing != "resonant":
            if angles[best] < LEAST_ANGLE_WITHOUT_COIL_DEG or not dominates(sizes, best):
                return "without a coil, the faulty feeder would carry all the others' current"
            rivals = others & (angles > LEAST_ANGLE_WITHOUT_COIL_DEG) & (sizes > 0.9 * sizes[best])
        elif angles[best] > 270 - CT_ERROR_DEG:  # a healthy feeder's mirror image
            rivals = others & (angles > 90)
        else:
            return None
        return "another feeder may be the faulty one, and this CT reversed" if rivals.any() else None
