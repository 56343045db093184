"""The common data classes of IEC 61850-7-3 that the relay uses."""

from protocols.mms.model import Attribute, DataClass, Enumeration

BEHAVIOUR = Enumeration("BehaviourModeKind", 1, ("on", "blocked", "test", "test/blocked", "off"))
HEALTH = Enumeration("HealthKind", 1, ("Ok", "Warning", "Alarm"))
RECLOSING = Enumeration(
    "AutoReclosingKind",
    1,
    (
        "Ready",
        "InProgress",
        "Successful",
        "WaitingForTrip",
        "TripFromProtection",
        "FaultDisappeared",
        "WaitToComplete",
        "CBclosed",
        "CycleUnsuccessful",
        "Unsuccessful",
        "Aborted",
        "NotReady",
    ),
)
_DIRECTION = Enumeration("FaultDirectionKind", 0, ("unknown", "forward", "backward", "both"))
_CONTROL_MODEL = Enumeration("CtlModelKind", 0, ("status-only", "direct-with-normal-security"))
_ORIGINS = ("not-supported", "bay-control", "station-control", "remote-control", "automatic-bay")
_ORIGINATOR = Enumeration(
    "OriginatorCategoryKind",
    0,
    (*_ORIGINS, "automatic-station", "automatic-remote", "maintenance", "process"),
)
_FLOAT = (Attribute("f", "FLOAT32"),)
_PHASE_DIRECTION = Enumeration("PhaseFaultDirectionKind", 0, ("unknown", "forward", "backward"))

TRANSIENT = frozenset({"Op", "OpCls", "RcdMade", "LEDRs"})
"""The data objects in use that IEC 61850-7-4 marks as transient."""


def _stamped(
    fc: str, *values: tuple[str, str | Enumeration | tuple[Attribute, ...]], updates: bool = False
) -> tuple[Attribute, ...]:
    triggers = ("dchg", "dupd") if updates else ("dchg",)
    changing = (Attribute(name, kind, fc, triggers) for name, kind in values)
    return *changing, Attribute("q", "Quality", fc, ("qchg",)), Attribute("t", "Timestamp", fc)


SPS = DataClass("SPS", "SPS", _stamped("ST", ("stVal", "BOOLEAN")))
INS = DataClass("INS", "INS", _stamped("ST", ("stVal", "INT32"), updates=True))
ACT = DataClass("ACT", "ACT", _stamped("ST", ("general", "BOOLEAN")))
_GENERAL = ("general", "BOOLEAN"), ("dirGeneral", _DIRECTION)
ACD = DataClass("ACD", "ACD", _stamped("ST", *_GENERAL))
PHASED_ACD = DataClass(
    "ACD_phases",
    "ACD",
    _stamped(
        "ST",
        *_GENERAL,
        *(pair for p in "ABC" for pair in ((f"phs{p}", "BOOLEAN"), (f"dirPhs{p}", _PHASE_DIRECTION))),
    ),
)
MV = DataClass("MV", "MV", _stamped("MX", ("mag", _FLOAT), updates=True))
_VECTOR = (Attribute("mag", _FLOAT), Attribute("ang", _FLOAT))
_CMV = DataClass("CMV", "CMV", _stamped("MX", ("cVal", _VECTOR), updates=True))
RESIDUAL = DataClass("WYE", "WYE", parts=(("res", _CMV),))
ORG = DataClass("ORG", "ORG", (Attribute("setSrcRef", "ObjRef", "SP", ("dchg",)),))
DPL = DataClass("DPL", "DPL", tuple(Attribute(name, "VisString255", "DC") for name in ("vendor", "swRev")))
LPL = DataClass(
    "LPL",
    "LPL",
    (
        *DPL.attributes,
        Attribute("ldNs", "VisString255", "EX", value="IEC 61850-7-4:2007B"),
        Attribute("configRev", "VisString255", "DC"),
    ),
)
NAMED = DataClass("LPL_named", "LPL", (*DPL.attributes, Attribute("dU", "Unicode255", "DC")))
"""A name plate that carries the node's description."""


def status(kind: Enumeration) -> DataClass:
    return DataClass(f"ENS_{kind.name}", "ENS", _stamped("ST", ("stVal", kind), updates=True))


def control(kind: str | Enumeration, operable: bool) -> DataClass:
    """SPC for "BOOLEAN", ENC for an enumeration; direct control with normal security, or status only."""
    operate = (
        Attribute("ctlVal", kind),
        Attribute("origin", (Attribute("orCat", _ORIGINATOR), Attribute("orIdent", "Octet64"))),
        Attribute("ctlNum", "INT8U"),
        Attribute("T", "Timestamp"),
        Attribute("Test", "BOOLEAN"),
        Attribute("Check", "Check"),
    )
    model = Attribute("ctlModel", _CONTROL_MODEL, "CF", ("dchg",), _CONTROL_MODEL.literals[operable])
    cdc = "ENC" if isinstance(kind, Enumeration) else "SPC"
    return DataClass(
        cdc, cdc, (*_stamped("ST", ("stVal", kind)), *[Attribute("Oper", operate, "CO")] * operable, model)
    )
