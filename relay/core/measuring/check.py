"""The form of an element's answer: measured values against their thresholds."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np


class Check(NamedTuple):
    """One measured value against its threshold."""

    what: str
    value: float
    threshold: float
    unit: str
    passed: bool
    relation: str


Checks = Iterator[Check]
AMPERES, DEGREES, PERCENT, CYCLES = " A", "°", " %", " cycles"


def over(what: str, value: float, threshold: float, unit: str = "") -> Check:
    return Check(what, value, threshold, unit, value > threshold, "over")


def under(what: str, value: float, threshold: float, unit: str = "") -> Check:
    return Check(what, value, threshold, unit, value < threshold, "under")


def picked_up(checks: Checks) -> tuple[Check, ...]:
    """All the checks if they pass, and otherwise none. Those after a failed one are not worked out."""
    passed = []
    for check in checks:
        if not check.passed:
            return ()
        passed.append(check)
    return tuple(passed)


def in_words(checks: Iterable[Check]) -> str:
    """Each value once, with its thresholds."""
    bounds: dict[str, list[str]] = {}
    for check in checks:
        value, threshold = (np.format_float_positional(x, 3, fractional=False, trim="-") for x in check[1:3])
        bounds.setdefault(f"{check.what} {value}{check.unit}", []).append(
            f"{check.relation} {threshold}{check.unit}"
        )
    return ", ".join(f"{value} ({', '.join(thresholds)})" for value, thresholds in bounds.items())


def percent(part: float, whole: float) -> float:
    return float(100 * part / (whole + 1e-12))
