"""What libiec61850's MMS clients share: connecting, and its error codes."""

import errno
from ctypes import byref, c_char_p, c_int, c_uint32, c_void_p

from protocols.libiec61850 import function
from protocols.tcp import Place

_ERRORS = {
    1: "it is not connected",
    3: "it hangs up",
    5: "it refuses the connection, or cannot be reached",
    20: "it timed out",
    21: "it denies access",
    22: "it has no such file",
}


def connect(address: str, port: int, timeout_s: float, source: Place | None = None) -> int:
    """The handle of a new association, which the caller destroys. Raises OSError."""
    handle: int = function("IedConnection_create", c_void_p)()
    for name in ("IedConnection_setConnectTimeout", "IedConnection_setRequestTimeout"):
        function(name, None, c_void_p, c_uint32)(handle, round(1000 * timeout_s))
    if source:
        bind = function("IedConnection_setLocalAddress", None, c_void_p, c_char_p, c_int)
        bind(handle, source[0].encode(), source[1])
    associate = function("IedConnection_connect", None, c_void_p, c_void_p, c_char_p, c_int)
    associate(handle, byref(error := c_int()), address.encode(), port)
    if error.value:
        function("IedConnection_destroy", None, c_void_p)(handle)
    check(error)
    return handle


def check(error: c_int) -> None:
    if error.value:
        raise OSError(errno.EPROTO, _ERRORS.get(error.value, f"libiec61850's client error {error.value}"))
