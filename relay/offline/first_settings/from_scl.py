"""Settings guessed from an SCD: every stream with residual currents is taken to be on one bus section."""

import math
from collections import Counter
from dataclasses import dataclass, field

from protocols.scl.reader import Member, Publication, SclError, Station
from relay.offline.first_settings.draft import Draft, nearest_rated_kv
from settings.process_bus import SHARED_SV_APPID, TripGoose

MOST_FEEDERS = 60


@dataclass(slots=True)
class _Stream:
    source: Publication
    values: list[Member]
    currents: dict[str, int] = field(default_factory=dict)
    voltages: dict[str, int] = field(default_factory=dict)

    def places(self, ln_class: str) -> list[int]:
        return [place for place, member in enumerate(self.values, 1) if member.ln_class == ln_class]

    def residuals(self, ln_class: str) -> list[int]:
        """Those whose name ends in N, as IEC 61869-9 has it; else the fourth of each four, as in 9-2LE."""
        places = self.places(ln_class)
        return [p for p in places if self.values[p - 1].prefix.upper().endswith("N")] or places[3::4]


def settings_text(station: Station, source: str) -> str:
    streams = [
        _Stream(stream, [member for member in stream.members if member.attribute != "q"])
        for stream in {stream.sv_id: stream for stream in station.streams}.values()
    ]
    voltage = next((stream for stream in streams if len(stream.places("TVTR")) >= 3), None)
    if voltage is None:
        raise SclError("it describes no sampled-value stream with three voltages")
    first = voltage.values[voltage.places("TVTR")[0] - 1]
    frequency_hz = 60 if first.rated_hz == 60 else 50
    draft = Draft(source)
    draft.guess(
        "frequency_hz", frequency_hz, "the VT's rating" if first.rated_hz else "the file does not say"
    )
    draft.key("armed", False, "alarm only, until commissioning is done")
    draft.bus(_rated_kv(station, first), ("resonant", "SCL does not say"))
    voltage.voltages = dict(zip(("Ua", "Ub", "Uc"), voltage.places("TVTR"), strict=False))
    draft.guess(
        "phase_voltages", list(voltage.voltages), f"the first three voltages of {voltage.source.sv_id}"
    )
    if residuals := voltage.residuals("TVTR"):
        voltage.voltages["3U0"] = residuals[0]
        draft.guess("residual_voltage", "3U0", "its residual voltage")
    rate_hz = _rate_hz(voltage.source, frequency_hz)
    usable = [stream for stream in streams if _rate_hz(stream.source, frequency_hz) == rate_hz]
    positions = _feeders(draft, usable, station.goose)
    used = [stream for stream in usable if stream.currents or stream.voltages]
    draft.table("[process_bus]")
    draft.guess("interfaces", ["eth0"], "`linesel scan INTERFACE` shows where the streams are")
    draft.key("rate_hz", rate_hz)
    draft.key("asdus_per_frame", min(stream.source.asdus for stream in used))
    for stream in streams:
        if stream in used:
            _subscription(draft, stream)
        else:
            draft.comment(f"Left out, for another sample rate or no residual current: {stream.source.sv_id}")
    _goose(draft, positions, station)
    return str(draft)


def _rate_hz(stream: Publication, frequency_hz: int) -> int:
    return stream.rate * (frequency_hz if stream.rate_is_per_cycle else 1)


def _rated_kv(station: Station, transformer: Member) -> tuple[int, str]:
    if medium := [volts for volts in station.voltages_v if 1e3 <= volts <= 72.5e3]:
        return round(min(medium) / 1e3), "the file's lowest medium-voltage level"
    line_v = (transformer.rated or 0) * math.sqrt(3)
    if 1e3 <= line_v <= 72.5e3:
        return nearest_rated_kv(line_v), "from the VT's rating"
    return (
        10,
        f"the VT is rated for {line_v / 1e3:.0f} kV, no medium voltage"
        if line_v
        else "the file does not say",
    )


def _feeders(
    draft: Draft, streams: list[_Stream], goose: tuple[Publication, ...]
) -> dict[Publication, dict[str, int]]:
    found = [(stream, place) for stream in streams for place in stream.residuals("TCTR")][:MOST_FEEDERS]
    of_ied = Counter(stream.source.ied for stream, _ in found)
    breakers = [
        (message, place)
        for message in goose
        for place, member in enumerate(message.members, 1)
        if (member.ln_class, member.data_object) == ("XCBR", "Pos") and member.attribute in ("", "stVal")
    ]
    positions: dict[Publication, dict[str, int]] = {}
    for number, (stream, place) in enumerate(found, 1):
        ied = stream.source.ied
        name = ied if of_ied[ied] == 1 else f"{ied} {number}"
        stream.currents[f"{name} 3I0"] = place
        draft.table("[[bus.feeder]]")
        draft.key("name", name)
        draft.guess("residual_current", f"{name} 3I0", f"value {place} of {stream.source.sv_id}")
        if breaker := next(
            (entry for entry in breakers if entry[0].ied == ied and entry[0].appid is not None), None
        ):
            breakers.remove(breaker)
            positions.setdefault(breaker[0], {})[f"{name} CB"] = breaker[1]
            draft.guess("breaker_closed", f"{name} CB", "a breaker of the same IED")
    return positions


def _subscription(draft: Draft, stream: _Stream) -> None:
    source = stream.source
    draft.table(
        "[[process_bus.sv]]" + (f"  # to {source.mac}" if source.mac and source.mac.isprintable() else "")
    )
    draft.key("sv_id", source.sv_id)
    if source.appid is None:
        draft.guess("appid", SHARED_SV_APPID, "the file gives no address", as_hex=True)
    else:
        draft.key("appid", source.appid, as_hex=True)
    draft.key("conf_rev", source.conf_rev)
    draft.key("values", len(stream.values))
    for key, unit, places in (
        ("currents", "amperes", stream.currents),
        ("voltages", "volts", stream.voltages),
    ):
        if places:
            draft.key(key, places)
            member = stream.values[next(iter(places.values())) - 1]
            if member.attribute.endswith(".f"):
                draft.comment('The dataset holds floats: add encoding = "float32".')
            elif member.scale:
                draft.key(f"{unit}_per_count", member.scale)


def _goose(draft: Draft, positions: dict[Publication, dict[str, int]], station: Station) -> None:
    for message, places in positions.items():
        draft.table("[[process_bus.goose]]")
        draft.key("gocb_ref", message.reference)
        draft.key("appid", message.appid, as_hex=True)
        draft.key("conf_rev", message.conf_rev)
        draft.key("dataset", message.dataset)
        draft.key("positions", places)
    taken = {message.appid for message in station.goose}
    draft.table("[process_bus.trip_goose]")
    appid = next(appid for appid in range(TripGoose().appid, 0x10000) if appid not in taken)
    draft.guess("appid", appid, "one that the file does not use", as_hex=True)
