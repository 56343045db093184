"""How much of a current no passive circuit could have drawn: i = B·du/dt + G·u + Γ·∫u, with B, G, Γ ≥ 0."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from relay.core.block import Floats
from relay.selectors.feeder_model.bounds import CT_LEAD, MOST_LOSS

# A circuit is a sum of these parts, each taken zero or more times. The columns are those of `Window.voltages`.
_LEAN, _LOSSY, _CAPACITOR, _RESISTOR, _COIL = (1, -CT_LEAD, 0), (1, MOST_LOSS, 0), *np.eye(3).tolist()
_LINE = [[_LEAN], [_LOSSY], [_LEAN, _LOSSY]]
_WITH_RESISTOR = [[_CAPACITOR], [_RESISTOR], [_CAPACITOR, _RESISTOR]]
_WITH_COIL = [[_COIL], [_COIL, _RESISTOR], [_COIL, _CAPACITOR], [_COIL, _CAPACITOR, _RESISTOR]]
_PARTS = np.array(
    [[*parts, *[(0, 0, 0)] * (3 - len(parts))] for parts in _LINE + _WITH_RESISTOR + _WITH_COIL]
)
_UNUSED = np.eye(3) * (np.abs(_PARTS).sum(axis=2, keepdims=True) == 0)
_RIDGE = 1 + 1e-6 * np.eye(3)  # a steady sinusoid cannot tell a capacitor from a negative coil
# Each circuit's normal equations, as a linear map of the voltages' own.
_PART_PAIRS = np.einsum("cia,cjb,ij->cijab", _PARTS, _PARTS, _RIDGE).reshape(-1, 9)
_REGULAR = _UNUSED + 1e-12 * _PARTS @ _PARTS.mT * _RIDGE


@dataclass(frozen=True, slots=True)
class PassiveFit:
    """One value a current, rms over the window: the current, and what each kind of circuit leaves of it."""

    current_a: Floats
    as_line_a: Floats
    as_reversed_line_a: Floats
    with_resistor_a: Floats
    with_coil_a: Floats
    """With a resistor too."""
    given_a: Floats
    """Power given to the network, over U0."""


@cache
def _detrending(rows: int) -> Floats:
    trend = np.vander(np.linspace(-1, 1, rows), 2)
    matrix: Floats = np.eye(rows) - trend @ np.linalg.pinv(trend)
    return matrix


def detrended(rows: Floats) -> Floats:
    """Without the slowly decaying offset that coils and CTs carry on from earlier. Needs a cycle or more."""
    result: Floats = _detrending(len(rows)).dot(rows)
    return result


@lru_cache(maxsize=2)  # the feeders and their sum are fitted to the same voltages
def _inverses(gram: bytes) -> Floats:
    return np.linalg.inv(_PART_PAIRS.dot(np.frombuffer(gram)).reshape(-1, 3, 3) + _REGULAR)


def fit_passive(voltages: Floats, currents: Floats) -> PassiveFit:
    """Least squares without negative parts: the best of the free fits in which none came out negative."""
    rows, gram, products = len(voltages), voltages.T.dot(voltages), voltages.T.dot(currents)
    projections = _PARTS @ products
    amounts = _inverses(gram.tobytes()) @ projections
    explained = (amounts * projections).sum(axis=1)
    best = np.maximum.accumulate(
        explained * (amounts.min(axis=1) >= 0)
    )  # of each circuit and those before it
    lines = len(_LINE)
    kept = np.zeros((5, currents.shape[1]))
    kept[1], kept[3], kept[4] = best[lines - 1], best[lines + len(_WITH_RESISTOR) - 1], best[-1]
    kept[2] = (explained[:lines] * (amounts[:lines].max(axis=1) <= 0)).max(axis=0)
    whole, line, reversed_line, resistor, coil = np.sqrt(
        np.maximum(np.vecdot(currents.T, currents.T) - kept, 0) / rows
    )
    return PassiveFit(
        whole, line, reversed_line, resistor, coil, -products[1] / (gram[1, 1] * rows + 1e-12) ** 0.5
    )
