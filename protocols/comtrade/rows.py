"""The .dat rows: sample number, time stamp, analog values, digital values.

Binary rows are little-endian: two 32-bit words, a value a channel, then the digital channels 16 to a word.
"""

import io
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from protocols.comtrade.header import Header
from protocols.comtrade.record import ComtradeError
from settings.text import marked_encoding

_VALUE_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
NO_STAMP = 0xFFFFFFFF
ASCII_MISSING = 99_999
_ASCII_MARKS = (ASCII_MISSING, 999_999)
_MOST_STATES = 5  # of a status column: a double point's four, and empty
_MOST_SURPLUS_BYTES = 4  # a spare status word or two
_LONGEST_ROW = 1 << 17
_LEAST_IN_ORDER = 0.9  # share of the rows; numbers restart at rate changes and wrap at 16 bits


@dataclass(frozen=True, slots=True)
class Rows:
    """A .dat file's columns, as they are stored."""

    numbers: NDArray[np.float64]
    stamps: NDArray[np.float64]
    values: NDArray[np.float64]
    """Unscaled; like the stamps, NaN where missing."""
    digital: NDArray[np.int8]


def row_type(data_format: str, analog: int, digital: int) -> np.dtype[np.void]:
    values, words = (_VALUE_TYPES[data_format], (analog,)), ("u1", (2 * -(-digital // 16),))
    return np.dtype([("number", "<u4"), ("stamp", "<u4"), ("values", *values), ("digital", *words)])


def _counts_up(numbers: NDArray[np.uint32]) -> bool:
    return len(numbers) > 1 and bool(np.mean(np.diff(numbers) == 1) >= _LEAST_IN_ORDER)


def _with_surplus(
    layout: np.dtype[np.void], size: int, header: Header, warnings: list[str]
) -> np.dtype[np.void]:
    """Rows as wide as the file's size shows, if that is a little more than the header describes."""
    surplus = size / header.samples - layout.itemsize if header.samples else 0
    wider_values = header.format == "BINARY" and surplus == 2 * len(header.analog)
    if surplus not in range(2, _MOST_SURPLUS_BYTES + 1, 2) or wider_values:
        return layout
    warnings.append(f"Each row has {surplus:g} bytes more than the header describes, which are left out.")
    return np.dtype([*layout.descr, ("surplus", f"V{surplus:g}")])


def binary_rows(content: bytes, header: Header, warnings: list[str]) -> Rows:
    layout = row_type(header.format, len(header.analog), len(header.digital))
    if not _counts_up(np.frombuffer(content, layout, len(content) // layout.itemsize)["number"]):
        layout = _with_surplus(layout, len(content), header, warnings)
    claimed = header.samples * layout.itemsize
    if claimed and not content[claimed:].strip(b"\x1a\0\r\n"):
        content = content[:claimed]
    rows = np.frombuffer(content, layout, len(content) // layout.itemsize)
    numbers, stamps = rows["number"].astype(float), rows["stamp"].astype(float)
    counted = _counts_up(rows["number"])
    # Where the recorder does not count, rising stamps or the exact size must show that the layout is right.
    uncounted = len(rows) > 1 and not np.diff(numbers).any() and (np.diff(stamps) > 0).all()
    if len(rows) and not (counted or uncounted or (len(content) == claimed and not np.diff(numbers).any())):
        raise ComtradeError(
            f"the data is not rows of {layout.itemsize} bytes as the header describes: "
            "its format or channel counts are wrong, or the file is damaged"
        )
    if content[len(rows) * layout.itemsize :].strip(b"\x1a\0"):
        warnings.append("The data ends within a row, which is left out.")
    with np.errstate(invalid="ignore"):
        values = rows["values"].astype(float)
    if header.format == "FLOAT32":
        values[~(np.abs(values) < 3e38)] = np.nan
    else:
        values[values == np.iinfo(layout["values"].base).min] = np.nan
    stamps[stamps == NO_STAMP] = np.nan
    digital = np.unpackbits(rows["digital"], axis=1, bitorder="little")[:, : len(header.digital)]
    return Rows(numbers, stamps, values, digital.astype(np.int8))


def ascii_rows(content: bytes, header: Header, warnings: list[str]) -> Rows:
    analog, width = len(header.analog), 2 + len(header.analog) + len(header.digital)
    if (encoding := marked_encoding(content)) and content[:1].strip(b"\0\1"):
        content = content.decode(encoding, "replace").encode()
    if b"\0" in content[:256].rstrip(b"\0"):
        raise ComtradeError("the header says ASCII, but the data is binary")
    content = _with_commas(content.replace(b"\r", b"\n").strip(b"\x1a\0 \t\n"))
    try:
        table = np.loadtxt(io.BytesIO(content), delimiter=",", comments=None, ndmin=2) if content else None
    except ValueError:
        table = None
    if table is None or table.shape[1] < width:
        table, surplus = _untidy_table(content, width, warnings)
    else:
        surplus = table.shape[1] > width
    values, digital = table[:, 2 : 2 + analog], table[:, 2 + analog : width]
    if surplus:
        if digital.size and len(np.unique(digital[:, 0])) > _MOST_STATES:
            raise ComtradeError("the data has more analog columns than the header describes")
        fractions = table[:, 3 : 2 + 2 * analog : 2]
        if (
            fractions.shape[1] == analog > 1
            and table.shape[1] >= width + analog
            and not (fractions < 0).any()
        ):
            raise ComtradeError("each value seems to take two fields; decimal commas are not allowed")
        warnings.append(f"The data has more than the header's {width} columns; the surplus is left out.")
    highest = np.array([scaling.highest for scaling in header.scalings])
    values[(np.isin(values, _ASCII_MARKS) & (values >= highest)) | np.isinf(values)] = np.nan
    return Rows(table[:, 0], table[:, 1], values, _states(digital, header.digital, warnings))


def _with_commas(content: bytes) -> bytes:
    """Undoes what a spreadsheet does on saving. Beside semicolons or tabs, a comma is a decimal one."""
    first = content[:_LONGEST_ROW].partition(b"\n")[0]
    if re.match(rb'"?\d+"? *[;\t] *[^,\s]', first):
        for mark in (b".", b","):
            if mark in content and not re.search(re.escape(mark) + rb"(?!\d{3}(?!\d))", content):
                raise ComtradeError(
                    f"every {mark.decode()!r} in the data has three digits after it, and may group thousands: "
                    "save it with commas between the fields"
                )
        content = content.replace(b",", b".").replace(b";" if b";" in first else b"\t", b",")
    if b'"' in first:
        content = re.sub(rb'"([^",\n]*)"', rb"\1", content)
    return (
        content if content.isascii() else content.replace("−".encode(), b"-").replace("\xa0".encode(), b" ")
    )


def _states(digital: NDArray[np.float64], names: tuple[str, ...], warnings: list[str]) -> NDArray[np.int8]:
    """Any value but 0 is 1, and an empty field keeps the state before it."""
    odd = (digital != 0) & (digital != 1)
    if odd.any():
        row, column = np.unravel_index(odd.argmax(), odd.shape)
        value = "empty" if np.isnan(digital[row, column]) else f"{digital[row, column]:g}"
        warnings.append(
            f"{odd.sum()} status values are not 0 or 1: first, {names[column]} is {value} in row {row + 1}. "
            "Any other number is read as 1, and an empty field as no change."
        )
        given = np.maximum.accumulate(np.arange(len(digital))[:, None] * ~np.isnan(digital), axis=0)
        digital = np.nan_to_num(np.take_along_axis(digital, given, axis=0))
    return np.asarray(digital != 0, np.int8)


def _is_number(field: bytes) -> bool:
    try:
        float(field.strip() or b"nan")
    except ValueError:
        return False
    return True


def _untidy_table(content: bytes, width: int, warnings: list[str]) -> tuple[NDArray[np.float64], bool]:
    """The slow way, for empty fields, trailing commas and a cut-off last row. Also whether fields are left over."""
    lines = [line for line in content.split(b"\n") if line.strip(b" \t,")]
    if lines and lines[0].count(b",") + 1 < width:
        raise ComtradeError(
            f"data row 1 has {lines[0].count(b',') + 1} fields, but the header describes {width}"
        )
    if lines and (lines[-1].count(b",") + 1 < width or lines[-1].endswith(b",") > lines[0].endswith(b",")):
        warnings.append("The data ends within a row, which is left out.")
        lines.pop()
    table, surplus = np.empty((len(lines), width)), False
    for row, line in enumerate(lines):
        fields = line.split(b",")
        # A column that only some rows have may lie anywhere in them, as a decimal comma does.
        over = bool(b"".join(fields[width:]).strip())
        surplus |= over
        if len(fields) < width or (over and len(fields) != lines[0].count(b",") + 1):
            raise ComtradeError(
                f"data row {row + 1} has {len(fields)} fields, but the header describes {width}"
            )
        try:
            table[row] = [float(field.strip() or b"nan") for field in fields[:width]]
        except ValueError:
            value = next(field for field in fields if not _is_number(field)).decode(errors="replace")
            raise ComtradeError(f"data row {row + 1}: {value[:40]!r} is not a number") from None
    return table, surplus
