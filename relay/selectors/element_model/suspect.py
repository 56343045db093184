"""One column of a scene, as the elements read it."""

import math
from functools import cached_property

import numpy as np

from relay.core.block import Flags
from relay.core.measuring.check import percent
from relay.core.measuring.harmonics import WINDOW_CYCLES
from relay.core.measuring.source import (
    RECENT_CYCLES,
    YOUNGEST_CYCLES,
    Guess,
    Source,
    fit_source,
)
from relay.core.measuring.unbalance import FittedSource
from relay.selectors.element_model.feeder import Feeder
from relay.selectors.element_model.scene import Scene


class Suspect:
    """A feeder, or the bus, with what is remembered of it."""

    def __init__(self, scene: Scene, k: int, feeder: Feeder) -> None:
        self.scene, self.k, self.feeder = scene, k, feeder
        self.on_bus = k == scene.bus
        self.age = scene.change.cycles_since(feeder.onset)
        """Cycles since its onset; infinite if that is not known."""
        self.suspect_cycles = min(self.age, scene.change.cycles_since(feeder.since))
        self.excess_a, self.feeding_a = float(scene.excess_a[k]), float(scene.feeding_a[k])
        self.current_a, self.given_a = float(scene.long.current_a[k]), float(scene.given_a[k])
        self.unexplained_percent = percent(self.excess_a, self.current_a)
        self.has_phases = scene.view.phases is not None
        self.resonant = scene.network.earthing == "resonant"

    @property
    def others(self) -> Flags:
        return np.asarray(np.arange(self.scene.bus + 1) != self.k)

    @cached_property
    def source(self) -> Source:
        if self.age < YOUNGEST_CYCLES:
            return Source()
        return self._source(seen=True) if self.age < RECENT_CYCLES else self.steady_source

    @cached_property
    def steady_source(self) -> Source:
        """Of the last two cycles, whenever it began."""
        return self._source(seen=False)

    def _source(self, seen: bool) -> Source:
        scene, own_s = self.scene, self._own_s()
        unbased = not (self.on_bus or scene.change.based[self.k])
        guess = Guess(
            susceptance_s=own_s,
            spread_s=float(scene.long.parts[:-1, 0].sum()) if self.on_bus else own_s,
            builds_up=self.resonant and seen,
            has_coil=self.on_bus or (seen and self.feeder.onset != scene.change.onset),
            has_source=seen and (unbased or self.feeder.unbalanced_at is not None),
        )
        return fit_source(scene.change, scene.currents[:, self.k], self.age if seen else math.inf, guess)

    @property
    def fitted(self) -> FittedSource:
        scene = self.scene
        spectrum = scene.spectrum if self.age > WINDOW_CYCLES else None
        return FittedSource(scene.network, scene.change, spectrum, self.k, self.source, self.age, scene.view)

    @property
    def source_a(self) -> float:
        """At the full phase voltage."""
        return abs(self.source.admittance) * self.scene.network.phase_v

    @property
    def alone_cycles(self) -> float:
        """Since another feeder's fault last showed."""
        others = (other for k, other in enumerate(self.scene.feeders) if other.had_fault and k != self.k)
        return self.scene.change.cycles_since(max((other.shown_at for other in others), default=None))

    @property
    def closed_cycles(self) -> float:
        closed_for = self.scene.view.closed_for
        return (
            math.inf if self.on_bus or closed_for is None else closed_for[self.k] / self.scene.change.period
        )

    def _own_s(self) -> float:
        """As an earlier fault showed it, or the settings give it. Otherwise it is taken to be like the others'."""
        scene, network, known = self.scene, self.scene.network, self.scene.view.admittances
        if not self.on_bus and known is not None and known[self.k].imag * self.feeder.polarity > 0:
            return abs(float(known[self.k].imag))
        susceptances_s = scene.long.parts[:, 0] * self.others * scene.usable
        if network.capacitive_a and network.earthing == "isolated":
            return max(0, network.capacitive_a / network.phase_v - float(susceptances_s.sum()))
        return float(susceptances_s[:-1].sum() / max(1, np.count_nonzero(scene.view.usable) - 1))
