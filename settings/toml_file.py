"""Reads a TOML file into any pydantic model, with one sentence for each problem."""

import difflib
import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar
from warnings import warn

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from settings import keys
from settings.base import UNDECIDED
from settings.text import decode

MAX_BYTES = 1 << 20
_DEEPEST_KEY = 16  # no table of ours is nested this deep
_Model = TypeVar("_Model", bound=BaseModel)


class SettingsError(ValueError):
    """A file cannot be used. `problems` has a sentence for each cause."""

    def __init__(self, source: object, problems: list[str]) -> None:
        super().__init__(source, problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return f"{self.args[0]}: {self.problems[0]}"
        return "\n  ".join([f"{self.args[0]} has {len(self.problems)} problems:", *self.problems])


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise ValueError("it is larger than 1 MB")
        decoded = decode(content)
        if decoded.doubtful or "\ufffd" in decoded.text:
            line = content.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
            raise ValueError(f"its text encoding is not clear, from line {line} on; save it as UTF-8")
    except (OSError, ValueError) as error:
        raise SettingsError(path, [f"cannot be read: {getattr(error, 'strerror', error)}."]) from None
    if not decoded.encoding.startswith("utf"):
        warn(f"{path} is not Unicode, and was read as {decoded.encoding}; save it as UTF-8.", stacklevel=2)
    return decoded.text


def parse_toml(text: str, source: object) -> dict[str, Any]:
    text = plain_lines(text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SettingsError(source, [f"not valid TOML: {error}.{_culprit(text, str(error))}"]) from None


def plain_lines(text: str) -> str:
    """With the line ends that TOML wants, and without the end-of-file mark of DOS."""
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _culprit(text: str, error: str) -> str:
    """The line at fault. A word processor's quotes and a web page's spaces look right, so they are named."""
    if not (place := re.search(r"at line (\d+), column (\d+)", error)):
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    character = line[int(place[2]) - 1 :][:1]
    named = (
        ""
        if character.isascii()
        else f" It has a {unicodedata.name(character, 'control character').lower()} there."
    )
    return f"{named} The line is {line[:80]!r}."


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(read_text(path), path)


def validated(model: type[_Model], data: dict[str, Any], source: object) -> _Model:
    try:
        return model.model_validate(_with_known_case(model, data))
    except ValidationError as error:
        details = error.errors()
        # A list that lost an item to an error is not also too short.
        inner = {detail["loc"][:n] for detail in details for n in range(len(detail["loc"]))}
        shown = [d for d in details if d["type"] != "too_short" or d["loc"] not in inner]
        raise SettingsError(source, list(dict.fromkeys(_sentence(model, data, d) for d in shown))) from None


def undecided(data: dict[str, Any]) -> list[str]:
    """A sentence for each value that `linesel init` left to the user."""
    return [
        f"{_place(data, place)} is {UNDECIDED}: fill it in, as the comment beside it says."
        for place in _places_of(UNDECIDED, data, ())
    ]


def _places_of(wanted: str, data: Any, place: tuple[int | str, ...]) -> Iterator[tuple[int | str, ...]]:
    if data == wanted:
        yield place
    elif isinstance(data, dict | list) and len(place) < _DEEPEST_KEY:
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _places_of(wanted, item, (*place, key))


def _with_known_case(model: type[BaseModel], data: Any) -> Any:
    """The data with each choice in the model's own spelling, so that "Resonant " is "resonant"."""
    if isinstance(data, list):
        return [_with_known_case(model, item) for item in data]
    if not isinstance(data, dict):
        return data
    result = dict(data)
    for key, value in data.items():
        if (field := model.model_fields.get(key)) is None:
            continue
        if table := keys.table_of(field):
            result[key] = _with_known_case(table, value)
        elif isinstance(value, str | float):
            typed = value if isinstance(value, str) else f"{value:g}"
            spelt = unicodedata.normalize("NFKC", typed).strip().casefold()  # also full-width letters
            result[key] = next((c for c in keys.choices(field) if str(c).casefold() == spelt), value)
    return result


def _sentence(model: type[BaseModel], data: dict[str, Any], error: ErrorDetails) -> str:
    place = _place(data, error["loc"])
    table, field = keys.field_at(model, error["loc"])
    if error["type"] == "extra_forbidden":
        return f"{place}: unknown key.{_suggestion(model, table, str(error['loc'][-1]))}"
    range_ = f" Allowed: {text}." if field and (text := keys.allowed(field)) else ""
    if error["type"] == "missing":
        return f"{place} is missing.{range_}"
    message = (
        error["msg"].removeprefix("Value error, ").removeprefix("Input ").replace("tuple", "list").rstrip(".")
    )
    message = message.replace("Tuple", "the list").replace(" after validation", "")
    if error["type"] == "model_type":
        message = "should be a table"
    elif range_ and error["type"].startswith(("greater", "less", "literal")):
        message = "not allowed"
    if isinstance(error["input"], dict):
        return f"{place}: {message}."
    value = json.dumps(error["input"], ensure_ascii=False, default=str)
    return f"{place} = {value if len(value) <= 80 else value[:77] + '...'}: {message}.{range_}"


def _place(data: Any, keys_: tuple[int | str, ...]) -> str:
    """A key's path, with list items by their name, or else by their number from 1."""
    place = ""
    for key in keys_:
        try:
            data = data[key]
        except (LookupError, TypeError):
            data = None
        name = data.get("name") if isinstance(data, dict) else None
        if isinstance(key, str):
            place += f".{key}"
        else:
            place += f'["{name}"]' if isinstance(name, str) and name else f"[{key + 1}]"
    return place.lstrip(".") or "the file"


def _suggestion(model: type[BaseModel], table: type[BaseModel], key: str) -> str:
    homes = [path or "the top level" for path, other in keys.tables(model) if key in other.model_fields]
    if homes:
        return f" It belongs in {homes[0]}."
    if close := difflib.get_close_matches(key.casefold(), table.model_fields, 1, 0.5):
        return f" Did you mean {close[0]}?"
    return f" This table has {', '.join(table.model_fields)}."
