"""How long the relay is given for each duty, once the trouble has passed."""

from relay.lab.lateness import HIGH_OHM as HIGH_OHM
from relay.lab.sequences.plant import EarthFault

SELECTING_S = (
    0.5  # beyond the delay: clean samples, the steady-state method, a tick, and the breaker's stroke
)
BUILDING_UP_S = 0.4  # more, for U0 behind a high resistance
PLAIN_TRIP_S = 0.2  # beyond the delay, where nothing has cost evidence: confirming the fault, and a tick
TRIP_AGAIN_S = 0.3  # from a breaker's closing onto such a fault
RINGING_DOWN_S = (
    0.1  # after a shorter outage U0 has hardly fallen, so the close gives an unseen fault no onset
)
SHOT_S = 0.25  # beyond the dead time: seeing the breaker open, a tick, and a coil's connection
SHOT_AFTER_GAP_S = 0.6  # the samples have to be watched anew
AFTER_CLOSING_S = 0.4  # by then a trip that a close has caused would have come
AFTER_DEAD_TIME_S = (
    1.0  # until a reload that has waited for it is in force: the shot, its trip, and listening
)
SHOWING_S = 0.35  # from a cause to the control room: a review of the alarms, and the pause that it waits for
TRIAL_S = 0.7  # from one command of the wheel cut to the next
LEFT_OPEN_S = 1.5  # until a feeder that stays open after its trial is alarmed: U0 has to ring down first
UNDECIDED_TRIAL_S = 6  # the same while a fault burns on at so low a U0 that the trial may have cured it
WATCHED_S = 0.15  # a sequence goes on for so long after the last duty fell due
LONGEST_S = 10  # and this long after the last trouble at most, if commands go on


def trip_s(fault: EarthFault, delay_s: float) -> float:
    """Until the fault is switched off, or an alarm says why not."""
    return delay_s + SELECTING_S + BUILDING_UP_S * (fault.ohm >= HIGH_OHM)


def reload_s(delay_s: float) -> float:
    """Until valid settings are in force, even if a fault still stands."""
    return 2 * delay_s + 5
