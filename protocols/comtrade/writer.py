"""Writes records.

Revision 2013 is written as FLOAT32, which keeps small residual currents exact enough to replay. Revision 1999
has no floats, so it is written as ASCII, whose whole numbers are three times finer than its 16-bit binary.
"""

import io
import math
import os
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from protocols.comtrade.record import Record, stored_name
from protocols.comtrade.rows import ASCII_MISSING, NO_STAMP, row_type

Revision = Literal[1999, 2013]

CLOCK_LOCKED, CLOCK_FAILED = 0x0, 0xF
_WITHIN_1_S, _WITHIN_10_S = 0xA, 0xB
_ASCII_FULL_SCALE = ASCII_MISSING - 1


def time_quality_code(error_s: float | None) -> int:
    """The code of a clock within `error_s` of UTC: 1 is a nanosecond, and each next one ten times more.

    None is a clock that is not synchronised.
    """
    if error_s is None or not error_s <= 10:
        return CLOCK_FAILED
    return min(_WITHIN_1_S + math.ceil(math.log10(max(error_s, 1e-9))), _WITHIN_10_S)


def write(record: Record, path: Path, *, revision: Revision = 2013, time_quality: int = CLOCK_FAILED) -> None:
    """Write `path`, a .cfg, and its .dat. The .cfg appears last, so a record is there whole or not at all.

    Revision 1999 has no place for `time_quality`.
    """
    if time_quality not in range(16):
        raise ValueError(f"the time quality code is {time_quality}, not 0 to 15")
    stamp_us = int(record.times_s.max(initial=0) * 1e6 / (NO_STAMP - 1)) + 1
    stamps = np.round(record.times_s * 1e6 / stamp_us)
    values = np.where(np.isfinite(record.analog), record.analog, np.nan)
    peaks = np.fmax.reduce(np.abs(values), axis=0, initial=0)
    peaks[peaks == 0] = 1
    data: bytes | memoryview
    if revision == 1999:
        steps = [float(f"{peak / _ASCII_FULL_SCALE:.7g}") for peak in peaks]
        scalings = [(step, float(_ASCII_FULL_SCALE)) for step in steps]
        data = _ascii_rows(stamps, values / steps, record.digital)
        ending = ["ASCII", str(stamp_us)]
    else:
        scalings = [(1, peak) for peak in peaks]
        data = _float_rows(stamps, values, record.digital)
        # Times are UTC. The last field says that the clock does not tell of leap seconds.
        ending = ["FLOAT32", str(stamp_us), "0,0", f"{time_quality:X},3"]
    lines = [*_header(record, revision, scalings), *ending]
    write_whole(path.with_suffix(".dat"), data)
    write_whole(path, "".join(f"{line}\r\n" for line in lines).encode())


def write_whole(path: Path, content: bytes | memoryview) -> None:
    """Replace a file in one step, durably. A crash leaves at most a file ending in .part."""
    part = path.with_name(path.name + ".part")
    try:
        with part.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def _float_rows(
    stamps: NDArray[np.float64], values: NDArray[np.float64], digital: NDArray[np.int8]
) -> memoryview:
    rows = np.zeros(len(stamps), row_type("FLOAT32", values.shape[1], digital.shape[1]))
    rows["number"] = np.arange(1, len(rows) + 1)
    rows["stamp"] = stamps
    rows["values"] = values
    packed = np.packbits(digital, axis=1, bitorder="little")
    rows["digital"][:, : packed.shape[1]] = packed
    return rows.data


def _ascii_rows(stamps: NDArray[np.float64], counts: NDArray[np.float64], digital: NDArray[np.int8]) -> bytes:
    whole = np.nan_to_num(np.round(counts), nan=ASCII_MISSING)
    table = np.column_stack([np.arange(1, len(stamps) + 1), stamps, whole, digital]).astype(np.int64)
    text = io.BytesIO()
    np.savetxt(text, table, "%d", delimiter=",", newline="\r\n")
    return text.getvalue()


def _header(record: Record, revision: Revision, scalings: list[tuple[float, float]]) -> list[str]:
    """Up to the trigger time. `scalings` has each channel's factor and its largest stored value."""
    analog, digital = len(record.analog_channels), len(record.digital_channels)
    start = record.start or datetime(1970, 1, 1)
    return [
        f"{stored_name(record.station)},{stored_name(record.device)},{revision}",
        f"{analog + digital},{analog}A,{digital}D",
        *(
            f"{n},{','.join(map(stored_name, (c.name, c.phase, c.circuit, c.unit)))},{factor:.7g},0,"
            f"{c.skew_s * 1e6:g},{-most:.7g},{most:.7g},{c.ratio:.9g},1,{'P' if c.ratio == 1 else 'S'}"
            for n, (c, (factor, most)) in enumerate(zip(record.analog_channels, scalings, strict=True), 1)
        ),
        *(f"{n},{stored_name(name)},,,0" for n, name in enumerate(record.digital_channels, 1)),
        f"{record.frequency_hz:g}",
        "1" if record.rate_hz else "0",
        f"{record.rate_hz or 0:.10g},{len(record.times_s)}",
        *(f"{time:%d/%m/%Y,%H:%M:%S.%f}" for time in (start, start + timedelta(seconds=record.trigger_s))),
    ]
