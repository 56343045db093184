"""Finds and mends wild samples: one or two values far off their channel's waveform, with nothing after.

A real event leaves a trace, since a charge that has flowed moves U0 and U0 does not spring back. So a
jump is wild only if every channel that jumps with it is back on its waveform at once.
"""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from relay.core.block import Flags, Floats
from relay.core.event_buffer import EventBuffer

WIDEST = 2
LEAD = WIDEST + 3
"""Rows of the step before that are needed, and may be revised: a jump, one row after it, and two before."""
JUMP_RATIO = 5  # over the roughness of the two steps before
LEFT_SHARE = 0.1  # of the jump: what may be left after mending
ALARM_COUNT = 3  # on one channel, each within ALARM_S of the last
ALARM_S = 60
APART_S = 0.1  # closer ones count once: a breaker's ringing, aliased, can look wild


class WildSampleFilter:
    """Works in place on a step's rows, led by `LEAD` rows of the step before."""

    def __init__(self, floors: Floats, radians_per_sample: float) -> None:
        """`floors`: for each channel, the jump that is too small to matter."""
        self.mended: list[int] = []
        """Channels mended in the last step."""
        self._floors = floors
        self._shares = {
            width: np.sin(radians_per_sample * np.arange(1, width + 1))
            / math.sin(radians_per_sample * (width + 1))
            for width in range(1, WIDEST + 1)
        }
        """By a jump's width: how much each of its samples takes of the one after it, on a sinusoid."""
        self._recurrence = 2 * math.cos(radians_per_sample)
        self._rough = (np.full(len(floors), np.inf),) * 2
        self._held: tuple[int, Floats] | None = None

    def mend(self, rows: Floats) -> bool:
        """Returns whether leading rows have been revised."""
        first, revised = LEAD, self._held is not None
        if self._held:
            channel, values = self._held
            first -= len(values)
            rows[first:LEAD, channel] = values
        self._held, self.mended = None, []
        limit = np.maximum(JUMP_RATIO * np.maximum(*self._rough), self._floors)
        errors = self._errors(rows[first - 2 :])
        rough = errors.max(axis=0)
        if np.count_nonzero(rough > limit):
            self._mend_jumps(rows, first, errors > limit, limit)
            if self.mended or self._held:
                rough = self._errors(rows[first - 2 :]).max(axis=0)
        self._rough = self._rough[1], rough
        return revised

    def _errors(self, rows: Floats) -> Floats:
        """How far each row from the third is off the sinusoid through the two before it."""
        errors = rows[2:] + rows[:-2]
        errors -= self._recurrence * rows[1:-1]
        return np.abs(errors, out=errors)

    def _mend_jumps(self, rows: Floats, first: int, over: Flags, limit: Floats) -> None:
        """`over`: the samples from row `first` on that are further off than `limit`."""
        while np.count_nonzero(over):
            at = int(over.argmax()) // len(limit)
            row, channels = first + at, np.flatnonzero(over[at : at + 2].any(axis=0)).tolist()
            # A strike jumps in every channel, and the first that cannot be mended settles it.
            trials = (self._mended(rows[row - 2 :, c], limit[c]) for c in channels)
            mended = list(takewhile(lambda values: values is not None, trials))
            if len(mended) < len(channels):
                if len(channels) == 1 and row + WIDEST + 2 > len(rows):
                    self._hold(rows, row, channels[0])
                return
            for channel, values in zip(channels, mended, strict=True):
                rows[row - 2 :, channel] = values
            self.mended += channels
            first = row + 1
            over = self._errors(rows[first - 2 :]) > limit

    def _mended(self, values: Floats, limit: float) -> Floats | None:
        """`values` with the jump at the third one bridged, if that leaves them smooth."""
        jump = self._errors(values[: 3 + WIDEST]).max()
        for width in range(1, min(WIDEST, len(values) - 4) + 1):
            shares, trial = self._shares[width], values.copy()
            trial[2 : 2 + width] = shares[::-1] * values[1] + shares * values[2 + width]
            if self._errors(trial[: 4 + width]).max() <= max(limit / 2, LEFT_SHARE * jump):
                return trial
        return None

    def _hold(self, rows: Floats, row: int, channel: int) -> None:
        """A lone jump in the last rows cannot be judged yet: hide it for one step."""
        self._held = channel, rows[row:, channel].copy()
        for at in range(row, len(rows)):
            rows[at, channel] = self._recurrence * rows[at - 1, channel] - rows[at - 2, channel]


class WildSampleAlarms:
    """Names a channel that keeps giving wild samples."""

    def __init__(self, channels: Sequence[str], events: EventBuffer, rate_hz: float) -> None:
        self._channels, self._events, self._span = channels, events, ALARM_S * rate_hz
        self._apart = APART_S * rate_hz
        self._seen: dict[int, tuple[int, int]] = {}
        """By channel: how many there were, and the sample of the last."""

    def note(self, mended: Sequence[int]) -> None:
        now = self._events.end
        for channel in mended:
            count, at = self._seen.get(channel, (0, 0))
            count += not count or now - at >= self._apart
            self._seen[channel] = count, now
            if count == ALARM_COUNT:
                name = self._channels[channel]
                self._events.raise_alarm(
                    "", "wild_samples", name, f"{name} gives wild samples, which are mended."
                )
        for channel in [channel for channel, (_, at) in self._seen.items() if now - at > self._span]:
            del self._seen[channel]
            self._events.clear_alarm("", "wild_samples", self._channels[channel])
