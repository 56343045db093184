"""Writes an IED's model as SCL 2007B4."""

from lxml import etree

from protocols.mms.classes import TRANSIENT
from protocols.mms.model import (
    MOST_CLIENTS,
    Attribute,
    DataClass,
    Enumeration,
    GooseControl,
    IedModel,
    LogicalNode,
    ReportControl,
)

NAMESPACE = "http://www.iec.ch/61850/2003/SCL"
STATION_BUS, _PROCESS_BUS = "S1", "P1"  # the access points
_Element = etree._Element


def _add(parent: _Element, tag: str, text: str | None = None, /, **attributes: object) -> _Element:
    given = {key: _text(value) for key, value in attributes.items() if value is not None}
    element = etree.SubElement(parent, f"{{{NAMESPACE}}}{tag}", given)
    element.text = text
    return element


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def icd(ied: IedModel) -> bytes:
    edition = {"version": "2007", "revision": "B", "release": "4"}
    root = etree.Element(f"{{{NAMESPACE}}}SCL", edition, nsmap={None: NAMESPACE})  # type: ignore[dict-item]
    _add(root, "Header", id=ied.name, toolID=ied.vendor, nameStructure="IEDName")
    _communication(_add(root, "Communication"), ied)
    origin = {f"originalScl{key.title()}": value for key, value in edition.items()}
    element = _add(
        root,
        "IED",
        name=ied.name,
        manufacturer=ied.vendor,
        type=ied.vendor,
        configVersion=ied.conf_rev,
        **origin,
    )
    for kind, text in ied.private.items():
        _add(element, "Private", text, type=kind)
    _services(_add(element, "Services", nameLength=64), ied)
    server = _add(_add(element, "AccessPoint", name=STATION_BUS), "Server")
    _add(server, "Authentication")
    _add(_add(element, "AccessPoint", name=_PROCESS_BUS), "ServerAt", apName=STATION_BUS)
    device, types = _add(server, "LDevice", inst=ied.device), _TypeTemplates()
    for node in ied.nodes:
        common = {
            "lnClass": node.ln_class,
            "inst": node.instance,
            "lnType": types.of_node(node),
            "desc": node.description or None,
        }
        if node is ied.nodes[0]:
            _root_node(_add(device, "LN0", **common), ied)
        else:
            _texts(_add(device, "LN", prefix=node.prefix or None, **common), node)
    _add(root, "DataTypeTemplates").extend(types.in_order())
    etree.cleanup_namespaces(root)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _communication(parent: _Element, ied: IedModel) -> None:
    point = _add(
        _add(parent, "SubNetwork", name="StationBus", type="8-MMS"),
        "ConnectedAP",
        iedName=ied.name,
        apName=STATION_BUS,
    )
    _address(point, {"IP": ied.address, "OSI-PSEL": "00000001", "OSI-SSEL": "0001", "OSI-TSEL": "0001"})
    if goose := ied.goose:
        point = _add(
            _add(parent, "SubNetwork", name="ProcessBus", type="8-MMS"),
            "ConnectedAP",
            iedName=ied.name,
            apName=_PROCESS_BUS,
        )
        _goose_address(_add(point, "GSE", ldInst=ied.device, cbName=goose.name), goose)


def _goose_address(element: _Element, goose: GooseControl) -> None:
    tagging = {"VLAN-ID": f"{goose.vlan_id:03X}", "VLAN-PRIORITY": str(goose.vlan_priority)}
    _address(
        element,
        {"MAC-Address": goose.mac.upper().replace(":", "-"), "APPID": f"{goose.appid:04X}", **tagging},
    )
    _add(element, "MinTime", str(goose.min_time_ms), unit="s", multiplier="m")
    _add(element, "MaxTime", str(goose.max_time_ms), unit="s", multiplier="m")


def _address(parent: _Element, parts: dict[str, str]) -> None:
    address = _add(parent, "Address")
    for kind, value in parts.items():
        _add(address, "P", value, type=kind)


def _services(parent: _Element, ied: IedModel) -> None:
    _add(parent, "DynAssociation", max=MOST_CLIENTS)
    if ied.setting_groups:
        _add(parent, "SettingGroups")  # without SGEdit: clients choose a group, and edit none
    for name in ("GetDirectory", "GetDataObjectDefinition", "DataObjectDirectory", "GetDataSetValue"):
        _add(parent, name)
    for name in ("DataSetDirectory", "ReadWrite", "GetCBValues", "FileHandling"):
        _add(parent, name)
    # Each maximum is what is there already: a configurator can add no dataset and no control block.
    largest = max(map(len, ied.datasets.values()))
    _add(parent, "ConfDataSet", max=len(ied.datasets), maxAttributes=largest, modify=False)
    buffered = sum(report.instances for report in ied.reports if report.buffered)
    _add(parent, "ConfReportControl", max=sum(report.instances for report in ied.reports), maxBuf=buffered)
    dynamic = dict.fromkeys(("datSet", "rptID", "optFields", "bufTime", "trgOps", "intgPd"), "Dyn")
    _add(parent, "ReportSettings", **dynamic, resvTms=True)
    _add(parent, "GOOSE", max=int(ied.goose is not None))
    if ied.goose:
        _add(parent, "GSESettings", cbName="Conf", appID="Conf")
    _add(parent, "ConfLNs", fixPrefix=True, fixLnInst=True)
    most = ied.most_subscriptions
    _add(parent, "ClientServices", goose=True, sv=True, supportsLdName=True, maxGOOSE=most, maxSMV=most)
    _add(parent, "SupSubscription", maxGo=most, maxSv=most)


def _texts(parent: _Element, node: LogicalNode) -> None:
    objects: dict[str, _Element] = {}
    for reference, text in node.texts.items():
        name, attribute = reference.split(".")
        if name not in objects:
            objects[name] = _add(parent, "DOI", name=name)
        # The control block that a node supervises is the one value that a configurator may set.
        imported = attribute == "setSrcRef" or None
        _add(_add(objects[name], "DAI", name=attribute, valKind="RO", valImport=imported), "Val", text)


def _root_node(parent: _Element, ied: IedModel) -> None:
    for name, members in ied.datasets.items():
        dataset = _add(parent, "DataSet", name=name)
        for member in members:
            node = {
                "prefix": member.node.prefix or None,
                "lnClass": member.node.ln_class,
                "lnInst": member.node.instance or None,
            }
            _add(
                dataset,
                "FCDA",
                ldInst=ied.device,
                **node,
                doName=member.data_object,
                daName=member.attribute or None,
                fc=member.fc,
            )
    for report in ied.reports:
        _report(parent, report)
    _texts(parent, ied.nodes[0])
    if ied.inputs:
        _inputs(_add(parent, "Inputs"), ied)
    if goose := ied.goose:
        _add(
            parent,
            "GSEControl",
            name=goose.name,
            datSet=goose.dataset,
            confRev=goose.conf_rev,
            appID=goose.go_id,
        )
    if groups := ied.setting_groups:
        names = "; ".join(f"{number}: {name}" for number, name in enumerate(groups, 1))
        _add(parent, "SettingControl", desc=names, numOfSGs=len(groups), actSG=1)


def _inputs(parent: _Element, ied: IedModel) -> None:
    # No pLN, pDO or pDA: a configurator refuses every source whose class or type differs from them.
    for wanted in ied.inputs:
        _add(
            parent, "ExtRef", intAddr=wanted.internal_address, desc=wanted.description, pServT=wanted.service
        )


def _report(parent: _Element, report: ReportControl) -> None:
    element = _add(
        parent,
        "ReportControl",
        name=report.name,
        datSet=report.dataset,
        confRev=report.conf_rev,
        buffered=report.buffered,
        intgPd=report.integrity_ms,
    )
    _add(element, "TrgOps", dchg=True, qchg=True, period=True, gi=True)
    fields = dict.fromkeys(("seqNum", "timeStamp", "reasonCode", "dataSet", "configRef"), True)
    _add(element, "OptFields", entryID=report.buffered, bufOvfl=report.buffered, **fields)
    _add(element, "RptEnabled", max=report.instances)


class _TypeTemplates:
    """The data type templates, each written once."""

    _ORDER = ("LNodeType", "DOType", "DAType", "EnumType")

    def __init__(self) -> None:
        self._holder = etree.Element("holder")
        self._ids: dict[object, str] = {}

    def in_order(self) -> list[_Element]:
        return sorted(self._holder, key=lambda element: self._ORDER.index(etree.QName(element).localname))

    def _declare(self, key: object, tag: str, name: str, **attributes: str) -> _Element | None:
        if key in self._ids:
            return None
        self._ids[key] = f"linesel_{name}_{len(self._ids)}"
        return _add(self._holder, tag, id=self._ids[key], **attributes)

    def of_node(self, node: LogicalNode) -> str:
        key = node.ln_class, tuple(node.objects.items())
        if (element := self._declare(key, "LNodeType", node.ln_class, lnClass=node.ln_class)) is not None:
            for name, data_class in node.objects.items():
                _add(
                    element,
                    "DO",
                    name=name,
                    type=self._of_class(data_class),
                    transient=name in TRANSIENT or None,
                )
        return self._ids[key]

    def _of_class(self, data_class: DataClass) -> str:
        if (element := self._declare(data_class, "DOType", data_class.name, cdc=data_class.cdc)) is not None:
            for name, part in data_class.parts:
                _add(element, "SDO", name=name, type=self._of_class(part))
            for attribute in data_class.attributes:
                triggers = dict.fromkeys(attribute.triggers, True)
                added = _add(element, "DA", fc=attribute.fc, **self._typed(attribute), **triggers)
                if attribute.value:
                    _add(added, "Val", attribute.value)
        return self._ids[data_class]

    def _typed(self, attribute: Attribute) -> dict[str, str]:
        kind = attribute.kind
        if isinstance(kind, str):
            return {"name": attribute.name, "bType": kind}
        if isinstance(kind, Enumeration):
            if (element := self._declare(kind, "EnumType", kind.name)) is not None:
                for ordinal, literal in enumerate(kind.literals, kind.first):
                    _add(element, "EnumVal", literal, ord=ordinal)
        elif (element := self._declare(kind, "DAType", attribute.name)) is not None:
            for member in kind:
                _add(element, "BDA", **self._typed(member))
            if attribute.fc == "CO":
                _add(element, "ProtNs", "IEC 61850-8-1:2003", type="8-MMS")
        return {
            "name": attribute.name,
            "bType": "Enum" if isinstance(kind, Enumeration) else "Struct",
            "type": self._ids[kind],
        }
