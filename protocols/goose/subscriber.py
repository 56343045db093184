"""Follows one GOOSE control block, and says whether its data can be believed. Does no I/O."""

from typing import Literal

from protocols.ethernet import TEST, VALIDITY
from protocols.goose.codec import CLOSED, OPEN, Bits, Message, Value

Problem = Literal["silent", "expired", "conf_rev", "dataset", "needs_commissioning"]

# The first repeats live for a few milliseconds, less than a busy host may take to send or read the next.
LEAST_TIME_TO_LIVE_S = 0.1
_COUNTER_RANGE = 2**32


class Subscription:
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
        self.message: Message | None = None
        self.expires_s = float("-inf")

    def allow_simulated(self, allowed: bool) -> None:
        """LPHD.Sim: while set, the first simulated frame takes the subscription over."""
        self._simulation = allowed
        if not allowed and self.message and self.message.simulated:
            self.message, self.expires_s = None, float("-inf")

    def take(self, message: Message, time_s: float) -> bool:
        """True if the message is this subscription's, and not an old copy."""
        if (message.control.gocb_ref, message.control.header.appid) != (self.gocb_ref, self.appid):
            return False
        last = self.message
        if message.simulated and not self._simulation:
            return False
        if last and last.simulated and not message.simulated:
            return False
        # An older state is an overtaken copy while the newer is fresh; later, a restarted publisher.
        fresh = time_s - self._heard_s < self._least_time_to_live_s
        if last and fresh and last.simulated == message.simulated and _older(message, last):
            return False
        self.message, self._heard_s = message, time_s
        self.expires_s = time_s + max(message.time_to_live_s, self._least_time_to_live_s)
        return True

    def problem(self, now_s: float) -> Problem | None:
        if self.message is None:
            return "silent"
        control = self.message.control
        if now_s > self.expires_s:
            return "expired"
        if control.conf_rev != self._conf_rev:
            return "conf_rev"
        if self._dataset not in (None, control.dataset):
            return "dataset"
        return "needs_commissioning" if control.needs_commissioning else None


def _older(message: Message, last: Message) -> bool:
    if message.st_num == last.st_num:
        return 0 < (last.sq_num - message.sq_num) % _COUNTER_RANGE < _COUNTER_RANGE // 2
    return (last.st_num - message.st_num) % _COUNTER_RANGE < _COUNTER_RANGE // 2


def state(values: tuple[Value, ...], index: int, accept_test: bool = False) -> bool | None:
    """A boolean, or whether a Dbpos is closed. None while moving, bad, or of unusable quality.

    Raises LookupError if the dataset has nothing of the kind there.
    """
    member = values[index]
    value, *rest = (member or (b"",)) if isinstance(member, tuple) else values[index : index + 2]
    if not (isinstance(value, bool) or (isinstance(value, Bits) and value.size == CLOSED.size)):
        raise LookupError(index)
    unusable = VALIDITY if accept_test else VALIDITY | TEST
    if rest and isinstance(rest[0], Bits) and rest[0].is_quality and rest[0].value & unusable:
        return None
    return value if isinstance(value, bool) else {CLOSED: True, OPEN: False}.get(value)
