"""The circuit with its switches in one position, as matrices that take its state forward in time.

With the sources among the states, z(t + h) = exp(A·h)·z(t). Squaring that matrix gives a ladder of longer
strides: the long ones fill many steps at once, the short ones find a switching instant.
"""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array

from sim_ied.engine.circuit import Floats

STEP_LEVEL = 5
STEP = 1 << STEP_LEVEL
"""Ticks in a step. Outputs are taken at every step, and switching instants are found to one tick."""

_LAPACK_BLOCK = 64  # columns of work space, without which it inverts one column at a time

# exp(x) is taken as a polynomial in w = 1 / (1 - γx): Nørsett's restricted Padé approximant of order 4.
# It needs no scaling however stiff the circuit is, since it sends what is far faster than a tick to zero.
_GAMMA = 0.5728160624821349
_POWERS = np.linalg.solve(
    [[math.comb(power + n - 1, n) * _GAMMA**n for power in range(1, 5)] for n in range(4)],
    [1 / math.factorial(n) for n in range(4)],
)


class Topology:
    """Solves E·z' = M·z for rows of states."""

    def __init__(self, storage: csc_array, system: Floats, outputs: Floats, tick_s: float) -> None:
        self.outputs = outputs
        self.steps_taken = 0
        # E is sparse, so inverting and multiplying takes half as long as solving for its columns.
        factors, pivots, _ = lapack.dgetrf(-_GAMMA * tick_s * system + storage, overwrite_a=True)
        inverse, _ = lapack.dgetri(factors, pivots, _LAPACK_BLOCK * len(system), overwrite_lu=True)
        w = _flushed(storage.T @ inverse.T)
        square = _flushed(w @ w)
        first, second, third, fourth = _POWERS
        self._ladder = [_flushed(first * w + second * square + square @ (third * w + fourth * square))]
        self._ahead: dict[tuple[int, int, bytes | None], Floats] = {}

    def stride(self, level: int) -> Floats:
        """Takes a row of states 2**level ticks on."""
        while level >= len(self._ladder):
            self._ladder.append(_flushed(self._ladder[-1] @ self._ladder[-1]))
        return self._ladder[level]

    def after(self, z: Floats, ticks: int) -> Floats:
        for level in range(ticks.bit_length()):
            if ticks >> level & 1:
                z = z.dot(self.stride(level))
        return z

    def walk(self, z: Floats, count: int, level: int) -> Floats:
        """`count` rows of states, a stride apart, of which the first is `z`."""
        rows = np.empty((count, len(z)))
        rows[0] = z
        if count > 1:
            stride = self.stride(level)
            for row in rows[1:]:
                z = z.dot(stride, out=row)
        return rows

    def ahead(self, count: int, level: int, columns: Floats | None = None) -> Floats:
        """Gives the outputs, or these signals, after each of the next 2**n strides, side by side."""
        key = count, level, None if columns is None else columns.tobytes()
        if key not in self._ahead:
            rows = (self.outputs if columns is None else columns).T @ self.stride(level).T
            for doubling in range(count.bit_length() - 1):
                rows = np.concatenate([rows, rows @ self.stride(level + doubling).T])
            self._ahead[key] = rows.T
        return self._ahead[key]


def _flushed(matrix: Floats) -> Floats:
    """Without the entries that would underflow in a product, which slows the processor severalfold."""
    matrix += 1e-40  # rounds away whatever is below 1e-56
    matrix -= 1e-40
    return matrix
