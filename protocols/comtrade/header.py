"""The .cfg text.

station,device[,year]
TT,nnA,nnD
n,name,phase,circuit,unit,a,b,skew,min,max[,primary,secondary,P|S]    one an analog channel
n,name[,phase,circuit],normal                                         one a digital channel
frequency / number of rates / rate,last sample ... / first time / trigger time / format / [time factor]
"""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from protocols.comtrade.record import AnalogChannel, ComtradeError, si_unit

MAX_CHANNELS = 10_000
MAX_VALUES = 200_000_000
"""Samples times channels."""
FORMATS = ("ASCII", "BINARY", "BINARY32", "FLOAT32")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


@dataclass(frozen=True, slots=True)
class Scaling:
    """A channel's value is `a` times the stored number, plus `b`."""

    a: float
    b: float
    highest: float


@dataclass(frozen=True, slots=True)
class Header:
    """What a .cfg says of its record."""

    station: str
    device: str
    analog: tuple[AnalogChannel, ...]
    scalings: tuple[Scaling, ...]
    digital: tuple[str, ...]
    frequency_hz: float
    rates: tuple[tuple[float, int], ...]
    """Each rate with the number of its last sample."""
    start: datetime | None
    trigger_s: float
    format: str
    stamp_s: float
    """The unit of the time stamps."""

    @property
    def samples(self) -> int:
        return self.rates[-1][1]


class _Lines:
    def __init__(self, text: str) -> None:
        numbered = enumerate(re.split(r"\r\n|\r|\n", text.replace("\x1a", "").replace("\0", "")), 1)
        self._lines = [(n, line) for n, line in numbered if line.strip()][::-1]
        self._number = 0

    def peek(self) -> str:
        return self._lines[-1][1] if self._lines else ""

    def take(self, what: str, least: int = 1) -> list[str]:
        if not self._lines:
            raise ComtradeError(f"the header ends before {what}")
        self._number, line = self._lines.pop()
        fields = [field.strip() for field in line.split(",")]
        if len(fields) < least:
            raise self.error(f"{what} needs {least} comma-separated fields, not {line[:60]!r}")
        return fields

    def number(self, field: str, what: str, default: float | None = None) -> float:
        if not field and default is not None:
            return default
        try:
            if math.isfinite(value := float(field)):
                return value
        except ValueError:
            pass
        raise self.error(f"{what} is {field[:40]!r}, not a number")

    def error(self, text: str) -> ComtradeError:
        return ComtradeError(f"header line {self._number}: {text}")


def parse_header(text: str, warnings: list[str]) -> Header:
    lines = _Lines(text)
    unnamed = re.fullmatch(r"\s*\d+\s*,\s*\d+\s*A\s*,\s*\d+\s*D\s*", lines.peek())
    station, device, year = [*([] if unnamed else lines.take("the station line")), "", "", ""][:3]
    analog_count, digital_count = _counts(lines, warnings)
    analog = [_analog(lines, warnings) for _ in range(analog_count)]
    digital = tuple(_name(lines.take("a digital channel", 2)[1], warnings) for _ in range(digital_count))
    frequency_hz = lines.number(_single(lines, "the line frequency"), "the line frequency", 0)
    rates = _rates(lines, analog_count + digital_count)
    first, trigger = lines.take("the start time"), lines.take("the trigger time")
    data_format = lines.take("the data format")[0].upper()
    if data_format not in FORMATS:
        raise lines.error(f"the data format is {data_format[:40]!r}, not one of {', '.join(FORMATS)}")
    factor = lines.number(lines.take("")[0], "the time factor", 1) if lines.peek() else 1
    start, triggered = (_time(fields, month_first=not year) for fields in (first, trigger))
    if start is None:
        warnings.append(f"The start time {','.join(first)[:40]!r} is not a date.")
    nanoseconds = len(first[-1].partition(".")[2]) > 6
    return Header(
        _name(station, warnings),
        _name(device, warnings),
        tuple(channel for channel, _ in analog),
        tuple(scaling for _, scaling in analog),
        digital,
        frequency_hz,
        rates,
        start,
        (triggered - start).total_seconds() if start and triggered else 0,
        data_format,
        (factor or 1) * (1e-9 if nanoseconds else 1e-6),
    )


def _single(lines: _Lines, what: str) -> str:
    first, *rest = lines.take(what)
    if any(rest):
        raise lines.error(f"expected {what}; the channel counts do not match the channel lines")
    return first


def _counts(lines: _Lines, warnings: list[str]) -> tuple[int, int]:
    fields = lines.take("the channel counts")
    found = re.fullmatch(r"(\d{1,9}),(\d{1,9})A(?:,(\d{1,9})D)?,*", ",".join(fields).replace(" ", "").upper())
    if not found and re.match(r'"?\d+\W+\d+ ?A', ",".join(fields)):
        raise lines.error(
            "the fields must be separated by commas and not quoted; was it saved by a spreadsheet?"
        )
    if not found:
        raise lines.error("expected channel counts such as 12,8A,4D; this is not a COMTRADE header")
    total, analog, digital = (int(group or 0) for group in found.groups())
    if not 0 < analog + digital <= MAX_CHANNELS:
        raise lines.error(f"it claims {analog + digital} channels; the limit is 1 to {MAX_CHANNELS}")
    if total != analog + digital:
        warnings.append(
            f"The header's total of {total} channels is not {analog} analog plus {digital} digital."
        )
    return analog, digital


def _analog(lines: _Lines, warnings: list[str]) -> tuple[AnalogChannel, Scaling]:
    fields = lines.take("an analog channel", 7)
    while len(fields) > 13 and not fields[-1]:
        fields.pop()
    if len(fields) > 13:  # commas in the name, or decimal commas
        surplus = len(fields) - 13
        if any(
            re.fullmatch(r"[-+]?\d+([eE][-+]?\d+)?", field) for field in fields[4 + surplus : 5 + surplus]
        ):
            raise lines.error("an analog channel has too many fields; decimal commas are not allowed")
        fields[1 : 2 + surplus] = [",".join(fields[1 : 2 + surplus])]
    _, name, phase, circuit, unit, a, b, skew, _, highest, primary, secondary, side = [*fields, *[""] * 6][
        :13
    ]
    name = _name(name, warnings)
    unit, primary_unit = _units(unit)
    stored_secondary = side.upper().startswith("S")
    if stored_secondary:
        ends = [lines.number(field, f"the ratio of {name}", 0) for field in (primary, secondary)]
    else:  # the ratio is not needed, so it may be anything
        ends = [_number_or_zero(field) for field in (primary, secondary)]
        unit = primary_unit or unit
    if primary_unit:
        ends[0] *= si_unit(primary_unit)[1]
        ends[1] *= si_unit(unit)[1]
    has_ratio = min(ends) > 0 and 0 < ends[0] / ends[1] < math.inf
    ratio = ends[0] / ends[1] if stored_secondary and has_ratio else 1.0
    if stored_secondary and not has_ratio:
        warnings.append(f"{name} holds secondary values but no ratio; give it a scale in the settings.")
    elif si_unit(unit) == ("V", 1) and ratio < 1:
        warnings.append(f"{name} has a ratio of {ratio:g}; if its primary is in kV, give it a scale of 1000.")
    rated_primary = ends[0] if has_ratio and ends[1] != 1 else None  # "100, 1" is a ratio, not a rating
    scaling = Scaling(
        lines.number(a, f"the factor of {name}"),
        lines.number(b, f"the offset of {name}", 0),
        lines.number(highest, f"the maximum of {name}", 0),
    )
    skew_s = 1e-6 * lines.number(skew, f"the skew of {name}", 0)
    scale = _scale(side.upper()[:1], has_ratio and ends[0] != ends[1], bool(si_unit(unit)[1] > 1))
    return AnalogChannel(name, unit, phase, circuit, ratio, skew_s, rated_primary, scale), scaling


def _scale(
    side: str, has_ratio: bool, in_thousands: bool
) -> Literal["stated", "unity", "unstated", "secondary"]:
    if (has_ratio and side in ("P", "S")) or (in_thousands and side != "S"):
        return "stated"
    return "secondary" if side == "S" else "unity" if side == "P" else "unstated"


def _number_or_zero(field: str) -> float:
    try:
        return float(field) if math.isfinite(float(field)) else 0
    except ValueError:
        return 0


def _units(field: str) -> tuple[str, str | None]:
    """The unit, or the secondary and the primary one of a pair such as V/kV."""
    pair = sorted((part.strip() for part in field.split("/")), key=lambda part: si_unit(part)[1])
    if len(pair) == 2 and si_unit(pair[0])[0] == si_unit(pair[1])[0] != "":
        return pair[0], pair[1]
    return field, None


def _name(field: str, warnings: list[str]) -> str:
    """No control character gets into a name, and so into settings or onto a terminal."""
    name = _CONTROL.sub(" ", field).strip()
    if name != field.replace("\t", " "):
        warnings.append(f"The name {field[:60]!r} holds control characters, which were dropped.")
    return name


def _rates(lines: _Lines, channels: int) -> tuple[tuple[float, int], ...]:
    count = int(lines.number(_single(lines, "the number of sample rates"), "the number of sample rates"))
    if count < 1 and "/" in lines.peek():
        return ((0, 0),)
    rates: list[tuple[float, int]] = []
    for _ in range(max(count, 1)):
        rate, last = (
            lines.number(field, "a sample rate line") for field in lines.take("a sample rate", 2)[:2]
        )
        if last < 0 or not (rate == 0 or 1e-6 < rate < 1e10):
            raise lines.error(f"a rate of {rate:g} Hz up to sample {last:g} is not possible")
        # Some recorders give each rate's own count instead of its last sample's number.
        before = rates[-1][1] if rates else 0
        rates.append((rate, int(last) + before * (last < before)))
    if rates[-1][1] * channels > MAX_VALUES:
        raise lines.error(
            f"it claims {rates[-1][1]} samples of {channels} channels; the limit is {MAX_VALUES} values"
        )
    return tuple(rates)


def _time(fields: list[str], month_first: bool) -> datetime | None:
    found = re.fullmatch(r"(\d+)[-/.](\d+)[-/.](\d+)[, ]+(\d+):(\d+):(\d+\.?\d*),*", ",".join(fields))
    if not found:
        return None
    day, month, year, hour, minute = map(int, found.groups()[:5])
    if day > 31:
        day, year = year, day
    elif (month_first and day <= 12) or month > 12:
        day, month = month, day
    if year < 100 and len(found[3]) <= 2:
        year += 2000 if year < 70 else 1900
    try:
        return datetime(year, month, day, hour, minute) + timedelta(seconds=float(found[6]))
    except (ValueError, OverflowError):
        return None
