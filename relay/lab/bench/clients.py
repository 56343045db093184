"""SCADA and a browser, polling the relay's three servers."""

import http.client
import os
import threading
from collections import Counter
from contextlib import closing
from ctypes import byref, c_char_p, c_int, c_void_p

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from protocols.libiec61850 import function
from settings.station import LOOPBACK

STATION = {"mms": {"port": 102}, "modbus": {"port": 502}, "web": {"port": 8080}}
POLL_S = 0.1


class PollingClients(threading.Thread):
    """Polls until `stop` is set, and counts the answers of each server."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.answers: Counter[str] = Counter(dict.fromkeys(STATION, 0))
        self.stop = threading.Event()
        self._modbus = ModbusTcpClient(LOOPBACK, port=STATION["modbus"]["port"])
        self._mms = function("IedConnection_create", c_void_p)()

    def run(self) -> None:
        # Real clients run on other machines, so this thread must not take a core from the relay.
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        while not self.stop.wait(POLL_S):
            for name, poll in (
                ("web", self._poll_web),
                ("modbus", self._poll_modbus),
                ("mms", self._poll_mms),
            ):
                try:
                    self.answers[name] += poll()
                except (OSError, ModbusException):
                    break  # the station process is not up yet
        self._modbus.close()  # type: ignore[no-untyped-call]
        function("IedConnection_destroy", None, c_void_p)(self._mms)

    def _poll_web(self) -> bool:
        with closing(http.client.HTTPConnection(LOOPBACK, STATION["web"]["port"], timeout=5)) as connection:
            connection.request("GET", "/metrics" if self.answers["web"] % 10 == 9 else "/api/status")
            return bool(connection.getresponse().read())

    def _poll_modbus(self) -> bool:
        return not self._modbus.read_input_registers(200, count=120).isError()

    def _poll_mms(self) -> bool:
        error = c_int()
        read = function("IedConnection_readDataSetValues", c_void_p, c_void_p, c_void_p, c_char_p, c_void_p)
        if values := read(self._mms, byref(error), b"LINESELPROT/LLN0.Measures", None):
            function("ClientDataSet_destroy", None, c_void_p)(values)
        else:
            connect = function("IedConnection_connect", None, c_void_p, c_void_p, c_char_p, c_int)
            connect(self._mms, byref(error), LOOPBACK.encode(), STATION["mms"]["port"])
        return bool(values)
