"""When the protection loop next wakes. Each wake-up costs about as much as a few hundred frames."""

from relay.service.protection import LiveProtection

RELAXED_S = 0.02  # samples may wait this long while no trip is near
# Before a step that may trip, its frames are sorted in two goes, so that few are left when the last one comes.
HEAD_STARTS_S = (0.003, 0.0009)
WORTH_WAKING_S = 0.0004
FIRST_NAP_S = 0.00005
LONGEST_NAP_S = 0.002


class WakeSchedule:
    def __init__(self) -> None:
        self._nap_s = FIRST_NAP_S

    def next_wake_s(self, protection: LiveProtection, now_s: float) -> float:
        receiver, relay = protection.receiver, protection.relay
        if not relay.may_trip_within(2 * RELAXED_S):
            return now_s + RELAXED_S
        due_s = receiver.arrival_s(receiver.rows + relay.samples_to_next_step - 1)
        if due_s > now_s:
            self._nap_s = FIRST_NAP_S
            return next(
                (due_s - s for s in HEAD_STARTS_S if due_s - s - now_s > WORTH_WAKING_S), due_s + FIRST_NAP_S
            )
        nap_s, self._nap_s = self._nap_s, min(1.5 * self._nap_s, LONGEST_NAP_S)
        return now_s + nap_s
