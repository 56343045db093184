"""The worst selector there could be, to show what the trip permit refuses. The service cannot import this."""

from contextlib import AbstractContextManager
from unittest.mock import patch

import numpy as np

from relay.core import registry
from relay.core.plugin import Finding, Network, Stage, Verdict, View
from sim_ied.scenario import Scenario

NAME = "accuser"
_CLAIMED_OHM = 10
_CLAIMED_LOSS = 0.5  # the conductance that it offers, of the susceptance


def accusing(scenario: Scenario) -> AbstractContextManager[object]:
    """While this holds, every selector's name stands for one that accuses this scenario's healthy feeders."""
    lasting = [fault.feeder for fault in scenario.fault if fault.feeder and fault.lasting]
    faulty = {name for feeder in lasting for name in scenario.ring_of(feeder)}
    network_s = sum(bus.capacitive_a(scenario.frequency_hz) / bus.phase_v for bus in scenario.bus)

    class Accuser:
        """Says from a disturbance's first step that a solid fault flows in each feeder without a lasting one."""

        stage: Stage = "continuous"

        def __init__(self, network: Network) -> None:
            self._healthy = [i for i, name in enumerate(network.feeders) if name not in faulty]
            self._feeders = len(network.feeders)
            self._inception: int | None = None

        def select(self, view: View) -> Verdict:
            if self._inception is None:
                onset = len(view.u0) if view.trigger is None else view.trigger
                self._inception = view.end - len(view.u0) + onset
            findings = tuple(
                Finding(feeder, "A", _CLAIMED_OHM, flowing=True, inception=self._inception)
                for feeder in self._healthy
            )
            # Beside the whole network's admittance, a healthy feeder's own current looks like a source.
            admittances = np.full(self._feeders, network_s * complex(_CLAIMED_LOSS, 1))
            return Verdict(findings, "it is told that these are healthy", admittances=admittances)

    return patch.multiple(registry, selector=lambda _: Accuser, unknown_plugins=lambda _: [])
