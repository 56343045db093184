"""Which of a bay record's channels are used, and in what scale: by the bay file, or else by the record."""

import math
import re
from dataclasses import replace

import numpy as np

from protocols.comtrade import AnalogChannel, Record
from relay.offline.first_settings import names, ratings
from relay.offline.first_settings.from_record import rated_kv
from relay.offline.first_settings.identify import ChannelSet, Identification, Input
from relay.offline.samples import HIGHEST_SECONDARY_V, column_named
from settings.bays import Bay

HIGHEST_SECONDARY_LOAD_A = 6
_PER_UNIT = {"%": 0.01, "pu": 1.0, "p.u.": 1.0, "xun": 1.0}
_RESIDUAL_VOLTAGE = re.compile(r"(?i)(?<![a-z0-9])[uv]_?(?:[0on]|en|res)b?(?![a-z])")


class BayChannels:
    """`record` with each of the inputs' gains gives primary values, but for what a `need` names."""

    def __init__(self, record: Record, frequency_hz: int, listed: Bay | None, kv: float | None) -> None:
        self._listed = listed = listed or Bay(name="unlisted")
        self._names = [channel.name for channel in record.analog_channels]
        relative = [i for i, channel in enumerate(record.analog_channels) if _per_unit(channel)]
        self.record = _in_volts(record, relative)
        self._found = found = Identification(self.record, frequency_hz)
        bus = max(found.buses, key=lambda bus: np.abs(found.residual_phasors(bus)).max(), default=None)
        bays = _own_bays(found, bus)
        self.bus = self._chosen(bus or ChannelSet(""), listed.phase_voltages, listed.residual_voltage)
        if listed.phase_currents or listed.residual_current:
            own = bays[0] if len(bays) == 1 else ChannelSet("")
            bays = [self._chosen(own, listed.phase_currents, listed.residual_current)]
        if listed.breaker_closed and len(bays) == 1:
            bays[0].position = column_named(listed.breaker_closed, record.digital_channels, "digital")
        self.bays = [] if listed.feeder is False else bays
        is_relative = bool(self.bus.residual and self.bus.residual.column in relative)
        secondary = self._voltages_are_secondary(is_relative)
        self.voltage_need = self.current_need = ""
        self.phase_currents_have_scale = True
        self.rated_kv = rated_kv(found, self.bus, frequency_hz)
        if is_relative and not self.bus.phases:
            self._scale_relative_voltage(kv or self.rated_kv[0])
        else:
            self._scale_voltages(secondary, frequency_hz)
        for bay in self.bays:
            self._scale_currents(bay, secondary)

    def as_keys(self) -> dict[str, object]:
        keys: dict[str, object] = {}
        for kind, sets in (("voltage", [self.bus]), ("current", self.bays if len(self.bays) == 1 else [])):
            for each in sets:
                if each.residual:
                    keys[f"residual_{kind}"] = self._names[each.residual.column]
                if each.phases:
                    keys[f"phase_{kind}s"] = [self._names[item.column] for item in each.phases]
        return keys

    def _chosen(self, found: ChannelSet, phases: tuple[str, ...] | None, residual: str | None) -> ChannelSet:
        def named(name: str) -> Input:
            column = column_named(name, self._names, "analog")
            return next((item for item in found.inputs if item.column == column), Input(column))

        return replace(
            found,
            phases=tuple(map(named, phases)) if phases else found.phases,
            residual=named(residual) if residual else found.residual,
        )

    def _channel(self, item: Input) -> AnalogChannel:
        return self.record.analog_channels[item.column]

    def _highest(self, inputs: tuple[Input, ...]) -> float:
        return float(np.abs(self._found.waveforms.phasors[:, [item.column for item in inputs]]).max())

    def _with_ratio(self, item: Input, ratio: float) -> Input:
        """The bay file's ratio stands in place of the header's, and of any that was inferred."""
        return Input(item.column, math.copysign(ratio / self._channel(item).ratio, item.gain))

    def _voltages_are_secondary(self, is_relative: bool) -> bool:
        bus = self.bus
        if bus.phases:  # a dead bus shows no voltage at all, and says nothing
            return bool(bus.line_v and bus.line_v < HIGHEST_SECONDARY_V)
        if bus.residual is None or is_relative:
            return False
        low = self._highest((bus.residual,)) < HIGHEST_SECONDARY_V
        return low and self._channel(bus.residual).scale != "stated"

    def _scale_relative_voltage(self, kv: float | None) -> None:
        """U0 in per cent or per unit is of the rated voltage to earth."""
        assert self.bus.residual
        if ratio := self._listed.residual_voltage_ratio:
            self.bus.residual = self._with_ratio(self.bus.residual, ratio)
        elif kv:
            self.bus.residual = Input(self.bus.residual.column, math.sqrt(3) * 1e3 * kv)
        else:
            self.voltage_need = "rated_kv"

    def _scale_voltages(self, secondary: bool, frequency_hz: int) -> None:
        bus, listed = self.bus, self._listed
        phase_ratio = listed.phase_voltage_ratio if bus.phases else None
        residual_ratio = listed.residual_voltage_ratio if bus.residual else None
        if phase_ratio:
            factor = phase_ratio / self._channel(bus.phases[0]).ratio
            bus.phases = tuple(self._with_ratio(item, phase_ratio) for item in bus.phases)
            bus.residual = bus.residual and Input(bus.residual.column, bus.residual.gain * factor)
            self.rated_kv = ratings.rated_kv(bus.line_v and bus.line_v * factor, None, frequency_hz)
        if residual_ratio and bus.residual:
            bus.residual = self._with_ratio(bus.residual, residual_ratio)
            if secondary and not phase_ratio:
                bus.phases = ()
        if secondary and not (phase_ratio or residual_ratio):
            self.voltage_need = "phase_voltage_ratio" if bus.phases else "residual_voltage_ratio"

    def _scale_currents(self, bay: ChannelSet, secondary_voltages: bool) -> None:
        listed = self._listed

        def lacks_scale(inputs: tuple[Input, ...]) -> bool:
            scale = self._channel(inputs[0]).scale
            if scale == "unstated" and not self.bus.inputs:
                return self._highest(bay.inputs) < HIGHEST_SECONDARY_LOAD_A
            return scale == "secondary" or (secondary_voltages and self._channel(inputs[0]).ratio == 1)

        phases_lack = bool(bay.phases) and not listed.phase_current_ratio and lacks_scale(bay.phases)
        if listed.phase_current_ratio:
            bay.phases = tuple(self._with_ratio(item, listed.phase_current_ratio) for item in bay.phases)
        if bay.residual is None:
            self.current_need = "phase_current_ratio" if phases_lack else self.current_need
            return
        self.phase_currents_have_scale &= not phases_lack
        # The sign is judged later, with more evidence. Only phases with a sound scale can correct a size.
        size = 1 if phases_lack or listed.phase_current_ratio else abs(bay.residual.gain)
        bay.residual = Input(bay.residual.column, size)
        if listed.residual_current_ratio:
            bay.residual = self._with_ratio(bay.residual, listed.residual_current_ratio)
        elif lacks_scale((bay.residual,)):
            self.current_need = "residual_current_ratio"


def _per_unit(channel: AnalogChannel) -> float:
    return _PER_UNIT.get(channel.unit.casefold(), 0) if _RESIDUAL_VOLTAGE.search(channel.name) else 0


def _in_volts(record: Record, columns: list[int]) -> Record:
    """These channels in per unit, but labelled as volts so that they are identified."""
    channels = [
        replace(c, unit="V", ratio=_per_unit(c), rated_primary=None) if i in columns else c
        for i, c in enumerate(record.analog_channels)
    ]
    return replace(record, analog_channels=tuple(channels))


def _own_bays(found: Identification, bus: ChannelSet | None) -> list[ChannelSet]:
    bays = [bay for bay in found.bays if not found.waveforms.flat[bay.columns].all()]
    if len(bays) > 1:
        bays = [bay for bay in bays if found.is_live(bay) and not names.is_no_feeder(bay.name)]
    if len(bays) > 1 and bus:  # a station's recorder, which may see other sections too
        bays = [bay for bay in bays if found.bus_of(bay) is bus]
    with_phases = [bay for bay in bays if bay.phases]
    residual_alone = [bay for bay in bays if not bay.phases]
    if len(bays) == 2 and with_phases and residual_alone:  # a relay's sensitive input, on another card
        return [replace(with_phases[0], residual=residual_alone[0].residual)]
    return bays
