from types import SimpleNamespace

import pytest

from protocols import host_clock
from protocols.host_clock import ClockState, clock_state


@pytest.mark.parametrize(
    ("state", "byte"),
    [
        (ClockState(False), 0x3F),
        (ClockState(True, 0.0009), 0x8A),  # class T1 of IEC 61850-5: ten binary places
        (ClockState(True, 0.001), 0x89),
        (ClockState(True, 1e-9), 0x98),
        (ClockState(True, 0.0), 0x9F),
        (ClockState(True), 0x9F),
        (ClockState(True, 3.0), 0x9F),
    ],
)
def test_time_quality_claims_no_more_than_the_error_bound(state, byte):
    assert state.time_quality == byte


@pytest.mark.parametrize(
    ("returned", "status", "maxerror", "expected"),
    [
        (0, 0x2001, 250_000, ClockState(True, 0.25)),
        (1, 0x0011, 250_000, ClockState(True, 0.25)),  # a leap second is announced
        (0, 0x2000, 0, ClockState(True)),  # as phc2sys leaves it
        (0, 0x2000, 500, ClockState(True)),  # and the kernel's next second
        (5, 0x0040, 250_000, ClockState(False)),
        (-1, 0, 250_000, ClockState(False)),
    ],
)
def test_the_kernels_answer_is_read(monkeypatch, returned, status, maxerror, expected):
    def adjtimex(reference):
        assert reference._obj.modes == 0
        reference._obj.status, reference._obj.maxerror = status, maxerror
        return returned

    monkeypatch.setattr(host_clock, "_libc", SimpleNamespace(adjtimex=adjtimex))
    assert clock_state() == expected


def test_this_host_gives_a_bound_only_when_synchronised():
    state = clock_state()
    assert state.synchronised or state.error_s is None
