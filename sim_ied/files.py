"""Scenario files: the shipped ones, and the user's."""

import tomllib
from pathlib import Path

import tomli_w

from sim_ied.scenario import Scenario

_SHIPPED = Path(__file__).parent / "scenarios"


def shipped_names() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A shipped scenario by name, or a file. Raises ValueError with every problem found."""
    path = _SHIPPED / f"{name_or_path}.toml" if name_or_path in shipped_names() else Path(name_or_path)
    return Scenario.model_validate(
        {"name": path.stem}
        | (
            lambda d: (
                (tomllib.loads((_SHIPPED / (d.pop("base") + ".toml")).read_text()) if "base" in d else {}) | d
            )
        )(tomllib.loads(path.read_text()))
    )


def to_toml(scenario: Scenario) -> str:
    """A file that loads as the same scenario, whatever later versions take as defaults."""
    return tomli_w.dumps(scenario.model_dump(mode="json", exclude_none=True))
