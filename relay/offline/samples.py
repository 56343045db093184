"""Turns a record into the core's block."""

import difflib
from collections.abc import Sequence
from fractions import Fraction
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocols.comtrade import ComtradeError, Record, stored_name
from protocols.comtrade.header import MAX_VALUES
from relay.block_record import UNKNOWN_SUFFIX, unit_of
from relay.core.block import UNKNOWN, Block, Flags, Floats
from relay.core.measuring.inputs import MAX_BRIDGED_SAMPLES
from relay.core.relay import LEAST_SAMPLES_PER_CYCLE
from settings.model import Settings

HIGHEST_SECONDARY_V = 400  # rms; the sum of three 120 V windings in a solid fault stays below
NEGLIGIBLE_SKEW_S = 5e-6  # a tenth of a degree
LONGEST_PAUSE_S = 2  # kept as lost samples; ample for the core to notice
ALL_PAUSES_S = 10


def even_rate_hz(record: Record) -> float:
    """The record's rate, or the fastest one it keeps up for a while."""
    if record.rate_hz:
        return record.rate_hz
    steps = np.diff(record.times_s)
    if not len(steps):
        raise ComtradeError("one sample has no rate")
    return float(round(1 / steps[steps < 1.5 * np.quantile(steps, 0.05)].mean(), 3))


def without_waveform(record: Record, frequency_hz: float) -> Flags:
    """For each step from a row to the next: the recorder paused, or was too slow."""
    return np.diff(record.times_s) > 1.01 / (LEAST_SAMPLES_PER_CYCLE * frequency_hz)


def shortened_times(record: Record, frequency_hz: float) -> Floats:
    """Each row's time with the long pauses cut short, so that they cost no memory."""
    idle = without_waveform(record, frequency_hz)
    if record.rate_hz or not idle.any():
        return record.times_s
    steps = np.diff(record.times_s)
    pause = np.cumsum(idle & ~np.r_[False, idle[:-1]])[idle] - 1  # the number of each idle step's pause
    lengths_s = np.bincount(pause, steps[idle])
    longest_s = max(min(LONGEST_PAUSE_S, ALL_PAUSES_S / len(lengths_s)), 1 / frequency_hz)
    steps[idle] *= np.minimum(1, longest_s / lengths_s)[pause]
    return np.concatenate([[0], np.cumsum(steps)])


def primary_values(record: Record, columns: Sequence[int], frequency_hz: float) -> Floats:
    """Volts and amperes at the even rate. NaN where the recorder paused or was too slow."""
    channels = [record.analog_channels[column] for column in columns]
    values = record.analog[:, columns] * [channel.si[1] * channel.ratio for channel in channels]
    for row in record.breaks:
        values[row : row + MAX_BRIDGED_SAMPLES + 1] = np.nan
    if record.rate_hz and all(abs(channel.skew_s) < NEGLIGIBLE_SKEW_S for channel in channels):
        return values
    values[1:][without_waveform(record, frequency_hz)] = np.nan
    times_s = shortened_times(record, frequency_hz)
    even_s = _even_times(times_s, even_rate_hz(record), len(channels))
    even = np.empty((len(even_s), len(channels)))
    for i, channel in enumerate(channels):
        even[:, i] = _interpolated(even_s, times_s + channel.skew_s, values[:, i])
    return even


def _interpolated(at_s: Floats, times_s: Floats, values: Floats) -> Floats:
    """By a cubic through four rows, as a straight line loses up to 1 % at 20 samples a cycle."""
    straight = np.interp(at_s, times_s, values)
    if len(times_s) < 4:
        return straight
    rows = np.clip(np.searchsorted(times_s, at_s) - 2, 0, len(times_s) - 4) + np.arange(4)[:, None]
    near_s, terms = times_s[rows], values[rows]
    with np.errstate(all="ignore"):
        for one, other in permutations(range(4), 2):
            terms[one] *= (at_s - near_s[other]) / (near_s[one] - near_s[other])
        cubic = terms.sum(axis=0)
    steps = np.diff(near_s, axis=0)
    sound = np.isfinite(cubic) & (steps.max(axis=0) < 2 * steps.min(axis=0))
    return np.where(sound & (times_s[0] <= at_s) & (at_s <= times_s[-1]), cubic, straight)


def _even_times(times_s: Floats, rate_hz: float, channels: int) -> Floats:
    if not rate_hz:
        raise ComtradeError("its samples are too far apart to hold a waveform")
    if rate_hz * times_s[-1] * max(channels, 1) > MAX_VALUES:
        raise ComtradeError(f"at its fastest rate it would have more than {MAX_VALUES} values")
    return np.arange(round(times_s[-1] * rate_hz) + 1) / rate_hz


def even_states(record: Record, columns: Sequence[int], frequency_hz: float) -> NDArray[np.int8]:
    """Digital channels, row for row with `primary_values`."""
    states = record.digital[:, columns]
    if record.rate_hz:
        return states
    times_s = shortened_times(record, frequency_hz)
    even_s = _even_times(times_s, even_rate_hz(record), len(columns))
    return states[np.searchsorted(times_s, even_s, side="right") - 1]


def cuts(record: Record, frequency_hz: float) -> tuple[tuple[float, float], ...]:
    """For each shortened pause: when it ends in the block, and the seconds cut out up to then."""
    times_s = shortened_times(record, frequency_hz)
    removed_s = record.times_s - times_s
    cut = np.diff(removed_s) > NEGLIGIBLE_SKEW_S
    ends = np.flatnonzero(cut & ~np.r_[cut[1:], False]) + 1
    return tuple(zip(times_s[ends].tolist(), removed_s[ends].tolist(), strict=True))


def in_record_time(result: Any, made_cuts: Sequence[tuple[float, float]]) -> Any:
    """A replay's result, with the cut pauses put back into its times."""
    if isinstance(result, list):
        return [in_record_time(item, made_cuts) for item in result]
    if not isinstance(result, dict) or not made_cuts:
        return result
    restored = {key: in_record_time(value, made_cuts) for key, value in result.items()}
    for key in ("time_s", "inception_s"):
        if (time_s := result.get(key)) is not None:
            removed_s = max((cut_s for end_s, cut_s in made_cuts if end_s <= time_s), default=0)
            restored[key] = round(time_s + removed_s, 6)
    return restored


def to_block(record: Record, settings: Settings) -> Block:
    problems: list[str] = []

    def find(wanted: Sequence[str], among: Sequence[str], kind: str) -> list[int]:
        found = []
        for name in wanted:
            try:
                found.append(column_named(name, among, kind))
            except ComtradeError as error:
                problems.append(str(error))
        return found

    columns = find(settings.analog_channels, [channel.name for channel in record.analog_channels], "analog")
    positions = find(settings.status_channels, record.digital_channels, "digital")
    if problems:
        raise ComtradeError("; ".join(problems))
    for name, column in zip(settings.analog_channels, columns, strict=True):
        channel, unit = record.analog_channels[column], unit_of(settings, name)
        if channel.si[0] not in ("", unit):
            raise ComtradeError(f'"{name}" is in {channel.unit}, but the settings use it as {unit}')
    status = even_states(record, positions, settings.frequency_hz)
    for i, column in enumerate(positions):
        if (flag := record.digital_channels[column] + UNKNOWN_SUFFIX) in record.digital_channels:
            unknown = even_states(record, [record.digital_channels.index(flag)], settings.frequency_hz)
            status[unknown[:, 0] == 1, i] = UNKNOWN
    return Block(primary_values(record, columns, settings.frequency_hz), status)


def at_rate(block: Block, from_hz: float, to_hz: float) -> Block:
    if from_hz == to_hz:
        return block
    from scipy.signal import resample_poly  # slow to load, and only playing a record needs it

    ratio = Fraction(to_hz / from_hz).limit_denominator(1000)
    analog = resample_poly(block.analog, ratio.numerator, ratio.denominator, padtype="edge")
    rows = np.minimum(np.arange(len(analog)) * ratio.denominator // ratio.numerator, len(block.status) - 1)
    return Block(analog, block.status[rows])


def column_named(name: str, names: Sequence[str], kind: str) -> int:
    """By name, exactly or else regardless of case and spacing, or by number as "#5"."""
    matches = [i for i, other in enumerate(names) if other == name]
    loose = "".join(stored_name(name).casefold().split())
    matches = matches or [
        i for i, n in enumerate(names) if "".join(stored_name(n).casefold().split()) == loose
    ]
    if len(matches) == 1:
        return matches[0]
    if matches:
        numbers = " or ".join(f'"#{i + 1}"' for i in matches)
        raise ComtradeError(f'{len(matches)} {kind} channels are called "{name}": write {numbers} instead')
    if name[:1] == "#" and name[1:].isdecimal() and 1 <= int(name[1:]) <= len(names):
        return int(name[1:]) - 1
    hint = "".join(f' (the nearest is "{close}")' for close in difflib.get_close_matches(name, names, 1))
    raise ComtradeError(f'it has no {kind} channel "{name}"{hint}')
