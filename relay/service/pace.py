"""When the protection loop next wakes. Each wake-up costs about as much as a few hundred frames."""

from relay.service.protection import Protection

IDLE_S = 0.02  # an idle core cannot trip for three times as long, so its samples may wait
HEAD_START_S = 0.0007  # enough to sort a step's frames before its last ones come
FIRST_NAP_S = 0.00005
LONGEST_NAP_S = 0.002


class Pace:
    def __init__(self) -> None:
        self._nap_s = FIRST_NAP_S

    def next_wake_s(self, protection: Protection, now_s: float) -> float:
        receiver, relay = protection.receiver, protection.relay
        if relay.idle:
            return now_s + IDLE_S
        due_s = receiver.arrival_s(receiver.rows + relay.samples_to_next_step - 1)
        if due_s - now_s > 2 * HEAD_START_S:
            self._nap_s = FIRST_NAP_S
            return due_s - HEAD_START_S
        if due_s > now_s:
            return due_s + FIRST_NAP_S
        nap_s, self._nap_s = self._nap_s, min(1.5 * self._nap_s, LONGEST_NAP_S)
        return now_s + nap_s
