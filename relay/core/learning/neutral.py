"""The neutral as an earth fault shows it.

Summed over all feeders, the residual currents are what the neutral and the unmeasured plant draw, reversed.
"""

import numpy as np

from relay.core.block import Phasors
from settings.layout import Earthing

LEAST_CURRENT_A = 3  # in the faulty feeder: well above asymmetry and spill
LEAST_RESISTOR_A = 15  # at full U0
COIL_SHARE = 0.5  # of the healthy feeders' capacitive current, which a coil compensates at least
UNMEASURED_SHARE = 0.4  # of a resistor's current
CT_SHARE = 0.07  # of the faulty feeder's current: what CT errors leave in the sum without any neutral
LOSS_SHARE = 0.2  # of the same: the most that losses and CT errors leave in the sum


def observed_earthing(currents: Phasors, u0_pu: complex, faulty: int) -> Earthing | None:
    """From the phasors of a steady fault on one feeder. None when they fit no neutral clearly."""
    if not u0_pu or abs(currents[faulty]) < LEAST_CURRENT_A or len(currents) < 2:
        return None
    at_full_u0 = currents / u0_pu
    healthy = np.delete(at_full_u0, faulty).imag
    capacitive_a, feeder_coils_a = healthy.clip(min=0).sum(), -healthy.clip(max=0).sum()
    neutral = -complex(at_full_u0.sum())
    if -neutral.imag >= max(COIL_SHARE * capacitive_a, LOSS_SHARE * neutral.real):
        return "resonant"
    if feeder_coils_a > LOSS_SHARE * capacitive_a or -neutral.imag > LOSS_SHARE * max(
        capacitive_a, neutral.real / 4
    ):
        return None
    if neutral.real >= max(LEAST_RESISTOR_A, LOSS_SHARE * abs(at_full_u0[faulty])):
        # Much unmeasured plant, with its losses and perhaps its coil, would look like one too.
        return "resistor" if neutral.imag <= UNMEASURED_SHARE * neutral.real else None
    # A thyristor coil that has not tuned yet may carry as little as a tenth of the capacitive current.
    leftover_a = max(abs(neutral.real), -neutral.imag)
    return "isolated" if leftover_a <= CT_SHARE * abs(at_full_u0[faulty]) else None


def shows_resistor(currents: Phasors, u0_pu: complex) -> bool:
    """Before any feeder is selected: only with a resistor is the faulty one sure to carry the most."""
    return (
        bool(len(currents))
        and observed_earthing(currents, u0_pu, int(np.abs(currents).argmax())) == "resistor"
    )
