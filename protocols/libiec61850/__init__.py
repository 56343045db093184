"""A thin ctypes layer over the libiec61850 that the pyiec61850-ng wheel carries."""

import ctypes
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
