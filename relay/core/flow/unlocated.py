"""No silent fault: an earth fault that stands, or keeps striking, while nothing accounts for it."""

from relay.core.flow import rules
from relay.core.shared_state import SharedState


class UnlocatedFaultWatch:
    """Raises `not_located` for one disturbance, and says whether it was an earth fault at all."""

    def __init__(self, shared: SharedState, bus: str, onset: int | None) -> None:
        self._shared, self._events, self._bus = shared, shared.events, bus
        self._hold = shared.settings.protection.restrike_hold_s * shared.rate_hz
        self._least = 2 * rules.EARTH_FAULT_CYCLES * shared.step
        self._onset = onset
        self._steps = 0
        self._began = self._stood_at = 0

    @property
    def was_earth_fault(self) -> bool:
        return self._steps >= 2 * rules.EARTH_FAULT_CYCLES

    def stood_before(self, inception: int | None) -> bool:
        """An earth fault already stood unlocated then, so what began then is a further one."""
        return bool(self._stood_at and inception and inception > self._began + self._least)

    def confirm(self) -> None:
        """A selector has found an earth fault."""
        self._steps = max(self._steps, 2 * rules.EARTH_FAULT_CYCLES)

    def account_for(self, earth_fault: bool) -> None:
        """Something explains U0: a located fault, or else a broken conductor or a failed VT."""
        self._onset, self._stood_at, self._steps = None, 0, 0
        if earth_fault:
            self.confirm()
        self._events.clear_alarm(self._bus, "not_located", "")

    def note_standing(self, u0_percent: float, delay_s: float, held_back: bool) -> None:
        now = self._events.end
        due = rules.not_located_after_s(delay_s) * self._shared.rate_hz - self._shared.step
        if not self._stood_at or now - self._stood_at > self._hold:
            self._began, self._onset = self._onset or now, None
        self._stood_at, self._steps = now, self._steps + 1
        if self.was_earth_fault and now - self._began >= due and not held_back:
            text = f"An earth fault stands, with U0 at {u0_percent:.3g} %, and is not located."
            self._events.raise_alarm(self._bus, "not_located", "", text)
