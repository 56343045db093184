"""Phase and resistance of a fault, from the first cycles after it began.

While U0 builds up, the source voltage that drives the fault current is independent of U0, so the two
can be told apart. In the steady state they no longer can.
"""

import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Floats
from relay.selectors.feeder_model.window import CYCLE, PHASE_AXES, Window


@dataclass(frozen=True, slots=True)
class InceptionFit:
    conductance_s: float
    """Of the fault."""
    phase: int
    off_axis_deg: float
    """Angle between the driving voltage and that phase. Without phase voltages neither has a meaning."""
    own_susceptance_s: float
    own_conductance_s: float
    misfit: float
    """What a linear fault leaves unexplained, as a share of the fault current."""


def fit_feeder(window: Window, source: Floats, feeder: int) -> InceptionFit:
    """Fits i = B·slope + G·u0 + g·(e + u0)."""
    current = window.currents[:, feeder]
    (susceptance, conductance), drive, residual = _solve([window.slope, window.u0], source, current)
    return _result(drive, susceptance, conductance - abs(drive), residual, window, source)


def fit_feeder_without_coil(
    window: Window, source: Floats, feeder: int, susceptance_s: float
) -> InceptionFit:
    """Fits i = g·(e + u0) beside an assumed B, which cannot be observed without a coil.

    The faulty feeder then carries only what the rest of the network draws, whatever its own size.
    """
    current = window.currents[:, feeder] - susceptance_s * window.slope
    gram = source.T @ source
    parts = np.linalg.solve(
        gram + 1e-9 * gram.trace() * np.eye(2), source.T @ np.column_stack([current, window.u0])
    )
    whole, shift = (complex(*column) for column in parts.T)
    # The drive d = whole - |d|·shift, so |d| is the positive root of a quadratic.
    room, cross = max(1 - abs(shift) ** 2, 1e-3), (whole * shift.conjugate()).real
    drive = whole - shift * (math.sqrt(cross**2 + room * abs(whole) ** 2) - cross) / room
    residual = current - source @ (drive.real, drive.imag) - abs(drive) * window.u0
    return _result(drive, susceptance_s, 0, float(residual @ residual), window, source)


def fit_network(window: Window, source: Floats, susceptance_s: float) -> InceptionFit:
    """The same for the whole network, coil included, whose capacitance is that of the measured feeders."""
    flux = (np.cumsum(window.u0) - window.u0 / 2) * 2 * math.pi / CYCLE
    _, drive, residual = _solve([window.u0, flux], source, -susceptance_s * window.slope)
    return _result(drive, 0, 0, residual, window, source)


def _solve(own: list[Floats], source: Floats, current: Floats) -> tuple[list[float], complex, float]:
    basis = np.column_stack([*own, source])
    gram = basis.T @ basis
    weights = np.linalg.solve(gram + np.diag(1e-9 * gram.diagonal() + 1e-30), basis.T @ current)
    residual = current - basis @ weights
    return weights[:2].tolist(), complex(*weights[2:]), float(residual @ residual)


def _result(
    drive: complex, susceptance: float, conductance: float, residual: float, window: Window, source: Floats
) -> InceptionFit:
    angles = np.abs(np.angle(drive * PHASE_AXES.conj(), deg=True))
    fault = source @ (drive.real, drive.imag) + abs(drive) * window.u0
    misfit = math.sqrt(residual / (float(fault @ fault) + 1e-30))
    return InceptionFit(
        abs(drive), int(angles.argmin()), float(angles.min()), susceptance, conductance, misfit
    )
