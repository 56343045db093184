"""Lists and reads an IED's files. It has no way to write or delete one."""

import errno
from collections.abc import Iterator
from ctypes import CFUNCTYPE, byref, c_bool, c_char_p, c_int, c_uint32, c_uint64, c_void_p, cast, string_at
from dataclasses import dataclass

from protocols.libiec61850 import function
from protocols.mms.connection import check, connect

MOST_ENTRIES = 5000
_RECEIVER = CFUNCTYPE(c_bool, c_void_p, c_void_p, c_uint32)


@dataclass(frozen=True, slots=True)
class RemoteFile:
    """An entry of a directory."""

    name: bytes
    size: int
    modified_ms: int


class FileClient:
    """One association. Every failure raises OSError."""

    def __init__(self, address: str, port: int, timeout_s: float) -> None:
        self._handle = connect(address, port, timeout_s)

    def listing(self, directory: bytes | None) -> list[RemoteFile]:
        """Of the root for None. Names are as the server gives them, with or without their directory."""
        ask = function(
            "IedConnection_getFileDirectoryEx", c_void_p, c_void_p, c_void_p, c_char_p, c_char_p, c_void_p
        )
        found: list[RemoteFile] = []
        while True:
            error, more = c_int(), c_bool()
            entries = ask(
                self._handle, byref(error), directory, found[-1].name if found else None, byref(more)
            )
            check(error)
            page = list(_taken(entries))
            found += page
            if len(found) > MOST_ENTRIES:
                raise OSError(errno.E2BIG, f"it lists more than {MOST_ENTRIES} files")
            if not (more.value and page):
                return found

    def read(self, name: bytes, most_bytes: int) -> bytes:
        content = bytearray()

        def receive(_parameter: int, data: int, size: int) -> bool:
            content.extend(string_at(data, size) if size else b"")
            return len(content) <= most_bytes

        get = function("IedConnection_getFile", c_uint32, c_void_p, c_void_p, c_char_p, _RECEIVER, c_void_p)
        get(self._handle, byref(error := c_int()), name, _RECEIVER(receive), None)
        if len(content) > most_bytes:
            raise OSError(errno.EFBIG, f"it is larger than {most_bytes >> 20} MB")
        check(error)
        return bytes(content)

    def close(self) -> None:
        """In good order, as a relay has few places for clients."""
        function("IedConnection_release", None, c_void_p, c_void_p)(self._handle, byref(c_int()))
        function("IedConnection_destroy", None, c_void_p)(self._handle)


def _taken(entries: int | None) -> Iterator[RemoteFile]:
    """Frees the library's list."""
    if not entries:
        return
    node = entries
    while node := function("LinkedList_getNext", c_void_p, c_void_p)(node):
        entry = function("LinkedList_getData", c_void_p, c_void_p)(node)
        yield RemoteFile(
            function("FileDirectoryEntry_getFileName", c_char_p, c_void_p)(entry),
            function("FileDirectoryEntry_getFileSize", c_uint32, c_void_p)(entry),
            function("FileDirectoryEntry_getLastModified", c_uint64, c_void_p)(entry),
        )
    destroy = cast(function("FileDirectoryEntry_destroy", None, c_void_p), c_void_p)
    function("LinkedList_destroyDeep", None, c_void_p, c_void_p)(entries, destroy)
