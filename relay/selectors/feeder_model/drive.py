"""What drives a source: a phase through a resistance, or capacitance that a phase has lost.

While U0 builds up, the source voltage is independent of it, so their shares of the current can be told
apart: i = B·du/dt + G·u + D·e. A resistance R to earth has D = 1/R on its phase's axis, and adds 1/R to G.
An open phase has D 90° behind its axis, and adds nothing to G. In the steady state all this is one phasor.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from relay.core.block import Floats
from relay.selectors.feeder_model import bounds as b
from relay.selectors.feeder_model.observation import Observation
from relay.selectors.feeder_model.signals import CYCLE, KERNEL_CYCLES, PHASE_AXES


@dataclass(frozen=True, slots=True)
class Drive:
    """One account of a source's current."""

    size_s: float
    phase: int
    off_axis_deg: float
    """Without phase voltages, neither this nor the phase has a meaning."""
    misfit: float
    """What it leaves unexplained, as a share of the source's current."""
    contact_misfit: float
    """How far G is from what the account needs, in tolerances."""
    own: tuple[float, float]
    """The feeder's own B and G."""

    @property
    def cost(self) -> float:
        """1 is one tolerance used up."""
        return math.hypot(
            2 * self.off_axis_deg / b.IN_PHASE_DEG, self.contact_misfit, self.misfit / b.FAULT_MISFIT
        )


@dataclass(frozen=True, slots=True)
class Drives:
    earth_fault: Drive
    open_phase: Drive


def fit_drive(
    seen: Observation, onset: int | None, feeder: int | None, own_s: float | None = None
) -> Drives | None:
    """Both accounts of a feeder's current since a recent onset, or else of the whole network's.

    `own_s` is the feeder's susceptance, if another fault has shown it.
    """
    rows = None if onset is None else seen.signals.rows_since(onset)
    if onset is None or rows is None or not KERNEL_CYCLES * CYCLE < rows <= 2 * b.SETTLING_CYCLES * CYCLE:
        return None
    window = seen.signals.window(rows)
    source = seen.signals.source_from(seen.view, onset, rows)
    slope, u0, flux = window.voltages.T
    currents = window.currents * seen.polarity
    if feeder is None:
        (_, coil_s), drive, left = _solve([u0, flux], source, -currents.sum(axis=1))
        whole = _account(seen, drive, abs(drive), left, u0, source, (0, 0), 0, lag_deg=0)
        return Drives(whole, _account(seen, drive, 0, math.inf, u0, source, (0, 0), 0, lag_deg=90))
    current = currents[:, feeder]
    (rest_s, _), coil, _ = _solve([slope, u0], flux[:, None] * (1, 0), -current)
    others_s = float(np.linalg.norm(currents.sum(axis=1) - current) / (np.linalg.norm(slope) + 1e-9))
    if coil.real > b.MOST_LOSS * max(abs(rest_s), others_s) or (
        seen.network.earthing == "resonant" and onset != seen.first_onset
    ):

        def account(first: int, contact: bool) -> Drive:
            (susceptance, conductance), drive, left = _solve(
                [slope[first:], u0[first:]], source[first:], current[first:]
            )
            size_s = abs(drive) + 1e-12
            own = susceptance, conductance - size_s * contact
            # An open phase takes away no more than the feeder has, and its first cycle cannot be far off.
            lacking_s = max(0, (0 if contact else size_s) - susceptance)
            early = (current - susceptance * slope - conductance * u0 - source @ (drive.real, drive.imag))[
                :first
            ]
            unhealthy = math.hypot(
                own[1] / (b.CT_LEAD * abs(susceptance) + b.FAULT_MISFIT * size_s),
                lacking_s / (b.FAULT_MISFIT * size_s),
                float(np.linalg.norm(early)) / math.sqrt(CYCLE) / (size_s * seen.volts(1)),
            )
            return _account(
                seen,
                drive,
                size_s * contact,
                left,
                u0[first:],
                source[first:],
                own,
                unhealthy,
                0 if contact else 90,
            )

        # The load beyond a break rings for a cycle.
        return Drives(account(0, True), account(CYCLE if rows > 3 * CYCLE else 0, False))
    # Without a coil the feeder carries only what the rest of the network draws, whatever its own size.
    susceptance = own_s or _guess_own_s(seen, rest_s, others_s)
    current = current - susceptance * slope
    (whole_drive, shift) = (
        complex(*column) for column in np.linalg.lstsq(source, np.column_stack([current, u0]))[0].T
    )
    # The drive d = whole - |d|·shift, so |d| is the positive root of a quadratic.
    room, cross = max(1 - abs(shift) ** 2, 1e-3), (whole_drive * shift.conjugate()).real
    drive = whole_drive - shift * (math.sqrt(cross**2 + room * abs(whole_drive) ** 2) - cross) / room

    def plain_account(drive: complex, contact_s: float, lag_deg: float) -> Drive:
        left = current - source @ (drive.real, drive.imag) - contact_s * u0
        return _account(seen, drive, contact_s, float(left @ left), u0, source, (susceptance, 0), 0, lag_deg)

    return Drives(plain_account(drive, abs(drive), 0), plain_account(whole_drive, 0, 90))


def _guess_own_s(seen: Observation, rest_s: float, others_s: float) -> float:
    network = seen.network
    if network.capacitive_a is not None and network.earthing == "isolated":
        return max(0, network.capacitive_a / network.phase_v - rest_s)
    return others_s / max(1, int(np.count_nonzero(seen.view.usable)) - 1)


def _solve(own: list[Floats], source: Floats, current: Floats) -> tuple[list[float], complex, float]:
    basis = np.column_stack([*own, source])
    gram = basis.T @ basis
    weights = np.linalg.solve(gram + np.diag(1e-9 * gram.diagonal() + 1e-30), basis.T @ current)
    left = current - basis @ weights
    return weights[:2].tolist(), complex(*weights[2:]), float(left @ left)


def _account(
    seen: Observation,
    drive: complex,
    contact_s: float,
    left: float,
    u0: Floats,
    source: Floats,
    own: tuple[float, float],
    contact_misfit: float,
    lag_deg: float,
) -> Drive:
    turn = cmath.rect(1, -math.radians(lag_deg) * seen.signals.order)
    angles = np.abs(np.angle(drive * turn * PHASE_AXES.conj(), deg=True)) * (seen.view.phases is not None)
    current = source @ (drive.real, drive.imag) + contact_s * u0
    misfit = math.sqrt(left / (float(current @ current) + 1e-30))
    return Drive(abs(drive), int(angles.argmin()), float(angles.min()), misfit, contact_misfit, own)
