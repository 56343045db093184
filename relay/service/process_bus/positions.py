"""Breaker positions from the subscribed GOOSE."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from protocols import ethernet
from protocols.ber import FrameError
from protocols.goose import codec, subscriber
from protocols.goose.dataset import Dataset
from relay.core.block import UNKNOWN
from relay.service.process_bus.sorter import Arrivals
from relay.service.process_bus.supervision import AlarmSupervisor
from settings.process_bus import ProcessBus

MOVING_S = 1.0  # a position that is neither open nor closed for longer is not just on its way
_UNHEARD = ("silent", "expired")

Change = tuple[float, NDArray[np.int8]]
"""A time, and all positions from then on."""


class BreakerPositions:
    """Follows every subscribed GOOSE, and says when a position changes or can no longer be believed."""

    def __init__(self, settings: ProcessBus, names: Sequence[str], supervisor: AlarmSupervisor) -> None:
        self._settings = settings
        self._supervisor = supervisor
        self.subscriptions = [
            subscriber.Subscription(
                goose.gocb_ref, goose.appid, goose.conf_rev, goose.dataset, settings.max_age_s
            )
            for goose in settings.goose
        ]
        self.received = [0] * len(settings.goose)
        self._appids = {goose.appid for goose in settings.goose}
        self._numbers = {goose.gocb_ref: number for number, goose in enumerate(settings.goose)}
        self._columns = [
            [
                (names.index(name), place - 1, goose.qualities[name] - 1 if name in goose.qualities else None)
                for name, place in goose.positions.items()
                if name in names
            ]
            for goose in settings.goose
        ]
        self._positions = np.full(len(names), UNKNOWN, np.int8)
        self._problems: list[str | None] = ["silent"] * len(settings.goose)
        self._read: list[tuple[codec.Value, ...] | None] = [None] * len(settings.goose)
        """The values that each subscription's positions were last read from."""
        self._unknown_since: dict[int, float] = {}
        self._next_expiry_s = np.inf
        self._accept_test = False
        self._stale = False

    def configure(self, accept_test: bool, allow_simulated: bool) -> None:
        self._accept_test, self._stale = accept_test, True
        self._read = [None] * len(self._read)
        for subscription in self.subscriptions:
            subscription.allow_simulated(allow_simulated)

    def take_over(self, other: "BreakerPositions") -> None:
        """Begin with what it has last heard, as the next heartbeat may be seconds away."""
        for subscription in self.subscriptions:
            if (number := other._numbers.get(subscription.gocb_ref)) is not None:
                subscription.take_over(other.subscriptions[number])
        self._stale = True

    def take(self, arrivals: Arrivals, now_s: float) -> list[Change]:
        changes: list[Change] = []
        if not (arrivals or self._stale or now_s > self._next_expiry_s):
            return changes
        frames = [
            (time_s, interface, frame)
            for interface, batch in arrivals
            for time_s, frame in zip(batch.times_s.tolist(), batch, strict=True)
        ]
        for time_s, interface, frame in sorted(frames, key=lambda arrival: arrival[0]):
            number = self._accept(interface, frame, time_s)
            if number is not None and not self._unchanged(number, time_s):
                changes += self._update([number], time_s)
        if self._stale or now_s > self._next_expiry_s:
            expiries = [subscription.expires_s for subscription in self.subscriptions]
            due = [
                n for n, at in enumerate(expiries) if self._stale or (at < now_s and not self._problems[n])
            ]
            changes += self._update(due, now_s)
            self._stale, self._next_expiry_s = (
                False,
                min((at for at in expiries if at >= now_s), default=np.inf),
            )
        return changes

    def review(self, now_s: float, report_silence: bool, strays: Mapping[str, str]) -> None:
        """`strays` are the control blocks that are heard under another APPID."""
        for number, problem in enumerate(self._problems):
            name = self.subscriptions[number].gocb_ref
            if not problem and now_s - self._unknown_since.get(number, now_s) > MOVING_S:
                problem = "invalid"
            if problem in _UNHEARD and name in strays:
                self._supervisor.note("goose_appid", name, now_s, strays[name])
            elif problem and (report_silence or problem != "silent"):
                self._supervisor.note(f"goose_{problem}", name, now_s, self._detail(number))

    @property
    def missing(self) -> dict[str, int]:
        """The control blocks that are not heard, each with its APPID."""
        pairs = zip(self.subscriptions, self._problems, strict=True)
        return {s.gocb_ref: s.appid for s, problem in pairs if problem in _UNHEARD}

    def problem(self, number: int) -> str | None:
        return self._problems[number]

    def _detail(self, number: int) -> str:
        message = self.subscriptions[number].message
        return f"{message.control.conf_rev}, not {self._settings.goose[number].conf_rev}" if message else ""

    def _accept(self, interface: int, frame: bytes, time_s: float) -> int | None:
        if ethernet.appid(frame) not in self._appids:
            return None
        try:
            message = codec.decode(frame)
        except FrameError as error:
            self._supervisor.note(
                "frames_malformed", self._settings.interfaces[interface], time_s, str(error)
            )
            return None
        number = self._numbers.get(message.control.gocb_ref)
        if number is None or not self.subscriptions[number].take(message, time_s, interface):
            return None
        self.received[number] += 1
        self._next_expiry_s = min(self._next_expiry_s, self.subscriptions[number].expires_s)
        return number

    def _unchanged(self, number: int, time_s: float) -> bool:
        subscription = self.subscriptions[number]
        sound = not (self._problems[number] or subscription.problem(time_s))
        return (
            sound and subscription.message is not None and subscription.message.values is self._read[number]
        )

    def _update(self, numbers: list[int], time_s: float) -> list[Change]:
        before, self._positions = self._positions, self._positions.copy()
        for number in numbers:
            states = self._states(number, time_s)
            for (column, *_), state in zip(self._columns[number], states, strict=True):
                self._positions[column] = UNKNOWN if state is None else state
            if None in states and not self._problems[number]:
                self._unknown_since.setdefault(number, time_s)
            else:
                self._unknown_since.pop(number, None)
        return [] if before.tobytes() == self._positions.tobytes() else [(time_s, self._positions)]

    def _states(self, number: int, time_s: float) -> list[bool | None]:
        subscription, columns = self.subscriptions[number], self._columns[number]
        self._problems[number] = subscription.problem(time_s)
        if subscription.message and not self._problems[number]:
            try:
                self._read[number] = values = subscription.message.values
                dataset = Dataset(values)
                return [dataset.state(at, self._accept_test, quality_at) for _, at, quality_at in columns]
            except LookupError:
                self._problems[number] = "dataset"
        return [None] * len(columns)
