"""Refused commands and clients on their way to the journal, so few that none can crowd the faults out of it."""

import math
import threading
import time
from collections import Counter

from relay.core.events import Commanded

WINDOW_S = 600.0
MOST_ALIKE = 3
MOST_A_WAY = 50  # from one of ctl, MMS, 104 and the web page


class Refusals:
    """Any thread may `put`. Those beyond a window's limits are only counted, and the count is journalled."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: list[tuple[Commanded, float]] = []
        self._listed: Counter[Commanded] = Counter()
        self._left_out: Counter[str] = Counter()
        self._window_ends_s = -math.inf

    def put(self, refusal: Commanded) -> None:
        with self._lock:
            same_way = sum(count for other, count in self._listed.items() if other.via == refusal.via)
            if self._listed[refusal] >= MOST_ALIKE or same_way >= MOST_A_WAY:
                self._left_out[refusal.via] += 1
            else:
                self._listed[refusal] += 1
                self._waiting.append((refusal, time.time()))

    def take(self, now_s: float, ending: bool = False) -> list[tuple[Commanded, float]]:
        """Each with its Unix time. `now_s` is of any one monotonic clock."""
        with self._lock:
            taken, self._waiting = self._waiting, []
            if ending or now_s >= self._window_ends_s:
                for via, count in self._left_out.items():
                    why = f"{count} more refusals came too fast to be listed"
                    taken.append((Commanded(0, "", via, "a client", "connect", why), time.time()))
                self._listed, self._left_out, self._window_ends_s = Counter(), Counter(), now_s + WINDOW_S
        return taken
