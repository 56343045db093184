"""When the protection loop next wakes. Each wake-up costs about as much as a few hundred frames."""

import time
from collections.abc import Callable
from typing import NamedTuple

from relay.service.protection import LiveProtection

RELAXED_S = 0.02  # samples may wait this long while no trip is near
# Before a step that may trip, its frames are sorted in two goes, so that few are left when the last one comes.
HEAD_STARTS_S = (0.003, 0.0009)
WORTH_WAKING_S = 0.0004
# Then the ring is watched for the rest. A tick on only some of them would be in the way of the one that trips.
WATCH_BEFORE_S, WATCH_AFTER_S = 0.0002, 0.0005
GLANCE_S = 0.00002
FIRST_NAP_S = 0.00005
LONGEST_NAP_S = 0.002


class Wake(NamedTuple):
    """When the next tick is to run."""

    at_s: float
    frames: int = 0
    """From `at_s` on, wait for so many SV frames,"""
    latest_s: float = 0
    """but no longer than this."""

    def sleep(self, holds: Callable[[int], bool], other_work_s: float) -> None:
        """`holds` tells whether so many frames are waiting. Times are monotonic."""
        if (ahead_s := min(self.at_s, other_work_s) - time.monotonic()) > 0:
            time.sleep(ahead_s)
        while self.frames and not holds(self.frames) and time.monotonic() < min(self.latest_s, other_work_s):
            time.sleep(GLANCE_S)


class WakeSchedule:
    """Wakes seldom while no trip is near, and with the last frame of each step that may bring one."""

    def __init__(self) -> None:
        self._nap_s = FIRST_NAP_S

    def next_wake(self, protection: LiveProtection, now_s: float) -> Wake:
        receiver, relay = protection.receiver, protection.relay
        if not relay.may_trip_within(2 * RELAXED_S):
            return Wake(now_s + RELAXED_S)
        rows = relay.samples_to_next_step
        due_s = receiver.arrival_s(receiver.rows + rows - 1)
        if now_s > due_s + WATCH_AFTER_S:  # a stream is late or gone
            nap_s, self._nap_s = self._nap_s, min(1.5 * self._nap_s, LONGEST_NAP_S)
            return Wake(now_s + nap_s)
        self._nap_s = FIRST_NAP_S
        for head_start_s in HEAD_STARTS_S:
            if due_s - head_start_s - now_s > WORTH_WAKING_S:
                return Wake(due_s - head_start_s)
        return Wake(due_s - WATCH_BEFORE_S, max(1, receiver.frames_awaited(rows)), due_s + WATCH_AFTER_S)
