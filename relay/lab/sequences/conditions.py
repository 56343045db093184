"""What is wrong around the relay at this moment. Troubles set it, and the simulated devices obey it."""

from collections import Counter
from typing import Literal

Condition = Literal[
    "silent",  # a merging unit
    "invalid",  # its samples
    "positions_silent",
    "position_false",  # a breaker's
    "stuck",  # a breaker
    "link_down",
    "goose_unsent",
    "coils_away",
    "coils_busy",
    "test_set",
    "stalled",
    "raises",  # a plug-in, or a part of the core
]


class Conditions:
    """Counts them, so that two troubles of one kind may overlap."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[Condition, str]] = Counter()

    def begin(self, condition: Condition, subject: str = "") -> None:
        self._counts[condition, subject] += 1

    def end(self, condition: Condition, subject: str = "") -> None:
        self._counts[condition, subject] -= 1

    def holds(self, condition: Condition, subject: str = "") -> bool:
        return self._counts.get((condition, subject), 0) > 0
