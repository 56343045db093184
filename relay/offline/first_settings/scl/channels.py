"""What each value of a sampled-value stream measures, and which of them belong together."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from sys import intern
from typing import Literal

from protocols.scl.description import DatasetEntry, PlantPlace, Publication, SystemDescription
from relay.offline.first_settings.scl import phases
from relay.offline.first_settings.scl.phases import Naming, Role

Measured = Literal["current", "voltage"]
_BY_CLASS: dict[str, Measured] = {"TCTR": "current", "TVTR": "voltage"}
_BY_OBJECT: dict[Measured, str] = {"current": r"Amp|A$", "voltage": r"Vol|PhV$|PNV$"}
_BY_WORD: dict[Measured, str] = {
    "current": r"current|strom|电流|\bток|(?<![a-z])3?i[abcn0](?![a-z])",
    "voltage": r"voltage|spannung|电压|напряж|(?<![a-z])3?[uv][abcn0](?![a-z])",
}
PHASE_PARTS: dict[str, Role] = {"phsA": "A", "phsB": "B", "phsC": "C", "neut": "N", "res": "N"}
_LE_ROLES: tuple[Role, ...] = ("A", "B", "C", "N") * 2
_LE_NODES = [(ln_class, str(n)) for ln_class in ("TCTR", "TVTR") for n in (1, 2, 3, 4)]


@dataclass(frozen=True, slots=True, eq=False)
class StreamValue:
    """One value of a stream."""

    stream: Publication
    place: int
    """From 1, not counting qualities."""
    entry: DatasetEntry
    quantity: Measured | None
    naming: Naming | None
    evidence: str
    """What `naming` rests on, for the reader of the settings."""
    plant: PlantPlace | None

    @property
    def role(self) -> Role | None:
        return self.naming.role if self.naming else None

    @property
    def label(self) -> str:
        name = self.entry.node.name
        return (
            f"{self.place} {name.prefix}{name.ln_class}{name.instance} {self.entry.node.description}".strip()
        )


@dataclass(frozen=True, slots=True)
class TransformerSet:
    """The CTs of one feeder or the VTs of one bus: three phases, a residual or both."""

    phases: tuple[StreamValue, ...]
    residual: StreamValue | None

    @property
    def first(self) -> StreamValue:
        return self.residual or self.phases[0]


def stream_values(system: SystemDescription, stream: Publication) -> list[StreamValue]:
    entries = (entry for entry in stream.entries if not entry.is_quality and not entry.path.endswith(".t"))
    values = []
    for place, entry in enumerate(entries, 1):
        plant, texts = system.places.get(entry.node.name), _descriptions(system, entry)
        naming, evidence = _naming(entry, texts, plant)
        values.append(
            StreamValue(stream, place, entry, _quantity(entry, texts), naming, intern(evidence), plant)
        )
    return _in_one_bay(_with_9_2le(values))


def _descriptions(system: SystemDescription, entry: DatasetEntry) -> list[str]:
    """The most specific first."""
    node, name = entry.node, entry.data_object
    texts = [entry.description, node.values.get(name, "")]
    texts += [node.values.get(f"{name}.{key}", "") for key in ("dU", "d")]
    texts += [node.description, *(system.value(node, f"NamPlt.{key}") for key in ("dU", "d"))]
    return [text for text in texts if text]


def _quantity(entry: DatasetEntry, texts: list[str]) -> Measured | None:
    # LLN0 gives the merging unit's delay, in Chinese streams.
    if entry.node.name.ln_class == "LLN0" or any(map(phases.is_placeholder, texts)):
        return None
    named = (kind for kind, pattern in _BY_OBJECT.items() if re.match(pattern, entry.data_object))
    worded = (
        kind for text in texts for kind, word in _BY_WORD.items() if re.search(word, text, re.IGNORECASE)
    )
    return _BY_CLASS.get(entry.node.name.ln_class) or next(named, None) or next(worded, None)


def _naming(entry: DatasetEntry, texts: list[str], plant: PlantPlace | None) -> tuple[Naming | None, str]:
    """Where the sources contradict each other, the role is `other`: nothing may then fill it in."""
    name = entry.node.name
    if role := PHASE_PARTS.get([*entry.path.split("."), ""][1]):
        return Naming(role, f"{name} {entry.data_object}"), entry.path
    stated = [(naming, f'"{text}"') for text in texts if (naming := phases.in_description(text))][:1]
    if plant and (placed := phases.in_prefix(plant.phase)):
        stated.append((placed, "the Substation section"))
    prefixed = phases.in_prefix(name.prefix)
    # A single CT is often given the prefix of phase A, so a description of something else overrules that.
    if prefixed and all(naming.role in "ABC" for naming, _ in stated) and not (stated and _is_bare(prefixed)):
        stated.insert(0, (prefixed, f"the prefix {name.prefix}"))
    if len({naming.role for naming, _ in stated}) > 1:
        return Naming("other", ""), " against ".join(evidence for _, evidence in stated)
    stated += [(naming, f'"{text}"') for text in texts if (naming := phases.hinted_in(text))]
    if naming := phases.in_device_name(name.device):
        stated.append((naming, f"the logical device {name.device}"))
    return stated[0] if stated else (None, "")


def _is_bare(prefix: Naming) -> bool:
    """Such as L1 or B, which may name the feeder rather than the phase."""
    return not prefix.stem


def _with_9_2le(values: list[StreamValue]) -> list[StreamValue]:
    """9-2LE gives TCTR1 to 4 and TVTR1 to 4 their meaning, if the dataset is those and nothing contradicts it."""
    nodes = [(value.entry.node.name.ln_class, value.entry.node.name.instance) for value in values]
    if nodes != _LE_NODES or all(value.role for value in values):
        return values
    pairs = list(zip(values, _LE_ROLES, strict=True))
    if any(value.role not in (None, role) and (value.role, role) != ("other", "N") for value, role in pairs):
        return values
    return [
        value
        if value.role
        else replace(value, naming=Naming(role, ""), evidence="its node's number in 9-2LE")
        for value, role in pairs
    ]


def _in_one_bay(values: list[StreamValue]) -> list[StreamValue]:
    """The Substation section often leaves out the residual. It is where the stream's other values are."""
    bays = {replace(value.plant, phase="") for value in values if value.plant}
    if len(bays) != 1:
        return values
    (bay,) = bays
    return [value if value.plant else replace(value, plant=bay) for value in values]


def transformer_sets(values: Sequence[StreamValue]) -> tuple[list[TransformerSet], bool]:
    """The sets among one IED's currents or voltages, and whether they account for every three phases."""
    known = [value for value in values if value.naming and value.role != "other"]
    protective = [value for value in known if value.naming and not phases.is_metering(value.naming.stem)]
    groups: dict[object, list[dict[Role, StreamValue]]] = defaultdict(list)
    for value in protective or known:
        assert value.naming
        alike = groups[value.entry.node.name.device, value.plant and value.plant.bay, value.naming.stem]
        if (group := next((group for group in alike if value.naming.role not in group), None)) is None:
            alike.append(group := {})
        group[value.naming.role] = value
    whole: list[TransformerSet] = []
    residuals: list[StreamValue] = []
    loose: list[StreamValue] = []
    for group in (group for alike in groups.values() for group in alike):
        residual = group.pop("N", None)
        if len(group) == 3:
            whole.append(TransformerSet((group["A"], group["B"], group["C"]), residual))
        else:
            residuals += filter(None, [residual])
            loose += group.values()
    loose.sort(key=lambda value: str(value.role))
    if [value.role for value in loose] == ["A", "B", "C"]:  # named each in its own way, but the only ones
        whole.append(TransformerSet(tuple(loose), None))
    return _paired(whole, residuals)


def _paired(whole: list[TransformerSet], residuals: list[StreamValue]) -> tuple[list[TransformerSet], bool]:
    """Phases beside a residual of another name are that residual's, and no feeder of their own."""
    bare = [found for found in whole if not found.residual]
    if not residuals:
        return whole, True
    only = bare[0].phases if len(bare) == len(residuals) == 1 else ()
    sets = [found for found in whole if found.residual] + [TransformerSet(only, value) for value in residuals]
    return sorted(sets, key=lambda found: found.first.place), len(bare) <= len(residuals)
