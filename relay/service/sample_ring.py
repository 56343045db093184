"""The latest samples in shared memory: the protection process writes, the recorder reads."""

import mmap
import os

import numpy as np

from protocols.memory_order import barrier
from relay.core.block import Block
from settings.model import Settings

LENGTH_S = 8  # the longest pre-fault time, and a station process's restart
_SLACK_S = 1  # the writer may be this far into rows that it has not yet announced


class SampleRing:
    """The last few seconds of the core's input, which outlive a restart of the station process."""

    def __init__(self, settings: Settings, rate_hz: float, descriptor: int | None = None) -> None:
        """Makes a new ring, or maps the one behind `descriptor`."""
        self._rows = rows = round(LENGTH_S * rate_hz)
        self._slack = round(_SLACK_S * rate_hz)
        analog, status = len(settings.analog_channels), len(settings.status_channels)
        size = 8 + rows * (4 * analog + status)
        self.descriptor = os.memfd_create("linesel-samples") if descriptor is None else descriptor
        os.ftruncate(self.descriptor, size)
        memory = mmap.mmap(self.descriptor, size, mmap.MAP_SHARED | mmap.MAP_POPULATE)
        self._end = np.ndarray(1, np.int64, memory)
        self._analog = np.ndarray((rows, analog), np.float32, memory, 8)
        self._status = np.ndarray((rows, status), np.int8, memory, 8 + self._analog.nbytes)

    @property
    def end(self) -> int:
        """Samples written so far."""
        return int(self._end[0])

    @property
    def oldest(self) -> int:
        return max(0, self.end - self._rows + self._slack)

    def write(self, block: Block) -> None:
        done = 0
        while done < len(block.analog):
            at = self.end % self._rows
            count = min(len(block.analog) - done, self._rows - at, self._slack)
            self._analog[at : at + count] = block.analog[done : done + count]
            self._status[at : at + count] = block.status[done : done + count]
            barrier()
            self._end[0] += count
            done += count

    def read(self, first: int, stop: int) -> Block:
        """A copy of these samples. Those already overwritten read as lost."""
        rows = np.arange(first, stop) % self._rows
        barrier()
        analog, status = self._analog[rows], self._status[rows]
        barrier()
        analog[: max(0, self.oldest - first)] = np.nan
        return Block(analog, status)  # single precision halves a record's memory
