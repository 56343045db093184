"""How much of a misfit a healthy feeder and its instruments can cause. Arrays end with the neutral."""

import numpy as np

from relay.core.block import Floats
from relay.core.measuring.change import Change
from relay.core.plugin import View
from relay.selectors.element_model.passive import PassiveFit

NOISE_SIGMAS = 4
CT_LEAD = 0.09  # tan 5°: a CT's angle error and a merging unit's skew make a capacitor seem to give power
MAGNETISING_A = 0.1  # dominates a CT's error at small currents
MAGNETISING_SHARE = 0.15  # and is no more than this
LINE_SHARE = 0.02  # of a feeder's current, by which it is not one lumped circuit
RINGING_SHARE = 0.06  # more, when U0 jumps
SUM_SHARE = 0.06  # of all feeders' currents, which their CTs' errors leave in the sum

KNEE_A = 20  # the least 3I0 that saturates a core-balance CT
CHARGING_SHARE = 0.75  # of its current, which a capacitor leaves unexplained in such a CT at most
CHOPPED_RATIO = 2  # of a saturating CT's error, over the third harmonic that it leaves

# What unequal phases drive, in a feeder without a baseline: as shares of its capacitive current, and at most.
CABLE_ASYMMETRY, OVERHEAD_ASYMMETRY, OVERHEAD_ASYMMETRY_A = 0.01, 0.09, 0.2
RESOLVED_PERCENT = 3  # the U0 from which a feeder's capacitive current can be told

# Beside another source a feeder is held to its own admittance, which has its CT's errors in it.
REPEAT_A, REPEAT_SHARE = 0.02, 0.005  # how well a CT repeats itself at one current
# More while U0 swings, since a CT's angle depends on the frequency; and more again when it jumps and lines ring.
REPEAT_SWING_SHARE, REPEAT_RINGING_SHARE = 0.06, 0.09
MOST_LOSS = 0.35  # G/B of a feeder; long cables come nearest


def _with_sum(values: Floats) -> Floats:
    return np.concatenate([values, values.sum(keepdims=True)])


def floor_a(change: Change, current_a: Floats, u0_percent: float) -> Floats:
    """The doubt that does not grow with the current."""
    floors_a = NOISE_SIGMAS * change.noise_a + change.doubt_a
    if not change.based.all():
        full_a = 100 * current_a / max(u0_percent, RESOLVED_PERCENT)
        asymmetry_a = np.minimum(OVERHEAD_ASYMMETRY_A, OVERHEAD_ASYMMETRY * full_a) + CABLE_ASYMMETRY * full_a
        floors_a += asymmetry_a * ~change.based
    return _with_sum(floors_a)


def saturation_a(view: View, period: float, fit: PassiveFit, u0_v: float) -> Floats:
    """An iron core chops a large charging current, which turns it forward and leaves a third harmonic.

    A true third harmonic would show in U0.
    """
    charging = fit.current_a[:-1] > KNEE_A
    if np.count_nonzero(charging):
        charging &= (fit.beyond_line_a < CHARGING_SHARE * fit.current_a)[:-1]
    if not np.count_nonzero(charging):
        return np.zeros(len(fit.current_a))
    count = min(round(period), len(view.u0))
    third = np.exp(-6j * np.pi / period * np.arange(count)) * np.sqrt(2) / count
    true_a = 3 * fit.current_a[:-1].sum() / (u0_v + 1e-9) * abs(third @ view.u0[-count:])
    errors_a = CHOPPED_RATIO * (np.abs(third @ view.currents[-count:]) - true_a).clip(min=0) * charging
    return _with_sum(errors_a)


def beyond(left_a: Floats, fit: PassiveFit, floors_a: Floats) -> Floats:
    """The part of a passive fit's misfit that is beyond all errors."""
    error_a = floors_a + np.minimum(MAGNETISING_A, MAGNETISING_SHARE * fit.current_a)
    error_a += (CT_LEAD + LINE_SHARE + RINGING_SHARE * fit.suddenness) * fit.current_a
    error_a[-1] += SUM_SHARE * fit.current_a[:-1].sum()
    return np.maximum(left_a - error_a, 0)


def beside_a_source(fit: PassiveFit, change: Change, floors_a: Floats) -> Floats:
    """How far each has changed its admittance, or takes more power than a line can."""
    # A feeder's own coil cancels its current, and not its errors.
    size_a = np.maximum(fit.current_a, (fit.parts[:, 0] + fit.parts[:, 2]) * change.levels_v[-1])
    noise_a = REPEAT_A + NOISE_SIGMAS * _with_sum(change.noise_a)
    share = REPEAT_SHARE + REPEAT_SWING_SHARE * fit.suddenness + REPEAT_RINGING_SHARE * fit.suddenness**2
    stepped_a = fit.stepped_a - noise_a - share * size_a
    taken_a = -fit.given_a - MOST_LOSS * size_a - floors_a - MAGNETISING_A
    taken_a[-1] = 0
    return np.asarray(np.maximum(stepped_a, taken_a))
