"""The harmonics: a second witness, where one phasor a feeder tells too little.

The source's fifth and seventh drive a fault too, and an arc makes a third. A coil takes next to nothing of them,
so there the faulty feeder carries all the others' current, against them.
"""

from dataclasses import dataclass

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.core.measuring.harmonics import ORDERS, Spectrum

LEAST_U0_PU = 0.001  # that the VTs resolve at one order
FROM_FAULT_SHARE = 0.15  # of the source's harmonic: a smaller one in U0 may come from asymmetry
OTHER_CAPACITOR_RATIO = 4  # between what a feeder draws at two frequencies, beyond any line's resonance


@dataclass(frozen=True, slots=True)
class Harmonics:
    """What each feeder is at the harmonics."""

    fed_a: Floats
    """The current with which it charges the others, a row an order."""
    sound: Flags
    """It is the same capacitor as at the rated frequency."""
    foreign: Flags
    """It is a capacitor, but quite another one."""


def compare_harmonics(
    spectrum: Spectrum, admittances_s: Phasors, polarity: Floats, phase_v: float
) -> Harmonics:
    """`admittances_s`: each feeder's current over U0 at the rated frequency."""
    currents, levels_v = spectrum.currents * polarity, np.abs(spectrum.u0)
    capacitive_a = (currents * np.exp(-1j * np.angle(1j * spectrum.u0[:, None]))).real
    capacitive_a *= (levels_v > LEAST_U0_PU * phase_v)[:, None] & (
        2 * np.abs(capacitive_a) > np.abs(currents)
    )
    same_a = np.outer(ORDERS * levels_v, admittances_s.imag)
    feeds = -2 * capacitive_a > capacitive_a.clip(min=0).sum(axis=1, keepdims=True)
    # A reversed CT shows one negative capacitor at every frequency.
    feeds &= 2 * np.abs(capacitive_a - same_a) > -capacitive_a
    # What comes from the neutral, as the source's third does, charges a faulty feeder too.
    from_fault = (ORDERS > 3) & (levels_v > FROM_FAULT_SHARE * spectrum.sources_v)
    charged = (capacitive_a > 0) & from_fault[:, None]
    foreign = (charged & (capacitive_a > OTHER_CAPACITOR_RATIO * same_a)).any(axis=0)
    return Harmonics(
        -capacitive_a * feeds, charged.any(axis=0) & ~foreign & ~feeds.any(axis=0), np.asarray(foreign)
    )
