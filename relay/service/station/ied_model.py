"""The relay's IEC 61850 model, built from the settings."""

import zlib
from importlib.metadata import version

from protocols.goose.publisher import FIRST_REPEAT_S
from protocols.mms import classes
from protocols.mms.classes import ACD, ACT, INS, SPS
from protocols.mms.model import DataClass, Goose, Ied, Member, Node, Report
from settings.model import Settings
from settings.station import LOGICAL_DEVICE, LOOPBACK

_BEHAVIOUR = {"Beh": classes.status(classes.BEHAVIOUR)}
_HEALTH = classes.status(classes.HEALTH)
_PROTECTION = {"Str": ACD, "Op": ACT}
_SUPERVISION = {"St": SPS, "SimSt": SPS, "ConfRevNum": INS}
# Name with its prefix: what there is one of, its data objects, and their meaning.
KINDS: dict[str, tuple[str, dict[str, DataClass], str]] = {
    "PTOV": ("bus", _PROTECTION, "Str: the relay has started. Op: an earth fault on none of the feeders."),
    "BUSMMXU": ("bus", {"PhV": classes.RESIDUAL, "Hz": classes.MV}, "PhV.res: 3U0 in V. Hz: frequency."),
    "PTEF": ("feeder", _PROTECTION, "Selected from the fault's transient, by any method but `active_power`."),
    "PSDE": ("feeder", _PROTECTION, "Selected by the steady-state active power."),
    "PHIZ": ("feeder", _PROTECTION, "Selected, with 1 kΩ or more, or by its arc's distortion."),
    "PTRC": ("feeder", _PROTECTION | {"Tr": ACT}, "Str: selected. Op: trip decided. Tr: trip sent."),
    "RREC": (
        "feeder",
        {"OpCls": ACT, "AutoRecSt": classes.status(classes.RECLOSING)},
        "Closing after a wheel cut in vain.",
    ),
    "FDRMMXU": ("feeder", {"A": classes.RESIDUAL}, "A.res: 3I0 in A, with its lead over U0 in degrees."),
    "LSVS": ("SV subscription", _SUPERVISION, "St: sound. SimSt: following a simulated stream."),
    "LGOS": ("GOOSE subscription", _SUPERVISION, "The same for breaker positions."),
    "RDRE": ("relay", {"RcdMade": SPS, "FltNum": INS}, "Fault records made since the station process began."),
    "CALH": ("relay", {"GrAlm": SPS}, "Some alarm stands."),
}


def build(settings: Settings) -> Ied:
    station, bus = settings.station, settings.process_bus
    operable = bool(station.mms and station.mms.control_from)
    switch = classes.control("BOOLEAN", operable)
    common = {"Mod": classes.control(classes.BEHAVIOUR, operable), **_BEHAVIOUR, "Health": _HEALTH}
    physical = {"PhyNam": classes.DPL, "PhyHealth": _HEALTH, "Proxy": SPS, "Sim": switch}
    nodes = [
        Node("LLN0", common | {"NamPlt": classes.LPL, "LEDRs": switch}),
        Node("LPHD", physical, instance="1"),
    ]
    owners = {
        "bus": [section.name for section in settings.bus],
        "feeder": [feeder.name for feeder in settings.feeders],
        "SV subscription": [sv.sv_id for sv in bus.sv] if bus else [],
        "GOOSE subscription": [goose.gocb_ref for goose in bus.goose] if bus else [],
        "relay": [station.ied_name],
    }
    for name, (owner, objects, _) in KINDS.items():
        objects = _BEHAVIOUR | {"NamPlt": classes.NAMED} | objects
        nodes += [
            Node(name[-4:], objects, name[:-4], str(n), text) for n, text in enumerate(owners[owner], 1)
        ]
    goose = _goose(settings)
    datasets = {name: members for name, members in _datasets(nodes, goose).items() if members}
    reports = [Report("brcbEvents", "Events", True), Report("urcbEvents", "Events", False)]
    reports += [
        Report("brcbHealth", "Health", True),
        Report("urcbMeasures", "Measures", False, integrity_ms=5000),
    ]
    # It changes whenever a node comes, goes or stands for something else.
    conf_rev = zlib.crc32(repr([(node.name, node.description) for node in nodes]).encode()) >> 1
    address = station.mms.address if station.mms else LOOPBACK
    identity = station.ied_name, LOGICAL_DEVICE, "linesel", version("linesel"), address
    return Ied(*identity, tuple(nodes), datasets, tuple(reports), conf_rev, goose)


def _goose(settings: Settings) -> Goose | None:
    if not (trip := settings.process_bus and settings.process_bus.trip_goose) or not settings.feeders:
        return None
    names = (reference.rpartition("$")[2] for reference in (trip.gocb_ref, trip.dataset))
    times_ms = round(1000 * FIRST_REPEAT_S), round(1000 * trip.heartbeat_s)
    return Goose(
        next(names),
        next(names),
        trip.conf_rev,
        trip.mac,
        trip.appid,
        trip.vlan_id,
        trip.vlan_priority,
        *times_ms,
    )


def _datasets(nodes: list[Node], goose: Goose | None) -> dict[str, tuple[Member, ...]]:
    def members(fc: str, *names: str, attributes: tuple[str, ...] = ("",)) -> tuple[Member, ...]:
        return tuple(
            Member(node, name, fc, attribute)
            for node in nodes
            for name in names
            if name in node.objects
            for attribute in attributes
        )

    return {
        goose.dataset if goose else "Trips": members("ST", "Tr", "OpCls", attributes=("general", "q")),
        "Events": members("ST", "Str", "Op", "Tr", "OpCls", "RcdMade", "FltNum"),
        "Health": members("ST", "Mod", "Health", "Sim", "St", "SimSt", "GrAlm"),
        "Measures": members("MX", "PhV", "Hz", "A"),
    }


def manual() -> str:
    """The nodes as Markdown."""
    rows = (
        f"| `{name}`*n* | {owner} | {', '.join(objects)} | {text} |"
        for name, (owner, objects, text) in KINDS.items()
    )
    return "\n".join(["| Node | One for each | Data objects | Meaning |", "|---|---|---|---|", *rows])
