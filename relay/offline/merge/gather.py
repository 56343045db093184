"""Finds the records among files, folders and zips."""

import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

MOST_RECORDS = 500
MOST_UNPACKED_BYTES = 1 << 30  # of all zips together
MOST_UNPACKED_FILES = 5000
MOST_GIGABYTES = 8  # however many events there are
DEEPEST_ZIP = 3  # an export may be a zip of each relay's zip
_HEADERS = (".cfg", ".cff")
_ZIP_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    ValueError,
    NotImplementedError,
)


class MergeError(ValueError):
    """The text names the cause."""


@dataclass(frozen=True, slots=True)
class RecordFile:
    """A record's header file, where it can be read."""

    label: str
    """As the user knows it: a path, which may lead through a zip."""
    path: Path
    problem: str = ""
    """Why there is nothing to read at `path`."""


class Gatherer:
    """Unpacks into `scratch` under names of its own, so that no name in a zip can lead elsewhere."""

    def __init__(self, scratch: Path, events: int = 1) -> None:
        """The limits are those of one event, times `events`."""
        self._scratch = scratch
        self._most_records, self._most_files = events * MOST_RECORDS, events * MOST_UNPACKED_FILES
        self._most_bytes = min(events, MOST_GIGABYTES) * MOST_UNPACKED_BYTES
        self._bytes = self._files = self._stems = 0

    def gather(self, sources: Iterable[Path]) -> list[RecordFile]:
        found: dict[Path, RecordFile] = {}
        for source in sources:
            for file in self._of(source):
                path = Path(os.path.realpath(file.path))
                found.setdefault(
                    path.with_suffix("") if path.suffix.lower() in (".cfg", ".dat") else path, file
                )
                if len(found) > self._most_records:
                    raise MergeError(f"There are more than {self._most_records} records. Name fewer.")
        return list(found.values())

    def _of(self, source: Path) -> Iterator[RecordFile]:
        try:
            is_folder = source.is_dir()
            inside = (
                [p for p in source.rglob("*") if _wanted(p.relative_to(source).parts)] if is_folder else []
            )
        except OSError as error:
            yield RecordFile(str(source), source, f"it cannot be read: {error.strerror}")
            return
        paths = sorted(path for path in inside if path.suffix.lower() != ".dat") if is_folder else [source]
        if not paths:
            yield RecordFile(str(source), source, "the folder holds no .cfg, .cff or .zip file")
        for path in paths:
            is_zip = path.suffix.lower() == ".zip"
            yield from self._of_zip(str(path), path, 1) if is_zip else [RecordFile(str(path), path)]

    def _of_zip(self, label: str, path: Path, depth: int) -> list[RecordFile]:
        if not path.is_file():
            return [RecordFile(label, path, "there is no such file")]
        try:
            unpacked = self._unpack(path)
        except MergeError as error:
            return [RecordFile(label, path, str(error))]
        except _ZIP_ERRORS as error:
            return [RecordFile(label, path, f"it cannot be unpacked: {error}")]
        found = []
        for name, file in unpacked:
            if file.suffix in _HEADERS:
                lacks_data = file.suffix == ".cfg" and not file.with_suffix(".dat").exists()
                found.append(RecordFile(f"{label}/{name}", file, "the zip lacks its .dat file" * lacks_data))
            elif file.suffix == ".zip" and depth < DEEPEST_ZIP:
                found += self._of_zip(f"{label}/{name}", file, depth + 1)
            elif file.suffix == ".zip":
                found.append(RecordFile(f"{label}/{name}", file, f"it lies within {DEEPEST_ZIP} other zips"))
        return found or [RecordFile(label, path, "the zip holds no .cfg or .cff file")]

    def _unpack(self, path: Path) -> list[tuple[str, Path]]:
        stems: dict[str, int] = {}
        unpacked = []
        with zipfile.ZipFile(path) as archive:
            for member in sorted(archive.infolist(), key=lambda member: member.filename):
                name = PurePosixPath(member.filename.replace("\\", "/"))
                if member.filename.endswith("/") or not _wanted(name.parts):
                    continue
                if member.flag_bits & 1:
                    raise MergeError("it needs a password: unpack it first")
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    # zipfile does not bound the memory that the other methods take.
                    raise MergeError("it is packed by an unusual method: unpack it first")
                self._stems += 1
                stem = stems.setdefault(str(name.with_suffix("")).casefold(), self._stems)
                unpacked.append((str(name), self._scratch / f"{stem}{name.suffix.lower()}"))
                self._copy(archive, member, unpacked[-1][1])
        return unpacked

    def _copy(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo, target: Path) -> None:
        # zipfile reads no further than the stated size.
        if self._bytes + member.file_size > self._most_bytes or self._files >= self._most_files:
            raise MergeError(
                f"it unpacks to more than {self._most_bytes >> 20} MB or {self._most_files} files"
            )
        if target.exists():
            raise MergeError(f"it holds {member.filename} twice")
        self._bytes, self._files = self._bytes + member.file_size, self._files + 1
        with archive.open(member) as source, target.open("xb") as copy:
            while chunk := source.read(1 << 16):
                copy.write(chunk)


def _wanted(parts: tuple[str, ...]) -> bool:
    """A record's file or a zip, and not the shadow of one that macOS adds."""
    if not parts or parts[-1].startswith("._") or "__MACOSX" in parts:
        return False
    return PurePosixPath(parts[-1]).suffix.lower() in (*_HEADERS, ".dat", ".zip")
