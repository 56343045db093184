"""Finds a position and its own quality among the members of a dataset, whose names a GOOSE does not carry."""

import re
from collections.abc import Sequence
from functools import lru_cache

from protocols.ethernet import TEST, VALIDITY
from protocols.goose.codec import CLOSED, OPEN, Bits, UtcTime, Value

_STATES = {CLOSED.value: True, OPEN.value: False}


class Dataset:
    """The members of one message."""

    def __init__(self, values: Sequence[Value]) -> None:
        self._values = values
        self._qualities = _quality_indices("".join(map(_kind, values)))

    def state(self, index: int, accept_test: bool = False, quality_index: int | None = None) -> bool | None:
        """A boolean, or whether a Dbpos is closed. None while moving, bad, or of unusable quality.

        Without `quality_index` the quality is found by the dataset's pattern.
        Raises LookupError if the dataset has nothing of the kind there.
        """
        value, quality = self._values[index], None
        if isinstance(
            value, tuple
        ):  # a whole data object, such as Pos: [origin, ctlNum,] stVal, q, t [, stSeld]
            quality = next(filter(_is_quality, value), None)
            value = next(filter(_is_dbpos, value), None) or next(
                (m for m in value if isinstance(m, bool)), b""
            )
        at = self._qualities.get(index) if quality_index is None else quality_index
        if at is not None and not _is_quality(quality := self._values[at]):
            raise LookupError(at)
        if not (isinstance(value, bool) or _is_dbpos(value)):
            raise LookupError(index)
        if isinstance(quality, Bits) and quality.value & (VALIDITY if accept_test else VALIDITY | TEST):
            return None
        return _STATES.get(value.value) if isinstance(value, Bits) else bool(value)


def _kind(value: Value) -> str:
    """Quality, time stamp, structure or value."""
    if isinstance(value, UtcTime):
        return "t"
    return "q" if _is_quality(value) else "s" if isinstance(value, tuple) else "v"


@lru_cache(maxsize=256)
def _quality_indices(kinds: str) -> dict[int, int]:
    """Index of a value to that of its quality.

    Time stamps aside, values and qualities take turns, and a run of pairs shows which comes first. In a run
    with one member over, the pairs are taken to be in the order that the dataset begins with.
    """
    indices = [index for index, kind in enumerate(kinds) if kind != "t"]
    kinds = kinds.replace("t", "")
    found = {}
    for run in re.finditer("(?:vq)+v?|(?:qv)+q?", kinds):
        quality_first = (kinds if len(run[0]) % 2 else run[0]).startswith("q")
        for pair in re.compile("qv" if quality_first else "vq").finditer(kinds, *run.span()):
            first, second = indices[pair.start()], indices[pair.start() + 1]
            found[second if quality_first else first] = first if quality_first else second
    return found


def _is_quality(value: Value) -> bool:
    return isinstance(value, Bits) and value.is_quality


def _is_dbpos(value: Value) -> bool:
    return isinstance(value, Bits) and value.size == CLOSED.size
