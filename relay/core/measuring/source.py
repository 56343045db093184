"""What a source is: how many amperes, at what angle to which phase, how leaky and how linear.

A feeder's current is fitted with its own admittance and, from the onset, a further one from each phase to earth
in turn. A resistance is in phase with its phase's voltage, and adds its own conductance to the feeder's. A
capacitance is 30° or more from every phase, and adds none.

Only the build-up of U0 against a coil tells the source from the feeder's own capacitance. So the fit leans
towards a guess of that, which decides where the samples do not.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Floats
from relay.core.measuring.change import CYCLE, Change

RECENT_CYCLES = 10  # for which an onset stays in the rows
YOUNGEST_CYCLES = 0.8  # of a source that can be fitted
# The share of the current by which a fit may be out, to keep a guess within its spread.
# It is little where a coil lets the samples decide.
FIT_ERROR_WITH_COIL, FIT_ERROR = 0.01, 0.05
BEFORE_CYCLES = 2  # show the admittance that the feeder had
STEADY_CYCLES = 2  # are fitted when the onset is not known
RINGING_CYCLES = 0.6  # after the onset, in which the lines and the load ring
LEAST_FITTED_CYCLES = 1.5  # are left when the ringing is cut out
USUAL_LOSS = 0.05  # G/B of a feeder, with its CT's angle
COIL_RATIO = 5  # how far a coil's susceptance may exceed that of the cable beside it


@dataclass(frozen=True, slots=True)
class Source:
    """A current that has appeared in one feeder."""

    admittance: complex = 0j
    """From `phase` to earth."""
    phase: int = 0
    lost_phase: int = 0
    """The phase on which it is nearest to a capacitance."""
    misfit_percent: float = math.inf
    """The part of it that no linear element draws."""
    leak_percent: float = 0
    """The feeder's conductance, of the source's admittance."""
    own: tuple[float, ...] = (0, 0, 0)
    """The feeder's own B, G and Γ."""
    line_degrees: float = 90
    """How far it is from a capacitance on all three phases, which is what a length of line adds."""

    @property
    def degrees(self) -> float:
        """From its phase's voltage."""
        return abs(float(np.angle(self.admittance, deg=True)))


@dataclass(frozen=True, slots=True)
class Guess:
    """What is believed of a feeder before its source is fitted."""

    susceptance_s: float
    spread_s: float
    builds_up: bool
    """The rows hold the build-up of U0 against a coil."""
    has_coil: bool
    has_source: bool
    """From before this onset."""


def fit_source(change: Change, current: Floats, age: float, guess: Guess) -> Source:
    """`age`: the cycles since the onset, which is infinite if that is not known."""
    count = min(len(current), round(CYCLE * (STEADY_CYCLES if math.isinf(age) else age + BEFORE_CYCLES)))
    ages = age - np.arange(count)[::-1] / CYCLE
    kept = (ages < 0) | (ages > min(RINGING_CYCLES, (age - LEAST_FITTED_CYCLES) / 2))
    gate, source, current = change.switched_on(ages), change.source[-count:], current[-count:] * kept
    neutral = change.neutral[-count:] @ (-1j, 1)
    phases = (source * np.append(change.axes.conj(), 0)[:, None] + neutral) * gate  # and last, all three
    terms = np.empty((4, 9, count))
    terms[:, 0], terms[:, 1] = phases.real, -phases.imag
    terms[:, 2:5] = (change.voltages[-count:] * (1, 1, guess.has_coil)).T
    terms[:, 5:8] = np.array([(neutral * gate).real, source.real, source.imag]) * guess.has_source
    terms[:, 8] = 1
    terms *= kept
    least_s = math.sqrt(2) * np.linalg.norm(current) / np.linalg.norm(source * gate * kept) + 1e-12
    spreads = least_s + guess.spread_s * np.array([1, USUAL_LOSS, COIL_RATIO, 0])
    if guess.builds_up:  # the feeder may be far larger than the others
        spreads[0] += np.linalg.norm(current) / (np.linalg.norm(change.voltages[-count:, 0]) + 1e-9)
    leans = np.zeros(9)
    leans[2:6] = ((FIT_ERROR_WITH_COIL if guess.builds_up else FIT_ERROR) / spreads) ** 2 * (
        current @ current
    )
    grams, products = terms @ terms.mT, terms @ current
    products[:, 2] += leans[2] * guess.susceptance_s
    amounts = np.linalg.solve(grams * (1 + 1e-8 * np.eye(9)) + np.diag(leans + 1e-9), products[..., None])[
        ..., 0
    ]
    admittances = amounts[:, :2] @ (1, 1j)
    angles = np.abs(np.angle(admittances[:3]))
    phase = int(angles.argmin())
    conductance, _, own_b, own_g, own_coil, added_g = amounts[phase, :6].tolist()
    left, drawn = current - amounts[phase] @ terms[phase], amounts[phase, :2] @ terms[phase, :2]
    return Source(
        admittance=complex(admittances[phase]) + 1e-15,
        phase=phase,
        lost_phase=int(np.abs(angles - np.pi / 2).argmin()),
        misfit_percent=100 * math.sqrt(left @ left / (drawn @ drawn + 1e-12)),
        leak_percent=100 * (conductance + own_g + added_g) / (abs(admittances[phase]) + 1e-15),
        own=(own_b, own_g + added_g, own_coil),
        line_degrees=abs(abs(math.degrees(cmath.phase(admittances[3]))) - 90),
    )
