"""How well each feeder's current fits a healthy feeder: i = B·slope + G·u0, with B ≥ 0 and G small."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from relay.core.block import Flags, Floats

# G/B. Transformer angle errors of 7° make a healthy feeder seem to give power; its losses add the other way.
LEAST_LOSS = -0.12
MOST_LOSS = 0.35
_EDGES = LEAST_LOSS, MOST_LOSS
_BOTH_WAYS = np.array([[1.0], [-1.0]])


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
    (dd, du), (_, uu) = (basis @ basis.T).tolist()
    determinant = dd * uu - du * du + 1e-9 * (dd + uu) ** 2 + 1e-30
    to_b, to_g = (uu / determinant, -du / determinant), (-du / determinant, dd / determinant)
    # Everything wanted is linear in the currents' products with the basis, so one matrix gives it all:
    # B and G, how far they lie from each edge of the allowed range, and the fit along each edge.
    linear = [to_b, to_g]
    linear += [(to_g[0] - loss * to_b[0], to_g[1] - loss * to_b[1]) for loss in _EDGES]
    norms = [(dd + 2 * loss * du + loss * loss * uu + 1e-30) ** -0.5 for loss in _EDGES]
    linear += [(norm, norm * loss) for norm, loss in zip(norms, _EDGES, strict=True)]
    products = basis @ currents
    susceptance, conductance, over, under, lean, lossy = np.dot(linear, products)
    total = np.vecdot(currents.T, currents.T)
    explained = susceptance * products[0] + conductance * products[1]
    # The second row is for the current reversed. Outside the range the best fit lies on an edge.
    on_edge = np.maximum(np.maximum(_BOTH_WAYS * lean, _BOTH_WAYS * lossy), 0) ** 2
    kept = np.where(np.minimum(_BOTH_WAYS * over, _BOTH_WAYS * -under) >= 0, explained, on_edge)
    unexplained, if_reversed = np.sqrt(np.maximum(total - kept, 0) / len(u0))
    return PassiveFit(
        susceptance, conductance, np.sqrt(total / len(u0)), unexplained, if_reversed, gives_energy
    )
