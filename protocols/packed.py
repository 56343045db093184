"""Opens a file that gzip has packed, as capture tools write them."""

import gzip
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from protocols.pcap import MAX_BYTES, CaptureError

_MAGIC = b"\x1f\x8b"


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """A plain copy for the while, or the file itself if it is not packed. Raises CaptureError."""
    if not _is_packed(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="linesel-") as scratch:
        plain = Path(scratch, "unpacked")
        try:
            with gzip.open(path) as source, plain.open("wb") as copy:
                while chunk := source.read(1 << 20):
                    if copy.write(chunk) and copy.tell() > MAX_BYTES:
                        raise CaptureError(f"It unpacks to more than {MAX_BYTES >> 30} GB.")
        except (OSError, EOFError, zlib.error) as error:
            raise CaptureError(f"It cannot be unpacked: {error}.") from None
        yield plain


def _is_packed(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except OSError:
        return False
