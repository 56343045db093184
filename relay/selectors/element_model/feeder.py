"""All that the model remembers: one state for each feeder, and one for the bus. `states.py` moves them on."""

from typing import Literal, NamedTuple

from relay.core.measuring.source import Source

State = Literal["sound", "suspect", "burning", "masked", "out", "unbalanced", "neutral"]


class Feeder(NamedTuple):
    """Times are in samples."""

    state: State = "sound"
    """`masked` is a fault that another hides. `neutral` is the bay of the station's coil."""
    reason: str = ""
    """The element that brought it there, with its checks."""
    polarity: int = 1
    """-1 for a CT that is held to be reversed."""
    had_fault: bool = False
    onset: int | None = None
    since: int = 0
    """When it fell under suspicion."""
    shown_at: int = 0
    """When its source last showed."""
    shown_percent: float = 0
    """And U0 then."""
    strikes: int = 0
    struck_at: int = 0
    source: Source = Source()
    phase: int | None = None
    stray_a: float = 0
    """A current that it is known to carry without a fault: spill, a ring's, or an unbalance's."""
    unbalanced_at: int | None = None

    @property
    def located(self) -> bool:
        return self.state in ("burning", "masked", "out")
