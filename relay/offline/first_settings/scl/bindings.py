"""Follows the relay's bound inputs to their places in other IEDs' datasets."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

from protocols.scl.description import (
    BoundInput,
    ConfiguredIed,
    DatasetEntry,
    Publication,
    SclError,
    SystemDescription,
)
from relay.offline.first_settings.draft import Draft
from relay.offline.first_settings.scl.channels import StreamValue, stream_values
from relay.offline.first_settings.scl.subscriptions import rate_hz, write_positions, write_stream
from relay.service.station.engineering import RelayInput, relay_inputs
from relay.service.station.ied_model import object_reference
from settings.model import Settings

REPLACED_KEYS = ("currents", "voltages", "encoding", "voltage_copies", "qualities")
"""Of a subscription: those that an SCD decides even by leaving them out."""
_Source = tuple[Publication, DatasetEntry]


def subscriptions(
    system: SystemDescription, ied: ConfiguredIed, settings: Settings, warn: Callable[[str], None]
) -> str:
    """The `process_bus` table that the bindings amount to, as TOML."""
    bound: dict[str, set[BoundInput]] = defaultdict(set)
    for given in ied.inputs:
        bound[given.internal_address].add(given)
    streams: dict[str, tuple[Publication, dict[str, dict[str, StreamValue]]]] = {}
    messages: dict[str, tuple[Publication, dict[str, int]]] = {}
    for wanted in relay_inputs(settings):
        if (source := _source(system, ied, wanted, bound[wanted.internal_address])) is None:
            continue
        publication, entry = source
        if wanted.quantity == "position":
            place = next(n for n, other in enumerate(publication.entries, 1) if other is entry)
            messages.setdefault(publication.reference, (publication, {}))[1][wanted.channel] = place
        else:
            value = next(value for value in stream_values(system, publication) if value.entry is entry)
            _compare(wanted, value, warn)
            kinds = streams.setdefault(publication.reference, (publication, defaultdict(dict)))[1]
            kinds[wanted.quantity][wanted.channel] = value
    draft = Draft()
    draft.table("[process_bus]")
    if streams:
        _rate(draft, [stream for stream, _ in streams.values()], settings.frequency_hz)
    for stream, kinds in (streams[name] for name in _as_supervised(ied, "LSVS", "SvCBRef", list(streams))):
        write_stream(
            draft,
            system,
            stream,
            kinds["current"],
            kinds["voltage"],
            _bus_voltages(settings, kinds["current"]),
        )
    for name in _as_supervised(ied, "LGOS", "GoCBRef", list(messages)):
        write_positions(draft, *messages[name])
    return f"{draft}\n"


def _source(
    system: SystemDescription, ied: ConfiguredIed, wanted: RelayInput, bound: set[BoundInput]
) -> _Source | None:
    if not bound:
        return None
    if len(bound) > 1:
        raise SclError(f"{wanted.description} is bound {len(bound)} times")
    (given,) = bound
    publications = system.goose if wanted.quantity == "position" else system.streams
    found = [
        (publication, entry)
        for publication in publications
        if publication.ied == given.node.ied
        and (
            not given.control_name
            or (publication.device, publication.name) == (given.control_device, given.control_name)
        )
        for entry in publication.entries
        if entry.node.name == given.node and _is_the_value(entry.path, given.path)
    ]
    if not found:
        kind = given.control_name or ("any GOOSE" if wanted.quantity == "position" else "any stream")
        raise SclError(
            f"{wanted.description} is bound to {given.node}.{given.path}, which is not a value sent in {kind}"
        )
    # An ExtRef of edition 1 names no control block. Every one of these carries the same value.
    return min(
        found, key=lambda source: (ied.name not in source[0].subscribers, source[0].address.appid is None)
    )


def _bus_voltages(settings: Settings, currents: Collection[str]) -> list[str]:
    """The phase voltages of the one bus that these currents are on."""
    buses = [
        bus
        for bus in settings.bus
        if any(c.channel in currents for feeder in bus.feeder for c in feeder.residual_channels)
    ]
    return [channel.channel for channel in buses[0].phase_voltages or ()] if len(buses) == 1 else []


def _is_the_value(sent: str, wanted: str) -> bool:
    """Either may name the whole data object, or go down to its value."""
    shorter, longer = sorted((sent.split("."), wanted.split(".")), key=len)
    rest = longer[1:]
    return (
        longer[: len(shorter)] == shorter
        and rest[-1:] not in (["q"], ["t"], ["ctlNum"])
        and rest[:1] != ["origin"]
    )


def _compare(wanted: RelayInput, value: StreamValue, warn: Callable[[str], None]) -> None:
    source = value.entry.node.name
    if value.quantity not in (None, wanted.quantity):
        raise SclError(f"{wanted.description} is bound to {source}, which is a {value.quantity}")
    if value.role not in (None, "other", wanted.role):
        what = "a residual" if value.role == "N" else f"phase {value.role}"
        warn(f"{wanted.description} is bound to {source}, which is {what} by {value.evidence}.")


def _rate(draft: Draft, streams: Sequence[Publication], frequency_hz: int) -> None:
    rates = {stream.identifier: rate_hz(stream, frequency_hz) for stream in streams}
    if len(set(rates.values())) > 1 or None in rates.values():
        listed = ", ".join(f"{name} has {rate or 'none'}" for name, rate in rates.items())
        raise SclError(f"the bound streams must have one sample rate: {listed}")
    draft.key("rate_hz", rates[streams[0].identifier])
    draft.key("asdus_per_frame", min(stream.asdus for stream in streams))


def _as_supervised(ied: ConfiguredIed, ln_class: str, name: str, blocks: list[str]) -> list[str]:
    """Subscription n is shown in LSVSn or LGOSn, so each goes where the configurator has put it."""
    numbers = {
        node.values.get(f"{name}.setSrcRef"): int(node.name.instance)
        for node in ied.nodes
        if node.name.ln_class == ln_class and node.name.instance.isdecimal()
    }
    placed = {
        numbers[object_reference(block)]: block for block in blocks if object_reference(block) in numbers
    }
    placed = {number: block for number, block in placed.items() if 1 <= number <= len(blocks)}
    rest = (block for block in blocks if block not in placed.values())
    return [placed.get(number) or next(rest) for number in range(1, len(blocks) + 1)]
