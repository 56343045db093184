"""The core's input."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Counts = NDArray[np.int64]
Phasors = NDArray[np.complex128]

OPEN, CLOSED, UNKNOWN = 0, 1, -1


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive samples, one a row, following on from the previous block without a gap.

    The core copies what it needs, so the caller may reuse the arrays.
    """

    analog: Floats
    """Volts and amperes before the settings' scale, in the order of `Settings.analog_channels`.

    NaN marks a lost or invalid sample. The core bridges one or two.
    """
    status: NDArray[np.int8]
    """OPEN, CLOSED or UNKNOWN before the settings' reversal, in the order of `Settings.status_channels`."""
