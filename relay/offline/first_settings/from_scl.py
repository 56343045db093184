"""Settings from an SCL file in which the relay has no bindings: every bay that it can identify is a feeder.

A value's phase comes from its description, its SubEquipment and its node's prefix, and it is not used if
these contradict each other. Failing those, a lone "L1" or "A" decides, and last the meaning that 9-2LE
gives the node. There is one bus for each medium-voltage level, since sections cannot be told apart.
Whatever stays open is written as undecided.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from protocols.scl.description import Publication, SclError, SystemDescription
from relay.offline.first_settings.draft import Draft
from relay.offline.first_settings.scl import plant, subscriptions
from relay.offline.first_settings.scl.channels import StreamValue, TransformerSet, stream_values
from relay.offline.first_settings.scl.plant import FoundFeeder, FoundLevel
from settings.process_bus import TripGoose

MOST_FEEDERS = 60
MOST_LISTED = 24  # in one comment
_FREQUENCY_OF_RATE = {4000: 50, 12800: 50, 5760: 60, 15360: 60}  # 4800 and 14400 serve both


@dataclass(slots=True)
class _Subscribed:
    """The channels taken from one stream."""

    stream: Publication
    currents: dict[str, StreamValue] = field(default_factory=dict)
    voltages: dict[str, StreamValue] = field(default_factory=dict)
    bus_voltages: Sequence[str] = ()


class _Channels:
    """Collects the subscriptions while the bus sections are written."""

    def __init__(self) -> None:
        self.streams: dict[str, _Subscribed] = {}
        self.positions: dict[str, tuple[Publication, dict[str, int]]] = {}

    def of(self, stream: Publication) -> _Subscribed:
        return self.streams.setdefault(stream.reference, _Subscribed(stream))

    def take(self, name: str, value: StreamValue) -> str:
        taken = self.of(value.stream)
        (taken.currents if value.quantity == "current" else taken.voltages)[name] = value
        return name


def settings_text(system: SystemDescription, source: str) -> str:
    values = _measured(system)
    draft, channels = Draft(source), _Channels()
    frequency_hz = _frequency(draft, system, values)
    draft.key("armed", False, "alarm only, until commissioning is done")
    rate_hz = _rate_hz(values, frequency_hz)
    usable = [value for value in values if subscriptions.rate_hz(value.stream, frequency_hz) == rate_hz]
    levels, room = plant.find_levels(system, usable), MOST_FEEDERS
    for name, level in levels.items():
        voltages = _bus(draft, channels, system, name if len(levels) > 1 else None, name, level)
        for feeder in level.feeders[:room]:
            _feeder(draft, channels, feeder)
            if feeder.cts:
                channels.of(feeder.cts.first.stream).bus_voltages = voltages
        if (beyond := len(level.feeders) - room) > 0:
            draft.feeder(
                f"{name} more".strip(),
                None,
                (),
                f"{beyond} more bays than a relay takes: keep those of one network",
            )
        room = max(0, -beyond)
    draft.table("[process_bus]")
    draft.guess("interfaces", ["eth0"], "`linesel scan INTERFACE` shows where the streams are")
    draft.key("rate_hz", rate_hz)
    draft.key("asdus_per_frame", min((taken.stream.asdus for taken in channels.streams.values()), default=1))
    if unused := [s.identifier or s.reference for s in system.streams if s.reference not in channels.streams]:
        draft.comment(f"Left out, as repeats or for another rate, level or quantity: {_listed(unused)}")
    for taken in channels.streams.values():
        subscriptions.write_stream(
            draft, system, taken.stream, taken.currents, taken.voltages, taken.bus_voltages
        )
        used = {value.place for value in (*taken.currents.values(), *taken.voltages.values())}
        if rest := [value.label for value in stream_values(system, taken.stream) if value.place not in used]:
            draft.comment(f"Its other values: {_listed(rest)}")
    for message, places in channels.positions.values():
        subscriptions.write_positions(draft, message, places)
    _trip_goose(draft, system)
    return str(draft)


def _measured(system: SystemDescription) -> list[StreamValue]:
    """In the file's order, but of each IED's streams first those with an address, and then the fullest."""
    order = {ied: n for n, ied in enumerate(dict.fromkeys(stream.ied for stream in system.streams))}
    streams = sorted(system.streams, key=lambda s: (order[s.ied], s.address.appid is None, -len(s.entries)))
    values = [value for stream in streams for value in stream_values(system, stream) if value.quantity]
    if not any(value.quantity == "voltage" for value in values):
        raise SclError("it describes no sampled-value stream with three voltages or a residual voltage")
    return values


def _frequency(draft: Draft, system: SystemDescription, values: Sequence[StreamValue]) -> int:
    stated = {plant.setting(system, value.entry.node, "HzRtg") for value in values} & {50, 60}
    stated = {level.level_hz for level in system.levels} & {50, 60} or stated
    rates = {value.stream.rate for value in values if not subscriptions.is_per_cycle(value.stream)}
    implied = {hertz for rate, hertz in _FREQUENCY_OF_RATE.items() if rate in rates}
    frequency_hz = 60 if (stated or implied) == {60} else 50
    if len(stated) == 1:
        draft.guess("frequency_hz", frequency_hz, "as the file rates its plant")
    elif len(implied) == 1 and not stated:
        draft.guess("frequency_hz", frequency_hz, "from the sample rate")
    elif stated or rates:
        draft.undecided("frequency_hz", "50 or 60; the file says both or neither")
    else:  # if this is wrong, so is rate_hz, and the relay uses no stream
        draft.guess("frequency_hz", frequency_hz, "the file does not say; at 60, rate_hz is a fifth higher")
    return frequency_hz


def _rate_hz(values: Sequence[StreamValue], frequency_hz: int) -> int:
    """A relay takes one rate: of those that bring voltages, the one with the most transformers, or the slower."""
    rates = [subscriptions.rate_hz(value.stream, frequency_hz) for value in values]
    nodes = Counter(rate for rate, _ in {(r, v.entry.node.name) for r, v in zip(rates, values, strict=True)})
    offered = {
        rate for rate, value in zip(rates, values, strict=True) if rate and value.quantity == "voltage"
    }
    if not offered:
        raise SclError("no stream with voltages has a number of samples in its smpRate")
    return max(offered, key=lambda rate: (nodes[rate], -rate))


def _bus(
    draft: Draft,
    channels: _Channels,
    system: SystemDescription,
    name: str | None,
    level_name: str,
    level: FoundLevel,
) -> list[str]:
    """Returns the names of its phase voltages, if it has any."""
    phase_names: list[str] = []
    vt = level.vts[0].phases[0] if level.vts and level.vts[0].phases else next(iter(level.voltages), None)
    earthing = "resonant", "SCL does not say"
    draft.bus(plant.rated_kv(system, level_name, vt), earthing, "I" if name is None else name or "unplaced")
    for number, vts in enumerate(level.vts[:MOST_LISTED], 1):
        prefix = (f"{name} " if name else "") + (f"VT{number} " if len(level.vts) > 1 else "")
        phase_names, residual = _take_voltages(channels, vts, prefix)
        if len(level.vts) > 1:
            draft.comment(f"{_where(vts.first)}: {', '.join(filter(None, [*phase_names, residual]))}")
            continue
        if phase_names:
            draft.guess("phase_voltages", phase_names, _where(vts.phases[0]))
        if vts.residual:
            draft.guess("residual_voltage", residual, f"{_where(vts.residual)}; it must be 3U0")
    if len(level.vts) > 1:
        draft.undecided(
            "phase_voltages", "there are several VTs: give each bus section a [[bus]] with its feeders"
        )
    elif not level.vts:
        draft.undecided(
            "phase_voltages", f"no three phases are named among {_unknown(channels, level.voltages)}"
        )
    if level.feeders:
        draft.comment(
            "Delete the bays that are not outgoing feeders, and move those of another section to its own [[bus]]."
        )
    return phase_names if len(level.vts) == 1 else []


def _take_voltages(channels: _Channels, vts: TransformerSet, prefix: str) -> tuple[list[str], str | None]:
    phase_names = [channels.take(f"{prefix}U{p}", value) for p, value in zip("abc", vts.phases, strict=False)]
    return phase_names, channels.take(f"{prefix}3U0", vts.residual) if vts.residual else None


def _feeder(draft: Draft, channels: _Channels, feeder: FoundFeeder) -> None:
    name, cts = feeder.name, feeder.cts
    if cts is None:
        why = f"no residual and no three phases are named among {_unknown(channels, feeder.values)}"
        draft.feeder(name, None, (), why)
    elif cts.residual:
        draft.feeder(name, channels.take(f"{name} 3I0", cts.residual), (), _where(cts.residual))
    else:
        currents = [channels.take(f"{name} I{p}", value) for p, value in zip("abc", cts.phases, strict=True)]
        draft.feeder(name, None, currents, _where(cts.first))
    if feeder.breaker:
        message, place = feeder.breaker
        channels.positions.setdefault(message.reference, (message, {}))[1][f"{name} CB"] = place
        draft.guess(
            "breaker_closed", f"{name} CB", f"{message.entries[place - 1].node.name}, its only breaker"
        )


def _where(value: StreamValue) -> str:
    return f"value {value.place} of {value.stream.identifier}, by {value.evidence}"


def _unknown(channels: _Channels, values: Sequence[StreamValue]) -> str:
    """Their streams are subscribed to, so that only the places are left to add."""
    streams = {value.stream.reference: channels.of(value.stream).stream.identifier for value in values}
    return f"the values of {_listed(list(streams.values()))}" if streams else "this level's streams"


def _listed(items: Sequence[str]) -> str:
    return "; ".join(items[:MOST_LISTED]) + f" and {len(items) - MOST_LISTED} more" * (
        len(items) > MOST_LISTED
    )


def _trip_goose(draft: Draft, system: SystemDescription) -> None:
    taken = {message.address.appid for message in system.goose}
    draft.table("[process_bus.trip_goose]")
    if (appid := next((n for n in range(TripGoose().appid, 0x4000) if n not in taken), None)) is None:
        draft.undecided("appid", "the file uses every one from 0x3001 on")
    else:
        draft.guess(
            "appid", appid, "unused in the file; the system configurator has the last word", as_hex=True
        )
