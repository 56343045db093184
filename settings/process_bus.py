"""Sampled values and GOOSE. Places in a dataset count from 1."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated, Literal

from pydantic import Field

from settings.base import Name, Table

SHARED_SV_APPID = 0x4000  # 9-2LE gives every stream this one

Mac = Annotated[str, Field(pattern=r"^[0-9A-Fa-f]{2}([:-][0-9A-Fa-f]{2}){5}$")]
Reference = Annotated[str, Field(min_length=1, max_length=129, pattern=r"^[ -~]+$")]
Interface = Annotated[str, Field(min_length=1, max_length=15, pattern=r"^[!-.0-9;-~]+$")]
Places = dict[Name, Annotated[int, Field(ge=1, le=512)]]
Revision = Annotated[int, Field(ge=0, le=2**32 - 1)]


class SvSubscription(Table):
    """One stream of sampled values."""

    sv_id: Reference
    """The stream's svID."""
    svcb_ref: Reference | None = None
    """Its control block, such as `BAY1MU01/LLN0$MS$MSVCB01`. It is only shown, in `LSVS.SvCBRef`."""
    appid: int = Field(SHARED_SV_APPID, ge=0, le=0xFFFF)
    """Its APPID. Several streams may share one."""
    conf_rev: Revision = 1
    """Its confRev. With any other the stream is not used."""
    values: int = Field(8, ge=1, le=180)
    """Values in its dataset, each followed by its quality. With any other number it is not used."""
    currents: Places = Field(default_factory=dict)
    """Channel name to place among the values. In 9-2LE Ia, Ib, Ic and 3I0 are 1 to 4."""
    voltages: Places = Field(default_factory=dict)
    """The same for voltages. In 9-2LE Ua, Ub, Uc and 3U0 are 5 to 8."""
    check_time: bool = True
    """Compare the unit's own copy of its bus's voltages with those in use, and do not use it if its time is off."""
    voltage_copies: Places = Field(default_factory=dict)
    """For that check, a voltage channel of another stream to its copy's place here. With 8 values it is 5 to 8."""
    encoding: Literal["int32", "float32"] = "int32"
    """Type of the values. `float32` ones are amperes and volts as they stand."""
    amperes_per_count: float = Field(0.001, ge=1e-9, le=1e3)
    """Primary amperes of one `int32` count."""
    volts_per_count: float = Field(0.01, ge=1e-9, le=1e3)
    """Primary volts of one `int32` count."""

    @property
    def channels(self) -> dict[str, tuple[int, float]]:
        """Channel name to its index from 0 and the amperes or volts of one count."""
        kinds = ((self.currents, self.amperes_per_count), (self.voltages, self.volts_per_count))
        return {
            name: (place - 1, unit if self.encoding == "int32" else 1.0)
            for places, unit in kinds
            for name, place in places.items()
        }


class GooseSubscription(Table):
    """One GOOSE that carries breaker positions."""

    gocb_ref: Reference
    """Its control block, such as `BAY1CTRL/LLN0$GO$gcbPos`."""
    appid: int = Field(ge=0, le=0xFFFF)
    """Its APPID. Several control blocks may share one."""
    conf_rev: Revision = 1
    """Its confRev. With any other the positions are unknown."""
    dataset: Reference | None = None
    """Its datSet. If given, the positions are unknown with any other."""
    positions: Places = Field(min_length=1)
    """Channel name to place in the dataset of a Dbpos, a boolean, or a whole data object such as Pos."""
    qualities: Places = Field(default_factory=dict)
    """Channel name to the place of its quality. Only needed where that does not stand next to the value."""


class TripGoose(Table):
    """The GOOSE that carries each feeder's trip and its quality, then each one's close and its quality."""

    appid: int = Field(0x3001, ge=0, le=0xFFFF)
    """Its APPID."""
    mac: Mac = "01-0C-CD-01-00-01"
    """Its destination address."""
    vlan_id: int = Field(0, ge=0, le=4094)
    """Its VLAN; 0 tags the priority alone."""
    vlan_priority: int = Field(4, ge=0, le=7)
    """Its priority."""
    tagged: bool = True
    """False sends it with no VLAN tag, and so with no priority. A Linux 6.1 `hsr` interface drops tagged frames."""
    gocb_ref: Reference = "LINESELPROT/LLN0$GO$gcbTrip"
    """Its control block."""
    dataset: Reference = "LINESELPROT/LLN0$Trips"
    """Its datSet."""
    go_id: Reference | None = None
    """Its goID, if that is not the same as `gocb_ref`."""
    conf_rev: Revision = 1
    """Raise it whenever feeders are added, removed or reordered: under one confRev, no feeder changes its place."""
    heartbeat_s: float = Field(1, ge=0.05, le=20)
    """Repeats begin 2 ms after a change and back off to this."""


class ProcessBus(Table):
    """The process-bus interfaces, subscriptions and the trip GOOSE."""

    interfaces: tuple[Interface, ...] = Field(min_length=1, max_length=2)
    """One network interface, or two for PRP: LAN A, then LAN B."""
    rate_hz: int = Field(4000, ge=1000, le=15360)
    """Samples a second of every stream; smpCnt wraps at this."""
    asdus_per_frame: int = Field(1, ge=1, le=16)
    """The fewest samples any stream puts in a frame. It only sizes the receive buffer."""
    require_sync: bool = True
    """With several streams, use only those that are synchronised to the same clock."""
    compare_grandmasters: bool = True
    """Streams that name different PTP grandmasters are not on the same clock. Turn it off if all follow GNSS."""
    max_delay_s: float = Field(0.005, ge=0.002, le=0.1)
    """How long a sample is waited for once another stream has delivered that instant."""
    max_age_s: float = Field(0.1, ge=0.02, le=2)
    """Samples older than this never trip, and silence on all streams for this long counts as a gap."""
    sv: tuple[SvSubscription, ...] = Field(min_length=1, max_length=128)
    """The sampled-value streams."""
    goose: tuple[GooseSubscription, ...] = Field((), max_length=128)
    """The GOOSE with breaker positions."""
    trip_goose: TripGoose | None = None
    """Without it no GOOSE is sent."""


def problems(bus: ProcessBus | None, analog: Iterable[str], status: Iterable[str]) -> list[str]:
    """Cross-checks, given the names of the analog and status channels that the station uses."""
    if bus is None:
        return []
    given_analog = [name for sv in bus.sv for name in (*sv.currents, *sv.voltages)]
    given_status = [name for goose in bus.goose for name in goose.positions]
    publishers: list[GooseSubscription | TripGoose] = [*bus.goose, *filter(None, [bus.trip_goose])]
    goose_appids = [
        *{goose.appid for goose in bus.goose},
        *(trip.appid for trip in publishers[len(bus.goose) :]),
    ]
    voltages = {name for sv in bus.sv for name in sv.voltages}
    return [
        *_doubled("interfaces", "the interface", map(repr, bus.interfaces)),
        *_doubled("sv", "sv_id", (repr(sv.sv_id) for sv in bus.sv)),
        *_doubled("sv", "the channel", map(repr, given_analog)),
        *_doubled("goose", "gocb_ref", (repr(goose.gocb_ref) for goose in publishers)),
        *_doubled("goose", "appid", (f"{appid:#06x}" for appid in goose_appids)),
        *_doubled("goose", "the channel", map(repr, given_status)),
        *(problem for sv in bus.sv for problem in _misplaced(sv)),
        *(
            f"process_bus.sv {sv.sv_id!r}: voltage_copies has {name!r}, which is in no other stream's voltages."
            for sv in bus.sv
            for name in sv.voltage_copies
            if name not in voltages - sv.voltages.keys()
        ),
        *(
            f"process_bus.goose {goose.gocb_ref!r}: qualities has {name!r}, which is not in its positions."
            for goose in bus.goose
            for name in goose.qualities
            if name not in goose.positions
        ),
        *_unmapped("sv", "currents or voltages", analog, given_analog),
        *_unmapped("goose", "positions", status, given_status),
    ]


def _doubled(table: str, what: str, values: Iterable[str]) -> list[str]:
    counts = Counter(values).items()
    return [f"process_bus.{table}: {what} {value} is given {n} times." for value, n in counts if n > 1]


def _misplaced(sv: SvSubscription) -> Iterator[str]:
    places = [*sv.currents.items(), *sv.voltages.items(), *sv.voltage_copies.items()]
    for name, place in places:
        if place > sv.values:
            yield f"process_bus.sv {sv.sv_id!r}: {name!r} is at place {place}; allowed: 1 to {sv.values}."
    yield from _doubled(f"sv {sv.sv_id!r}", "the place", (str(place) for _, place in places))


def _unmapped(table: str, keys: str, used: Iterable[str], given: list[str]) -> list[str]:
    return [
        f"process_bus.{table}: the channel {name!r} is used, but is in no subscription's {keys}."
        for name in used
        if name not in given
    ]
