"""Lists the sampled-value streams and the GOOSE that an SCL file describes."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from lxml import etree

MAX_BYTES = 256 << 20
_Element = etree._Element


class SclError(ValueError):
    """The text names the cause."""


@dataclass(frozen=True, slots=True)
class Member:
    """One entry of a dataset."""

    device: str
    prefix: str
    ln_class: str
    instance: str
    data_object: str
    attribute: str
    rated: float | None
    """An instrument transformer's rated primary value."""
    rated_hz: float | None
    scale: float | None
    """Of one count."""


@dataclass(frozen=True, slots=True)
class Publication:
    ied: str
    reference: str
    dataset: str
    sv_id: str
    conf_rev: int
    appid: int | None
    mac: str | None
    rate: int
    rate_is_per_cycle: bool
    asdus: int
    members: tuple[Member, ...]


@dataclass(frozen=True, slots=True)
class Station:
    streams: tuple[Publication, ...]
    goose: tuple[Publication, ...]
    voltages_v: tuple[float, ...]
    """Of the voltage levels."""


def read(path: Path) -> Station:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise SclError(f"it is larger than the limit of {MAX_BYTES >> 20} MB")
        root = etree.fromstring(path.read_bytes(), etree.XMLParser(resolve_entities=False, no_network=True))
    except OSError as error:
        raise SclError(f"it cannot be read: {error.strerror}") from None
    except etree.XMLSyntaxError as error:
        raise SclError(f"it is not well-formed XML: {error}") from None
    if etree.QName(root).localname != "SCL":
        raise SclError("its root element is not SCL")
    try:
        levels = root.iterfind(".//{*}VoltageLevel/{*}Voltage")
        return Station(
            tuple(_publications(root, "SampledValueControl", "SMV", "MS")),
            tuple(_publications(root, "GSEControl", "GSE", "GO")),
            tuple(float(v.text or 0) * (1e3 if v.get("multiplier") == "k" else 1) for v in levels),
        )
    except ValueError as error:
        raise SclError(f"a number in it is not one: {error}") from None


def _publications(root: _Element, control_tag: str, address_tag: str, fc: str) -> Iterator[Publication]:
    addresses = {
        (point.get("iedName"), entry.get("ldInst"), entry.get("cbName")): {
            part.get("type"): (part.text or "").strip() for part in entry.iter("{*}P")
        }
        for point in root.iter("{*}ConnectedAP")
        for entry in point.iterfind(f"{{*}}{address_tag}")
    }
    for ied in root.iterfind("{*}IED"):
        name = ied.get("name", "")
        nodes = {
            (device.get("inst"), node.get("prefix", ""), node.get("lnClass"), node.get("inst")): node
            for device in ied.iter("{*}LDevice")
            for node in device.iterfind("{*}LN")
        }
        for device in ied.iter("{*}LDevice"):
            owner = f"{device.get('ldName') or name + device.get('inst', '')}/LLN0$"
            datasets = {dataset.get("name"): dataset for dataset in device.iterfind("{*}LN0/{*}DataSet")}
            for control in device.iterfind(f"{{*}}LN0/{{*}}{control_tag}"):
                if (dataset := datasets.get(control.get("datSet"))) is None:
                    continue
                address = addresses.get((name, device.get("inst"), control.get("name")), {})
                yield Publication(
                    name,
                    f"{owner}{fc}${control.get('name')}",
                    f"{owner}{dataset.get('name')}",
                    control.get("smvID", ""),
                    int(control.get("confRev", 1)),
                    int(address["APPID"], 16) if "APPID" in address else None,
                    address.get("MAC-Address"),
                    int(control.get("smpRate", 0)),
                    control.get("smpMod", "SmpPerPeriod") == "SmpPerPeriod",
                    int(control.get("nofASDU", 1)),
                    tuple(_member(entry, nodes) for entry in dataset.iterfind("{*}FCDA")),
                )


def _member(entry: _Element, nodes: dict[tuple[str | None, str, str | None, str | None], _Element]) -> Member:
    device, prefix, ln_class, instance, data_object, attribute = (
        entry.get(key, "") for key in ("ldInst", "prefix", "lnClass", "lnInst", "doName", "daName")
    )
    node = nodes.get((device, prefix, ln_class, instance))
    rated = _setting(node, "VRtg", "setMag")
    if rated and _value(node, "VRtg", "multiplier") == "k":
        rated *= 1e3
    settings = rated, _setting(node, "HzRtg", "setMag"), _setting(node, data_object, "scaleFactor")
    return Member(device, prefix, ln_class, instance, data_object, attribute, *settings)


def _setting(node: _Element | None, data_object: str, name: str) -> float | None:
    value = _value(node, data_object, name)
    return float(value) if value else None


def _value(node: _Element | None, data_object: str, name: str) -> str | None:
    objects = () if node is None else (o for o in node.iterfind("{*}DOI") if o.get("name") == data_object)
    parts = (part for found in objects for part in found.iter("{*}SDI", "{*}DAI") if part.get("name") == name)
    return next((value.text for part in parts for value in part.iter("{*}Val")), None)
