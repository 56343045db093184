"""The third, fifth and seventh harmonics of the last four cycles."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from relay.core.block import Floats, Phasors
from relay.core.plugin import Network, View

ORDERS = np.array([3, 5, 7])
WINDOW_CYCLES = 4
CLEAR_OF_NOISE = 4
HIGH_FIFTH_PU = 0.027  # stands in for the source's where that is not measured: few networks have more


@dataclass(frozen=True, slots=True)
class Spectrum:
    """Rms, a row an order. What is not clear of the noise reads zero."""

    u0: Phasors
    currents: Phasors
    sources_v: Floats
    """Zero without phase voltages."""
    fifth_s: Floats
    """Each feeder's fifth over the source's. That is a resistance's conductance, and five times a susceptance."""


@lru_cache(maxsize=16)
def _weights(period: float) -> Phasors:
    """For each order, and for half an order below it, where there is only noise."""
    window = np.hanning(round(WINDOW_CYCLES * period) + 2)[1:-1]
    turns = np.exp(-2j * np.pi / period * np.outer(np.append(ORDERS, ORDERS - 0.5), np.arange(len(window))))
    return np.asarray(turns * window * np.sqrt(2) / window.sum() * (period > 2 * ORDERS.max()))


def measure_spectrum(network: Network, view: View) -> Spectrum:
    weights = _weights(round(network.rate_hz / view.frequency_hz, 1))
    count = min(len(view.u0), weights.shape[1])
    source = np.zeros(count) if view.phases is None else view.phases[-count:] @ (1, -1, 0) / np.sqrt(3)
    samples = np.column_stack([source, view.u0[-count:], view.currents[-count:] * view.usable])
    values, noise = np.split(weights[:, :count] @ samples * (count == weights.shape[1]), 2)
    values *= np.abs(values) > CLEAR_OF_NOISE * np.abs(noise).max(axis=0)
    fifth_v = HIGH_FIFTH_PU * network.phase_v if view.phases is None else abs(values[1, 0]) or np.inf
    return Spectrum(values[:, 1], values[:, 2:], np.abs(values[:, 0]), np.abs(values[1, 2:]) / fifth_v)
