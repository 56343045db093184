"""A record in memory."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

_PREFIXES = {"k": 1e3, "K": 1e3, "к": 1e3, "К": 1e3, "m": 1e-3, "м": 1e-3, "M": 1e6}
_BASE_UNITS = {
    "V": ("v", "в", "volt", "volts", "伏"),
    "A": ("a", "а", "amp", "amps", "ampere", "amperes", "安"),
}


class ComtradeError(ValueError):
    """The record cannot be read; the text names the cause."""


def stored_name(name: str) -> str:
    """A name as a .cfg can hold it: on one line, without commas."""
    return " ".join("".join(c if c.isprintable() else " " for c in name).replace(",", ";").split())


def si_unit(unit: str) -> tuple[str, float]:
    unit = unit.strip("[]() ")
    for base, spellings in _BASE_UNITS.items():
        if unit.casefold() in spellings:
            return base, 1
        if unit[:1] in _PREFIXES and unit[1:].casefold() in spellings:
            return base, _PREFIXES[unit[0]]
    return "", 1


@dataclass(frozen=True, slots=True)
class AnalogChannel:
    """What the header says of one voltage or current."""

    name: str
    unit: str
    phase: str = ""
    circuit: str = ""
    ratio: float = 1
    """Primary over stored value; 1 where the values are primary."""
    skew_s: float = 0
    rated_primary: float | None = None
    """The instrument transformer's rating in volts or amperes, where the header gives one."""
    scale: Literal["stated", "unity", "unstated", "secondary"] = field(default="stated", compare=False)
    """The header gives a ratio; gives 1:1; says nothing, as in 1991; or says secondary and gives none."""

    @property
    def si(self) -> tuple[str, float]:
        """ "V" or "A" and the factor to it, or "" and 1 for any other unit."""
        return si_unit(self.unit)


@dataclass(frozen=True, slots=True)
class Record:
    """A COMTRADE record's channels and samples, whatever its revision and data format."""

    analog_channels: tuple[AnalogChannel, ...]
    digital_channels: tuple[str, ...]
    times_s: NDArray[np.float64]
    """From the first sample."""
    analog: NDArray[np.float64]
    """a·x + b, a sample a row, before ratios; NaN where missing."""
    digital: NDArray[np.int8]
    rate_hz: float | None
    """None unless the samples are evenly spaced."""
    frequency_hz: float
    start: datetime | None = None
    trigger_s: float = 0
    station: str = ""
    device: str = ""
    encoding: str = "utf-8"
    breaks: tuple[int, ...] = ()
    """Rows before which the recorder paused."""
    warnings: list[str] = field(default_factory=list)

    @property
    def duration_s(self) -> float:
        """Up to the end of the last sample's interval."""
        if self.rate_hz:
            return len(self.times_s) / self.rate_hz
        return float(2 * self.times_s[-1] - self.times_s[-2]) if len(self.times_s) > 1 else 0.0
