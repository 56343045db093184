"""First settings for a record: what `Identification` established, with the rest left undecided."""

import numpy as np

from protocols.comtrade import ComtradeError, Record
from relay.offline.first_settings import names, ratings
from relay.offline.first_settings.draft import Draft
from relay.offline.first_settings.identify import ChannelSet, Identification, Input
from relay.offline.first_settings.waveforms import rated_frequency_hz

MOST_BUSES, MOST_FEEDERS = 4, 60
LONGEST_NAME = 100  # leaves room for a number that makes it unique


def settings_text(record: Record, source: str) -> str:
    frequency_hz = rated_frequency_hz(record)
    found = Identification(record, frequency_hz or 50)
    if not found.has_voltages:
        raise ComtradeError(
            "no channel is a voltage, and the relay needs three phase voltages or a residual voltage; "
            "`linesel inspect` lists the channels"
        )
    return _RecordDraft(found, frequency_hz, source).text


def rated_kv(found: Identification, bus: ChannelSet, frequency_hz: int) -> tuple[float | None, str]:
    """With the reason."""
    if not bus.inputs or (bus.phases and not bus.line_v):  # the header's ratios are unproven
        return ratings.rated_kv(None, None, frequency_hz)
    channel = found.record.analog_channels[bus.columns[0]]
    return ratings.rated_kv(bus.line_v, channel.rated_primary, frequency_hz)


class _RecordDraft:
    def __init__(self, found: Identification, frequency_hz: int | None, source: str) -> None:
        self._found, self._draft = found, Draft(source)
        self._channels = found.record.analog_channels
        self._frequency_hz = frequency_hz or 50
        self._taken: set[str] = set()
        self._positions: set[int] = set()
        if frequency_hz is None:
            self._draft.undecided("frequency_hz", "neither the header nor the waveforms show 50 or 60 Hz")
        elif frequency_hz == found.record.frequency_hz:
            self._draft.key("frequency_hz", frequency_hz, "from the record's header")
        else:
            self._draft.guess("frequency_hz", frequency_hz, "the nearest to what the record shows")
        every = found.buses or [ChannelSet("")]
        # A station's recorder also sees the high-voltage side.
        buses = ([bus for bus in every if self._rated_kv(bus)[0]] or every[:1])[:MOST_BUSES]
        self._leave_out("Other voltages", [bus for bus in every if bus not in buses])
        bays = self._feeder_bays()
        homes = [found.bus_of(bay) if found.buses else every[0] for bay in bays]
        self._leave_out(
            "Bays of other voltages",
            [b for b, home in zip(bays, homes, strict=True) if home not in (*buses, None)],
        )
        for number, bus in enumerate(buses):
            own = [bay for bay, home in zip(bays, homes, strict=True) if home is bus]
            self._bus(bus, ("I", "II", "III", "IV")[number], own)
            for bay in own:
                self._feeder(bay)
        for bay in (bay for bay, home in zip(bays, homes, strict=True) if home is None):
            self._undecided_feeder(bay.name, f"put it under its bus; it has {self._listed(bay.columns)}")
        self._unknown_currents(bool(bays))
        self.text = str(self._draft)

    def _rated_kv(self, bus: ChannelSet) -> tuple[float | None, str]:
        return rated_kv(self._found, bus, self._frequency_hz)

    def _feeder_bays(self) -> list[ChannelSet]:
        bays = self._found.bays
        # A residual current may well be silent, but three silent phases beside loaded ones are spare inputs.
        loaded = any(bay.phases and self._found.is_live(bay) for bay in bays)
        spare = [b for b in bays if loaded and b.phases and not self._found.is_live(b) and b.position is None]
        others = [bay for bay in bays if bay not in spare and len(bays) > 1 and names.is_no_feeder(bay.name)]
        feeders = [bay for bay in bays if bay not in spare + others]
        self._leave_out("Without current, so perhaps spare", spare)
        self._leave_out("Named as incomers or couplers", others)
        self._leave_out(f"Beyond the limit of {MOST_FEEDERS} feeders", feeders[MOST_FEEDERS:])
        self._complete = len(feeders) <= MOST_FEEDERS and not spare and not self._found.unknown("A")
        return feeders[:MOST_FEEDERS]

    def _leave_out(self, why: str, sets: list[ChannelSet]) -> None:
        if sets:
            self._draft.comment(f"{why}, and left out:")
        for item in sets:
            self._draft.comment(f"  {self._listed(item.columns)}")

    def _bus(self, bus: ChannelSet, name: str, bays: list[ChannelSet]) -> None:
        found, draft, rated = self._found, self._draft, self._rated_kv(bus)
        residual_v = found.residual_phasors(bus)
        feeders_a = np.array([found.residual_phasors(bay) for bay in bays]).reshape(-1, len(residual_v)).T
        draft.bus(rated, ratings.earthing(residual_v, feeders_a, rated[0]), name)
        if bus.phases:
            draft.guess("phase_voltages", list(map(self._channel, bus.phases)), bus.phases_why)
        if bus.residual:
            draft.guess("residual_voltage", self._channel(bus.residual), bus.residual_why)
        if not bus.inputs:
            unknown = self._listed(found.unknown("V")) or "none"
            draft.undecided(
                "phase_voltages", f"or residual_voltage; live voltages of unknown kind: {unknown}"
            )
        for note in bus.notes:
            draft.comment(note)
        if len(bays) < 2 or not self._complete:
            draft.guess("all_feeders_measured", False, "the record seems to lack some of the bus's feeders")

    def _feeder(self, bay: ChannelSet) -> None:
        draft = self._draft
        draft.table("[[bus.feeder]]")
        draft.key("name", self._unique(bay.name))
        if bay.residual:
            draft.guess("residual_current", self._channel(bay.residual), bay.residual_why)
        if bay.phases:
            draft.guess("phase_currents", list(map(self._channel, bay.phases)), bay.phases_why)
        if bay.position is not None and bay.position not in self._positions:
            self._positions.add(bay.position)
            reference = _reference(list(self._found.record.digital_channels), bay.position)
            draft.guess("breaker_closed", reference, "from the name")
        for note in bay.notes:
            draft.comment(note)

    def _undecided_feeder(self, name: str, why: str) -> None:
        self._draft.feeder(self._unique(name), None, (), why)

    def _unknown_currents(self, has_feeders: bool) -> None:
        unknown = self._listed(self._found.unknown("A"))
        if unknown and not has_feeders:
            self._undecided_feeder("", f"currents of unknown kind: {unknown}")
        elif unknown:
            self._draft.comment(f"Currents of unknown kind, and left out: {unknown}")
        elif not has_feeders:
            self._draft.comment(
                "No bay has a residual current or three phase currents, so there is no feeder."
            )

    def _unique(self, name: str) -> str:
        name, number = name[:LONGEST_NAME].strip(), len(self._taken)
        unique = name
        while not unique or unique in self._taken:
            number += 1
            unique = f"{name} feeder {number}".strip()
        self._taken.add(unique)
        return unique

    def _listed(self, columns: list[int]) -> str:
        return ", ".join(str(self._channel(Input(column))) for column in columns)

    def _channel(self, item: Input) -> object:
        name = _reference([channel.name for channel in self._channels], item.column)
        scale = {} if abs(item.gain) == 1 else {"scale": abs(item.gain)}
        correction = scale | ({"reversed": True} if item.gain < 0 else {})
        return {"channel": name, **correction} if correction else name


def _reference(every: list[str], column: int) -> str:
    name = every[column]
    return name if 0 < len(name) <= 128 and every.count(name) == 1 else f"#{column + 1}"
