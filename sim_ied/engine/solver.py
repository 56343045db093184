"""Solves a switched linear circuit exactly between switchings.

With the sources among the states, z(t + h) = exp(A·h)·z(t) for each set of closed switches. That
neither rings nor damps, however stiff the circuit. Squaring the matrix gives a ladder of longer
strides: the long ones fill many steps at once, the short ones find a switching instant by bisection.

What switches is written as processes: generators that yield what they wait for.
"""

import math
from collections.abc import Generator, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import expm

from sim_ied.engine.circuit import Circuit, Floats, Signal, Switch

_STEP_LEVEL = 5
_STEP = 1 << _STEP_LEVEL  # ticks in a step; switching instants are found to one tick
_LEAST_STEP_HZ = 4000  # watched signals are looked at this often, whatever the sample rate
_LEAP_LEVEL = _STEP_LEVEL + 4
_LEAP = 1 << _LEAP_LEVEL - _STEP_LEVEL  # while nothing is watched, only one step in this many needs states
_RUN = 31  # steps or leaps solved at once; those beyond a switching are wasted
_CACHE_BYTES = 300e6


@dataclass(frozen=True, slots=True)
class Wait:
    """Until this time, or until `signal` leaves the band from `low` to `high`."""

    until_s: float = math.inf
    signal: Signal | None = None
    low: float = -math.inf
    high: float = math.inf


Process = Generator[Wait, None, None]


@dataclass(frozen=True, slots=True, eq=False)
class _Waiting:
    process: Process
    due: float
    wait: Wait


class _Topology:
    """The circuit with one set of switches closed."""

    def __init__(self, a: Floats, outputs: Floats, tick_s: float) -> None:
        self.outputs = outputs
        self._ladder: list[Floats] = [_flushed(np.ascontiguousarray(expm(a * tick_s).T))]

    def stride(self, level: int) -> Floats:
        """Takes a row of states 2**level ticks on."""
        while level >= len(self._ladder):
            self._ladder.append(_flushed(self._ladder[-1] @ self._ladder[-1]))
        return self._ladder[level]

    def after(self, z: Floats, ticks: int) -> Floats:
        for level in range(ticks.bit_length()):
            if ticks >> level & 1:
                z = z @ self.stride(level)
        return z

    def walk(self, z: Floats, count: int, level: int) -> Floats:
        """`z`, then the states after each of `count` strides."""
        rows = np.empty((count + 1, len(z)))
        rows[0] = z
        for doubling in range(count.bit_length()):
            done = 1 << doubling
            more = min(done, count + 1 - done)
            np.matmul(rows[:more], self.stride(level + doubling), out=rows[done : done + more])
        return rows

    @cached_property
    def leap_outputs(self) -> Floats:
        """Gives the outputs at every step of a leap, side by side, from the state before it."""
        parts = [self.outputs]
        for _ in range(_LEAP):
            parts.append(self.stride(_STEP_LEVEL) @ parts[-1])
        return np.hstack(parts[1:])


def _flushed(matrix: Floats) -> Floats:
    """Without the entries that would underflow in a product, which slows the processor severalfold."""
    matrix[abs(matrix) < 1e-60] = 0
    return matrix


class Solver:
    """Starts in the steady state with the switches `on`, one sample before time 0."""

    def __init__(self, circuit: Circuit, outputs: tuple[str, ...], rate_hz: float, on: Iterable[Switch]):
        self._circuit, self._names = circuit, outputs
        self._steps_per_sample = math.ceil(_LEAST_STEP_HZ / rate_hz)
        self._tick_hz = rate_hz * self._steps_per_sample * _STEP
        self._tick = -self._steps_per_sample * _STEP
        self._on = frozenset(on)
        self._inverse_storage = np.linalg.inv(circuit.storage_matrix())
        self._fixed = circuit.system_matrix([None])
        self._fixed_outputs = circuit.output_matrix(outputs, [None])
        ladder_bytes = 8 * circuit.size**2 * (_LEAP_LEVEL + _RUN.bit_length())
        self._topology = lru_cache(max(4, int(_CACHE_BYTES / ladder_bytes)))(self._discretise)
        self._waiting: list[_Waiting] = []
        self._watch: tuple[list[_Waiting], Floats, Floats, Floats] | None = None
        self._rows: list[Floats] = []
        self._z = self._steady_state()

    @property
    def time_s(self) -> float:
        return self._tick / self._tick_hz

    def value(self, signal: Signal) -> float:
        return float(signal.weights[0] @ self._z[signal.index])

    def set(self, constant: Signal, value: float) -> None:
        self._z[constant.index] = value

    def is_on(self, switch: Switch) -> bool:
        return switch in self._on

    def turn(self, switch: Switch, on: bool) -> None:
        self._on = self._on | {switch} if on else self._on - {switch}

    def start(self, process: Process) -> None:
        """Runs a process up to its next wait."""
        if wait := next(process, None):
            due = wait.until_s if math.isinf(wait.until_s) else round(wait.until_s * self._tick_hz)
            self._waiting.append(_Waiting(process, due, wait))
        self._watch = None

    def advance(self, samples: int) -> Floats:
        """The outputs at the next `samples` sampling instants, one a row."""
        end = self._tick + samples * self._steps_per_sample * _STEP
        self._rows = [np.empty((0, len(self._names)))]
        while self._tick < end:
            due = min((waiting.due for waiting in self._waiting), default=math.inf)
            if due <= self._tick:
                self._resume([waiting for waiting in self._waiting if waiting.due <= self._tick])
                continue
            span = int(min(due, end)) - self._tick
            if span < _STEP or self._tick % _STEP:
                self._part_step(min(span, _STEP - self._tick % _STEP))
            elif self._watched()[0]:
                self._steps(span // _STEP)
            else:
                self._leaps(span // _STEP)
        return np.concatenate(self._rows)[self._steps_per_sample - 1 :: self._steps_per_sample]

    def _leaps(self, count: int) -> None:
        topology = self._topology(self._on)
        leaps = min(-(-count // _LEAP), _RUN)
        count = min(count, leaps * _LEAP)
        states = topology.walk(self._z, leaps - 1, _LEAP_LEVEL)
        self._rows.append((states @ topology.leap_outputs).reshape(leaps * _LEAP, len(self._names))[:count])
        self._z = topology.after(states[-1], (count - (leaps - 1) * _LEAP) * _STEP)
        self._tick += count * _STEP

    def _steps(self, count: int) -> None:
        topology = self._topology(self._on)
        states = topology.walk(self._z, min(count, _RUN), _STEP_LEVEL)[1:]
        left = np.flatnonzero(self._outside(states).any(axis=1))
        if len(left):
            states = states[: left[0]]
        if len(states):
            self._rows.append(states @ topology.outputs)
            self._z, self._tick = states[-1], self._tick + len(states) * _STEP
        if len(left):
            self._find_crossing(_STEP)

    def _part_step(self, span: int) -> None:
        z = self._topology(self._on).after(self._z, span)
        if self._outside(z).any():
            self._find_crossing(span)
        else:
            self._move(z, span)

    def _find_crossing(self, span: int) -> None:
        """Goes to the tick, at most `span` ahead, at which a watched signal has left its band."""
        topology = self._topology(self._on)
        for level in reversed(range(_STEP_LEVEL)):
            if (ticks := 1 << level) < span:
                z = self._z @ topology.stride(level)
                if self._outside(z).any():
                    span = ticks
                else:
                    self._move(z, ticks)
                    span -= ticks
        self._move(self._z @ topology.stride(0), 1)
        watchers = self._watched()[0]
        self._resume([watchers[index] for index in np.flatnonzero(self._outside(self._z))])

    def _move(self, z: Floats, ticks: int) -> None:
        self._z, self._tick = z, self._tick + ticks
        if self._tick % _STEP == 0:
            self._rows.append(z[None] @ self._topology(self._on).outputs)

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

    def _outside(self, states: Floats) -> np.typing.NDArray[np.bool_]:
        _, columns, low, high = self._watched()
        values = states @ columns
        return (values < low) | (values > high)

    def _a(self, on: frozenset[Switch]) -> Floats:
        # Sorted, because the order of a set would make the rounding differ from run to run.
        return self._inverse_storage @ (self._fixed + self._circuit.system_matrix(sorted(on, key=repr)))

    def _discretise(self, on: frozenset[Switch]) -> _Topology:
        outputs = self._fixed_outputs + self._circuit.output_matrix(self._names, sorted(on, key=repr))
        return _Topology(self._a(on), outputs.T, 1 / self._tick_hz)

    def _steady_state(self) -> Floats:
        circuit, a = self._circuit, self._a(self._on)
        z = np.zeros(circuit.size)
        driven = np.ones(circuit.size, dtype=bool)
        for given in [*circuit.constants, *(pair for pair, _ in circuit.oscillators)]:
            driven[given.index] = False
        for constant in circuit.constants:
            z[constant.index] = 1
        for pair, omega in circuit.oscillators:
            source = np.array([-1j, 1]) * np.exp(1j * omega * self.time_s)
            system = 1j * omega * np.eye(driven.sum()) - a[driven][:, driven]
            z[driven] += np.linalg.solve(system, a[driven][:, pair.index] @ source).real
            z[pair.index] = source.real
        return z
