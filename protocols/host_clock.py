"""The state of the host's clock, as the kernel knows it from NTP or PTP, and as IEC 61850 says it."""

import ctypes
import math
from dataclasses import dataclass

_TIME_ERROR = 5  # what adjtimex(2) returns while the clock is not synchronised
_STA_UNSYNC = 0x40
# A daemon that states no bound, such as phc2sys, writes 0 each second, and the kernel adds 500 µs each second.
_NO_BOUND_US = (0, 500)

_LEAP_SECONDS_KNOWN = 0x80
_CLOCK_NOT_SYNCHRONISED = 0x20
_ACCURACY_UNSPECIFIED = 31
_MOST_ACCURATE_BITS = 24

_libc = ctypes.CDLL(None)


class _Timex(ctypes.Structure):
    """The head of `struct timex`. With `modes` at 0 the call only reads, and needs no privilege."""

    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("esterror", ctypes.c_long),
        ("status", ctypes.c_int),
        ("rest", ctypes.c_byte * 256),
    )


@dataclass(frozen=True)
class ClockState:
    """Whether a time daemon keeps the host's clock on UTC, and how far off it can be."""

    synchronised: bool
    error_s: float | None = None  # the kernel's bound on the error; None when there is none

    @property
    def time_quality(self) -> int:
        """The TimeQuality byte that ends an IEC 61850 time stamp, in MMS and GOOSE.

        Its low five bits count the binary places of the second that can be trusted.
        """
        if not self.synchronised:
            return _CLOCK_NOT_SYNCHRONISED | _ACCURACY_UNSPECIFIED
        if not self.error_s or self.error_s > 1:
            return _LEAP_SECONDS_KNOWN | _ACCURACY_UNSPECIFIED
        bits = math.floor(-math.log2(max(self.error_s, 2.0**-_MOST_ACCURATE_BITS)))
        return _LEAP_SECONDS_KNOWN | bits


def clock_state() -> ClockState:
    """Ask the kernel, in one system call. A host that does not answer counts as not synchronised."""
    timex = _Timex()
    state = _libc.adjtimex(ctypes.byref(timex))
    if state in (-1, _TIME_ERROR) or timex.status & _STA_UNSYNC:
        return ClockState(synchronised=False)
    if timex.maxerror in _NO_BOUND_US:
        return ClockState(synchronised=True)
    return ClockState(synchronised=True, error_s=timex.maxerror * 1e-6)
