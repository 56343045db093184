"""The instruments' tolerances and the physical bounds that the feeder model's files share.

`_PU` is per unit of the rated voltage to earth, and `_SHARE` a fraction of the current it speaks of.
"""

# Instruments
CT_LEAD = 0.09  # tan 5°: a CT's angle error and a merging unit's skew make a capacitor seem to give power
CT_LAG = 0.02  # the other way, which only the VT and the skew can cause
CT_ERROR_A = 0.1  # the magnetising current, which dominates a CT's error at small currents
CT_ERROR_SHARE = 0.15  # and the most that it amounts to
CT_RATIO_SHARE = 0.06  # ratio and angle errors that remain in a sum of feeders, or vary with the current
CT_REPEAT_SHARE = 0.002  # at one steady current
CT_TAIL_SHARE = 0.06  # of a pulse, which the CT goes on putting out two cycles later
CT_KNEE_A = 20  # the least 3I0 that saturates a core-balance CT
DEAD_CT_A = 0.02  # at full U0; half a kilometre of overhead line draws more
VT_ERROR_PU = 0.01  # U0 that three VTs show when there is none
LEAST_U0_PU = 0.002  # the smallest change of U0 that they resolve
NOISE_SIGMAS = 4
COLLAPSED_PU = 0.15  # below this, VT errors and the load's drop hide the angle of a phase voltage
ON_AXIS_DEG = 10  # by which CT error and line reactance turn a resistance's current
IN_PHASE_DEG = 25  # the same with an arc's lag
DRIFT_HZ = 0.05  # error of the measured frequency, without phase voltages

# Networks
LINE_SHARE = 0.02  # of a feeder's current near rated frequency, by which it is not one lumped capacitor
RINGING_SHARE = 0.25  # the same in a sudden change, which rings its lines
CROSSTALK_SHARE = 0.15  # of a fault's current, which aliasing and saturation leave in other feeders
MOST_LOSS = 0.35  # G/B of a feeder; long cables come nearest
LEAST_DAMPING = 0.02  # losses of a whole network, as a share of its capacitive current
SUSTAINED_SHARE = 0.97  # of the highest U0 in two cycles, in which a ring-down loses 6 % or more
LINE_ASYMMETRY_SHARE = 0.09  # of an overhead line's capacitive current, which its unequal phases drive
ASYMMETRY_A = 0.2  # and the most that they do
CABLE_ASYMMETRY_SHARE = 0.01
SWITCHED_ASYMMETRY_A = 2 * ASYMMETRY_A  # one section out and another in
STANDING_PU = 0.25  # the most U0 that asymmetry holds up
ANSWER_PU = 0.03  # more U0 than a change of load causes, through VT errors and unequal lines
SWITCHED_PU = 0.6  # the most U0 that the poles of a switch cause by moving one after another
UNMEASURED_SHARE = 0.3  # capacitance that no feeder input sees, in a station that has several
MOST_RESIDUAL_A = 80  # what a network without a resistor draws at full U0, once its coil has taken over
CIRCLING_A = 6  # the most that load drives round a ring, or spills from a sum of phase CTs
FERRORESONANT_A = 2  # the most capacitive current that saturating VTs can swing with

# Faults
HIGHEST_FAULT_OHM = 40e3  # beyond, the current is no more than a feeder's asymmetry
FAINTEST_FAULT_OHM = 100e3  # up to here its onset can still tell it from that
HIGHEST_OPEN_PHASE_OHM = 80e3  # what a break takes away with 5 km of overhead line beyond it
SMALL_FAULT_A = 2  # spill and switching can mimic less than this for a cycle or two
STRIKE_PU = 0.25  # by which a strike pulls U0 off its sinusoid; a ring-down departs by its detuning only
PLAINLY_FAULTY_PU = 0.4  # no other phase gets this low: that takes a U0 over 80° from the faulty one's axis
KEPT_SHARE = 0.6  # of U0 when a fault's current was last seen; less is not the same fault holding it up
LINEAR_MISFIT = 0.08  # what the fit of a linear element leaves, through lines and CTs
FAULT_MISFIT = 0.2  # what a resistance leaves of a real fault's current
ARC_MISFIT = 0.5  # the same for an arc; a worse fit is of pulses
PULSES = 3  # from one feeder within the restrike hold time: no switch does that

# Times
EARLIEST_CYCLES = 0.9  # longer than any pole scatter
STRIKE_CYCLES = 1.2  # for which one strike shows
CONFIRM_CYCLES = 2  # for which one pulse stays in the window
LASTING_CYCLES = CONFIRM_CYCLES + 0.5
SWITCHING_CYCLES = 3.5  # pole scatter and a late auxiliary contact, then the window's length
SETTLING_CYCLES = 5  # in which even the least damped ring-down shows
RECENT_CYCLES = (
    2 * SETTLING_CYCLES
)  # in which U0 builds up; a fault found later did not begin with that change
RELEARN_CYCLES = 25  # a departure that nothing explains for this long is a change of the feeder itself

# The comparison
ASSUMPTION = 0.25  # the price of assuming one unusual thing, where a wholly unexplained current costs 1
RIVAL_SHARE = 0.25  # of the largest current in question: a smaller one does not compete with it
MATCH_SHARE = 0.5  # nearer to one account of a current than to the other
MOST_COST = 2  # tolerances, beyond which an account of a source's current has failed
