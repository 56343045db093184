"""As much of an MMS client as it takes to see that a server answers."""

from ctypes import byref, c_char_p, c_int, c_void_p

from protocols.libiec61850 import function
from protocols.mms.connection import check, connect
from protocols.tcp import Place

_STATUS = 0  # the functional constraint ST


class IedClient:
    """One association. Every failure raises OSError."""

    def __init__(self, address: str, port: int, timeout_s: float, source: Place | None = None) -> None:
        self._handle = connect(address, port, timeout_s, source)

    def read_status(self, reference: str) -> int:
        """An integer or an enumeration, as "LINESELPROT/LLN0.Beh.stVal"."""
        read = function("IedConnection_readInt32Value", c_int, c_void_p, c_void_p, c_char_p, c_int)
        value: int = read(self._handle, byref(error := c_int()), reference.encode(), _STATUS)
        check(error)
        return value

    def read_dataset(self, reference: str) -> int:
        """How many members came."""
        read = function("IedConnection_readDataSetValues", c_void_p, c_void_p, c_void_p, c_char_p, c_void_p)
        values = read(self._handle, byref(error := c_int()), reference.encode(), None)
        check(error)
        size: int = function("ClientDataSet_getDataSetSize", c_int, c_void_p)(values)
        function("ClientDataSet_destroy", None, c_void_p)(values)
        return size

    def close(self) -> None:
        function("IedConnection_destroy", None, c_void_p)(self._handle)
