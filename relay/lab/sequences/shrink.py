"""Makes a failing sequence as short and plain as it can be while it still fails."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from relay.lab.sequences.sequence import Sequence


def shrink(sequence: Sequence, fails: Callable[[Sequence], bool]) -> Sequence:
    """No single trouble, fault or key of the result can be left out."""
    tried = {sequence}
    while True:
        for candidate in _plainer(sequence):
            if candidate not in tried and fails(candidate):
                sequence = candidate
                tried.add(candidate)
                break
            tried.add(candidate)
        else:
            return sequence


def _plainer(sequence: Sequence) -> Iterator[Sequence]:
    for data in _with_less(sequence.data()):
        with suppress(ValidationError):  # the key was needed, or a trouble needs that part of the plant
            yield Sequence.model_validate(data)


def _with_less(data: dict[str, Any]) -> Iterator[dict[str, Any]]:
    lists = {name: data.get(name, []) for name in ("trouble", "fault")}
    for name, tables in lists.items():
        for at in range(len(tables)):
            yield data | {name: tables[:at] + tables[at + 1 :]}
    yield data | {"plant": {}}
    for key in data.get("plant", ()):
        yield data | {"plant": _without(data["plant"], key)}
    for name, tables in lists.items():
        for at, table in enumerate(tables):
            for key in table:
                yield data | {name: [*tables[:at], _without(table, key), *tables[at + 1 :]]}


def _without(table: dict[str, Any], left_out: str) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key != left_out}
