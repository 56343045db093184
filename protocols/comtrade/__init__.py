"""COMTRADE (IEEE C37.111) records of 1991, 1999 and 2013."""

from protocols.comtrade.reader import read
from protocols.comtrade.record import AnalogChannel, ComtradeError, Record, stored_name
from protocols.comtrade.writer import write

__all__ = ["AnalogChannel", "ComtradeError", "Record", "read", "stored_name", "write"]
