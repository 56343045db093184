"""Turns a record into the core's block."""

import difflib
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from protocols.comtrade import ComtradeError, Record, stored_name
from relay.block_record import UNKNOWN_SUFFIX, unit_of
from relay.core.block import UNKNOWN, Block, Floats
from relay.core.inputs import MAX_BRIDGED_SAMPLES
from relay.core.relay import LEAST_SAMPLES_PER_CYCLE
from settings.model import Settings

NEGLIGIBLE_SKEW_S = 5e-6  # a tenth of a degree
MAX_EVEN_SAMPLES = 50_000_000


def even_rate_hz(record: Record) -> float:
    """The record's rate, or the fastest one it keeps up for a while."""
    if record.rate_hz:
        return record.rate_hz
    steps = np.diff(record.times_s)
    if not len(steps):
        raise ComtradeError("one sample has no rate")
    fast = steps[steps < 1.5 * np.quantile(steps, 0.05)]
    if record.times_s[-1] / fast.mean() > MAX_EVEN_SAMPLES:
        raise ComtradeError(f"at its fastest rate it would have more than {MAX_EVEN_SAMPLES} samples")
    return float(round(1 / fast.mean(), 3))


def primary_values(record: Record, columns: Sequence[int], frequency_hz: float) -> Floats:
    """Volts and amperes at the even rate. NaN where the recorder paused or was too slow."""
    channels = [record.analog_channels[column] for column in columns]
    values = record.analog[:, columns] * [channel.si[1] * channel.ratio for channel in channels]
    for row in record.breaks:
        values[row : row + MAX_BRIDGED_SAMPLES + 1] = np.nan
    if record.rate_hz and all(abs(channel.skew_s) < NEGLIGIBLE_SKEW_S for channel in channels):
        return values
    values[1:][np.diff(record.times_s) > 1.01 / (LEAST_SAMPLES_PER_CYCLE * frequency_hz)] = np.nan
    times = _even_times(record)
    even = np.empty((len(times), len(channels)))
    for i, channel in enumerate(channels):
        even[:, i] = np.interp(times, record.times_s + channel.skew_s, values[:, i])
    return even


def _even_times(record: Record) -> Floats:
    rate_hz = even_rate_hz(record)
    return np.arange(round(record.times_s[-1] * rate_hz) + 1) / rate_hz


def to_block(record: Record, settings: Settings) -> Block:
    problems: list[str] = []

    def find(wanted: Sequence[str], among: Sequence[str], kind: str) -> list[int]:
        found = []
        for name in wanted:
            try:
                found.append(_column(name, among, kind))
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
    status = record.digital[:, positions]
    for i, column in enumerate(positions):
        if (flag := record.digital_channels[column] + UNKNOWN_SUFFIX) in record.digital_channels:
            status[record.digital[:, record.digital_channels.index(flag)] == 1, i] = UNKNOWN
    if not record.rate_hz:
        status = status[np.searchsorted(record.times_s, _even_times(record), side="right") - 1]
    return Block(primary_values(record, columns, settings.frequency_hz), status)


def at_rate(block: Block, from_hz: float, to_hz: float) -> Block:
    if from_hz == to_hz:
        return block
    from scipy.signal import resample_poly  # slow to load, and only playing a record needs it

    ratio = Fraction(to_hz / from_hz).limit_denominator(1000)
    analog = resample_poly(block.analog, ratio.numerator, ratio.denominator, padtype="edge")
    rows = np.minimum(np.arange(len(analog)) * ratio.denominator // ratio.numerator, len(block.status) - 1)
    return Block(analog, block.status[rows])


def _column(name: str, names: Sequence[str], kind: str) -> int:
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
