"""Writes evenly sampled records as 2013 FLOAT32, which keeps small residual currents exact enough to replay."""

import os
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from protocols.comtrade.record import Record, stored_name
from protocols.comtrade.rows import row_type


def write(record: Record, path: Path) -> None:
    """Write `path`, a .cfg, and its .dat. The .cfg appears last, so a record is there whole or not at all."""
    rows = np.zeros(len(record.times_s), row_type("FLOAT32", record.analog.shape[1], record.digital.shape[1]))
    rows["number"] = np.arange(1, len(rows) + 1)
    rows["stamp"] = np.round(record.times_s * 1e6) % 2**32
    rows["values"] = record.analog
    packed = np.packbits(record.digital, axis=1, bitorder="little")
    rows["digital"][:, : packed.shape[1]] = packed
    write_whole(path.with_suffix(".dat"), rows.data)
    write_whole(path, "".join(f"{line}\r\n" for line in _header(record)).encode())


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


def _header(record: Record) -> list[str]:
    analog, digital = len(record.analog_channels), len(record.digital_channels)
    peaks = np.fmax.reduce(np.abs(record.analog), axis=0, initial=1)
    start = record.start or datetime(1970, 1, 1)
    return [
        f"{stored_name(record.station)},{stored_name(record.device)},2013",
        f"{analog + digital},{analog}A,{digital}D",
        *(
            f"{n},{stored_name(c.name)},{c.phase},{stored_name(c.circuit)},{c.unit},1,0,0,"
            f"{-peak:.7g},{peak:.7g},{c.ratio:g},1,{'P' if c.ratio == 1 else 'S'}"
            for n, (c, peak) in enumerate(zip(record.analog_channels, peaks, strict=True), 1)
        ),
        *(f"{n},{stored_name(name)},,,0" for n, name in enumerate(record.digital_channels, 1)),
        f"{record.frequency_hz:g}",
        "1" if record.rate_hz else "0",
        f"{record.rate_hz or 0:.10g},{len(record.times_s)}",
        *(f"{time:%d/%m/%Y,%H:%M:%S.%f}" for time in (start, start + timedelta(seconds=record.trigger_s))),
        "FLOAT32",
        "1",
        "0,0",  # times are UTC
        "F,3",  # the clock's quality and leap seconds are not known
    ]
