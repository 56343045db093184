"""Collects the events of a step, and remembers which alarms stand."""

from collections.abc import Callable

from relay.core.events import Alarm, Event


class EventBuffer:
    """Where every part of the core puts its events, and the count of samples that dates them."""

    def __init__(self, rate_hz: float) -> None:
        self.end = 0
        """Samples taken so far."""
        self.alarms: dict[tuple[str, str, str], Alarm] = {}
        self.hurry: Callable[[list[Event]], None] | None = None
        self._rate_hz = rate_hz
        self._events: list[Event] = []

    @property
    def time_s(self) -> float:
        return max(0, self.end - 1) / self._rate_hz

    def seconds(self, sample: int | None) -> float | None:
        return None if sample is None else sample / self._rate_hz

    def put(self, event: Event) -> None:
        self._events.append(event)

    def raise_alarm(self, bus: str, code: str, subject: str, text: str) -> None:
        if (bus, code, subject) not in self.alarms:
            self.alarms[bus, code, subject] = alarm = Alarm(self.time_s, bus, code, subject, True, text)
            self.put(alarm)

    def clear_alarm(self, bus: str, code: str, subject: str) -> None:
        if alarm := self.alarms.pop((bus, code, subject), None):
            self.put(Alarm(self.time_s, bus, code, subject, False, alarm.text))

    def clear_alarms(self, buses: list[str], codes: tuple[str, ...]) -> None:
        for bus, code, subject in list(self.alarms):
            if bus in buses and code in codes:
                self.clear_alarm(bus, code, subject)

    def rush(self) -> None:
        """A trip has been put: pass it on at once if the caller is waiting for one."""
        if self.hurry:
            self.hurry(self.drain())

    def drain(self) -> list[Event]:
        events, self._events = self._events, []
        return events
