"""Finds a record's files, and puts header and rows together."""

import re
from pathlib import Path

import numpy as np

from protocols.comtrade.header import Header, parse_header
from protocols.comtrade.record import ComtradeError, Record
from protocols.comtrade.rows import ascii_rows, binary_rows
from protocols.comtrade.timing import timing
from settings.text import decode, marked_encoding

MAX_HEADER_BYTES = 8 << 20
MAX_DATA_BYTES = 1 << 30
_SECTION = re.compile(rb"(?i)--[^\w\r\n]{0,9}file[^\w\r\n]{1,3}type[^\w\r\n]*([a-z]{3})[^\r\n]*(?:\r\n?|\n)")


def read(path: str | Path, encoding: str | None = None) -> Record:
    """Read a .cfg with its .dat, or a .cff. `encoding` overrides the detected one of the names."""
    head, data = _contents(Path(path))
    warnings: list[str] = []
    header, encoding = _header(head, encoding, warnings)
    if isinstance(data, Path):
        data = _load(_sibling(data, ".dat"), MAX_DATA_BYTES)
    rows = (ascii_rows if header.format == "ASCII" else binary_rows)(data, header, warnings)
    count = len(rows.values)
    if not count:
        raise ComtradeError("the data holds no samples")
    if header.samples and count != header.samples:
        warnings.append(f"The header says {header.samples} samples, but the data holds {count}.")
    with np.errstate(over="ignore", invalid="ignore"):
        analog = rows.values * [s.a for s in header.scalings] + [s.b for s in header.scalings]
    analog[np.isinf(analog)] = np.nan
    if missing := int(np.isnan(analog).sum()):
        warnings.append(f"{missing} values are marked as missing.")
    times_s, rate_hz, breaks = timing(header, rows, warnings)
    return Record(
        header.analog,
        header.digital,
        times_s,
        analog,
        rows.digital,
        rate_hz,
        header.frequency_hz,
        header.start,
        header.trigger_s,
        header.station,
        header.device,
        encoding,
        breaks,
        warnings,
    )


def read_header(path: Path, encoding: str | None = None) -> Header:
    """What a record says of itself, without its samples."""
    return _header(_contents(path)[0], encoding, [])[0]


def data_file(path: Path) -> Path:
    """The file that holds this record's samples, or should."""
    return path if path.suffix.lower() == ".cff" else _sibling(path, ".dat")


def _header(head: bytes, encoding: str | None, warnings: list[str]) -> tuple[Header, str]:
    try:
        decoded = decode(head, encoding)
    except ValueError as error:
        raise ComtradeError(f"the header cannot be decoded: {error}") from None
    if decoded.doubtful:
        warnings.append(f"Names were read as {decoded.encoding}, which is a guess; see --encoding.")
    return parse_header(decoded.text, warnings), decoded.encoding


def _contents(path: Path) -> tuple[bytes, bytes | Path]:
    """The header, and the data or the path beside which it lies."""
    if path.suffix.lower() != ".cff":
        header = _sibling(path, ".cfg") if path.suffix.lower() == ".dat" else path
        return _load(header, MAX_HEADER_BYTES), header
    content = _load(path, MAX_DATA_BYTES)
    if encoding := marked_encoding(content):
        content = content[3:] if encoding == "utf-8-sig" else content.decode(encoding, "replace").encode()
    head, opened = None, None
    for mark in _SECTION.finditer(content):
        if opened is not None and head is None:
            head = content[opened : mark.start()]
        if mark[1].upper() == b"CFG":
            opened = mark.end()
        elif mark[1].upper() == b"DAT" and head is not None:
            return head, content[mark.end() :]
    raise ComtradeError("the .cff file has no CFG section followed by a DAT section")


def _sibling(path: Path, suffix: str) -> Path:
    exact = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
    if exact.exists() or not path.parent.is_dir():
        return exact
    return next((other for other in path.parent.iterdir() if other.name.lower() == exact.name.lower()), exact)


def _load(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise ComtradeError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
        if path.stat().st_size > limit:
            raise ComtradeError(f"{path.name} is larger than the limit of {limit >> 20} MB")
        return path.read_bytes()
    except OSError as error:
        raise ComtradeError(f"{path.name} cannot be read: {error.strerror}") from None
