"""A switched linear circuit in state space: E·z' = M·z and y = H·z.

The state z holds node voltages (every node has capacitance), inductor currents, and whatever else
follows a linear law: source oscillators, filters, constants. A switch adds terms to M or H, times
its level: 1 is on, 0 is off, and the levels between let a resistance or a coil vary.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Switch = Hashable
"""Names a switch. None stands for "always"."""


@dataclass(frozen=True, slots=True, eq=False)
class Signal:
    """One or more voltages or currents, each a weighted sum of states: weights @ z[index]."""

    index: NDArray[np.intp]
    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, row: int) -> "Signal":
        return Signal(self.index, self.weights[row, None])

    def __add__(self, other: "Signal") -> "Signal":
        return Signal(
            np.concatenate([self.index, other.index]), np.concatenate([self.weights, other.weights], axis=1)
        )

    def __sub__(self, other: "Signal") -> "Signal":
        return self + Signal(other.index, -other.weights)

    def times(self, factor: ArrayLike) -> "Signal":
        """Multiplied by a number, or from the left by a matrix."""
        return Signal(self.index, np.dot(np.asarray(factor, dtype=np.float64), self.weights))

    def dense(self, size: int) -> Floats:
        return np.array([np.bincount(self.index, row, size) for row in self.weights], dtype=np.float64)


_Term = tuple[Signal, Signal]
"""Stands for the matrix leftᵀ·right."""
_Entries = tuple[NDArray[np.intp], Floats]
"""Places in a flattened matrix, and what is added at each."""


class Circuit:
    """Collects the branches. Its matrices are asked for once it is complete."""

    def __init__(self) -> None:
        self._is_node: list[bool] = []
        self._storage: list[_Term] = []
        self._terms: defaultdict[Switch, list[_Term]] = defaultdict(list)
        self._outputs: defaultdict[Switch, list[tuple[str, Signal]]] = defaultdict(list)
        self._entries: dict[Switch, _Entries] = {}
        self.oscillators: list[tuple[Signal, float]] = []
        """The sine and cosine of each source frequency, with that frequency in rad/s."""
        self.constants: list[Signal] = []

    @property
    def size(self) -> int:
        return len(self._is_node)

    def nodes(self, count: int, farad: ArrayLike = 0) -> Signal:
        """Voltages to earth of new nodes. Each must be given some capacitance, here or later."""
        voltage = self._allocate(count, is_node=True)
        self.capacitor(voltage, farad)
        return voltage

    def states(self, count: int, inertia: ArrayLike = 1) -> Signal:
        """New states x that obey inertia·x' = whatever drives them."""
        states = self._allocate(count, is_node=False)
        self._storage.append((states, states.times(inertia)))
        return states

    def constant(self) -> Signal:
        """A state that starts at 1 and keeps whatever value it is set to."""
        self.constants.append(self.states(1))
        return self.constants[-1]

    def oscillator(self, omega: float) -> Signal:
        """sin(ωt) and cos(ωt)."""
        pair = self.states(2)
        self.drive(pair, pair.times([[0, omega], [-omega, 0]]))
        self.oscillators.append((pair, omega))
        return pair

    def drive(self, states: Signal, by: Signal, when: Switch = None) -> None:
        self._terms[when].append((states, by))

    def draw(self, across: Signal, current: Signal, when: Switch = None) -> None:
        """Let `current` flow through the branch whose voltage is `across`."""
        is_node = [self._is_node[index] for index in across.index.tolist()]
        self._terms[when].append((Signal(across.index, -across.weights * is_node), current))

    def capacitor(self, across: Signal, farad: ArrayLike) -> None:
        self._storage.append((across, across.times(farad)))

    def resistor(self, across: Signal, siemens: ArrayLike, when: Switch = None) -> Signal:
        """Adds a conductance and returns its current."""
        current = across.times(siemens)
        self.draw(across, current, when)
        return current

    def inductor(self, across: Signal, ohm: ArrayLike, henry: ArrayLike, when: Switch = None) -> Signal:
        """Adds a series R-L branch and returns its current. A switch scales the voltage that drives it."""
        current = self.states(len(across), henry)
        self.drive(current, across, when)
        self.drive(current, current.times(np.negative(ohm)))
        self.draw(across, current)
        return current

    def output(self, name: str, signal: Signal, when: Switch = None) -> None:
        """Adds `signal` to the named output."""
        self._outputs[when].append((name, signal))

    def storage_matrix(self) -> Floats:
        """E."""
        return self._assemble([self._flatten(self._storage)])

    def system_matrix(self, levels: Mapping[Switch, float]) -> Floats:
        """M."""
        parts = []
        for switch, level in {None: 1, **levels}.items():
            if switch in self._terms:
                if switch not in self._entries:
                    self._entries[switch] = self._flatten(self._terms[switch])
                places, values = self._entries[switch]
                parts.append((places, values * level))
        return self._assemble(parts)

    def output_matrix(self, names: tuple[str, ...], levels: Mapping[Switch, float]) -> Floats:
        """H."""
        matrix = np.zeros((len(names), self.size))
        for switch, level in {None: 1, **levels}.items():
            for name, signal in self._outputs.get(switch, ()):
                if name in names:
                    matrix[names.index(name)] += np.bincount(
                        signal.index, level * signal.weights[0], self.size
                    )
        return matrix

    def _allocate(self, count: int, is_node: bool) -> Signal:
        self._is_node += [is_node] * count
        return Signal(np.arange(self.size - count, self.size), np.eye(count))

    def _flatten(self, terms: list[_Term]) -> _Entries:
        size = self.size
        places = [left.index[:, None] * size + right.index for left, right in terms]
        values = [left.weights.T.dot(right.weights) for left, right in terms]
        return np.concatenate(places, axis=None), np.concatenate(values, axis=None)

    def _assemble(self, parts: Iterable[_Entries]) -> Floats:
        places, values = map(np.concatenate, zip(*parts, strict=True))
        return np.asarray(np.bincount(places, values, self.size**2), np.float64).reshape(self.size, self.size)
