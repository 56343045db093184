"""How well each feeder's current fits a healthy feeder: i = B·slope + G·u0, with B ≥ 0 and G small."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from relay.core.block import Flags, Floats

# G/B. Transformer angle errors of 7° make a healthy feeder seem to give power; its losses add the other way.
LEAST_LOSS = -0.12
MOST_LOSS = 0.35
_EDGES = np.array([[1, LEAST_LOSS], [1, MOST_LOSS]])


@dataclass(frozen=True, slots=True)
class PassiveFit:
    """One value a feeder; currents are rms over the window."""

    susceptance_s: Floats
    conductance_s: Floats
    current_a: Floats
    unexplained_a: Floats
    """What no healthy feeder could have drawn."""
    unexplained_if_reversed_a: Floats
    gives_energy: Flags


@cache
def _detrending(rows: int) -> Floats:
    trend = np.vander(np.linspace(-1, 1, rows), 2)
    matrix: Floats = np.eye(rows) - trend @ np.linalg.pinv(trend)
    return matrix


def fit_passive(slope: Floats, u0: Floats, currents: Floats, *, detrend: bool = True) -> PassiveFit:
    """`detrend` ignores the decaying offset that a CT puts out after a pulse; it needs a cycle or more."""
    basis = np.array([slope, u0])
    gives_energy = u0 @ currents < 0
    if detrend:
        basis, currents = basis @ _detrending(len(u0)), _detrending(len(u0)) @ currents
    gram = basis @ basis.T
    (dd, du), (_, uu) = gram.tolist()
    determinant = dd * uu - du * du + 1e-9 * (dd + uu) ** 2 + 1e-30
    products = basis @ currents
    free = np.array([[uu, -du], [-du, dd]]) / determinant @ products
    susceptance, conductance = free
    total = np.einsum("ij,ij->j", currents, currents)
    explained = np.einsum("ij,ij->j", free, products)
    # Outside the allowed range of G/B the best fit lies on one of its two edges.
    norms = [[(dd + 2 * loss * du + loss * loss * uu + 1e-30) ** -0.5] for loss in (LEAST_LOSS, MOST_LOSS)]
    lean, lossy = _EDGES * norms @ products
    over, under = conductance - LEAST_LOSS * susceptance, conductance - MOST_LOSS * susceptance
    kept = np.array(
        [
            np.where((over >= 0) & (under <= 0), explained, np.maximum(np.maximum(lean, lossy), 0) ** 2),
            np.where((over <= 0) & (under >= 0), explained, np.minimum(np.minimum(lean, lossy), 0) ** 2),
        ]
    )
    unexplained, if_reversed = np.sqrt(np.maximum(total - kept, 0) / len(u0))
    return PassiveFit(
        susceptance, conductance, np.sqrt(total / len(u0)), unexplained, if_reversed, gives_energy
    )
