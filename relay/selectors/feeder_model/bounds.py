"""Every number that the feeder model decides by: an instrument's tolerance or a physical bound.

`_PU` is per unit of the rated voltage to earth, and `_SHARE` a fraction of the current it speaks of.
"""

# Instruments
CT_LEAD = 0.09  # tan 5°: a CT's angle error and a merging unit's skew make a capacitor seem to give power
CT_LAG = 0.02  # the other way, which only the VT and the skew can cause
CT_ERROR_A = 0.1  # the magnetising current, which dominates a CT's error at small currents
CT_ERROR_SHARE = 0.15  # and the most that it amounts to
CT_RATIO_SHARE = 0.06  # ratio and angle errors that remain in the sum of all feeders
CT_REPEAT_SHARE = 0.002  # at one steady current
DEAD_CT_A = 0.02  # at full U0; half a kilometre of overhead line draws more
NOISE_SIGMAS = 4
COLLAPSED_PU = 0.15  # below this, VT errors and the load's drop hide the angle of a phase voltage
IN_PHASE_DEG = 25  # CT error, line reactance and an arc's lag
DRIFT_HZ = 0.05  # error of the measured frequency, without phase voltages

# Networks
LINE_SHARE = 0.02  # of a feeder's current near rated frequency, by which it is not one lumped capacitor
RINGING_SHARE = 0.25  # the same in a sudden change, which rings its lines
MOST_LOSS = 0.35  # G/B of a feeder; long cables come nearest
LEAST_DAMPING = 0.02  # losses of a whole network, as a share of its capacitive current
SUSTAINED_SHARE = 0.97  # of the highest U0 in two cycles, in which a ring-down loses 6 % or more
ASYMMETRY_A = 0.2  # what a healthy feeder's unequal phases drive, and
ASYMMETRY_PU = 0.03  # the same as a voltage across its capacitance
STANDING_PU = 0.25  # the most U0 that asymmetry holds up
ANSWER_PU = 0.03  # more U0 than a change of load causes, through VT errors and unequal lines
SWITCHED_PU = 0.6  # the most U0 that the poles of a switch cause by moving one after another
SWITCHING_CYCLES = 3.5  # pole scatter and a late auxiliary contact, then the window's length
UNMEASURED_SHARE = 0.3  # capacitance that no feeder input sees, in a station that has several

# Faults
HIGHEST_FAULT_OHM = 40e3  # beyond, the current is no more than a feeder's asymmetry
SMALL_FAULT_A = 2  # spill and switching can mimic less than this for a cycle or two
CIRCLING_A = 6  # the most that load drives round a ring, or spills from a sum of phase CTs
STRIKE_PU = 0.25  # by which a strike pulls U0 off its sinusoid; a ring-down departs by its detuning only
ON_AXIS_DEG = 10  # CT error and line reactance, for a resistance alone
LINEAR_MISFIT = 0.08  # what the fit of a linear element leaves: lines and CTs
MOST_COST = 2  # tolerances, beyond which an account of a source's current has failed
FAULT_MISFIT = 0.2  # what a resistance leaves unexplained of a real fault's current
ARC_MISFIT = 0.5  # the same for an arc; a worse fit is of pulses
PULSES = 3  # from one feeder within the restrike hold time: no switch does that
EARLIEST_CYCLES = 0.9  # longer than any pole scatter
CONFIRM_CYCLES = 2  # longer than a pulse stays in the window
SETTLING_CYCLES = 5  # in which even the least damped ring-down shows

# The comparison
ASSUMPTION = 0.25
"""The price of assuming one unusual thing, where a wholly unexplained current costs 1."""
