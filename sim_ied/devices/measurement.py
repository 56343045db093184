"""From the circuit's outputs to the samples that a relay gets: iron cores, wiring, clocks, noise and losses."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from sim_ied.devices import channels
from sim_ied.devices.iron_core import IronCore
from sim_ied.devices.mishaps import (
    CableScreen,
    ClockOffset,
    FalsePosition,
    LostSamples,
    Restart,
    Spell,
    Spikes,
    Swapped,
    UnitTrouble,
    WrongGain,
)
from sim_ied.engine.circuit import Floats
from sim_ied.scenario import Scenario

_PAST_CYCLES = 10  # of the steady state, run through the cores and delays before the first sample
_POSITIONS = {"open": 0, "closed": 1, "unknown": -1}
_CT_SIGN = {"sound": 1, "reversed": -1, "dead": 0}
_TAPS = 4  # a delay is interpolated by a cubic


class Measurement:
    """`past` gives the last so many rows of the circuit's outputs before time 0."""

    def __init__(self, scenario: Scenario, past: Callable[[int], Floats]) -> None:
        self._scenario = scenario
        self._channels = channels.analog(scenario)
        self._reporting = scenario.reporting_breakers
        steady = past(round(_PAST_CYCLES * scenario.rate_hz / scenario.actual_hz))
        self._cores = dict(_cores(scenario, steady))
        for column, core in self._cores.items():
            steady[:, column] = core.past
        self._wiring = _wiring(scenario)
        self._clocks = [t for t in scenario.trouble if isinstance(t, ClockOffset)]
        self._recent = (steady @ self._wiring)[-math.ceil(self._longest_delay()) - _TAPS :]
        self._noise = np.array([_noise(scenario, channel) for channel in self._channels])
        self._random = np.random.default_rng([scenario.seed, len(scenario.fault), 1])
        self._spikes = [
            self._draw_spikes(n, t) for n, t in enumerate(scenario.trouble) if isinstance(t, Spikes)
        ]
        self._next_spikes = [next(spikes) for spikes in self._spikes]

    def analog(self, first: int, outputs: Floats) -> Floats:
        """The channels for these rows of outputs, of which the first is sample `first`."""
        for column, core in self._cores.items():
            outputs[:, column] = core.secondary(outputs[:, column])
        analog = outputs @ self._wiring
        if self._clocks:
            self._delay(first, analog)
        analog += self._noise * self._random.standard_normal(analog.shape)
        for number, spikes in enumerate(self._spikes):
            while (spike := self._next_spikes[number])[0] < first + len(analog):
                analog[int(spike[0]) - first, spike[1]] += spike[2]
                self._next_spikes[number] = next(spikes)
        for trouble in self._scenario.trouble:
            if isinstance(trouble, LostSamples):
                analog[self._rows(trouble, first), self._columns(trouble)] = np.nan
            elif isinstance(trouble, Restart):
                analog[self._rows(trouble, first)] = np.nan
        return analog

    def falsify(self, first: int, status: NDArray[np.int8]) -> None:
        for trouble in self._scenario.trouble:
            if isinstance(trouble, FalsePosition):
                column = self._reporting.index(trouble.breaker)
                status[self._rows(trouble, first), column] = _POSITIONS[trouble.reads]

    def _longest_delay(self) -> float:
        return max((clock.late_s for clock in self._clocks), default=0) * self._scenario.rate_hz

    def _delay(self, first: int, analog: Floats) -> None:
        known = np.vstack([self._recent, analog])
        kept, count = len(self._recent), len(analog)
        self._recent = known[count:]
        for clock in self._clocks:
            delay, columns = clock.late_s * self._scenario.rate_hz, self._columns(clock)
            newest = max(math.floor(delay) - 1, 0)
            taps = range(newest, newest + _TAPS)
            late = np.zeros((count, len(columns)))
            for tap in taps:
                weight = math.prod((delay - other) / (tap - other) for other in taps if other != tap)
                late += weight * known[kept - tap : kept - tap + count, columns]
            rows = self._rows(clock, first)
            analog[rows, columns] = late[rows]

    def _draw_spikes(self, number: int, spikes: Spikes) -> Iterator[tuple[float, int, float]]:
        """Sample, column and size of each."""
        random, time_s = np.random.default_rng([self._scenario.seed, number, 2]), spikes.at_s
        while (time_s := time_s + random.exponential(1 / spikes.per_s)) < spikes.until_s:
            column = int(random.choice(self._columns(spikes)))
            channel = self._channels[column]
            largest = spikes.current_a if channel.unit == "A" else 2 * math.sqrt(2) * channel.bus.phase_v
            yield time_s * self._scenario.rate_hz, column, largest * random.uniform(-1, 1)
        yield math.inf, 0, 0

    def _rows(self, spell: Spell, first: int) -> slice:
        start = max(self._scenario.sample_at(spell.at_s) - first, 0)
        if spell.duration_s is None:
            return slice(start, None)
        return slice(start, max(self._scenario.sample_at(spell.until_s) - first, 0))

    def _columns(self, trouble: UnitTrouble) -> list[int]:
        return [
            n for n, c in enumerate(self._channels) if not trouble.units or c.merging_unit in trouble.units
        ]


def _cores(scenario: Scenario, steady: Floats) -> Iterator[tuple[int, IronCore]]:
    names = channels.secondaries(scenario)
    step_rad = math.tau * scenario.frequency_hz / scenario.rate_hz
    for feeder in scenario.feeders.values():
        cts = [(channels.residual_current(feeder), feeder.ct.iron, feeder.ct.angle_error_deg)]
        for name, degrees in zip(channels.bay_currents(feeder), feeder.bay_cts.angle_error_deg, strict=True):
            cts.append((name, feeder.bay_cts.iron, degrees))
        for name, iron, degrees in cts:
            if iron and name in names:
                yield names.index(name), IronCore(iron, degrees, step_rad, steady[:, names.index(name)])


def _wiring(scenario: Scenario) -> Floats:
    """Takes a row of secondaries to a row of channels."""
    secondaries = channels.secondaries(scenario)
    own = dict(zip(secondaries, np.eye(len(secondaries)), strict=True))
    for feeder in scenario.feeders.values():
        residual, phases = channels.residual_current(feeder), channels.bay_currents(feeder)
        for name in [residual] if feeder.has_core_balance_ct else phases:
            own[name] = own[name] * _CT_SIGN[feeder.ct.condition]
        if feeder.measured_by == "summed":
            own[residual] = np.sum([own[name] for name in phases], axis=0)
    wired = {channel.name: own[channel.name] for channel in channels.analog(scenario)}
    for number, trouble in enumerate(scenario.trouble, 1):
        try:
            if isinstance(trouble, WrongGain):
                wired[trouble.channel] = wired[trouble.channel] * trouble.gain
            elif isinstance(trouble, CableScreen):
                wired[trouble.channel] = (
                    wired[trouble.channel] + wired[trouble.source] * trouble.percent / 100
                )
            elif isinstance(trouble, Swapped):
                one, other = trouble.channels
                wired[one], wired[other] = wired[other], wired[one]
        except KeyError as name:
            raise ValueError(
                f"trouble {number}: channel {name} is not one of {', '.join(map(repr, wired))}"
            ) from None
    return np.column_stack(list(wired.values()))


def _noise(scenario: Scenario, channel: channels.Analog) -> float:
    if channel.unit == "A":
        return scenario.instruments.current_noise_a
    return scenario.instruments.voltage_noise_percent / 100 * channel.bus.phase_v
