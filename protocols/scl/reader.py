"""Reads an SCL file as a stream, and frees each part once it is noted: an SCD can be hundreds of megabytes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from sys import intern

from lxml import etree

from protocols.scl.decoding import text_pieces
from protocols.scl.description import (
    BoundInput,
    ConfiguredIed,
    DatasetEntry,
    MulticastAddress,
    NodeInstance,
    NodeName,
    PlantPlace,
    Publication,
    SclError,
    SystemDescription,
    TypeMember,
)
from settings.text import has_control_characters

MAX_BYTES = 512 << 20
MULTIPLIERS = {"": 1.0, "m": 1e-3, "k": 1e3, "M": 1e6}
# Of the values of other makers' nodes, only those that say what a channel is.
_KEPT_VALUES = frozenset({"d", "dU", "f", "i", "scaleFactor", "offset", "multiplier"})
_Element = etree._Element
_Entry = tuple[NodeName, str, str]


def read(path: Path, own_make: str, encoding: str | None = None) -> SystemDescription:
    """IEDs whose manufacturer is `own_make` are read in full. Raises SclError."""
    collector = _Collector(own_make)
    parser = etree.XMLPullParser(
        tag=[f"{{*}}{tag}" for tag in collector.handlers],
        resolve_entities=False,
        no_network=True,
        remove_blank_text=True,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
    )
    try:
        if path.stat().st_size > MAX_BYTES:
            raise SclError(f"it is larger than the limit of {MAX_BYTES >> 20} MB")
        with path.open("rb") as file:
            for piece in text_pieces(file, encoding):
                parser.feed(piece.encode())
                for _, element in parser.read_events():
                    assert isinstance(element, _Element)
                    collector.take(element)
        root = parser.close()
    except OSError as error:
        raise SclError(f"it cannot be read: {error.strerror}") from None
    except etree.XMLSyntaxError as error:
        raise SclError(f"it is not well-formed XML: {error}") from None
    if _tag(root) != "SCL":
        raise SclError("its root element is not SCL")
    return collector.description()


def number(text: str | None) -> float | None:
    """None for anything but a finite number. Tools leave attributes empty, and write decimal commas."""
    try:
        value = float((text or "").replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


class _Collector:
    """Notes each element as it ends. Its ancestors are still there; its earlier siblings may not be."""

    def __init__(self, own_make: str) -> None:
        self._own_make = own_make.casefold()
        self.handlers: dict[str, Callable[[_Element], None]] = {
            "Private": self._private,
            "Bay": self._plant,
            "VoltageLevel": self._plant,
            "ConnectedAP": self._access_point,
            "LN0": self._node,
            "LN": self._node,
            "IED": self._ied,
            **dict.fromkeys(("LNodeType", "DOType", "DAType", "EnumType"), self._template),
        }
        self._published: dict[str, list[Publication]] = {"SMV": [], "GSE": []}
        self._addresses: dict[tuple[str, str, str, str], MulticastAddress] = {}
        self._ip_addresses: dict[tuple[str, str], str] = {}
        self._levels: list[PlantPlace] = []
        self._places: dict[NodeName, PlantPlace] = {}
        self._own: list[ConfiguredIed] = []
        self._types: dict[tuple[str, str], dict[str, TypeMember]] = {}
        self._begin_ied()

    def _begin_ied(self) -> None:
        self._nodes: dict[NodeName, NodeInstance] = {}
        self._controls: list[tuple[str, Publication, list[_Entry]]] = []
        self._inputs: list[BoundInput] = []
        self._privates: dict[str, str] = {}
        self._reports: dict[str, int | None] = {}

    def take(self, element: _Element) -> None:
        if _above(element, "Private") is not None:
            return  # a vendor's own markup, which may reuse SCL's names
        tag, parent = _tag(element), element.getparent()
        self.handlers[tag](element)
        element.clear()
        if tag not in ("Private", "Bay") and parent is not None:  # their siblings are still to be read
            while (earlier := element.getprevious()) is not None and _tag(earlier) in self.handlers:
                parent.remove(earlier)

    def description(self) -> SystemDescription:
        streams, goose = (
            tuple(
                replace(p, address=self._addresses.get((kind, p.ied, p.device, p.name), p.address))
                for p in self._published[kind]
            )
            for kind in ("SMV", "GSE")
        )
        plant = tuple(self._levels), self._places
        return SystemDescription(streams, goose, *plant, self._ip_addresses, tuple(self._own), self._types)

    def _is_own(self, ied: _Element) -> bool:
        return self._own_make in (ied.get(key, "").strip().casefold() for key in ("manufacturer", "type"))

    def _private(self, element: _Element) -> None:
        parent = element.getparent()
        if parent is not None and _tag(parent) == "IED" and self._is_own(parent):
            self._privates[element.get("type", "")] = element.text or ""

    def _plant(self, element: _Element) -> None:
        is_bay = _tag(element) == "Bay"
        level = _above(element, "VoltageLevel") if is_bay else element
        place = PlantPlace("", None, None, "", "") if level is None else _level(level)
        if is_bay:
            place = replace(place, bay=_name(element, "name"))
        else:
            self._levels.append(place)
        for node in element.iter("{*}LNode"):
            holder = node.getparent()
            assert holder is not None
            part = holder.get("name", "") if _tag(holder) in ("SubEquipment", "EqSubFunction") else ""
            self._places[_node_name(node, _name(node, "iedName"))] = replace(
                place, phase=holder.get("phase", part)
            )

    def _access_point(self, element: _Element) -> None:
        ied = _name(element, "iedName")
        if ip := _address_parts(element).get("IP"):
            self._ip_addresses[ied, _name(element, "apName")] = ip
        for kind in ("SMV", "GSE"):
            for block in element.iterfind(f"{{*}}{kind}"):
                parts = _address_parts(block)
                address = MulticastAddress(
                    _whole(parts.get("APPID"), 16),
                    parts.get("MAC-ADDRESS"),
                    _whole(parts.get("VLAN-ID"), 16),
                    _whole(parts.get("VLAN-PRIORITY")),
                    number(block.findtext("{*}MaxTime")),
                )
                self._addresses.setdefault(
                    (kind, ied, _name(block, "ldInst"), _name(block, "cbName")), address
                )

    def _node(self, element: _Element) -> None:
        device, ied = element.getparent(), _above(element, "IED")
        if device is None or ied is None or _tag(device) != "LDevice":
            return
        own = self._is_own(ied)
        parts = (_name(element, key) for key in ("prefix", "lnClass", "inst"))
        name = NodeName(_name(ied, "name"), _name(device, "inst"), *parts)
        values = dict(_values(element, everything=own))
        self._nodes[name] = NodeInstance(name, _words(element.get("desc")), _name(element, "lnType"), values)
        if _tag(element) == "LN0":
            self._controls += _controls(element, name, _name(device, "ldName") or name.ied + name.device)
        if own:
            self._inputs += _bound_inputs(element)
            for report in element.iterfind("{*}ReportControl"):
                self._reports[_name(report, "name")] = _whole(report.get("confRev"))

    def _ied(self, element: _Element) -> None:
        for kind, publication, entries in self._controls:
            resolved = tuple(
                DatasetEntry(self._nodes.setdefault(name, NodeInstance(name, "", "", {})), path, description)
                for name, path, description in entries
            )
            self._published[kind].append(replace(publication, entries=resolved))
        if self._is_own(element):
            parts = tuple(self._nodes.values()), tuple(self._inputs), self._privates, self._reports
            self._own.append(ConfiguredIed(_name(element, "name"), *parts))
        self._begin_ied()

    def _template(self, element: _Element) -> None:
        if (kind := _tag(element)) != "EnumType":
            self._types[kind, element.get("id", "").strip()] = {
                intern(member.get("name", "")): TypeMember(
                    intern(member.get("type", "").strip()),
                    _words(member.findtext("{*}Val") if len(member) else ""),
                )
                for member in element.iterchildren("{*}DO", "{*}SDO", "{*}DA", "{*}BDA")
            }


def _controls(
    root: _Element, owner: NodeName, device: str
) -> Iterator[tuple[str, Publication, list[_Entry]]]:
    """`device` is the logical device's name in frames."""
    datasets = {_name(dataset, "name"): dataset for dataset in root.iterfind("{*}DataSet")}
    for control in root.iterchildren("{*}SampledValueControl", "{*}GSEControl"):
        name, dataset = _name(control, "name"), _name(control, "datSet")
        routed = control.find("{*}Protocol") is not None  # R-SV and R-GOOSE travel in UDP
        if dataset not in datasets or routed or control.get("type") == "GSSE":
            continue
        is_goose = _tag(control) == "GSEControl"
        fc = "GO" if is_goose else "US" if control.get("multicast") in ("false", "0") else "MS"
        publication = Publication(
            owner.ied,
            owner.device,
            name,
            f"{device}/LLN0${fc}${name}",
            f"{device}/LLN0${dataset}",
            _name(control, "appID" if is_goose else "smvID"),
            _whole(control.get("confRev")),
            (),
            tuple(_words(client.text) for client in control.iterfind("{*}IEDName")),
            _whole(control.get("smpRate")),
            _name(control, "smpMod"),
            _whole(control.get("nofASDU")) or 1,
        )
        entries = [
            (_node_name(entry, owner.ied, owner.device), _path(entry), _words(entry.get("desc")))
            for entry in datasets[dataset].iterfind("{*}FCDA")
        ]
        yield "GSE" if is_goose else "SMV", publication, entries


def _bound_inputs(node: _Element) -> Iterator[BoundInput]:
    for element in node.iterfind("{*}Inputs/{*}ExtRef"):
        if (ied := _name(element, "iedName")) and element.get("doName"):
            source = _node_name(element, ied)
            control = _name(element, "srcLDInst") or source.device, _name(element, "srcCBName")
            yield BoundInput(_name(element, "intAddr"), source, _path(element), *control)


def _values(node: _Element, everything: bool) -> Iterator[tuple[str, str]]:
    for data_object in node.iterchildren("{*}DOI"):
        if description := data_object.get("desc"):
            yield intern(data_object.get("name", "")), _words(description)
        for attribute in data_object.iter("{*}DAI"):
            if (everything or attribute.get("name") in _KEPT_VALUES) and (
                text := attribute.findtext("{*}Val")
            ):
                holders = reversed(list(attribute.iterancestors("{*}DOI", "{*}SDI")))
                yield intern(".".join(part.get("name", "") for part in (*holders, attribute))), _words(text)


def _level(element: _Element) -> PlantPlace:
    voltage, volts = element.find("{*}Voltage"), None
    if voltage is not None and (value := number(voltage.text)):
        volts = value * MULTIPLIERS.get(voltage.get("multiplier", ""), 0)
    station = element.getparent()
    name = f"{'' if station is None else _name(station, 'name')}/{_name(element, 'name')}"
    return PlantPlace(name, volts, number(element.get("nomFreq")), "", "")


def _address_parts(element: _Element) -> dict[str, str]:
    return {part.get("type", "").upper(): _words(part.text) for part in element.iterfind("{*}Address/{*}P")}


def _node_name(element: _Element, ied: str, device: str = "") -> NodeName:
    rest = (_name(element, key) for key in ("prefix", "lnClass", "lnInst"))
    return NodeName(ied, _name(element, "ldInst") or device, *rest)


def _path(element: _Element) -> str:
    """Tools differ in where the data object ends and the attribute begins, and in the separator."""
    return intern(
        ".".join(filter(None, (_name(element, "doName"), _name(element, "daName")))).replace("$", ".")
    )


def _name(element: _Element, key: str) -> str:
    text = element.get(key, "").strip(" ")
    if not (text.isascii() and text.isprintable()) and has_control_characters(text):
        raise SclError(f"line {element.sourceline}: {_tag(element)} {key} {text!r} holds a control character")
    return intern(text)


def _words(text: str | None) -> str:
    """A description or a value, on one line."""
    return intern(" ".join(text.split())) if text else ""


def _whole(text: str | None, base: int = 10) -> int | None:
    try:
        return int(text or "", base)
    except ValueError:
        return None


def _tag(element: _Element) -> str:
    return str(element.tag).rpartition("}")[2]


def _above(element: _Element, tag: str) -> _Element | None:
    return next(element.iterancestors(f"{{*}}{tag}"), None)
