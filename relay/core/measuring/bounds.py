"""What a healthy network can show, and what only an earth fault does. The baselines and the permit share it."""

import cmath
import math

import numpy as np

from relay.core.block import Flags, Floats, Phasors
from relay.core.plugin import Baseline, Network

# What a healthy network can show.
STANDING_PU = 0.22  # 20 % with a coil at resonance, at the highest service voltage
STANDING_WITHOUT_COIL_PU = 0.03
STANDING_WITH_RESISTOR_PU = 0.003
STANDING_CURRENT_A = 2  # asymmetry and CT spill
LARGEST_SPILL_A = 5  # of a motor start or a load transfer; asked instead where no resistor is known
CT_ANGLE = math.radians(8)  # of error, with the merging units' skew
GOOD_CT_ANGLE = math.radians(2)

# What only a fault shows.
LEAST_FAULT_A = 0.5
ANSWER_PU = 0.01  # real switching moves U0 by less
ANSWER_WITH_RESISTOR_PU = 0.0015  # 1 A against a 600 A resistor
RESISTIVE_COSINE = 0.7
PHASE_ANGLE = math.radians(20)  # between a resistive fault's current and its phase's voltage


def standing_surplus_a(baseline: Baseline, phase_v: float) -> Floats:
    """Without phase voltages a baseline cannot be subtracted: how much of each current is not capacitive."""
    currents = np.where(np.isnan(baseline.currents), 0, baseline.currents)
    if abs(baseline.u0) < ANSWER_PU * phase_v:  # its angle is noise
        return np.abs(currents)
    surplus: Floats = np.abs(currents - 1j * np.maximum(currents.imag, 0))
    return surplus


def follows_a_phase(current: Phasors) -> Flags:
    """A current, taken against phase A's source voltage, is in phase with one of the three."""
    return np.asarray(np.cos(3 * np.angle(current)) >= math.cos(3 * PHASE_ANGLE))


def cannot_be_standing(network: Network, u0: complex, currents: Phasors, has_phases: bool) -> bool:
    """With no baseline to compare with: no healthy network with this neutral looks like this."""
    level_pu, tuned = abs(u0) / network.phase_v, network.earthing == "resonant"
    if level_pu > max(network.protection.u0_start_percent / 100, STANDING_PU * tuned):
        return True
    sizes = np.fmax(np.abs(currents), 0)
    if level_pu < STANDING_WITH_RESISTOR_PU or sizes.max(initial=0) < STANDING_CURRENT_A:
        return False
    largest = complex(currents[sizes.argmax()])
    direction = largest / abs(largest) * cmath.exp(-1j * cmath.phase(u0))
    # A known resistor may be no larger than the capacitive current.
    least_cosine = RESISTIVE_COSINE / (2 if network.earthing == "resistor" else 1)
    if -direction.real < least_cosine:  # then it must be supplying the others' capacitive current
        return not tuned and direction.imag < 0 and level_pu >= STANDING_WITHOUT_COIL_PU
    least_a = STANDING_CURRENT_A if network.earthing == "resistor" else LARGEST_SPILL_A
    if abs(largest) < max(least_a, sizes.sum() - abs(largest)):
        return False
    return not has_phases or level_pu >= STANDING_WITHOUT_COIL_PU or bool(follows_a_phase(np.array(largest)))
