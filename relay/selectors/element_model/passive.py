"""How much of each current no passive circuit could have drawn: i = B·du/dt + G·u + Γ·∫u, with B, G, Γ ≥ 0."""

import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Floats, Phasors

# Which of the capacitor, the resistor and the coil each circuit has.
_CIRCUITS = np.array([(1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, 1)], float)
_WITHOUT_COIL = slice(3)
# The small surplus on the diagonal is for a steady sinusoid, which cannot tell a capacitor from a negative coil.
_PAIRS = _CIRCUITS[:, :, None] * _CIRCUITS[:, None, :] * (1 + 1e-5 * np.eye(3))
_REGULAR = 1e-9 * np.eye(3)


@dataclass(frozen=True, slots=True)
class PassiveFit:
    """One value for each current, rms over a window."""

    current_a: Floats
    beyond_line_a: Floats
    """What the best circuit without a coil leaves."""
    beyond_coil_a: Floats
    """And the best with one."""
    beyond_mirror_a: Floats
    """And a capacitor behind a reversed CT."""
    stepped_a: Floats
    """And any one circuit, passive or not."""
    left: Floats
    """The rows of that last misfit."""
    given_a: Floats
    """The power given to the network, over U0."""
    parts: Floats
    """B, G and Γ of the best passive circuit, in three columns."""
    admittances: Phasors
    """G + jB of the best circuit, passive or not."""
    suddenness: float
    """From 0 for a steady U0 to 1 for one that jumps, and so makes the lines ring."""


def fit_passive(rows: Floats) -> PassiveFit:
    """Least squares without negative parts. `rows` has the three voltages, and then the currents."""
    moments = rows.T @ rows / len(rows)
    gram, products, squares = moments[:3, :3], moments[:3, 3:], moments.diagonal()[3:]
    amounts = np.linalg.inv(gram * _PAIRS + _REGULAR) * _CIRCUITS[:, None] @ products
    explained = (amounts * products).sum(axis=1)
    allowed = explained * (amounts.min(axis=1) >= 0)
    parts = amounts[allowed.argmax(axis=0), :, np.arange(len(squares))].clip(min=0)
    (slope, _, cross), (_, level, _), (_, _, flux) = (gram + _REGULAR).tolist()
    mirrored = np.minimum(products[0], 0) ** 2 / slope
    kept = np.array(
        [0 * squares, allowed[_WITHOUT_COIL].max(axis=0), allowed.max(axis=0), mirrored, explained[-1]]
    )
    current_a, line_a, coil_a, mirror_a, stepped_a = np.sqrt(np.abs(squares - kept))
    left, given_a = rows[:, 3:] - rows[:, :3] @ amounts[-1], -products[1] / math.sqrt(level)
    suddenness = min(1, 3 * math.sqrt(abs(slope + 2 * cross + flux) / slope))
    return PassiveFit(
        current_a,
        line_a,
        coil_a,
        mirror_a,
        stepped_a,
        left,
        given_a,
        parts,
        amounts[-1].T @ (1j, 1, -1j),
        suddenness,
    )
