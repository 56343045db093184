"""How much of each current no passive circuit could have drawn: i = B·du/dt + G·u + Γ·∫u, with B, G, Γ ≥ 0."""

import math
from functools import cached_property

import numpy as np

from relay.core.block import Floats, Phasors

# Which of the capacitor, the resistor and the coil each circuit has.
_CIRCUITS = np.array([(1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, 1)], float)
_WITHOUT_COIL = slice(3)
# The small surplus on the diagonal is for a steady sinusoid, which cannot tell a capacitor from a negative coil.
_PAIRS = _CIRCUITS[:, :, None] * _CIRCUITS[:, None, :] * (1 + 1e-5 * np.eye(3))
_LEAST = 1e-9
_REGULAR = _LEAST * np.eye(3)
_ADMITTANCES = np.array([1j, 1, -1j])


class PassiveFit:
    """One value for each current, rms over a window. What few looks need is worked out when it is asked for."""

    def __init__(self, rows: Floats) -> None:
        """Least squares without negative parts. `rows` has the three voltages, and then the currents."""
        self._rows = rows
        moments = rows.T.dot(rows) / len(rows)
        gram, self._products, self._squares = moments[:3, :3], moments[:3, 3:], moments.diagonal()[3:]
        self._amounts = np.linalg.inv(gram * _PAIRS + _REGULAR) * _CIRCUITS[:, None] @ self._products
        self._explained = np.vecdot(self._amounts.mT, self._products.T)
        self._allowed = self._explained * (self._amounts.min(axis=1) >= 0)
        (slope, _, cross), (_, level, _), (_, _, flux) = gram.tolist()
        self._slope, self._level = slope + _LEAST, level + _LEAST
        self.current_a: Floats = np.sqrt(self._squares)
        self.suddenness = min(1, 3 * math.sqrt(abs(self._slope + 2 * cross + flux + _LEAST) / self._slope))
        """From 0 for a steady U0 to 1 for one that jumps, and so makes the lines ring."""
        self.beyond_coil_a = self._beyond(self._allowed.max(axis=0))
        """What the best passive circuit leaves."""

    @cached_property
    def beyond_line_a(self) -> Floats:
        """And the best without a coil."""
        return self._beyond(self._allowed[_WITHOUT_COIL].max(axis=0))

    @property
    def beyond_mirror_a(self) -> Floats:
        """And a capacitor behind a reversed CT."""
        return self._beyond(np.minimum(self._products[0], 0) ** 2 / self._slope)

    @cached_property
    def stepped_a(self) -> Floats:
        """And any one circuit, passive or not."""
        return self._beyond(self._explained[-1])

    @cached_property
    def left(self) -> Floats:
        """The rows of that last misfit."""
        return np.asarray(self._rows[:, 3:] - self._rows[:, :3] @ self._amounts[-1])

    @property
    def given_a(self) -> Floats:
        """The power given to the network, over U0."""
        return np.asarray(self._products[1] / -math.sqrt(self._level))

    @cached_property
    def parts(self) -> Floats:
        """B, G and Γ of the best passive circuit, in three columns."""
        best = self._allowed.argmax(axis=0)
        return np.asarray(np.maximum(self._amounts[best, :, np.arange(len(best))], 0))

    @property
    def admittances(self) -> Phasors:
        """G + jB of the best circuit, passive or not."""
        return np.asarray(_ADMITTANCES.dot(self._amounts[-1]))

    def _beyond(self, explained: Floats) -> Floats:
        return np.asarray(np.sqrt(np.abs(self._squares - explained)))
