"""The settings reference, drawn from the models."""

import json
from typing import Any, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from settings import keys
from settings.base import Channel
from settings.model import Settings

_KINDS = {
    bool: "true, false",
    str: "text",
    int: "whole number",
    float: "number",
    Channel: "[channel](#a-channel)",
}
_INTRODUCTION = """# Settings reference

Written by `linesel schema --markdown`. A key's unit is the end of its name. [Settings](settings.md) shows how to begin."""


def reference() -> str:
    sections = [
        _section(_heading(path), table) for path, table in keys.tables(Settings) if table is not Channel
    ]
    return "\n\n".join([_INTRODUCTION, *sections, _section("A channel", Channel)])


def _heading(path: str) -> str:
    if not path:
        return "Top level"
    field = keys.field_at(Settings, path.split("."))[1]
    return f"`[[{path}]]`" if field and _is_list(field) else f"`[{path}]`"


def _is_list(field: FieldInfo) -> bool:
    return any(get_origin(kind) is tuple for kind in (field.annotation, *get_args(field.annotation)))


def _section(heading: str, table: type[BaseModel]) -> str:
    rows = [
        f"| `{name}` | {_default(field)} | {_allowed(field)} | {' '.join((field.description or '').split())} |"
        for name, field in table.model_fields.items()
        if keys.table_of(field) in (None, Channel)
    ]
    about = " ".join((table.__doc__ or "").split())
    head = ["", "| Key | Default | Allowed | Meaning |", "|---|---|---|---|"] if rows else []
    return "\n".join([f"## {heading}", "", about, *head, *rows])


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "" if default is None else f"`{json.dumps(default)}`"


def _allowed(field: FieldInfo) -> str:
    leaf: Any = next(keys.leaves(field.annotation))
    if get_origin(leaf) is dict:
        return "table"
    text = keys.allowed(field) or _KINDS.get(leaf, "text")
    return f"list: {text}" if _is_list(field) else text
