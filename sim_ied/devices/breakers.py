"""Breakers: they take time, move pole by pole, interrupt only at a current zero, and may reclose."""

from collections import Counter, defaultdict
from collections.abc import Callable

from sim_ied.engine.circuit import Signal, Switch
from sim_ied.engine.solver import Process, Solver, Starter, Wait
from sim_ied.network.builder import NetworkCircuit
from sim_ied.truth import Happening, Kind, Truth

# A current with no natural zero (the coil's direct current, a dead bus) is forced to one by the arc voltage.
_LONGEST_ARC_S = 0.04


def current_zero(solver: Solver, current: Signal) -> Wait:
    until_s = solver.time_s + _LONGEST_ARC_S
    return Wait(until_s, current, low=0) if solver.value(current) > 0 else Wait(until_s, current, high=0)


class Breakers:
    """Carries out open and close commands on the circuit, and notes them in the truth."""

    def __init__(self, network: NetworkCircuit, solver: Solver, truth: Truth) -> None:
        self._poles, self._solver, self._truth = network.poles, solver, truth
        self._data = network.scenario.breakers
        self._wanted = dict(truth.closed)
        self._moving: set[str] = set()
        self.reports: list[tuple[float, str, bool]] = []
        """Changes of the auxiliary contacts not yet sampled: time, breaker, closed."""
        self.on_opening: defaultdict[str, list[Callable[[], None]]] = defaultdict(list)
        """Called once, when the named breaker next opens."""
        self.after_each_opening: list[Starter] = []
        """Started whenever any breaker has opened."""
        self._shots: Counter[str] = Counter()
        self._closed_s: dict[str, float] = {}
        self._reclose_at_s: dict[str, float] = {}

    @property
    def moving(self) -> bool:
        """One is on its way, or waits for its bay to reclose it."""
        return bool(self._moving or self._reclose_at_s)

    def command(self, name: str, close: bool, at_s: float, outside: bool) -> None:
        """A command that repeats the last one does nothing; a contrary one waits for the stroke to end."""
        if self._wanted[name] == close:
            return
        self._wanted[name] = close
        self._reclose_at_s.pop(name, None)
        self._note(at_s, "close_command" if close else "open_command", name)
        if self._data[name].stuck:
            self._note(at_s, "breaker_stuck", name)
        elif name not in self._moving:
            self._moving.add(name)
            self._solver.start(self._stroke(name, close, at_s, outside))

    def _stroke(self, name: str, close: bool, at_s: float, outside: bool) -> Process:
        data = self._data[name]
        yield Wait(at_s + (data.closing_s if close else data.opening_s))
        for pole, scatter_s in enumerate(data.pole_scatter_s):
            self._solver.start(self._move_pole(name, pole, close, self._solver.time_s + scatter_s, outside))

    def _move_pole(self, name: str, pole: int, close: bool, at_s: float, outside: bool) -> Process:
        switch: Switch = (name, pole)
        yield Wait(at_s)
        if not close:
            yield current_zero(self._solver, self._poles[switch])
        self._solver.turn(switch, close)
        if all(self._solver.is_on((name, other)) == close for other in range(3)):
            self._arrive(name, close, outside)

    def _arrive(self, name: str, closed: bool, outside: bool) -> None:
        now, truth = self._solver.time_s, self._truth
        truth.closed[name] = closed
        self._note(now, "closed" if closed else "opened", name)
        self.reports.append((now + self._data[name].contact_lag_s, name, closed))
        if closed:
            self._closed_s[name] = now
        else:
            if outside and name not in truth.opened:
                truth.opened.append(name)
            for callback in self.on_opening.pop(name, ()):
                callback()
            for starter in self.after_each_opening:
                self._solver.start(starter(self._solver))
        if self._wanted[name] != closed:
            self._solver.start(self._stroke(name, not closed, now, outside=True))
            return
        self._moving.remove(name)
        if outside and not closed:
            self._solver.start(self._reclose(name))

    def _reclose(self, name: str) -> Process:
        """The bay's own recloser, after a trip."""
        data, now = self._data[name], self._solver.time_s
        if now - self._closed_s.get(name, now) >= data.reclaim_s:
            self._shots[name] = 0
        if self._shots[name] >= len(data.recloses_after_s):
            return
        self._reclose_at_s[name] = at_s = now + data.recloses_after_s[self._shots[name]]
        self._shots[name] += 1
        yield Wait(at_s)
        if self._reclose_at_s.get(name) == at_s:
            self.command(name, True, at_s, outside=False)

    def _note(self, time_s: float, kind: Kind, name: str) -> None:
        self._truth.timeline.append(Happening(time_s, kind, name))
