"""What the reader keeps of an SCL file: who publishes what, where it is in the plant, and how it is bound."""

from dataclasses import dataclass
from typing import NamedTuple


class SclError(ValueError):
    """The text names the cause."""


class NodeName(NamedTuple):
    """What tells a logical node from all others in the station."""

    ied: str
    device: str
    prefix: str
    ln_class: str
    instance: str

    def __str__(self) -> str:
        return f"{self.ied}{self.device}/{self.prefix}{self.ln_class}{self.instance}"


@dataclass(frozen=True, slots=True)
class NodeInstance:
    """A logical node as its IED declares it."""

    name: NodeName
    description: str
    type_id: str
    values: dict[str, str]
    """By path, as "VRtg.setMag.f". A data object's own description is under its name alone."""


@dataclass(frozen=True, slots=True)
class DatasetEntry:
    """One member of a published dataset."""

    node: NodeInstance
    path: str
    """Data object and attribute, as "AmpSv.instMag.i"; the data object alone stands for its whole structure."""
    description: str = ""

    @property
    def data_object(self) -> str:
        return self.path.partition(".")[0]

    @property
    def is_quality(self) -> bool:
        return self.path.endswith(".q")


@dataclass(frozen=True, slots=True)
class MulticastAddress:
    """Each part is None where the file does not give it."""

    appid: int | None = None
    mac: str | None = None
    vlan_id: int | None = None
    vlan_priority: int | None = None
    max_time_ms: float | None = None


@dataclass(frozen=True, slots=True)
class Publication:
    """A control block that sends sampled values or GOOSE, with its dataset."""

    ied: str
    device: str
    name: str
    reference: str
    dataset: str
    identifier: str
    """The svID or goID."""
    conf_rev: int | None
    entries: tuple[DatasetEntry, ...]
    subscribers: tuple[str, ...] = ()
    rate: int | None = None
    rate_mode: str = ""
    asdus: int = 1
    address: MulticastAddress = MulticastAddress()


@dataclass(frozen=True, slots=True)
class PlantPlace:
    """Where the Substation section puts a logical node."""

    level: str
    level_v: float | None
    level_hz: float | None
    bay: str
    phase: str
    """The phase attribute or the name of the part of equipment that holds the node."""


@dataclass(frozen=True, slots=True)
class BoundInput:
    """An ExtRef that names its source."""

    internal_address: str
    node: NodeName
    path: str
    control_device: str
    control_name: str


@dataclass(frozen=True, slots=True)
class ConfiguredIed:
    """An IED of the reader's own make, as the system configurator left it."""

    name: str
    nodes: tuple[NodeInstance, ...]
    inputs: tuple[BoundInput, ...]
    private: dict[str, str]
    report_revisions: dict[str, int | None]


class TypeMember(NamedTuple):
    """A member of a data type template: its own type, and its default value."""

    type_id: str
    value: str


@dataclass(frozen=True, slots=True)
class SystemDescription:
    """An SCD, or any other SCL file."""

    streams: tuple[Publication, ...]
    goose: tuple[Publication, ...]
    levels: tuple[PlantPlace, ...]
    """The voltage levels, without bay and phase."""
    places: dict[NodeName, PlantPlace]
    ip_addresses: dict[tuple[str, str], str]
    """By IED and access point."""
    own: tuple[ConfiguredIed, ...]
    types: dict[tuple[str, str], dict[str, TypeMember]]
    """The data type templates, by kind and id."""

    def value(self, node: NodeInstance, path: str) -> str:
        """The instance's value, or else its type's; empty if neither has one."""
        member = self.declared(node, path)
        return node.values.get(path) or (member.value if member else "")

    def declared(self, node: NodeInstance, path: str) -> TypeMember | None:
        """What the node's type has at this path."""
        member: TypeMember | None = TypeMember(node.type_id, "")
        for depth, name in enumerate(path.split(".")):
            if member is None:
                break
            kinds = ("LNodeType",) if depth == 0 else ("DOType",) if depth == 1 else ("DAType", "DOType")
            holders = (self.types.get((kind, member.type_id), {}) for kind in kinds)
            member = next((holder[name] for holder in holders if name in holder), None)
        return member
