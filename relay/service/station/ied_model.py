"""The relay's IEC 61850 model, built from the settings."""

import re
import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.metadata import version

from protocols.goose.publisher import FIRST_REPEAT_S
from protocols.mms import classes
from protocols.mms.classes import ACD, ACT, INS, SPS
from protocols.mms.model import DataClass, DatasetMember, GooseControl, IedModel, LogicalNode, ReportControl
from relay.service.station import engineering
from settings.groups import DEFAULT_GROUP
from settings.model import Settings
from settings.process_bus import TripGoose
from settings.station import LOGICAL_DEVICE, LOOPBACK

VENDOR = "linesel"
MOST_SUBSCRIPTIONS = 128
LONGEST_TEXT_BYTES = 255
WHEEL_CUT_STRAP, RECLOSING_STRAP = "CUTGAPC", "RECGAPC"
_BEHAVIOUR = {"Beh": classes.status(classes.BEHAVIOUR)}
_HEALTH = classes.status(classes.HEALTH)
_PROTECTION = {"Str": ACD, "Op": ACT}
_STRAP = {"Mod": classes.control(classes.BEHAVIOUR, operable=False)}
_SUPERVISION = {"St": SPS, "SimSt": SPS, "ConfRevNum": INS, "RxConfRevNum": INS}
# Name with its prefix: what there is one of, its data objects, and their meaning.
KINDS: dict[str, tuple[str, dict[str, DataClass], str]] = {
    "PTOV": ("bus", _PROTECTION, "Str: the relay has started. Op: an earth fault on none of the feeders."),
    "BUSMMXU": ("bus", {"PhV": classes.RESIDUAL, "Hz": classes.MV}, "PhV.res: 3U0 in V. Hz: frequency."),
    "PTEF": ("feeder", _PROTECTION, "Selected from the fault's transient, by any method but `active_power`."),
    "PSDE": ("feeder", _PROTECTION, "Selected by the steady-state active power."),
    "PHIZ": ("feeder", _PROTECTION, "Selected, with 1 kΩ or more, or by its arc's distortion."),
    "PTRC": (
        "feeder",
        _PROTECTION | {"Tr": ACT, "Blk": SPS} | _STRAP,
        "Str: selected. Op: trip decided. Tr: trip sent. Blk: the permit refuses the trip. Mod: the strap.",
    ),
    "RREC": (
        "feeder",
        {"OpCls": ACT, "AutoRecSt": classes.status(classes.RECLOSING)},
        "Reclosing, and closing after a wheel cut in vain.",
    ),
    "FDRMMXU": ("feeder", {"A": classes.RESIDUAL}, "A.res: 3I0 in A, with its lead over U0 in degrees."),
    "LSVS": (
        "SV subscription",
        _SUPERVISION | {"SvCBRef": classes.ORG},
        "St: sound. SimSt: following a simulated stream. ConfRevNum: the confRev expected. "
        "RxConfRevNum: the one received. SvCBRef: `svcb_ref`.",
    ),
    "LGOS": (
        "GOOSE subscription",
        _SUPERVISION | {"GoCBRef": classes.ORG},
        "The same for breaker positions.",
    ),
    "RDRE": ("relay", {"RcdMade": SPS, "FltNum": INS}, "Fault records made since the station process began."),
    "CALH": ("relay", {"GrAlm": SPS}, "Some alarm stands."),
    "OPNPTOC": (
        "feeder",
        {"Str": classes.PHASED_ACD, "Op": ACT},
        "Str: a broken conductor, with its phase. Op: tripped for it.",
    ),
    WHEEL_CUT_STRAP: ("relay", _STRAP, "The wheel cut's strap."),
    RECLOSING_STRAP: ("relay", _STRAP, "The reclosing strap."),
}


def build(settings: Settings) -> IedModel:
    """What the MMS server serves and the ICD describes."""
    station = settings.station
    operable = bool(station.mms and (station.mms.control_from or station.mms.tls_port))
    nodes = [node for kind in KINDS for node in _nodes(kind, settings, operable)]
    # Clients hold these revisions, so each changes only with the nodes that its datasets are made of.
    open_phases = [node for node in nodes if node.prefix == "OPN"]
    others = [node for node in nodes if node.prefix != "OPN" and node.ln_class != "GAPC"]
    conf_rev = _revision([("LLN0", ""), ("LPHD1", ""), *((node.name, node.description) for node in others)])
    device = _device_nodes(operable, conf_rev)
    goose = _goose(settings)
    datasets = {
        goose.dataset if goose else "Trips": _members(
            others, "ST", "Tr", "OpCls", attributes=("general", "q")
        ),
        "Events": _members(others, "ST", "Str", "Op", "Tr", "OpCls", "RcdMade", "FltNum"),
        "Health": _members(device, "ST", "Mod", "Health", "Sim")
        + _members(others, "ST", "St", "SimSt", "GrAlm"),
        "Measures": _members(others, "MX", "PhV", "Hz", "A"),
        "FeederAlarms": _members(open_phases, "ST", "Str", "Op") + _members(others, "ST", "Blk"),
        "Operation": _members(nodes, "ST", "Mod", "AutoRecSt"),
    }
    feeders_rev = _revision([feeder.name for feeder in settings.feeders])
    reports = (
        ReportControl("brcbEvents", "Events", True, conf_rev),
        ReportControl("urcbEvents", "Events", False, conf_rev),
        ReportControl("brcbHealth", "Health", True, conf_rev),
        ReportControl("urcbMeasures", "Measures", False, conf_rev, integrity_ms=5000),
        ReportControl("brcbFeederAlarms", "FeederAlarms", True, feeders_rev),
        ReportControl("brcbOperation", "Operation", True, feeders_rev),
    )
    return IedModel(
        station.ied_name,
        LOGICAL_DEVICE,
        VENDOR,
        _version(),
        station.mms.address if station.mms else LOOPBACK,
        (*device, *nodes),
        {name: members for name, members in datasets.items() if members},
        tuple(report for report in reports if datasets[report.dataset]),
        conf_rev,
        goose,
        tuple(engineering.inputs(settings)),
        MOST_SUBSCRIPTIONS,
        {engineering.PRIVATE_TYPE: engineering.carried_settings(settings)},
        (DEFAULT_GROUP, *(group.name for group in settings.group)) if settings.group else (),
    )


def object_reference(control_block: str) -> str:
    """LD/LLN0$GO$gcb, as frames spell it, becomes LD/LLN0.gcb, as the data model does."""
    return re.sub(r"\$(GO|MS|US)\$", ".", control_block)


@cache
def _version() -> str:
    return version("linesel")


def _revision(identities: Sequence[object]) -> int:
    return zlib.crc32(repr(identities).encode()) >> 1


def _plate(name: str, **texts: str) -> dict[str, str]:
    return {f"{name}.{key}": text for key, text in ({"vendor": VENDOR, "swRev": _version()} | texts).items()}


def _device_nodes(operable: bool, conf_rev: int) -> list[LogicalNode]:
    switch = classes.control("BOOLEAN", operable)
    root = {"Mod": classes.control(classes.BEHAVIOUR, operable), **_BEHAVIOUR, "Health": _HEALTH}
    root |= {"NamPlt": classes.LPL, "LEDRs": switch}
    physical = {"PhyNam": classes.DPL, "PhyHealth": _HEALTH, "Proxy": SPS, "Sim": switch}
    return [
        LogicalNode("LLN0", root, texts=_plate("NamPlt", configRev=str(conf_rev))),
        LogicalNode("LPHD", physical, instance="1", texts=_plate("PhyNam")),
    ]


def _nodes(kind: str, settings: Settings, operable: bool) -> Iterator[LogicalNode]:
    owner, objects, _ = KINDS[kind]
    objects = _BEHAVIOUR | {"NamPlt": classes.NAMED} | objects
    if "Mod" in objects:
        objects["Mod"] = classes.control(classes.BEHAVIOUR, operable)
    for number, (name, texts) in enumerate(_owners(owner, settings), 1):
        plate = _plate("NamPlt", dU=name.encode()[:LONGEST_TEXT_BYTES].decode(errors="ignore"))
        yield LogicalNode(kind[-4:], objects, kind[:-4], str(number), name, plate | texts)


def _owners(owner: str, settings: Settings) -> list[tuple[str, dict[str, str]]]:
    """What each node of a kind stands for, with the texts that only it has."""
    bus = settings.process_bus
    # Before there is a process bus, a configurator needs one supervision node of each class to copy.
    if owner == "SV subscription":
        streams = [(sv.sv_id, sv.svcb_ref or "") for sv in bus.sv] if bus else [("", "")]
        return [(name, {"SvCBRef.setSrcRef": object_reference(block)}) for name, block in streams]
    if owner == "GOOSE subscription":
        blocks = [goose.gocb_ref for goose in bus.goose] if bus else [""]
        return [(block, {"GoCBRef.setSrcRef": object_reference(block)}) for block in blocks]
    if owner == "relay":
        return [(settings.station.ied_name, {})]
    return [(item.name, {}) for item in (settings.bus if owner == "bus" else settings.feeders)]


def _goose(settings: Settings) -> GooseControl | None:
    block = f"{settings.station.ied_name}{LOGICAL_DEVICE}/LLN0$GO$gcbTrip"
    trip = settings.process_bus.trip_goose if settings.process_bus else TripGoose(gocb_ref=block)
    if not trip or not settings.feeders:
        return None
    return GooseControl(
        trip.gocb_ref.rpartition("$")[2],
        trip.dataset.rpartition("$")[2],
        trip.go_id or trip.gocb_ref,
        trip.conf_rev,
        trip.mac,
        trip.appid,
        trip.vlan_id,
        trip.vlan_priority,
        round(1000 * FIRST_REPEAT_S),
        round(1000 * trip.heartbeat_s),
    )


def _members(
    nodes: list[LogicalNode], fc: str, *names: str, attributes: tuple[str, ...] = ("",)
) -> tuple[DatasetMember, ...]:
    return tuple(
        DatasetMember(node, name, fc, attribute)
        for node in nodes
        for name in names
        if name in node.objects
        for attribute in attributes
    )


def manual() -> str:
    """The nodes as Markdown."""
    rows = (
        f"| `{name}`*n* | {owner} | {', '.join(objects)} | {text} |"
        for name, (owner, objects, text) in KINDS.items()
    )
    return "\n".join(["| Node | One for each | Data objects | Meaning |", "|---|---|---|---|", *rows])
