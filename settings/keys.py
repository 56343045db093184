"""What the models say about each key: its table, choices and range. For messages and the reference."""

import types
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def leaves(annotation: Any) -> Iterator[Any]:
    """The types inside optionals, lists and annotations."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from leaves(get_args(annotation)[0])
    elif origin in (Union, types.UnionType, tuple, list):
        for argument in get_args(annotation):
            yield from leaves(argument)
    elif annotation not in (type(None), Ellipsis):
        yield annotation


def table_of(field: FieldInfo) -> type[BaseModel] | None:
    tables = {
        leaf for leaf in leaves(field.annotation) if isinstance(leaf, type) and issubclass(leaf, BaseModel)
    }
    return tables.pop() if len(tables) == 1 else None


def choices(field: FieldInfo) -> list[Any]:
    return [
        value for leaf in leaves(field.annotation) if get_origin(leaf) is Literal for value in get_args(leaf)
    ]


def allowed(field: FieldInfo) -> str:
    """The choices or the range in words; empty when the type says it all."""
    if values := choices(field):
        return ", ".join(f'"{value}"' if isinstance(value, str) else str(value) for value in values)
    limits = {name: getattr(item, name) for item in field.metadata for name in _BOUNDS if hasattr(item, name)}
    if limits.keys() == {"ge", "le"}:
        return f"{limits['ge']:.10g} to {limits['le']:.10g}"
    return ", ".join(f"{_BOUNDS[name]} {value:.10g}" for name, value in limits.items())


def field_at(model: type[BaseModel], place: Sequence[int | str]) -> tuple[type[BaseModel], FieldInfo | None]:
    """The table that holds the last key of `place`, and that key's field if it has one."""
    field = None
    for key in place:
        if isinstance(key, str):
            model = (field and table_of(field)) or model
            field = model.model_fields.get(key)
    return model, field


def tables(model: type[BaseModel], path: str = "") -> Iterator[tuple[str, type[BaseModel]]]:
    """Every table of a file with its dotted name, the top level first."""
    yield path, model
    for name, field in model.model_fields.items():
        if table := table_of(field):
            yield from tables(table, f"{path}.{name}".lstrip("."))
