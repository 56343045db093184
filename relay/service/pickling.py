"""Pickles the messages to the station process in less of the protection's time."""

import dataclasses
import io
import pickle
from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import Any


def pickled(message: object) -> bytes:
    _Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(message)
    return file.getvalue()


class _Pickler(pickle.Pickler):
    """Sends a dataclass as a call of its constructor. By default one with slots looks up its fields each time."""

    def reducer_override(self, value: Any) -> Any:
        kind: type = type(value)
        arguments = _arguments(kind)
        return (kind, arguments(value)) if arguments else NotImplemented


@cache
def _arguments(kind: Any) -> Callable[[Any], Any] | None:
    if not dataclasses.is_dataclass(kind) or hasattr(kind, "__post_init__"):
        return None
    fields = dataclasses.fields(kind)
    plain = len(fields) > 1 and all(field.init and not field.kw_only for field in fields)
    return attrgetter(*(field.name for field in fields)) if plain else None
