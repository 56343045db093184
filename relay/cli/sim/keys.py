"""linesel-sim keys"""

import json
from collections.abc import Iterator

import click
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from relay.cli.common import say
from settings import keys
from sim_ied.scenario import Scenario

_TOP = "top"


@click.command("keys")
@click.argument("table", required=False)
def command(table: str | None) -> None:
    """Explain the keys of a scenario file, or those of one TABLE such as top, fault or bus.feeder.

    `base = "two-faults"`, or a file's path, starts from that scenario; each top-level key replaces its own.
    Channels are named as in Ua, 3U0, "North 3I0", "North Ia" and "North CB". With several sections, a
    voltage begins with its section's name.
    """
    tables = list(_tables(Scenario, _TOP))
    if not (chosen := [(path, model) for path, model in tables if table in (None, path)]):
        raise click.UsageError(f"The tables are {', '.join(dict.fromkeys(path for path, _ in tables))}.")
    for path, model in chosen:
        say(f"[{path}]  {_one_line(model.__doc__)}")
        for name, field in sorted(model.model_fields.items(), key=lambda item: item[0] != "kind"):
            if not _models_in(field):
                say(f"  {name} ({_values(field)})  {_one_line(field.description)}".rstrip())
        say("")


def _tables(model: type[BaseModel], path: str) -> Iterator[tuple[str, type[BaseModel]]]:
    """A path comes once for each of its kinds, as `event` does."""
    yield path, model
    for name, field in model.model_fields.items():
        for inner in _models_in(field):
            yield from _tables(inner, name if path == _TOP else f"{path}.{name}")


def _models_in(field: FieldInfo) -> list[type[BaseModel]]:
    leaves = keys.leaves(field.annotation)
    return [leaf for leaf in leaves if isinstance(leaf, type) and issubclass(leaf, BaseModel)]


def _values(field: FieldInfo) -> str:
    if field.is_required():
        usual = "required"
    else:
        default = field.get_default(call_default_factory=True)
        usual = "optional" if default is None else f"default {json.dumps(default)}"
    return "; ".join(filter(None, [usual, keys.allowed(field)]))


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())
