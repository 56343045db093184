"""Writes a merge's three files, over nothing but an earlier merge that nobody has edited."""

import zlib
from pathlib import Path

from protocols import comtrade
from protocols.comtrade.writer import write_whole
from relay.offline.merge.gather import MergeError
from relay.offline.merge.merged import DEVICE

_SEAL = b"\n# By this checksum a later merge knows whether the file was edited: "


def write(record: comtrade.Record, settings_text: str, path: Path, force: bool) -> None:
    settings = path.with_suffix(".toml")
    try:
        if not force:
            if is_edited(settings):
                raise MergeError(f"{settings} was written or edited by hand; --force overwrites it.")
            if (path.exists() or path.with_suffix(".dat").exists()) and not _is_merged(path):
                raise MergeError(f"{path} is a record that no merge wrote; --force overwrites it.")
        write_whole(settings, sealed(settings_text.encode(errors="replace")))
        comtrade.write(record, path)
    except OSError as error:
        raise MergeError(f"{path} cannot be written: {error.strerror}.") from None


def is_edited(path: Path) -> bool:
    """The file exists, and is not as `sealed` left it."""
    return path.exists() and sealed((old := path.read_bytes()).rpartition(_SEAL)[0]) != old


def sealed(text: bytes) -> bytes:
    return text + _SEAL + b"%08x\n" % zlib.crc32(text)


def _is_merged(path: Path) -> bool:
    try:
        return comtrade.read(path).device == DEVICE
    except comtrade.ComtradeError:
        return False
