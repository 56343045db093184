"""Select before operate. A select belongs to its connection, and reserves its point for one execute."""

from typing import NamedTuple


class _Selection(NamedTuple):
    ioa: int
    value: int
    until_s: float


class Selections:
    """One for each connection at most. An obstacle is returned as a clause. Times are of one monotonic clock."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._held: dict[object, _Selection] = {}

    def select(self, holder: object, ioa: int, value: int, now_s: float) -> str | None:
        self.release(holder)
        if any(other.ioa == ioa and now_s <= other.until_s for other in self._held.values()):
            return "another connection has selected it"
        self._held[holder] = _Selection(ioa, value, now_s + self._timeout_s)
        return None

    def use(self, holder: object, ioa: int, value: int, now_s: float) -> str | None:
        """For an execute, which ends the selection whether or not it fits."""
        held = self._held.pop(holder, None)
        if held is None or held.ioa != ioa:
            return "it was not selected first"
        if held.value != value:
            return "another value was selected"
        return f"its select is more than {self._timeout_s:g} s old" if now_s > held.until_s else None

    def cancel(self, holder: object, ioa: int) -> bool:
        """False if it has not selected this address."""
        if selected := holder in self._held and self._held[holder].ioa == ioa:
            self.release(holder)
        return selected

    def release(self, holder: object) -> None:
        self._held.pop(holder, None)
