"""When each row was sampled: by the header's rates where it has any, as the standard says, else by the stamps."""

import numpy as np
from numpy.typing import NDArray

from protocols.comtrade.header import Header
from protocols.comtrade.record import ComtradeError
from protocols.comtrade.rows import Rows

_PAUSE_SAMPLES = 10  # a jump of the stamps by more is a pause, not their rounding
_MOST_PAUSES = 0.1  # of the rows; with more, the stamps' unit is wrong
_ROUNDING = 2  # counts, of a difference of two stamps
_BINARY_WRAP = 2**16  # every wider counter's range is a multiple of it
_WRAPS = (2**16, 2**24, 2**31, 2**32, 10**6, 10**9)

_Floats = NDArray[np.float64]


def timing(header: Header, rows: Rows, warnings: list[str]) -> tuple[_Floats, float | None, tuple[int, ...]]:
    """Each row's time, the rate if it is even, and the rows before which the recorder paused."""
    rates = np.array([rate for rate, _ in header.rates])
    with np.errstate(over="ignore", invalid="ignore"):
        if not rates.all():
            return _stamped_times(rows.stamps, header.stamp_s, warnings), None, ()
        segments = np.searchsorted([last for _, last in header.rates], np.arange(1, len(rows.stamps) + 1))
        segments = np.minimum(segments, len(rates) - 1)
        steps = 1 / rates[segments[1:]]
        times_s = np.concatenate([[0], np.cumsum(steps)])
        # A header has no reason to name the same rate again, unless a new stretch begins there.
        restarted = (np.diff(segments) > 0) & (np.diff(rates[segments]) == 0) & (np.diff(rows.stamps) < 0)
        skipped = np.diff(rows.numbers) > 1
        skipped &= skipped.sum() <= len(skipped) / 2
        paused = _pauses(rows.stamps, times_s / header.stamp_s, warnings)
    breaks = tuple(sorted({*paused, *(np.flatnonzero(skipped | restarted) + 1).tolist()}))
    if breaks:
        warnings.append(
            f"The recording is interrupted {len(breaks)} times, first before row {breaks[0] + 1}."
        )
    if (rates == rates[0]).all():
        return np.arange(len(times_s)) / rates[0], float(rates[0]), breaks
    return times_s, None, breaks


def _pauses(stamps: _Floats, due: _Floats, warnings: list[str]) -> list[int]:
    """The rows at which the stamps leap ahead of those that are `due` by the rate, and stay ahead."""
    rows = np.flatnonzero(np.isfinite(stamps))
    rows = rows[np.diff(stamps[rows], prepend=np.inf) != 0]  # a coarse clock stands still between its ticks
    leaps, rows = np.diff(stamps[rows] - due[rows]), rows[1:]
    least = _PAUSE_SAMPLES * (due[rows] - due[rows - 1])
    ahead = leaps > least
    if ahead.sum() > max(1, _MOST_PAUSES * len(stamps)):
        warnings.append("The time stamps disagree with the sample rate, which is used.")
        return []
    # A signed counter read as unsigned wraps forwards.
    ahead &= (leaps < _BINARY_WRAP / 2) | (np.abs((leaps + _ROUNDING) % _BINARY_WRAP) > 2 * _ROUNDING)
    undone = np.abs(leaps[:-1] + leaps[1:]) < least[1:]  # one wild stamp
    ahead[:-1] &= ~undone
    ahead[1:] &= ~undone
    if (leaps < -least).any():
        warnings.append("The time stamps wrap or restart; the sample rate is used.")
    return list(rows[ahead].tolist())


def _stamped_times(stamps: _Floats, stamp_s: float, warnings: list[str]) -> _Floats:
    steps = np.diff(stamps)
    if (back := steps < 0).any() and (steps > 0).any():
        usual = np.median(steps[steps > 0])
        for wrap in _WRAPS:
            if stamps.max() < wrap and (np.abs(steps[back] + wrap - usual) < usual / 2).all():
                steps[back] += wrap
                warnings.append(f"The time stamps wrap at {wrap}, and were counted on.")
                break
    steps *= stamp_s
    if not (np.isfinite(steps) & (steps > 0)).all() or not np.isfinite(steps.sum()):
        raise ComtradeError("the header has no sample rate, and the time stamps do not rise")
    return np.concatenate([[0], np.cumsum(steps)])
