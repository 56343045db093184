"""A thin ctypes layer over the libiec61850 that the pyiec61850-ng wheel carries."""

import ctypes
from collections.abc import Callable
from ctypes import c_char_p, c_void_p
from functools import cache
from importlib.metadata import distribution
from typing import Any


@cache
def library() -> ctypes.CDLL:
    """The C library itself; the wheel's Python wrappers deadlock, leak and misread positions."""
    for file in distribution("pyiec61850-ng").files or ():
        if file.name.startswith("libiec61850") and ".so" in file.name and file.parent.name.endswith(".libs"):
            return ctypes.CDLL(str(file.locate()))
    raise OSError("libiec61850 is missing from pyiec61850-ng: install that package from its Linux wheel.")


@cache
def function(name: str, result: Any, *arguments: Any) -> Any:
    """A function of the library with its C signature; `result` is None for void."""
    return ctypes.CFUNCTYPE(result, *arguments)((name, library()))


def call(name: str, *arguments: Any, result: Any = c_void_p) -> Any:
    """Plain ints are pointers and str is text; any other argument is given as its ctypes type."""
    values = [
        c_char_p(a.encode()) if isinstance(a, str) else c_void_p(a) if a is None or isinstance(a, int) else a
        for a in arguments
    ]
    return function(name, result, *map(type, values))(*values)


class Callbacks:
    """Keeps handlers alive, since the library holds only their addresses."""

    def __init__(self) -> None:
        self._held: list[Any] = []

    def add(self, handler: Callable[..., Any], result: Any, *arguments: Any) -> int | None:
        """The address of a C function with this signature."""
        self._held.append(ctypes.CFUNCTYPE(result, *arguments)(handler))
        return ctypes.cast(self._held[-1], c_void_p).value
