"""What a record's waveforms say about its channels."""

import math

import numpy as np

from protocols.comtrade import ComtradeError, Record
from relay.core.block import Flags, Floats, Phasors
from relay.core.measuring.phasor import phasor
from relay.offline.samples import even_rate_hz, primary_values

MOST_CYCLES = 1000  # looked at, evenly spread
LEAST_SAMPLES_PER_CYCLE = 4
CLEAN_SHARE = 0.7  # of a cycle's power, in the fundamental; noise has 2 / samples a cycle
LEAST_ALTERNATING = 0.05  # of a channel's power; a contact, a battery or an rms value has less
LARGEST_VALUE = 1e12  # volts or amperes; beyond it a sample is damaged
BURST = 25  # a cycle's power over the usual one, which noise does not reach
VOLTAGE_UNBALANCE = 0.05  # negative over positive sequence; a public network keeps under 2 %
CURRENT_UNBALANCE = 0.3
RAISED_SUM = 0.15  # of a phase's size: the phases' sum is then well above their instruments' errors
_TURN = np.exp(2j * np.pi / 3 * np.arange(3))


def rated_frequency_hz(record: Record) -> int | None:
    """By the header, or else by the strongest line in the channels' spectra."""
    for rated_hz in (50, 60):
        if abs(record.frequency_hz - rated_hz) < 2:
            return rated_hz
    rate_hz = even_rate_hz(record)
    values = np.nan_to_num(record.analog[: math.ceil(rate_hz)])
    if len(values) < 2 * rate_hz / 50:
        return None
    values = (values - values.mean(axis=0)) * np.hanning(len(values))[:, None]
    power = np.abs(np.fft.rfft(values, 8 * len(values), axis=0)) ** 2
    strongest_hz = (power / (power.sum(axis=0) + 1e-300)).sum(axis=1).argmax() * rate_hz / (8 * len(values))
    return next((rated_hz for rated_hz in (50, 60) if abs(strongest_hz - rated_hz) < 4), None)


class Waveforms:
    """Every analog channel's fundamental, cycle by cycle, in primary units."""

    def __init__(self, record: Record, frequency_hz: int) -> None:
        rate_hz, width = even_rate_hz(record), len(record.analog_channels)
        period = math.ceil(rate_hz / frequency_hz)
        if period < LEAST_SAMPLES_PER_CYCLE:
            raise ComtradeError(f"at {rate_hz:g} samples a second it holds no waveform")
        values = primary_values(record, range(width), frequency_hz)
        if len(values) < period:  # then only the names can speak
            values = np.full((period, width), np.nan)
        ends = np.linspace(period, len(values), min(MOST_CYCLES, len(values) // period)).astype(int)
        cycles = np.array([values[end - period : end] for end in ends])
        self._whole = np.asarray((np.abs(cycles) < LARGEST_VALUE).all(axis=1))
        cycles = np.where(self._whole[:, None], cycles, 0)
        self.phasors: Phasors = np.array([phasor(cycle, rate_hz, frequency_hz) for cycle in cycles])
        """A row for each cycle; zero where a sample is missing."""
        fundamental, varying = np.abs(self.phasors) ** 2, cycles.var(axis=1)
        self._clean = fundamental > CLEAN_SHARE * varying
        power = (cycles**2).mean(axis=1).sum(axis=0)
        self.flat: Flags = (varying.sum(axis=0) <= 1e-20 * power) & self._whole.any(axis=0)
        """The channel never changes."""
        usual = np.array(
            [np.median(v[w]) if w.any() else 0 for v, w in zip(varying.T, self._whole.T, strict=True)]
        )
        wave = fundamental.sum(axis=0) > CLEAN_SHARE * varying.sum(axis=0)
        wave |= (self._clean[2:] & self._clean[1:-1] & self._clean[:-2]).any(axis=0)
        burst = varying.max(axis=0) > BURST * usual
        self.live: Flags = (wave | burst) & (varying.sum(axis=0) > LEAST_ALTERNATING * power)
        """It carries more than noise or a level."""

    def of(self, columns: list[int]) -> Phasors:
        """These channels, with zero in the cycles that any of them lacks."""
        return np.where(self._whole[:, columns].all(axis=1, keepdims=True), self.phasors[:, columns], 0)

    def clean(self, columns: list[int]) -> Phasors:
        """These channels, in the cycles in which two or more of them are sine waves."""
        return np.asarray(self.of(columns)[self._clean[:, columns].sum(axis=1) >= 2])


def balanced(three: Phasors, unbalance: float) -> Flags:
    """The cycles in which A, B and C follow each other by 120°, whatever their common part.

    An earth fault leaves a network with a high-impedance neutral balanced in this sense.
    """
    return np.asarray(np.abs(three @ _TURN.conj()) < unbalance * np.abs(three @ _TURN))


def rotation(three: Phasors, unbalance: float) -> int:
    """1 if three channels are phases in the order A, B, C, -1 if in the order A, C, B, and else 0."""
    forward, backward = (int(balanced(order, unbalance).sum()) for order in (three, three[:, ::-1]))
    # Unrelated channels may pass for a cycle; and a short circuit may fill most of a record.
    if max(forward, backward) < (2 if len(three) > 2 else 1):
        return 0
    return 1 if forward >= backward else -1


def sum_to_nothing(three: Phasors) -> bool:
    """As three phases do for a good part of a record."""
    return bool((np.abs(three.sum(axis=1)) < RAISED_SUM * np.abs(three).mean(axis=1)).sum() > len(three) / 20)


def line_v(three: Phasors) -> float | None:
    """The healthy voltage between three phases, rms; None if they are never balanced."""
    if not (turn := rotation(three, VOLTAGE_UNBALANCE)):
        return None
    three = three[:, ::turn]
    return healthy_level(np.abs(three @ _TURN)[balanced(three, VOLTAGE_UNBALANCE)] / math.sqrt(3))


def healthy_level(cycles_v: Floats) -> float:
    """The highest level that lasts, as a dip or a dead bus may fill most of a record."""
    high_v = np.sort(cycles_v)[-3:][0]
    return float(np.median(cycles_v[cycles_v >= 0.95 * high_v]))


def following(channel: Phasors, wanted: Phasors) -> tuple[float, float]:
    """The real factor that turns `channel` into `wanted`, and the share of `wanted`'s power that it explains."""
    own, other = np.vdot(channel, channel).real, np.vdot(wanted, wanted).real
    if not own or not other:
        return 0, 0
    product = np.vdot(channel, wanted).real
    return float(product / own), float(product / own * product / other)
