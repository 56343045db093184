"""An IED's data model as plain data: the server and the SCL file are both built from it."""

from dataclasses import dataclass, field
from typing import Literal

MOST_CLIENTS = 5  # compiled into the wheel's libiec61850, whatever is configured


@dataclass(frozen=True, slots=True)
class Enumeration:
    """An SCL EnumType, whose literals count from `first`."""

    name: str
    first: int
    literals: tuple[str, ...]

    def ordinal(self, literal: str) -> int:
        return self.first + self.literals.index(literal)


@dataclass(frozen=True, slots=True)
class Attribute:
    """A data attribute."""

    name: str
    kind: "str | Enumeration | tuple[Attribute, ...]"
    """An SCL basic type, an enumeration or a structure."""
    fc: str = ""
    """Functional constraint; a structure's members take their parent's."""
    triggers: tuple[str, ...] = ()
    """Of dchg, qchg and dupd."""
    value: str | None = None
    """The same in every instance."""


@dataclass(frozen=True, slots=True)
class DataClass:
    """A common data class of IEC 61850-7-3, with the attributes in use."""

    name: str
    cdc: str
    attributes: tuple[Attribute, ...] = ()
    parts: tuple[tuple[str, "DataClass"], ...] = ()


@dataclass(frozen=True, slots=True)
class LogicalNode:
    """One function of the IED, with its data objects."""

    ln_class: str
    objects: dict[str, DataClass]
    prefix: str = ""
    instance: str = ""
    description: str = ""
    texts: dict[str, str] = field(default_factory=dict)
    """The fixed texts of this instance, as {"NamPlt.dU": "L1"}."""

    @property
    def name(self) -> str:
        return self.prefix + self.ln_class + self.instance


@dataclass(frozen=True, slots=True)
class DatasetMember:
    """An FCDA: a data object, or one attribute of it."""

    node: LogicalNode
    data_object: str
    fc: str
    attribute: str = ""


@dataclass(frozen=True, slots=True)
class ReportControl:
    """A report control block."""

    name: str
    dataset: str
    buffered: bool
    conf_rev: int
    instances: int = 4
    integrity_ms: int = 0


@dataclass(frozen=True, slots=True)
class GooseControl:
    """A GOOSE control block."""

    name: str
    dataset: str
    go_id: str
    conf_rev: int
    mac: str
    appid: int
    vlan_id: int
    vlan_priority: int
    min_time_ms: int
    max_time_ms: int


@dataclass(frozen=True, slots=True)
class LaterBinding:
    """An input that the system configurator binds to another IED's data: an ExtRef of SCL."""

    internal_address: str
    description: str
    service: Literal["SMV", "GOOSE"]


@dataclass(frozen=True, slots=True)
class IedModel:
    """One logical device. Datasets, control blocks and inputs belong to LLN0, the first node."""

    name: str
    device: str
    vendor: str
    version: str
    address: str
    nodes: tuple[LogicalNode, ...]
    datasets: dict[str, tuple[DatasetMember, ...]]
    reports: tuple[ReportControl, ...]
    conf_rev: int
    goose: GooseControl | None
    inputs: tuple[LaterBinding, ...] = ()
    most_subscriptions: int = 0
    """Of SV, and as many of GOOSE."""
    private: dict[str, str] = field(default_factory=dict)
    """Texts by type, which a system configurator hands back unchanged."""
    setting_groups: tuple[str, ...] = ()
    """Their names, from group 1. With none there is no SGCB."""
