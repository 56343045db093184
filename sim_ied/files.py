"""Scenario files: the shipped ones, and the user's."""

import json
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import tomli_w
from pydantic import BaseModel, ValidationError

from sim_ied.scenario import Scenario

_SHIPPED = Path(__file__).parent / "scenarios"
_MAX_BYTES = 1 << 20
_Model = TypeVar("_Model", bound=BaseModel)


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A shipped scenario by name, or a file. Raises ValueError with every problem found."""
    path = _find(str(name_or_path), Path())
    return validated(Scenario, _with_base(path, ()), path)


def to_toml(scenario: Scenario) -> str:
    """A file that loads as the same scenario, whatever later versions take as defaults."""
    return tomli_w.dumps(scenario.model_dump(mode="json", exclude_none=True))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise ValueError("it is larger than 1 MB")
        return tomllib.loads(content.decode(json.detect_encoding(content)))
    except (OSError, ValueError) as error:
        raise ValueError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from error


def validated(model: type[_Model], data: dict[str, Any], path: Path) -> _Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = [f"  {_place(p['loc'])}: {p['msg'].removeprefix('Value error, ')}" for p in error.errors()]
        raise ValueError("\n".join([f"{path} is not valid:", *lines])) from None


def _place(keys: tuple[int | str, ...]) -> str:
    return ".".join(str(key + 1 if isinstance(key, int) else key) for key in keys) or "file"


def _find(name: str, folder: Path) -> Path:
    path = _SHIPPED / f"{name}.toml" if name in shipped_names() else folder / name
    if not path.exists():
        raise ValueError(f"{name!r} is neither a file nor a shipped scenario; `linesel-sim list` shows those")
    return path


def _with_base(path: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    if path.resolve() in children:
        raise ValueError(f"{path} is its own base")
    data = {"name": path.stem, "description": ""} | read_toml(path)
    if "base" not in data:
        return data
    base = _find(str(data.pop("base")), path.parent)
    return _with_base(base, (*children, path.resolve())) | data
