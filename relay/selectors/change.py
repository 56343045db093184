"""What the transient methods share: a sudden change seen against the cycles before it.

The papers rely on a 15 % start to keep switching away. Behind a sensitive start that is not enough, so a
change is watched for three cycles, and counts only if something still drives it by then.
"""

import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.core.measuring.phasor import phasor
from relay.core.plugin import Network, Verdict, View

WATCHED_CYCLES = 3  # long enough for a switching pulse to end and its breaker to report
BASELINE_CYCLES = 2.6  # two cycles to compare, clear of a trigger that came a little late
LATE_TRIGGER_CYCLES = 0.25
LEAST_DRIVEN_PU = 0.05  # more than a feeder's asymmetry builds up in the watched cycles
DRIVEN_SHARE = 0.98  # of the level a cycle earlier; a ring-down loses at least 3 % a cycle
COLLAPSE_PU = 0.6  # of the rated peak; staggered poles move U0 by less
LEAST_OPENED_A = 0.2  # above the noise of an open feeder's CT
FUNDAMENTAL_SHARE = 0.9  # ferroresonance and trapped charge are not at power frequency


def abstain(reason: str, figures: dict[str, Floats] | None = None) -> Verdict:
    return Verdict((), reason, figures or {})


def only(values: Floats, feeders: Flags) -> Floats:
    """A figure with NaN for the other feeders."""
    return np.where(feeders, values, np.nan)


def undisturbed(view: View, samples: float) -> Flags:
    """The usable feeders that were closed and measured throughout the last `samples`."""
    feeders = view.usable
    for counts in (view.measured_for, view.closed_for):
        if counts is not None:
            feeders = feeders & (counts >= samples)
    return feeders


def phasor_at(rows: Floats, end: int, rate_hz: float, frequency_hz: float) -> Phasors:
    """The phasors of the cycle before row `end`, turned so that a steady signal gives the same at any row."""
    angle = 2 * math.pi * frequency_hz / rate_hz * end
    return phasor(rows[:end], rate_hz, frequency_hz) * complex(math.cos(angle), -math.sin(angle))


def is_power_frequency(u0: Floats, level_v: float) -> bool:
    """Whether a fundamental of `level_v` rms is nearly all there is in these samples."""
    return level_v**2 * len(u0) >= FUNDAMENTAL_SHARE**2 * float(u0 @ u0)


@dataclass(frozen=True, slots=True)
class Change:
    """The baseline and the watched cycles of one trigger."""

    network: Network
    period: float
    rows: Floats
    """U0, then the feeders' currents."""
    trigger: int
    feeders: Flags
    """Those that can be judged."""
    before: Phasors
    earlier: Phasors
    last: Phasors
    """Phasors of the columns: before the trigger, and in the last two watched cycles."""

    @property
    def rose_from_rest(self) -> bool:
        """U0 rose past U0_set to a power-frequency voltage, as in a fault of the bus.

        Below that, switching that tunes the coil closer to resonance looks the same.
        """
        level_v = abs(self.last[0])
        start_v = self.network.protection.u0_start_percent / 100 * self.network.phase_v
        rose = abs(self.before[0]) < min(level_v / 2, start_v)
        high = level_v >= start_v or self.network.earthing == "resistor"
        return rose and high and is_power_frequency(self.rows[-round(self.period) :, 0], level_v)

    @property
    def collapsed(self) -> bool:
        """U0 went as far as only a phase falling to earth takes it."""
        peak_v = float(np.abs(self.rows[self.trigger :, 0]).max())
        return peak_v >= COLLAPSE_PU * math.sqrt(2) * self.network.phase_v

    @property
    def driven(self) -> bool:
        """Something still drives the change at the end of the watched cycles."""
        change = np.abs(self.last - self.before)
        rings = self.network.earthing == "resonant"
        if change[0] < (DRIVEN_SHARE if rings else 0.5) * abs(self.earlier[0] - self.before[0]):
            return False
        if change[0] >= LEAST_DRIVEN_PU * self.network.phase_v:
            return True
        # A neutral resistor or an earlier fault holds U0 down, and the current tells instead.
        held = self.network.earthing == "resistor" or abs(self.before[0]) > self.network.phase_v / 2
        least_a = 2 * self.network.protection.active_power.min_current_a
        return bool(held and change[1:][self.feeders].max() >= least_a)


def watch(view: View, network: Network, least_feeders: int) -> Change | Verdict | None:
    """The change once its cycles are in, None until then, or the reason why it cannot be judged."""
    period = network.rate_hz / view.frequency_hz
    baseline = math.ceil(BASELINE_CYCLES * period)
    if view.trigger is None or view.trigger < baseline:
        return abstain("there are no samples from before the fault")
    start, end = view.trigger - baseline, view.trigger + round(WATCHED_CYCLES * period)
    if end > len(view.u0):
        return None
    feeders = undisturbed(view, len(view.u0) - start)
    if (feeders != view.usable).any():
        return abstain("a feeder has just been closed, or its samples were lost")
    if feeders.sum() < least_feeders:
        return abstain(f"it needs {least_feeders} feeders to compare")
    rows = np.column_stack([view.u0[start:end], view.currents[start:end]])
    ends = (baseline - round(LATE_TRIGGER_CYCLES * period), len(rows) - round(period), len(rows))
    before, earlier, last = (phasor_at(rows, row, network.rate_hz, view.frequency_hz) for row in ends)
    if abs(last[0]) < abs(before[0]) and (np.abs(before[1:][~feeders]) >= LEAST_OPENED_A).any():
        return abstain("U0 falls because a feeder has been opened")
    return Change(network, period, rows, baseline, feeders, before, earlier, last)
