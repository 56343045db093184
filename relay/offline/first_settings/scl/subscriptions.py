"""Writes the subscriptions to an SCL file's streams and GOOSE."""

from collections.abc import Mapping, Sequence

from protocols.scl.description import Publication, SystemDescription
from protocols.scl.reader import MULTIPLIERS, number
from relay.offline.first_settings.draft import Draft
from relay.offline.first_settings.scl.channels import (
    PHASE_PARTS,
    StreamValue,
    stream_values,
    transformer_sets,
)
from settings.process_bus import SHARED_SV_APPID

MOST_SAMPLES_A_CYCLE = 512  # twice the fastest standard stream; a larger smpRate can only be a second's
_LE_VALUES, _LE_PHASES = 8, [5, 6, 7]


def is_per_cycle(stream: Publication) -> bool:
    """smpMod defaults to samples a cycle, but many tools leave it out and give those of a second."""
    return stream.rate_mode in ("", "SmpPerPeriod") and (stream.rate or 0) <= MOST_SAMPLES_A_CYCLE


def rate_hz(stream: Publication, frequency_hz: int) -> int | None:
    if not stream.rate or stream.rate_mode == "SecPerSmp":
        return None
    return stream.rate * (frequency_hz if is_per_cycle(stream) else 1)


def write_stream(
    draft: Draft,
    system: SystemDescription,
    stream: Publication,
    currents: Mapping[str, StreamValue],
    voltages: Mapping[str, StreamValue],
    bus_voltages: Sequence[str],
) -> None:
    """`bus_voltages` names Ua, Ub and Uc of the bus that its currents are on, if that is known."""
    draft.table("[[process_bus.sv]]")
    if stream.identifier:
        draft.key("sv_id", stream.identifier, f"to {stream.address.mac}" if stream.address.mac else "")
    else:
        draft.undecided("sv_id", "the file gives no smvID; `linesel scan` shows it")
    draft.key("svcb_ref", stream.reference)
    if stream.address.appid is None:
        draft.guess("appid", SHARED_SV_APPID, "the file gives no address", as_hex=True)
    else:
        draft.key("appid", stream.address.appid, as_hex=True)
    _revision(draft, stream)
    if _has_qualities(stream):
        draft.key("values", len(stream_values(system, stream)))
    else:
        draft.undecided(
            "values", "the dataset is not pairs of a value and its quality; see what `linesel scan` shows"
        )
    floats = {_is_float(system, value) for value in (*currents.values(), *voltages.values())}
    if floats == {True}:
        draft.key("encoding", "float32")
    elif True in floats:
        draft.undecided("encoding", "the dataset mixes floats and whole numbers")
    for key, unit, values in (("currents", "amperes", currents), ("voltages", "volts", voltages)):
        if values:
            draft.key(key, {name: value.place for name, value in values.items()})
            _scaling(
                draft,
                f"{unit}_per_count",
                {_scale(system, value) for value in values.values()},
                True in floats,
            )
    if currents and not voltages:
        _time_check(draft, system, stream, bus_voltages)


def _time_check(
    draft: Draft, system: SystemDescription, stream: Publication, bus_voltages: Sequence[str]
) -> None:
    """The relay checks a unit's time by its own voltages, and unless told looks where 9-2LE has them."""
    values = stream_values(system, stream)
    own = [
        vts.phases
        for vts in transformer_sets([v for v in values if v.quantity == "voltage"])[0]
        if vts.phases
    ]
    scales = {_scale(system, value) for phases in own for value in phases}
    if bus_voltages and len(own) == len(scales) == 1 and not any(offset for _, _, offset in scales):
        copies = {name: value.place for name, value in zip(bus_voltages, own[0], strict=True)}
        draft.key("voltage_copies", copies, "to check this unit's time")
        _scaling(draft, "volts_per_count", scales, _is_float(system, own[0][0]))
    elif len(values) == _LE_VALUES and [[value.place for value in phases] for phases in own] != [_LE_PHASES]:
        draft.key("check_time", False, "it is not known to carry the bus voltages")


def write_positions(draft: Draft, message: Publication, places: Mapping[str, int]) -> None:
    draft.table("[[process_bus.goose]]")
    draft.key("gocb_ref", message.reference)
    if message.address.appid is None:
        draft.undecided("appid", "the file gives no address")
    else:
        draft.key("appid", message.address.appid, as_hex=True)
    _revision(draft, message)
    draft.key("dataset", message.dataset)
    draft.key("positions", dict(places))
    qualities = {
        name: at
        for name, place in places.items()
        for at, entry in enumerate(message.entries, 1)
        if (value := message.entries[place - 1]).node is entry.node and entry.path == f"{value.data_object}.q"
    }
    if qualities:
        draft.key("qualities", qualities)


def _revision(draft: Draft, publication: Publication) -> None:
    if publication.conf_rev is None:
        draft.guess("conf_rev", 1, "the file gives none")
    else:
        draft.key("conf_rev", publication.conf_rev)


def _has_qualities(stream: Publication) -> bool:
    """Whether every value is followed by its quality, as an entry of its own or within its structure."""
    awaited = False
    for entry in stream.entries:
        if entry.is_quality != awaited or entry.path.endswith(".t"):
            return False
        _, *inner = entry.path.split(".")
        awaited = not entry.is_quality and any(name not in PHASE_PARTS for name in inner)
    return not awaited


def _is_float(system: SystemDescription, value: StreamValue) -> bool:
    entry = value.entry
    if entry.path.endswith((".f", ".i")):
        return entry.path.endswith(".f")
    has_f, has_i = (system.declared(entry.node, f"{entry.data_object}.instMag.{name}") for name in "fi")
    return bool(has_f and not has_i)


def _scale(system: SystemDescription, value: StreamValue) -> tuple[float | None, float, float]:
    """The scale factor, the unit's multiplier and the offset."""
    factor, multiplier, offset = (
        system.value(value.entry.node, f"{value.entry.data_object}.{name}")
        for name in ("sVC.scaleFactor", "units.multiplier", "sVC.offset")
    )
    return number(factor) or None, MULTIPLIERS.get(multiplier, 1), number(offset) or 0


def _scaling(draft: Draft, key: str, scales: set[tuple[float | None, float, float]], floats: bool) -> None:
    factor, multiplier, offset = next(iter(scales))
    if floats:
        if any(multiplier != 1 for _, multiplier, _ in scales):
            draft.undecided(
                key, "its floats are not plain amperes or volts: delete this, and give each channel a scale"
            )
    elif len(scales) > 1:
        draft.undecided(key, "its channels are scaled differently: give one, and the other channels a scale")
    elif offset:
        draft.undecided(key, f"its values have an offset of {offset:g}, which linesel cannot take out")
    elif factor:
        draft.key(key, float(f"{factor * multiplier:.7g}"))  # as the FLOAT32 that it is
