"""The method of Chen et al. (2021): phase, feeder and section from what rises and what drops.

Two cycles before the fault are compared with two steady ones after it. The paper's current rule assumes
earthed star loads. Behind delta loads a healthy feeder loses charging current in the faulty phase, and its
lagging load current rises. So each answer is checked against what that phase carries beyond the other two,
and is withheld when they disagree. The phase rule can err at high resistance, where the faulty phase barely
drops. It abstains on a second fault.
"""

import cmath
import math

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.core.events import Phase
from relay.core.plugin import Finding, Network, Stage, Verdict, View
from relay.selectors.change import (
    BASELINE_CYCLES,
    LATE_TRIGGER_CYCLES,
    WATCHED_CYCLES,
    abstain,
    phasor_at,
    undisturbed,
)

PATIENCE_CYCLES = 20
STEADY_CHANGE = 0.025  # of the change of U0, from one cycle to the next; a ring-down loses 3 % or more
LEAST_U0_PU = 0.0005  # earthed loads hold U0 down: the paper's 1500 Ω moves it by 0.09 %
LEAST_RISE_A = 0.2
LEAD_RATIO = 1.5  # over the next feeder's rise
# Fault current is what one phase carries beyond the other two. Less than this share of the most
# that any CT sees has not passed through a CT.
PASSED_SHARE = 0.5
BUS_SHARE = 0.05  # of the change common to the three phases: no more is unequal on a healthy feeder
LINE_VOLTAGE_SHARE = 0.75  # of the change of U0; dips and short circuits move the line voltages more
_PHASES: tuple[Phase, ...] = ("A", "B", "C")


def faulty_phase(delta_u: Floats, delta_theta: Floats) -> int | None:
    """The only phase that dropped or, of two, the one whose ΔU·Δθ has the odd sign."""
    dropped = delta_u < 0
    if dropped.sum() == 1:
        return int(dropped.argmax())
    positive = delta_u * delta_theta > 0
    odd = positive if positive.sum() == 1 else ~positive
    return int(odd.argmax()) if dropped.sum() == 2 and (odd & dropped).sum() == odd.sum() == 1 else None


def faulty_feeder(delta_i: Floats) -> int | None:
    """The feeder whose current in the faulty phase rose clearly the most."""
    best = int(delta_i.argmax())
    rival = np.delete(delta_i, best).max(initial=0)
    return best if delta_i[best] >= max(LEAST_RISE_A, LEAD_RATIO * rival) else None


def last_upstream(delta_i: Floats) -> int:
    """Of one feeder's CTs from the bus outwards, the last before the first whose current did not rise."""
    return int(np.append(delta_i[1:] > 0, False).argmin())


class FaultDistortion:
    """Names the phase whose voltage dropped, and the feeder and section whose current in it rose."""

    stage: Stage = "transient"

    def __init__(self, network: Network) -> None:
        self._network = network
        counts = np.array([len(cts) for cts in network.phase_cts], np.int64)
        self._fitted = counts > 0
        self._heads = 1 + np.cumsum(counts) - counts
        """The row of each feeder's first CT in the phasors."""
        self._before: Phasors | None = None
        self._after: Phasors | None = None

    def select(self, view: View) -> Verdict | None:
        """Takes the phasors before the fault, waits for a steady U0, takes them again, then judges."""
        period = self._network.rate_hz / view.frequency_hz
        if view.phases is None:
            return abstain("it needs the phase voltages")
        if view.trigger is None or view.trigger < BASELINE_CYCLES * period:
            return abstain("there are no samples from before the fault")
        if view.known:
            return abstain("it assumes a single fault")
        now, then = len(view.u0), view.trigger - round(LATE_TRIGGER_CYCLES * period)
        if self._before is None:
            self._before = self._phasors(view, view.phases, then)
        elif self._after is not None:
            return self._locate(self._before, self._after, undisturbed(view, now - then), view.usable)
        elif now - view.trigger >= WATCHED_CYCLES * period:
            before, earlier, last = (
                complex(phasor_at(view.u0, row, self._network.rate_hz, view.frequency_hz))
                for row in (then, now - round(period), now)
            )
            if abs(last - before) < LEAST_U0_PU * self._network.phase_v or abs(last) < 2 * abs(before):
                return abstain("U0 has not risen from a quiet level")
            if abs(last - earlier) <= STEADY_CHANGE * abs(last - before):
                self._after = self._phasors(view, view.phases, now)
            elif now - view.trigger > PATIENCE_CYCLES * period:
                return abstain("U0 does not become steady")
        return None

    def _locate(self, before: Phasors, after: Phasors, judged: Flags, usable: Flags) -> Verdict:
        changes = after - before
        common = changes.sum(axis=1) / 3
        unequal = 1.5 * np.abs(changes - common[:, None])
        if unequal[0].max() > LINE_VOLTAGE_SHARE * abs(common[0]):
            return abstain("the line voltages have changed, which an earth fault leaves alone")
        rises = np.abs(after) - np.abs(before)
        phase = faulty_phase(rises[0], np.angle(after[0] * before[0].conj()))
        if phase is None:
            return abstain("no phase's voltage has changed as a faulty one's does")
        name = _PHASES[phase]
        feeders = np.flatnonzero(self._fitted & judged)
        if not len(feeders):
            return abstain(f"the voltages point to phase {name}; the feeder needs phase CTs")
        heads = self._heads[feeders]
        rise, own = rises[heads, phase], unequal[heads, phase]
        figures = {key: np.full(len(judged), np.nan) for key in ("rise_a", "unequal_a")}
        figures["rise_a"][feeders], figures["unequal_a"][feeders] = rise, own
        healthy = own < BUS_SHARE * np.abs(common[heads])
        best = faulty_feeder(rise)
        if best is not None and not healthy[best] and own[best] >= max(unequal[heads].max(), rise[best] / 2):
            feeder = int(feeders[best])
            finding = Finding(feeder, name, section=self._section(feeder, rises[:, phase], unequal[:, phase]))
            return Verdict((finding,), f"its current in phase {name} rose the most", figures)
        if len(feeders) == usable.sum() and rise.max() < 0 and healthy.all():
            return Verdict((Finding(None, name),), f"every current in phase {name} dropped", figures)
        return abstain(f"the voltages point to phase {name}; no feeder alone shows its rise", figures)

    def _phasors(self, view: View, phases: Floats, end: int) -> Phasors:
        """Means of the two cycles before a row: the voltages, then a row for each CT.

        Angles are against the positive sequence, which an earth fault does not turn.
        """
        cycle = round(self._network.rate_hz / view.frequency_hz)
        start = end - 2 * cycle - 1
        rows = np.hstack([phases[start:end], view.phase_currents[start:end]])
        one, other = (
            phasor_at(rows, row, self._network.rate_hz, view.frequency_hz) for row in (cycle + 1, len(rows))
        )
        mean = (one + other).reshape(-1, 3) / 2
        a, b, c = mean[0].tolist()
        turn = cmath.rect(1, 2 * math.pi / 3)
        supply = max(a + turn * b + turn**2 * c, a + turn**2 * b + turn * c, key=abs)
        return mean * cmath.rect(1, -cmath.phase(supply))

    def _section(self, feeder: int, rise: Floats, unequal: Floats) -> str | None:
        names = self._network.phase_cts[feeder]
        own = slice(self._heads[feeder], self._heads[feeder] + len(names))
        last = last_upstream(rise[own])
        passed = unequal[own] >= PASSED_SHARE * unequal[own].max()
        if not passed[: last + 1].all() or passed[last + 1 :].any():
            return None
        return f"{names[last]} to {names[last + 1]}" if last + 1 < len(names) else f"beyond {names[last]}"
