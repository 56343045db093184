"""As much of an MMS client as it takes to see that a server answers."""

import errno
from ctypes import byref, c_char_p, c_int, c_uint32, c_void_p

from protocols.libiec61850 import function

_STATUS = 0  # the functional constraint ST
_ERRORS = {1: "it is not connected", 3: "it hangs up", 5: "it refuses the connection", 20: "timed out"}


class IedClient:
    """One association. Every failure raises OSError."""

    def __init__(self, address: str, port: int, timeout_s: float) -> None:
        self._handle = function("IedConnection_create", c_void_p)()
        for name in ("IedConnection_setConnectTimeout", "IedConnection_setRequestTimeout"):
            function(name, None, c_void_p, c_uint32)(self._handle, round(1000 * timeout_s))
        connect, error = function("IedConnection_connect", None, c_void_p, c_void_p, c_char_p, c_int), c_int()
        connect(self._handle, byref(error), address.encode(), port)
        if error.value:
            self.close()
        _check(error)

    def read_status(self, reference: str) -> int:
        """An integer or an enumeration, as "LINESELPROT/LLN0.Beh.stVal"."""
        read = function("IedConnection_readInt32Value", c_int, c_void_p, c_void_p, c_char_p, c_int)
        value: int = read(self._handle, byref(error := c_int()), reference.encode(), _STATUS)
        _check(error)
        return value

    def read_dataset(self, reference: str) -> int:
        """How many members came."""
        read = function("IedConnection_readDataSetValues", c_void_p, c_void_p, c_void_p, c_char_p, c_void_p)
        values = read(self._handle, byref(error := c_int()), reference.encode(), None)
        _check(error)
        size: int = function("ClientDataSet_getDataSetSize", c_int, c_void_p)(values)
        function("ClientDataSet_destroy", None, c_void_p)(values)
        return size

    def close(self) -> None:
        function("IedConnection_destroy", None, c_void_p)(self._handle)


def _check(error: c_int) -> None:
    if error.value:
        raise OSError(errno.EPROTO, _ERRORS.get(error.value, f"libiec61850's client error {error.value}"))
