"""How each feeder's current answers the first change of U0, whatever the sign with which it was recorded.

A healthy feeder is a capacitor. A faulty one is the rest of the network backwards: capacitors too, and the
neutral's coil or resistor if there is one.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from relay.core.block import Floats

CYCLES_BEFORE, CYCLES_AFTER = 2, 3  # a second fault seldom comes sooner
SMOOTHING_CYCLES = 1 / 30  # halves the power at 200 Hz, below which even a long cable is one capacitor
CAPACITOR_MISFIT = 0.2  # of the charge: what unlike filters and a line's inductance leave
SURGE_MISFIT = 0.45  # the same of the current, whose first surge each relay filters in its own way
CAPACITOR_LEAD_DEG = 20  # from 90°: leakage, a CT's angle error and a relay's skew
SAME_SIZE = 0.55  # of the capacitance in the surge; a coil leaves less of it in a faulty feeder
LINEAR_MISFIT = 0.35
LEAST_CYCLES_BEFORE = 0.35  # less does not fix a sine wave
ONSET_SHARE = 0.02  # of the largest change within the next two cycles
QUIET_SHARE = 0.1  # of the largest change: what a healthy stretch leaves unexplained by a sine, at most


@dataclass(frozen=True, slots=True)
class Response:
    """The best fit of a feeder's current by a capacitor, and by one with a resistor and a coil beside it."""

    capacitor_siemens: float | None
    """Its susceptance, if it is a capacitor: negative if backwards."""
    network_siemens: tuple[float, float, float] | None
    """Capacitive, active and inductive part, if such a network explains it."""
    power_w: float
    """What it takes from the network. A faulty feeder gives."""
    change_a: float


def onset_row(u0: Floats, period: float) -> int | None:
    """Where U0 first leaves the wave of its first samples. None if it never does, or has already."""
    known = np.flatnonzero(np.isfinite(u0))
    if len(known) < 3 * period:
        return None
    first, u0 = int(known[0]), np.nan_to_num(u0[known[0] :])
    rows, quiet = np.arange(len(u0)), math.ceil(LEAST_CYCLES_BEFORE * period)
    waves = standing_waves(len(u0), period)[:, 1:]
    change = np.abs(u0 - waves @ np.linalg.lstsq(waves[:quiet], u0[:quiet])[0])
    # From the second cycle on, the cycle before is the better forecast: it has the harmonics and the drift.
    later = rows >= period
    change[later] = np.abs(u0 - np.interp(rows - period, rows, u0))[later]
    if change.max() < QUIET_SHARE * np.abs(u0).max() or not change.any():
        return None
    risen = int((change > 2 * QUIET_SHARE * change.max()).argmax())
    if risen < quiet:
        return None
    noise = 4 * np.median(change[: max(quiet, risen - round(period))])
    level = max(noise, ONSET_SHARE * change[risen : risen + round(2 * period)].max())
    # Back to the last quarter of a cycle that is quiet throughout: a wave's own zero crossing is shorter.
    width = max(2, round(period / 4))
    calm = np.convolve(change[:risen] > level, np.ones(width))[:risen] == 0
    onset = int(np.flatnonzero(calm)[-1]) if calm.any() else 0
    return first + onset if onset >= quiet else None


def standing_waves(count: int, period: float) -> Floats:
    """Columns of which an offset and a steady sine wave are a mix."""
    angles = math.tau / period * np.arange(count)
    return np.column_stack([np.ones(count), np.cos(angles), np.sin(angles)])


def smoothed(values: Floats, period: float) -> Floats:
    spread = SMOOTHING_CYCLES * period
    reach = math.ceil(3 * spread)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / spread) ** 2)
    return np.convolve(np.pad(values, reach, "edge"), kernel / kernel.sum(), "valid")


def network_shapes(u0: Floats, period: float) -> Floats:
    """The currents of a capacitor, a resistor and a coil of one siemens each."""
    turn = math.tau / period
    return np.column_stack([np.gradient(u0) / math.sin(turn), u0, (np.cumsum(u0) - u0 / 2) * turn])


def about_onset(onset: int, period: float) -> slice:
    return slice(max(0, onset - round(CYCLES_BEFORE * period)), onset + round(CYCLES_AFTER * period))


def responses(u0: Floats, currents: dict[str, Floats], period: float) -> dict[str, Response]:
    """Without an onset the currents are taken whole, if U0 changes enough to tell them from load."""
    if (onset := onset_row(u0, period)) is None:
        rows, before = slice(round((CYCLES_BEFORE + CYCLES_AFTER) * period)), 0
        first, last = (np.std(cycle) for cycle in (u0[: round(period)], u0[rows][-round(period) :]))
        if not abs(last - first) > 2 * QUIET_SHARE * max(first, last):
            return {}
    else:
        rows = about_onset(onset, period)
        before = onset - rows.start
    if not np.isfinite(u0[rows]).all():
        return {}
    waves = standing_waves(len(u0[rows]), period)[:, int(before < period) :]  # only a cycle shows an offset

    def change(values: Floats) -> Floats:
        known = np.flatnonzero(np.isfinite(values[rows][:before]))
        standing = waves @ np.linalg.lstsq(waves[known], values[rows][known])[0] if len(known) else 0
        return smoothed(values[rows] - standing, period)[2:-2]

    shapes, found = network_shapes(change(u0), period), {}
    for name, values in currents.items():
        current = change(values)
        known = np.isfinite(current)
        if known[before:].sum() <= period:
            continue
        found[name] = _response(shapes[known], current[known])
        # A slow relay garbles a solid fault's surge. A capacitor is then one of about the same size after it.
        late, whole = known & (np.arange(len(known)) >= before + period), found[name]
        if not whole.capacitor_siemens and whole.network_siemens and late.sum() > period:
            steady = _response(shapes[late], current[late]).capacitor_siemens or 0
            if SAME_SIZE < steady / (whole.network_siemens[0] or math.inf) < 1 / SAME_SIZE:
                found[name] = replace(whole, capacitor_siemens=steady)
        # If something else soon happened on this feeder, the first cycle may still show it as a capacitor.
        early = known & (np.arange(len(known)) < before + period)
        if found[name].network_siemens is None and early[before:].sum() > period / 2:
            first_cycle = _response(shapes[early], current[early])
            found[name] = first_cycle if first_cycle.capacitor_siemens else found[name]
    return found


def _response(shapes: Floats, current: Floats) -> Response:
    def fit(columns: Floats, wanted: Floats) -> tuple[list[float], float]:
        sizes = np.linalg.lstsq(columns, wanted)[0]
        return sizes.tolist(), float(np.linalg.norm(wanted - columns @ sizes) / (np.linalg.norm(wanted) or 1))

    misfit = fit(shapes[:, :2], current)[1]
    # A solid fault's first surge is a capacitor's in any network. The charge gives it less weight.
    (susceptance, conductance), charge_misfit = fit(_charge(shapes[:, :2]), _charge(current[:, None])[:, 0])
    leads = abs(conductance) < math.tan(math.radians(CAPACITOR_LEAD_DEG)) * abs(susceptance)
    is_capacitor = leads and charge_misfit < CAPACITOR_MISFIT and misfit < SURGE_MISFIT
    (capacitive, active, inductive), network_misfit = fit(shapes, current)
    return Response(
        susceptance if is_capacitor else None,
        (capacitive, active, inductive) if network_misfit < LINEAR_MISFIT else None,
        float(np.mean(shapes[:, 1] * current)),
        float(np.sqrt(np.mean(current**2))),
    )


def _charge(currents: Floats) -> Floats:
    """Without the ramp that an input's offset makes."""
    charges = np.cumsum(currents, axis=0)
    ramp = np.vander(np.linspace(-1, 1, len(charges)), 2)
    return np.asarray(charges - ramp @ np.linalg.lstsq(ramp, charges)[0])
