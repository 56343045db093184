"""Follows one GOOSE control block, and says whether its data can be believed. Does no I/O."""

from dataclasses import dataclass
from typing import Literal

from protocols.goose.codec import Message, UtcTime

Problem = Literal["silent", "expired", "twin", "conf_rev", "dataset", "needs_commissioning"]

# The first repeats live for a few milliseconds, less than a busy host may take to send or read the next.
LEAST_TIME_TO_LIVE_S = 0.1
OVERTAKEN_S = 0.1  # no network delays one frame behind a later one for longer
_MOST_STATES = 16
_COUNTER_RANGE = 2**32


@dataclass(slots=True)
class _Heard:
    first_s: float
    sq_num: int
    expires_s: float = float("-inf")


class _TwinWatch:
    """Notices a second publisher on one interface: another source address, or an old state that goes on."""

    def __init__(self) -> None:
        self._states: dict[tuple[str, int, UtcTime], _Heard] = {}

    def rival_until_s(self, message: Message, time_s: float, expires_s: float) -> float:
        """How long another publisher than this message's is known to be alive."""
        source = message.control.header.source
        own = self._states.pop(key := (source, message.st_num, message.changed), None)
        if own is None or (message.sq_num < own.sq_num and time_s - own.first_s > OVERTAKEN_S):
            own = _Heard(time_s, message.sq_num)  # a new state, or an old number after a restart
        rivals = [
            other.expires_s
            for (address, *_), other in self._states.items()
            if address != source or own.first_s < other.first_s < time_s - OVERTAKEN_S
        ]
        own.sq_num, own.expires_s = message.sq_num, expires_s
        alive = [(state, heard) for state, heard in self._states.items() if heard.expires_s > time_s]
        self._states = dict([*alive[-_MOST_STATES:], (key, own)])
        return max(rivals, default=float("-inf"))


class Subscription:
    """The latest message of one control block, and what speaks against it."""

    def __init__(
        self,
        gocb_ref: str,
        appid: int,
        conf_rev: int = 1,
        dataset: str | None = None,
        least_time_to_live_s: float = LEAST_TIME_TO_LIVE_S,
    ) -> None:
        self.gocb_ref = gocb_ref
        self.appid = appid
        self._conf_rev = conf_rev
        self._dataset = dataset
        self._least_time_to_live_s = least_time_to_live_s
        self._simulation = False
        self._heard_s = float("-inf")
        self._twin_watches: dict[int, _TwinWatch] = {}
        self._twin_until_s = float("-inf")
        self.message: Message | None = None
        self.expires_s = float("-inf")

    def allow_simulated(self, allowed: bool) -> None:
        """LPHD.Sim: while set, the first simulated frame takes the subscription over."""
        self._simulation = allowed
        if not allowed and self.message and self.message.simulated:
            self.message, self.expires_s = None, float("-inf")
            self._forget_publishers()

    def take_over(self, other: "Subscription") -> None:
        """Go on from the last message of another subscription to the same control block."""
        if (other.gocb_ref, other.appid) == (self.gocb_ref, self.appid):
            self.message, self.expires_s = other.message, other.expires_s
            self._heard_s, self._twin_until_s = other._heard_s, other._twin_until_s

    def take(self, message: Message, time_s: float, interface: int = 0) -> bool:
        """True if the message is this subscription's, and not just an old copy."""
        if (message.control.gocb_ref, message.control.header.appid) != (self.gocb_ref, self.appid):
            return False
        last = self.message
        if message.simulated and not self._simulation:
            return False
        if last and last.simulated and not message.simulated:
            return False
        if last and message.simulated and not last.simulated:
            self._forget_publishers()
        expires_s = time_s + max(message.time_to_live_s, self._least_time_to_live_s)
        watch = self._twin_watches.setdefault(interface, _TwinWatch())
        self._twin_until_s = max(self._twin_until_s, watch.rival_until_s(message, time_s, expires_s))
        # An older state is an overtaken copy while the newer is fresh; later, a restarted publisher.
        fresh = time_s - self._heard_s < self._least_time_to_live_s
        if last and fresh and last.simulated == message.simulated and _older(message, last):
            return time_s <= self._twin_until_s
        self.message, self._heard_s, self.expires_s = message, time_s, expires_s
        return True

    def problem(self, now_s: float) -> Problem | None:
        if self.message is None:
            return "silent"
        control = self.message.control
        if now_s > self.expires_s:
            return "expired"
        if now_s <= self._twin_until_s:
            return "twin"
        if control.conf_rev != self._conf_rev:
            return "conf_rev"
        if self._dataset not in (None, control.dataset):
            return "dataset"
        return "needs_commissioning" if control.needs_commissioning else None

    def _forget_publishers(self) -> None:
        self._twin_watches, self._twin_until_s = {}, float("-inf")


def _older(message: Message, last: Message) -> bool:
    if message.st_num == last.st_num:
        return 0 < (last.sq_num - message.sq_num) % _COUNTER_RANGE < _COUNTER_RANGE // 2
    return (last.st_num - message.st_num) % _COUNTER_RANGE < _COUNTER_RANGE // 2
