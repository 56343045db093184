"""The files of the workbench's folder: which are ready to be read, and how new ones are put there."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath

from protocols.comtrade.writer import write_whole

SUFFIXES = (".cfg", ".dat", ".cff", ".zip")
UPLOADED = "uploaded"
SETTLED_S = 3  # without a change, after which a file is taken to be whole
LONELY_S = 60  # after which a header without its data is reported, and not waited for
DEEPEST_FOLDER = 4
LONGEST_NAME = 60  # of up to four bytes each
_UNSAFE = re.compile(r'[\x00-\x1f\x7f<>:"|?*\ud800-\udfff]')
Stamp = tuple[int, int]


class Watcher:
    """Tells the records that are whole from those that are still being copied."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._seen: dict[Path, tuple[Stamp, float]] = {}
        self.waiting: list[str] = []

    def scan(self, now_s: float) -> dict[Path, tuple[Stamp, Stamp | None]]:
        """Each ready record or zip, with what would show a change in it."""
        stamps = {}
        for parent, folders, names in os.walk(self._folder):
            folders[:] = [name for name in folders if not name.startswith(".") and name != "__MACOSX"]
            for path in (Path(parent, name) for name in names if not name.startswith(".")):
                if path.suffix.lower() in SUFFIXES:
                    with suppress(OSError):  # it has just been moved
                        status = path.stat()
                        stamps[path] = status.st_size, status.st_mtime_ns
        self._seen = {
            path: old if (old := self._seen.get(path)) and old[0] == stamp else (stamp, now_s)
            for path, stamp in stamps.items()
        }
        quiet_s = {path: now_s - since_s for path, (_, since_s) in self._seen.items()}
        data = {_stem(path): path for path in stamps if path.suffix.lower() == ".dat"}
        ready, waiting = {}, []
        for path in sorted(path for path in stamps if path.suffix.lower() != ".dat"):
            partner = data.get(_stem(path)) if path.suffix.lower() == ".cfg" else path
            if min(quiet_s[path], quiet_s[partner]) >= SETTLED_S if partner else quiet_s[path] >= LONELY_S:
                ready[path] = stamps[path], stamps[partner] if partner else None
            else:
                waiting.append(str(path.relative_to(self._folder)))
        self.waiting = waiting
        return ready


def _stem(path: Path) -> tuple[Path, str]:
    return path.parent, path.stem.lower()


def safe_path(name: str) -> PurePosixPath:
    """A name from outside as a path that stays below a folder. Its folders are kept, as they may name the bay."""
    parts = (_UNSAFE.sub("_", part).strip(". ") for part in name.replace("\\", "/").split("/"))
    return PurePosixPath(*[part[-LONGEST_NAME:] for part in parts if part][-DEEPEST_FOLDER:])


def keep_upload(folder: Path, files: Mapping[PurePosixPath, bytes]) -> None:
    """Beside earlier uploads, so that a header finds its data; but never over a file that differs."""

    def is_free(place: Path) -> bool:
        paths = ((place / name, content) for name, content in files.items())
        return all(
            not path.exists() or (path.is_file() and path.read_bytes() == content) for path, content in paths
        )

    place = next(filter(is_free, (folder / UPLOADED / f"{number:05}" for number in count(1))))
    keep(folder, {place / name: content for name, content in files.items()})


def keep(folder: Path, files: Mapping[Path, bytes]) -> None:
    """Durably, and each header after its data."""
    for path in sorted(files, key=lambda path: path.suffix.lower() == ".cfg"):
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, files[path])
    for parent in {parent for path in files for parent in path.parents if parent.is_relative_to(folder)}:
        with suppress(OSError):  # not every system can open a folder
            descriptor = os.open(parent, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
