"""Runs a switched linear circuit from one switching to the next.

What switches is written as processes: generators that yield what they wait for.
"""

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csc_array
from scipy.sparse.linalg import spsolve

from sim_ied.engine.circuit import Circuit, Floats, Signal, Switch
from sim_ied.engine.topology import STEP, STEP_LEVEL, Topology

_LEAST_STEP_HZ = 4000  # watched signals are looked at this often, whatever the sample rate
_LEAP_S = 0.004  # states are needed only this often; the outputs between follow from them
_BRIEF_S = 0.012  # most topologies last no longer, and are not worth the matrices that a leap needs
_RUN = 24  # steps or leaps solved at once; those beyond a switching are wasted
_CACHE_BYTES = 60e6
_LEAST_CACHED = 8


@dataclass(frozen=True, slots=True)
class Wait:
    """Until this time, or until `signal` leaves the band from `low` to `high`."""

    until_s: float = math.inf
    signal: Signal | None = None
    low: float = -math.inf
    high: float = math.inf


Process = Generator[Wait, None, None]
Starter = Callable[["Solver"], Process]


@dataclass(frozen=True, slots=True, eq=False)
class _Waiting:
    process: Process
    due: float
    wait: Wait


class Solver:
    """Starts in the steady state with the switches at the levels `on`, one sample before time 0."""

    def __init__(
        self, circuit: Circuit, outputs: tuple[str, ...], rate_hz: float, on: Mapping[Switch, float]
    ):
        self._circuit, self._names, self._rate_hz = circuit, outputs, rate_hz
        self._steps_per_sample = math.ceil(_LEAST_STEP_HZ / rate_hz)
        self._tick_hz = rate_hz * self._steps_per_sample * STEP
        self._tick = -self._steps_per_sample * STEP
        self._leap_level = round(math.log2(_LEAP_S * self._tick_hz / STEP))
        self._brief_steps = _BRIEF_S * self._tick_hz / STEP
        self._on = dict(on)
        self._storage = csc_array(circuit.storage_matrix())
        ladder_bytes = 8 * circuit.size**2 * (STEP_LEVEL + self._leap_level + 2)
        build = partial(_discretise, circuit, outputs, self._storage, 1 / self._tick_hz)
        self._topologies = lru_cache(max(_LEAST_CACHED, int(_CACHE_BYTES / ladder_bytes)))(build)
        self._present: Topology | None = None
        self._waiting: list[_Waiting] = []
        self._watch: tuple[list[_Waiting], Floats, Floats, Floats] | None = None
        self._rows: list[Floats] = []
        self._steady = _steady_phasors(circuit, self._storage, circuit.system_matrix(self._on))
        self._steady_outputs = circuit.output_matrix(outputs, self._on).T
        self._z = self._steady_values(np.array([self.time_s]), np.eye(circuit.size))[0]

    @property
    def time_s(self) -> float:
        return self._tick / self._tick_hz

    def value(self, signal: Signal) -> float:
        return float(signal.weights[0] @ self._z[signal.index])

    def states(self, states: Signal) -> Floats:
        return np.array(self._z[states.index])

    def set(self, states: Signal, values: ArrayLike) -> None:
        self._z[states.index] = values

    def is_on(self, switch: Switch) -> bool:
        return switch in self._on

    def turn(self, switch: Switch, level: float) -> None:
        """True or False for on or off. Any other level scales what the switch adds to the circuit."""
        if level:
            self._on[switch] = float(level)
        else:
            self._on.pop(switch, None)
        self._present = None

    def past(self, samples: int) -> Floats:
        """The outputs of the steady state at the last sampling instants before time 0."""
        times_s: Floats = np.arange(-samples, 0, dtype=np.float64) / self._rate_hz
        return self._steady_values(times_s, self._steady_outputs)

    def start(self, process: Process) -> None:
        """Runs a process up to its next wait."""
        if wait := next(process, None):
            due = wait.until_s if math.isinf(wait.until_s) else round(wait.until_s * self._tick_hz)
            self._waiting.append(_Waiting(process, due, wait))
        self._watch = None

    def advance(self, samples: int) -> Floats:
        """The outputs at the next `samples` sampling instants, one a row."""
        end = self._tick + samples * self._steps_per_sample * STEP
        self._rows = [np.empty((0, len(self._names)))]
        while self._tick < end:
            due = min((waiting.due for waiting in self._waiting), default=math.inf)
            if due <= self._tick:
                self._resume([waiting for waiting in self._waiting if waiting.due <= self._tick])
                continue
            span = int(min(due, end)) - self._tick
            if span < STEP or self._tick % STEP:
                self._part_step(min(span, STEP - self._tick % STEP))
            else:
                self._steps(span // STEP)
        return np.concatenate(self._rows)[self._steps_per_sample - 1 :: self._steps_per_sample]

    def _steps(self, wanted: int) -> None:
        """Takes up to this many steps, and stops where a watched signal leaves its band."""
        topology = self._topology()
        level = self._leap_level if topology.steps_taken >= self._brief_steps else 0
        leap = 1 << level
        count = min(wanted, _RUN * leap)
        starts = topology.walk(self._z, -(-count // leap), STEP_LEVEL + level)
        inside = self._inside(starts, count, leap, STEP_LEVEL)
        crossed, count = inside < count, inside
        if count:
            last = (count - 1) // leap
            rows = starts[: last + 1] @ topology.ahead(leap, STEP_LEVEL)
            self._rows.append(rows.reshape((last + 1) * leap, len(self._names))[:count])
            self._z = topology.after(starts[last], (count - last * leap) * STEP)
            self._tick += count * STEP
            topology.steps_taken += count
        if crossed:
            self._part_step(STEP)

    def _part_step(self, span: int) -> None:
        """Goes this many ticks on, or to the first at which a watched signal has left its band."""
        topology = self._topology()
        inside = self._inside(self._z, span, STEP, 0) if self._leaves_within(span) else span
        ticks = min(inside + 1, span)
        self._z, self._tick = topology.after(self._z, ticks), self._tick + ticks
        if self._tick % STEP == 0:
            self._rows.append(self._z[None] @ topology.outputs)
        if inside < span:
            watchers, columns, _, _ = self._watched()
            self._resume([watchers[index] for index in np.flatnonzero(self._outside(self._z @ columns))])

    def _leaves_within(self, span: int) -> bool:
        """Judged at the span's end: what rings out of its band and back between two steps is not seen."""
        watchers, columns, _, _ = self._watched()
        if not watchers:
            return False
        values = self._z @ self._topology().ahead(STEP, 0, columns)
        return bool(self._outside(values.reshape(STEP, -1)[span - 1]).any())

    def _inside(self, starts: Floats, count: int, each: int, level: int) -> int:
        """How many of `count` strides end with every watched signal in its band. Each start serves for `each`."""
        watchers, columns, _, _ = self._watched()
        if not watchers:
            return count
        values = (starts @ self._topology().ahead(each, level, columns)).reshape(-1, len(watchers))
        outside = self._outside(values[:count]).ravel()
        first = int(outside.argmax())
        return first // len(watchers) if outside[first] else count

    def _resume(self, woken: list[_Waiting]) -> None:
        for waiting in woken:
            self._waiting.remove(waiting)
            self.start(waiting.process)

    def _watched(self) -> tuple[list[_Waiting], Floats, Floats, Floats]:
        if self._watch is None:
            size = self._circuit.size
            watchers = [waiting for waiting in self._waiting if waiting.wait.signal is not None]
            waits = [waiting.wait for waiting in watchers]
            rows = np.array([wait.signal.dense(size) for wait in waits if wait.signal]).reshape(-1, size)
            low, high = np.array([wait.low for wait in waits]), np.array([wait.high for wait in waits])
            self._watch = watchers, rows.T, low, high
        return self._watch

    def _outside(self, values: Floats) -> NDArray[np.bool_]:
        _, _, low, high = self._watched()
        return (values < low) | (values > high)

    def _topology(self) -> Topology:
        if self._present is None:
            self._present = self._topologies(frozenset(self._on.items()))
        return self._present

    def _steady_values(self, times_s: Floats, columns: Floats) -> Floats:
        omegas, phasors = self._steady
        angles = np.outer(times_s, omegas)
        values: Floats = np.cos(angles) @ (phasors.real @ columns) - np.sin(angles) @ (phasors.imag @ columns)
        for constant in self._circuit.constants:
            values += columns[constant.index]
        return values


def _discretise(
    circuit: Circuit,
    names: tuple[str, ...],
    storage: csc_array,
    tick_s: float,
    on: frozenset[tuple[Switch, float]],
) -> Topology:
    levels = dict(sorted(on, key=repr))  # the order of a set would make the rounding differ from run to run
    return Topology(storage, circuit.system_matrix(levels), circuit.output_matrix(names, levels).T, tick_s)


def _steady_phasors(
    circuit: Circuit, storage: csc_array, system: Floats
) -> tuple[Floats, NDArray[np.complex128]]:
    """Each source's frequency in rad/s, and a row of every state's peak phasor at that frequency."""
    driven = np.ones(circuit.size, dtype=bool)
    for given in [*circuit.constants, *(pair for pair, _ in circuit.oscillators)]:
        driven[given.index] = False
    storage, own = storage[driven][:, driven], csc_array(system)[driven][:, driven]
    phasors = np.zeros((len(circuit.oscillators), circuit.size), dtype=np.complex128)
    for row, (pair, omega) in zip(phasors, circuit.oscillators, strict=True):
        row[pair.index] = -1j, 1
        row[driven] = spsolve(1j * omega * storage - own, (system[:, pair.index] @ row[pair.index])[driven])
    return np.array([omega for _, omega in circuit.oscillators]), phasors
