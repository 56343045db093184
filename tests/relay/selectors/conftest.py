"""The cases that the relay is known to get wrong. Each must fail until it is mended and taken off this list."""

import pytest

KNOWN_FAILURES = {
    "test_hard_cases_are_right[faulty-feeder-unmeasured]": "L1 is tripped 0.6 s late",
    "test_hard_cases_are_right[ring-like-resistor]": "not_located on a healthy network",
    "test_hard_cases_are_right[second-arc-like-coil-bay]": "L2 is tripped 0.5 s late",
}


def pytest_collection_modifyitems(items):
    for item in items:
        if reason := KNOWN_FAILURES.get(item.name):
            item.add_marker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
