"""Scenario files: the shipped ones, and the user's."""

from pathlib import Path
from typing import Any

import tomli_w

from settings.toml_file import read_toml, validated
from sim_ied.scenario import Scenario

_SHIPPED = Path(__file__).parent / "scenarios"


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A shipped scenario by name, or a file. Raises ValueError with every problem found."""
    path = _find(str(name_or_path), Path())
    return validated(Scenario, _with_base(path, ()), path)


def to_toml(scenario: Scenario, brief: bool = False) -> str:
    """A file that loads as the same scenario. Unless `brief`, it has the keys that are at their default too."""
    return tomli_w.dumps(scenario.model_dump(mode="json", exclude_none=True, exclude_defaults=brief))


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
