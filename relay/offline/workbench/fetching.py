"""Fetches a bay relay's new records by MMS file transfer. A relay has other work, so it is asked for little."""

import zlib
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from urllib.parse import quote

from protocols.mms.files import FileClient, RemoteFile
from relay.offline.workbench.files import SUFFIXES, keep, safe_path
from relay.offline.workbench.store import Store
from settings.bays import Bay

FETCHED = "fetched"
TIMEOUT_S = 10
MOST_RECORDS_A_VISIT = 20
MOST_FILE_BYTES = 64 << 20
DIRECTORY = b"COMTRADE"


def fetch(bay: Bay, folder: Path, store: Store, pause: Callable[[], bool]) -> str:
    """One visit, newest record first. `pause` waits between records, and is true if the visit is to end.

    Returns what happened, in a few words. Raises OSError if the relay cannot be asked.
    """
    count = 0
    troubles: list[str] = []
    with closing(FileClient(str(bay.address), bay.port, TIMEOUT_S)) as client:
        known = store.fetched(bay.name)
        new = [record for record in _records(client) if _listing(record) not in known]
        for record in new:
            if count >= MOST_RECORDS_A_VISIT or len(troubles) >= MOST_RECORDS_A_VISIT or pause():
                break
            try:
                contents = _whole(client, record)
            except OSError as error:
                troubles.append(f"{_path(record[0]).name}: {error.strerror}")
                continue
            # A relay uses its names again, so the content is part of ours.
            stem = f"{_path(record[0]).stem}-{zlib.crc32(b''.join(contents)):010}"
            place = folder / FETCHED / quote(bay.name, safe=" ").replace(".", "%2E")
            keep(folder, {place / (stem + _path(f).suffix): c for f, c in zip(record, contents, strict=True)})
            store.note_fetched(bay.name, _listing(record))
            count += 1
    later = len(new) - count - len(troubles)
    return "; ".join([f"{count} new", *[f"{later} left for the next visit"] * bool(later), *troubles[:3]])


def _whole(client: FileClient, record: tuple[RemoteFile, ...]) -> list[bytes]:
    if any(file.size > MOST_FILE_BYTES for file in record):
        raise OSError(0, f"it is larger than {MOST_FILE_BYTES >> 20} MB")
    contents = [client.read(file.name, MOST_FILE_BYTES) for file in record]
    # Some relays list an estimate of the size, so a difference only counts if the listing has changed too.
    if any(len(c) != f.size for f, c in zip(record, contents, strict=True)) and record not in _records(
        client
    ):
        raise OSError(0, "it is still being written")
    return contents


def _records(client: FileClient) -> list[tuple[RemoteFile, ...]]:
    """Each as its files, the newest first."""
    by_stem: dict[str, dict[str, RemoteFile]] = defaultdict(dict)
    for file in _files(client):
        path = _path(file)
        if path.suffix.lower() in SUFFIXES:
            by_stem[str(path.with_suffix("")).lower()][path.suffix.lower()] = file
    records = [
        tuple(own[suffix] for suffix in suffixes)
        for own in by_stem.values()
        for suffixes in next(([s] for s in ((".cfg", ".dat"), (".cff",), (".zip",)) if {*s} <= {*own}), [])
    ]
    return sorted(records, key=lambda record: -record[0].modified_ms)


def _files(client: FileClient) -> list[RemoteFile]:
    """In the standard's folder, however the relay spells it, or else in the root."""
    for directory in (DIRECTORY, b"/" + DIRECTORY + b"/"):
        with suppress(OSError):
            if listed := client.listing(directory):
                prefix = directory.rstrip(b"/") + b"/"
                return [
                    f if DIRECTORY in f.name.upper() else replace(f, name=prefix + f.name) for f in listed
                ]
    return client.listing(None)


def _path(file: RemoteFile) -> PurePosixPath:
    return safe_path(file.name.decode(errors="replace"))


def _listing(record: tuple[RemoteFile, ...]) -> str:
    return repr([(file.name, file.size, file.modified_ms) for file in record])
