"""COMTRADE (IEEE C37.111) records of 1991, 1999 and 2013."""

from protocols.comtrade.reader import read
from protocols.comtrade.record import AnalogChannel, ComtradeError, Record, stored_name
from protocols.comtrade.writer import CLOCK_FAILED, CLOCK_LOCKED, Revision, time_quality_code, write

__all__ = [
    "CLOCK_FAILED",
    "CLOCK_LOCKED",
    "AnalogChannel",
    "ComtradeError",
    "Record",
    "Revision",
    "read",
    "stored_name",
    "time_quality_code",
    "write",
]
