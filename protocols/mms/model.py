"""An IED's data model as plain data: the server and the SCL file are both built from it."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Enumeration:
    name: str
    first: int
    literals: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Attribute:
    name: str
    kind: "str | Enumeration | tuple[Attribute, ...]"
    """An SCL basic type, an enumeration or a structure."""
    fc: str = ""
    """Functional constraint; a structure's members take their parent's."""
    trigger: str = ""
    """dchg, qchg or nothing."""
    value: str | None = None


@dataclass(frozen=True, slots=True)
class DataClass:
    """A common data class of IEC 61850-7-3, with the attributes in use."""

    name: str
    cdc: str
    attributes: tuple[Attribute, ...] = ()
    parts: tuple[tuple[str, "DataClass"], ...] = ()


@dataclass(frozen=True, slots=True)
class Node:
    ln_class: str
    objects: dict[str, DataClass]
    prefix: str = ""
    instance: str = ""
    description: str = ""

    @property
    def name(self) -> str:
        return self.prefix + self.ln_class + self.instance


@dataclass(frozen=True, slots=True)
class Member:
    node: Node
    data_object: str
    fc: str
    attribute: str = ""


@dataclass(frozen=True, slots=True)
class Report:
    name: str
    dataset: str
    buffered: bool
    instances: int = 4
    integrity_ms: int = 0


@dataclass(frozen=True, slots=True)
class Goose:
    name: str
    dataset: str
    conf_rev: int
    mac: str
    appid: int
    vlan_id: int
    vlan_priority: int
    min_time_ms: int
    max_time_ms: int


@dataclass(frozen=True, slots=True)
class Ied:
    """One logical device. Datasets and control blocks belong to LLN0, the first node."""

    name: str
    device: str
    vendor: str
    version: str
    address: str
    nodes: tuple[Node, ...]
    datasets: dict[str, tuple[Member, ...]]
    reports: tuple[Report, ...]
    conf_rev: int
    goose: Goose | None
