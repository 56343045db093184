"""Judges whether a network's voltages can be trusted, and corrects the wiring errors that they reveal.

An earth fault leaves the line voltages alone. So while those are balanced and at their rated value the
three phase channels prove one another, and their sum is the standard for the residual channel.
"""

import cmath
import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Literal

from relay.core.knowledge.facts import Figure
from relay.core.measuring.wiring import Wiring
from relay.core.shared_state import SharedState

Condition = Literal["sound", "lost", "dead", "unbalanced", "contradictory"]

DEAD_BELOW_PU = 0.4
# A blown fuse gives as much negative sequence as U0, so this lies below the usual U0 start and above
# what a resistor-earthed fault causes.
UNBALANCED_ABOVE_PU = 0.12
CONTRADICTION_ABOVE_PU = 0.1
LEAST_AGREEMENT = 0.3
SIGN_SHOWS_PU = 0.003  # a change of U0 that is clear of the VTs' noise
RATIO_SHOWS_PU = 0.02  # and one that is clear of their errors
STANDING_RATIO_SHOWS_PU = 0.08  # a standing U0 also holds the phase VTs' differences, of up to 2 %
RATIO_TOLERANCE = 0.25  # √3, the smallest usual mistake, is well beyond this
HIGHEST_RATIO = 4  # above this the phase voltages may simply lack the zero sequence
CHANGE_STEPS = 8
PHASE_ERROR_STEPS = 3
PHASE_ERROR_FITS_PU = 0.03
_TURN = cmath.exp(2j * math.pi / 3)


def sequences(a: complex, b: complex, c: complex) -> tuple[complex, complex]:
    """The components that turn forwards and backwards."""
    return (a + _TURN * b + _TURN**2 * c) / 3, (a + _TURN**2 * b + _TURN * c) / 3


class VoltageSupervision:
    """VT supervision for a network with phase voltages."""

    def __init__(self, wiring: Wiring, shared: SharedState) -> None:
        self.source = 0j
        """The stronger sequence component: either phase order is accepted."""
        self.cross_country = False
        """The line voltages are unbalanced by two earth faults, not by the VTs."""
        self.corrections = 0
        """How often the wiring has been corrected. What was worked out from the samples before is void."""
        self._wiring = wiring
        self._shared = shared
        self._phase_v = wiring.network.phase_v
        self._earlier: deque[tuple[complex, complex, complex]] = deque(maxlen=CHANGE_STEPS)
        self._residual_proven = self._was_balanced = False
        self._backwards: bool | None = None
        self._unbalanced_steps = 0
        if known := shared.knowledge.sections[wiring.source.name].residual_ratio:
            self._distrust_residual(known)

    def judge(
        self, residual: complex, phases: Sequence[complex], explained: Callable[[bool], bool]
    ) -> Condition:
        """`explained` says whether a cross-country fault flows, given whether one did in the step before."""
        forward, backward = sequences(*phases)
        backwards = abs(backward) > abs(forward)
        weak, self.source = (forward, backward) if backwards else (backward, forward)
        dead = abs(self.source) < DEAD_BELOW_PU * self._phase_v
        if dead or abs(weak) > UNBALANCED_ABOVE_PU * self._phase_v:
            self._earlier.clear()
            self.cross_country = explained(self.cross_country)
            if not (self._was_balanced or self.cross_country):
                self._look_for_wrong_phase(residual, phases)
            return "sound" if self.cross_country else "dead" if dead else "unbalanced"
        self._was_balanced, self.cross_country = True, False
        if backwards != self._backwards:
            self._report_order(backwards)
        summed = sum(phases) / 3
        if self._wiring.source.residual_voltage:
            self._check_residual(residual, summed, weak)
        larger = max(abs(summed), abs(residual))
        if self._wiring.u0_from_phases or larger <= CONTRADICTION_ABOVE_PU * self._phase_v:
            return "sound"
        agreement = (summed * residual.conjugate()).real / larger**2
        return "sound" if agreement >= LEAST_AGREEMENT else "contradictory"

    def _report_order(self, backwards: bool) -> None:
        self._backwards = backwards
        bus = self._wiring.source
        if backwards:
            a, b, c = (channel.channel for channel in bus.phase_voltages or ())
            text = (
                f"The voltages turn in the order {a}, {c}, {b}: two of them are swapped, or the network turns"
                " that way. Protection carries on, and names a phase by its channel."
            )
            self._shared.events.raise_alarm(bus.name, "phase_order", "", text)
        else:
            self._shared.events.clear_alarm(bus.name, "phase_order", "")

    def _check_residual(self, residual: complex, summed: complex, weak: complex) -> None:
        """Compare the changes, which are free of the VTs' standing errors, or else a high standing U0."""
        scale = 1 / self.source
        now = residual * scale, summed * scale, weak * scale
        self._earlier.append(now)
        then = self._earlier[0]
        if abs(now[1]) >= STANDING_RATIO_SHOWS_PU:
            then = 0j, 0j, 0j
        level_pu = abs(now[1] - then[1])
        # An error in one phase channel moves the sum and the weak sequence alike.
        if level_pu < SIGN_SHOWS_PU or abs(now[2] - then[2]) > level_pu / 2:
            return
        ratio = (now[0] - then[0]) / (now[1] - then[1])
        wiring, real = self._wiring, abs(ratio.imag) <= RATIO_TOLERANCE * max(abs(ratio), RATIO_TOLERANCE)
        if level_pu < RATIO_SHOWS_PU:
            # Before any selector can answer. The alarm waits for a U0 that leaves no doubt.
            if real and ratio.real < -0.5 and not (self._residual_proven or wiring.u0_from_phases):
                self._take_u0_from(phases=True)
        elif abs(ratio - 1) <= RATIO_TOLERANCE:
            self._trust_residual()
        elif real and abs(ratio) <= HIGHEST_RATIO:
            known = self._shared.knowledge.sections[wiring.source.name].residual_ratio
            self._distrust_residual(known or Figure(ratio.real, self._shared.origin("a rise of U0")))

    def _trust_residual(self) -> None:
        self._residual_proven = True
        if self._wiring.u0_from_phases:
            self._take_u0_from(phases=False)
            self._shared.knowledge.update_section(self._wiring.source.name, residual_ratio=None)
            if channel := self._wiring.source.residual_voltage:
                self._shared.events.clear_alarm(self._wiring.source.name, "vt_wiring", channel.channel)

    def _distrust_residual(self, ratio: Figure) -> None:
        bus = self._wiring.source
        if not self._wiring.u0_from_phases:
            self._take_u0_from(phases=True)
        if (
            bus.residual_voltage
            and (bus.name, "vt_wiring", bus.residual_voltage.channel) not in self._shared.events.alarms
        ):
            self._shared.knowledge.update_section(bus.name, residual_ratio=ratio)
            self._report(bus.residual_voltage.channel, ratio.value, "the sum of the phase voltages")

    def _take_u0_from(self, phases: bool) -> None:
        self._wiring.take_u0_from(phases)
        self.corrections += 1

    def _look_for_wrong_phase(self, residual: complex, phases: Sequence[complex]) -> None:
        """Unbalanced from the first sample on: one channel may be reversed or wrongly scaled."""
        self._unbalanced_steps += 1
        bus = self._wiring.source
        if self._unbalanced_steps < PHASE_ERROR_STEPS or not bus.phase_voltages:
            return
        for phase, read in enumerate(phases):
            others = sum(phases) - read
            # Without a residual channel a low reading may be a blown fuse, so only a reversal is certain.
            true = 3 * residual - others if bus.residual_voltage else -read
            weak, strong = sorted(
                map(abs, sequences(*(true if i == phase else v for i, v in enumerate(phases))))
            )
            balanced = (
                weak <= PHASE_ERROR_FITS_PU * self._phase_v
                and strong >= (1 - RATIO_TOLERANCE) * self._phase_v
            )
            ratio = read / true if balanced and true else 0j
            # A blown fuse leaves a low reading too, which comes and goes with the VT's burden.
            if (ratio.real < -RATIO_TOLERANCE or ratio.real > 1) and abs(
                ratio.imag
            ) <= PHASE_ERROR_FITS_PU * abs(ratio):
                self._wiring.scale_phase(phase, 1 / ratio.real)
                self._report(bus.phase_voltages[phase].channel, ratio.real, "a corrected value")
                return

    def _report(self, channel: str, ratio: float, instead: str) -> None:
        errors = ["is reversed"] if ratio < -RATIO_TOLERANCE / 2 else []
        if abs(ratio) <= RATIO_TOLERANCE / 2:
            errors.append("is dead, or scaled far too low")
        elif abs(abs(ratio) - 1) > RATIO_TOLERANCE / 2:
            errors.append(f"reads {abs(ratio):.2f} times the true value")
        text = f"The voltage channel {channel} {' and '.join(errors)}. Protection carries on with {instead}."
        self._shared.events.raise_alarm(self._wiring.source.name, "vt_wiring", channel, text)
