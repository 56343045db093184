"""What drives a source: a phase through a resistance, or capacitance that a phase has lost.

While U0 builds up, the source voltage is independent of it, so their shares of the current can be told
apart: i = B·du/dt + G·u + D·e. A resistance R to earth has D = 1/R on its phase's axis, and adds 1/R to G.
An open phase has D 90° behind its axis, and adds nothing to G. In the steady state all this is one phasor.
"""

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
    own: tuple[float, float]
    """The B and G that it gives the feeder itself."""
    own_misfit: float
    """How far they are from a healthy feeder's, in tolerances."""

    @property
    def shape_misfit(self) -> float:
        """How far the current is from a linear element's on this axis, in tolerances."""
        return math.hypot(self.off_axis_deg / b.ON_AXIS_DEG, self.misfit / b.LINEAR_MISFIT)

    @property
    def cost(self) -> float:
        return math.hypot(self.shape_misfit, self.own_misfit)


class SourceFit:
    """A feeder's current since a recent onset, or else the whole network's, and the accounts of it."""

    def __init__(
        self,
        seen: Observation,
        onset: int,
        rows: int,
        feeder: int | None,
        own_s: float | None,
        flipped: bool,
        alone: bool,
    ) -> None:
        self._seen, self._feeder = seen, feeder
        window = seen.signals.window(rows)
        self._source = seen.signals.source_from(seen.view, onset, rows)
        self._slope, self._u0, self._flux = window.voltages.T
        polarity = seen.polarity * np.where(flipped & (np.arange(len(seen.polarity)) == feeder), -1, 1)
        total = window.currents @ polarity
        self._current = -total if feeder is None else window.currents[:, feeder] * polarity[feeder]
        self._assumed_s: float | None = None
        if feeder is None or not alone or (seen.network.earthing == "resonant" and onset != seen.first_onset):
            return
        # Without a coil the feeder carries only what the rest of the network draws, whatever its own size.
        rest_s, _, coil_s = _solve(window.voltages, -self._current).tolist()
        others_s = float(np.linalg.norm(total - self._current) / (np.linalg.norm(self._slope) + 1e-9))
        if coil_s <= b.MOST_LOSS * max(abs(rest_s), others_s):
            self._assumed_s = own_s or _guess_own_s(seen, rest_s, others_s)
            self._whole_s = self._assumed_s + rest_s

    def earth_fault(self) -> Drive:
        if self._feeder is None:
            weights = _solve(np.column_stack([self._u0, self._flux, self._source]), self._current)
            left = self._current - np.column_stack([self._u0, self._flux, self._source]) @ weights
            return self._account(complex(*weights[2:]), left, (0, 0), contact=True)
        if self._assumed_s is None:
            return self._free(0, contact=True)
        current = self._current - self._assumed_s * self._slope
        whole, shift = (
            complex(*part) for part in _solve(self._source, np.column_stack([current, self._u0])).T
        )
        # The drive d = whole - |d|·shift, so |d| is the positive root of a quadratic.
        room, cross = max(1 - abs(shift) ** 2, 1e-3), (whole * shift.conjugate()).real
        drive = whole - shift * (math.sqrt(cross**2 + room * abs(whole) ** 2) - cross) / room
        left = current - self._source @ (drive.real, drive.imag) - abs(drive) * self._u0
        return self._account(drive, left, (self._assumed_s, 0), contact=True)

    def open_phase(self) -> Drive | None:
        """None until the load beyond a break has stopped ringing, and a further cycle has been seen."""
        if len(self._u0) < b.LASTING_CYCLES * CYCLE:
            return None
        if self._assumed_s is None:
            return self._free(CYCLE, contact=False)
        current = self._current - self._assumed_s * self._slope
        weights = _solve(self._source[CYCLE:], current[CYCLE:])
        if np.linalg.norm(weights) > b.SWITCHED_PU * self._whole_s:
            return None  # a phase cannot lose so much capacitance
        left = current - self._source @ weights
        return self._account(complex(*weights), left, (self._assumed_s, 0), contact=False, first=CYCLE)

    def is_one_discharge(self) -> bool:
        """A flashover's current has one sign. The poles of a closing switch give back what the first took."""
        pulse = round(b.EARLIEST_CYCLES * CYCLE)
        if len(self._u0) < pulse + CYCLE * 3 // 4:
            return False
        # The feeder's own capacitance shows in what rings on afterwards, if anything does.
        before, after = self._slope[:pulse], self._slope[pulse:]
        own_s = after @ self._current[pulse:] / (after @ after + b.LINE_SHARE * (before @ before) + 1e-12)
        current = self._current - max(own_s, 0) * self._slope
        charge, flow = abs(current[:pulse].sum()), np.abs(current[:pulse]).sum()
        return bool(
            charge > (1 - b.FAULT_MISFIT) * flow and np.abs(current[pulse:]).sum() < b.MATCH_SHARE * charge
        )

    def _free(self, first: int, contact: bool) -> Drive:
        basis = np.column_stack([self._slope, self._u0, self._source])
        weights = _solve(basis[first:], self._current[first:])
        drive = complex(*weights[2:])
        own = float(weights[0]), float(weights[1]) - abs(drive) * contact
        return self._account(drive, self._current - basis @ weights, own, contact, first)

    def _account(
        self, drive: complex, left: Floats, own: tuple[float, float], contact: bool, first: int = 0
    ) -> Drive:
        """`left` is what stays unexplained. The rows before `first` need only be roughly right."""
        seen, size_s = self._seen, abs(drive) + 1e-15
        turn = 1 if contact else -1j * seen.signals.order
        angles = np.abs(np.angle(drive * turn * PHASE_AXES.conj(), deg=True)) * (seen.view.phases is not None)
        current = (self._source @ (drive.real, drive.imag) + contact * size_s * self._u0)[first:]
        misfit = float(np.linalg.norm(left[first:]) / (np.linalg.norm(current) + 1e-15))
        # An open phase takes away no more capacitance than the feeder has.
        least_s = 0 if contact or self._assumed_s is not None else size_s
        own_misfit = math.hypot(
            own[1] / (b.CT_LEAD * abs(own[0]) + b.FAULT_MISFIT * size_s),
            max(0, least_s - own[0]) / (b.FAULT_MISFIT * size_s),
            float(np.linalg.norm(left[:first])) / math.sqrt(CYCLE) / (size_s * seen.volts(1)),
        )
        return Drive(size_s, int(angles.argmin()), float(angles.min()), misfit, own, own_misfit)


def fit_source(
    seen: Observation,
    onset: int | None,
    feeder: int | None,
    own_s: float | None = None,
    flipped: bool = False,
    alone: bool = True,
) -> SourceFit | None:
    """None unless the onset is recent. `own_s` is the feeder's susceptance, if another fault has shown it."""
    rows = None if onset is None else seen.signals.rows_since(onset)
    if onset is None or rows is None or not KERNEL_CYCLES * CYCLE < rows <= b.RECENT_CYCLES * CYCLE:
        return None
    return SourceFit(seen, onset, rows, feeder, own_s, flipped, alone)


def broken_conductor(seen: Observation, fit: SourceFit) -> Drive | None:
    """The open phase, if that account fits, and an earth fault's does not even roughly."""
    drive = fit.open_phase()
    if drive is None or drive.cost >= b.MOST_COST:
        return None
    if seen.network.earthing == "resistor" and drive.size_s * seen.volts(1) > b.CT_KNEE_A:
        return None  # a saturating CT turns the resistor's current as far
    fault = fit.earth_fault()
    return (
        drive
        if math.hypot(fault.off_axis_deg / b.ON_AXIS_DEG, fault.own_misfit) > max(1, drive.cost)
        else None
    )


def _guess_own_s(seen: Observation, rest_s: float, others_s: float) -> float:
    network = seen.network
    if network.capacitive_a is not None and network.earthing == "isolated":
        return max(0, network.capacitive_a / network.phase_v - rest_s)
    return others_s / max(1, int(np.count_nonzero(seen.view.usable)) - 1)


def _solve(basis: Floats, current: Floats) -> Floats:
    gram = basis.T @ basis
    return np.asarray(np.linalg.solve(gram + np.diag(1e-9 * gram.diagonal() + 1e-30), basis.T @ current))
