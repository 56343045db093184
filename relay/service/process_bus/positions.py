"""Breaker positions from the subscribed GOOSE."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from protocols.ber import FrameError
from protocols.goose import codec, subscriber
from relay.core.block import UNKNOWN
from relay.service.process_bus.sorter import Arrivals
from relay.service.process_bus.supervision import AlarmSupervisor
from settings.process_bus import ProcessBus

MOVING_S = 1.0  # a position that is neither open nor closed for longer is not just on its way

Change = tuple[float, NDArray[np.int8]]
"""A time, and all positions from then on."""


class BreakerPositions:
    def __init__(self, bus: ProcessBus, names: Sequence[str], supervisor: AlarmSupervisor) -> None:
        self._settings = bus
        self._supervisor = supervisor
        self.subscriptions = [
            subscriber.Subscription(goose.gocb_ref, goose.appid, goose.conf_rev, goose.dataset, bus.max_age_s)
            for goose in bus.goose
        ]
        self.received = [0] * len(bus.goose)
        self._by_appid = {goose.appid: number for number, goose in enumerate(bus.goose)}
        self._columns = [
            [(names.index(name), place - 1) for name, place in goose.positions.items() if name in names]
            for goose in bus.goose
        ]
        self._positions = np.full(len(names), UNKNOWN, np.int8)
        self._problems: list[str | None] = ["silent"] * len(bus.goose)
        self._unknown_since: dict[int, float] = {}
        self._next_expiry_s = np.inf
        self._accept_test = False
        self._stale = False

    def configure(self, accept_test: bool, allow_simulated: bool) -> None:
        self._accept_test, self._stale = accept_test, True
        for subscription in self.subscriptions:
            subscription.allow_simulated(allow_simulated)

    def take(self, arrivals: Arrivals, now_s: float) -> list[Change]:
        changes: list[Change] = []
        frames = [
            (time_s, interface, frame)
            for interface, batch in arrivals
            for time_s, frame in zip(batch.times_s.tolist(), batch, strict=True)
        ]
        for time_s, interface, frame in sorted(frames, key=lambda arrival: arrival[0]):
            if (number := self._accept(interface, frame, time_s)) is not None:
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

    def review(self, now_s: float, report_silence: bool) -> None:
        for number, problem in enumerate(self._problems):
            if not problem and now_s - self._unknown_since.get(number, now_s) > MOVING_S:
                problem = "invalid"
            if problem and (report_silence or problem != "silent"):
                self._supervisor.note(f"goose_{problem}", self.subscriptions[number].gocb_ref, now_s)

    def problem(self, number: int) -> str | None:
        return self._problems[number]

    def _accept(self, interface: int, frame: bytes, time_s: float) -> int | None:
        if (number := self._by_appid.get(int.from_bytes(frame[14:16]))) is None:
            return None
        try:
            message = codec.decode(frame)
        except FrameError as error:
            self._supervisor.note(
                "frames_malformed", self._settings.interfaces[interface], time_s, str(error)
            )
            return None
        if not self.subscriptions[number].take(message, time_s):
            return None
        self.received[number] += 1
        self._next_expiry_s = min(self._next_expiry_s, self.subscriptions[number].expires_s)
        return number

    def _update(self, numbers: list[int], time_s: float) -> list[Change]:
        before, self._positions = self._positions, self._positions.copy()
        for number in numbers:
            states = self._states(number, time_s)
            for (column, _), state in zip(self._columns[number], states, strict=True):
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
                return [
                    subscriber.state(subscription.message.values, at, self._accept_test) for _, at in columns
                ]
            except LookupError:
                self._problems[number] = "dataset"
        return [None] * len(columns)
