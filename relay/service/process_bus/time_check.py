"""Checks a merging unit's time by the bus voltages that it carries beside its feeder's currents.

A unit whose clock is off turns its currents against the relay's voltages, by 18° a millisecond at 50 Hz, and a
healthy feeder then seems to give energy. smpSynch and gmIdentity only say what the unit believes. Its own copy
of the voltages is turned by the same angle, and that can be measured.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from relay.service.process_bus.aligner import AlignedRows
from relay.service.process_bus.channels import ChannelDecoder, ChannelPlace, channel_places
from settings.base import Channel
from settings.layout import Bus
from settings.model import Settings
from settings.process_bus import ProcessBus, SvSubscription

LARGEST_ANGLE_DEG = 4.0  # two protection VTs of class 3P may be 2° off each
RETURN_ANGLE_DEG = 3.0
SAME_VOLTAGE_RATIO = 1.25  # further apart in size it is another voltage: a dead line's, or another level's
STEADY_SHARE = 0.02  # a clock's error is the same a cycle later; the voltage of a line just opened drifts
LEAST_VOLTAGE_SHARE = 0.1  # of the rated voltage to earth; below it the angle is noise
_LE_VALUES, _LE_PHASES, _LE_RESIDUAL = 8, (5, 6, 7), 8


@dataclass(frozen=True, slots=True)
class _Pair:
    """A unit's own copy of a voltage, and the channel that the relay uses."""

    copy: ChannelPlace
    used: ChannelPlace
    gain: float
    least_v: float


class TimeCheck:
    """Holds the verdict on each unit. Without a live voltage to compare, the last verdict stands."""

    def __init__(self, settings: Settings, process_bus: ProcessBus, sample_bytes: int) -> None:
        pairs = _pairs(settings, process_bus)
        cycle = round(process_bus.rate_hz / settings.frequency_hz)
        self.rows_wanted = 2 * cycle if pairs else 0
        self.offsets_s: dict[int, float] = {}
        """The streams that are out of time, and how long after the others each samples an instant."""
        self._hz = settings.frequency_hz
        turns = 2 * np.pi * np.arange(cycle) / cycle
        self._waves = np.array([np.cos(turns), -np.sin(turns)]) * math.sqrt(2) / cycle
        # Many units copy one voltage, which is decoded once.
        places = list(dict.fromkeys(place for pair in pairs for place in (pair.copy, pair.used)))
        self._copies = np.array([places.index(pair.copy) for pair in pairs], np.intp)
        self._used = np.array([places.index(pair.used) for pair in pairs], np.intp)
        self._decoder = ChannelDecoder(process_bus.sv, places, sample_bytes)
        # A copy may come through the same wiring as the relay's channel, or through sound wiring.
        self._gains = np.array([[1.0] * len(pairs), [pair.gain for pair in pairs]])
        self._least_v = np.array([pair.least_v / abs(pair.gain) for pair in pairs])
        self._units = list(dict.fromkeys((pair.copy.stream, pair.used.stream) for pair in pairs))
        self._unit_of = [self._units.index((pair.copy.stream, pair.used.stream)) for pair in pairs]
        self._angles: dict[tuple[int, int], float] = {}
        """By which each unit leads the one that gives its voltage; 0 where that is within the limit."""

    def compare(self, rows: AlignedRows, accept_test: bool) -> None:
        """Takes the latest `rows_wanted` rows."""
        self._decoder.accept_test = accept_test
        parts = self._waves @ self._decoder.decode(rows).reshape(2, self._waves.shape[1], -1)
        phasors = parts[:, 0] + 1j * parts[:, 1]  # of two cycles
        (copies_before, copies), (used_before, used) = phasors[:, self._copies], phasors[:, self._used]
        expected = used * self._gains
        alike = np.maximum(abs(copies), abs(expected)) < SAME_VOLTAGE_RATIO * np.minimum(
            abs(copies), abs(expected)
        )
        alike &= abs(used) > self._least_v
        alike &= abs(copies * used_before - copies_before * used) < STEADY_SHARE * abs(copies * used_before)
        if not alike.any():
            return
        products = np.zeros((len(self._units), 2), complex)
        np.add.at(products, self._unit_of, np.where(alike, copies * expected.conj(), 0).T)
        for unit, angle in zip(self._units, _smaller_angles(products).tolist(), strict=True):
            if math.isfinite(angle):
                limit = RETURN_ANGLE_DEG if self._angles.get(unit) else LARGEST_ANGLE_DEG
                self._angles[unit] = angle if abs(angle) > limit else 0
        self._blame()

    def _blame(self) -> None:
        """Where most of several units disagree with the voltage's own unit, it is that one which is off."""
        blamed: dict[int, float] = {}
        for source in {source for _, source in self._angles}:
            angles = {unit: angle for (unit, used), angle in self._angles.items() if used == source}
            off = {unit: angle for unit, angle in angles.items() if angle}
            outvoted = len(off) > max(1, len(angles) / 2)
            blamed |= {source: -float(np.median(list(off.values())))} if outvoted else off
        self.offsets_s = {stream: angle / 360 / self._hz for stream, angle in blamed.items()}


def _smaller_angles(products: NDArray[np.complex128]) -> NDArray[np.float64]:
    """Of each row, in degrees; infinite where it has nothing."""
    angles = np.where(products != 0, np.angle(products, deg=True), np.inf)
    return np.where(abs(angles[:, 0]) <= abs(angles[:, 1]), angles[:, 0], angles[:, 1])


def _pairs(settings: Settings, process_bus: ProcessBus) -> list[_Pair]:
    given = channel_places(process_bus.sv)
    pairs = []
    for stream, unit in enumerate(process_bus.sv):
        for bus in settings.bus if unit.check_time else ():
            for channel, place in _copies(unit, bus):
                if (used := given[channel.channel]).stream != stream:
                    volts = unit.volts_per_count if unit.encoding == "int32" else 1.0
                    copy = ChannelPlace(stream, place - 1, volts)
                    pairs.append(_Pair(copy, used, channel.gain, LEAST_VOLTAGE_SHARE * bus.phase_v))
    return pairs


def _copies(unit: SvSubscription, bus: Bus) -> list[tuple[Channel, int]]:
    """The voltages of this bus that the unit may carry, with their places."""
    voltages = [channel for channel in (*(bus.phase_voltages or ()), bus.residual_voltage) if channel]
    if unit.voltage_copies:
        return [(v, unit.voltage_copies[v.channel]) for v in voltages if v.channel in unit.voltage_copies]
    currents = (c for feeder in bus.feeder for c in (feeder.residual_current, *(feeder.phase_currents or ())))
    if unit.values != _LE_VALUES or not any(c and c.channel in unit.currents for c in currents):
        return []
    taken = {*unit.currents.values(), *unit.voltages.values()}
    places = zip(voltages, _LE_PHASES if bus.phase_voltages else (_LE_RESIDUAL,), strict=False)
    return [(channel, place) for channel, place in places if place not in taken]
