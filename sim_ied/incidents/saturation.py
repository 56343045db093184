"""Primary plant whose iron saturates: VTs, and a transformer that is switched in. Both curves have two slopes."""

import math
from collections.abc import Iterator
from functools import partial

from sim_ied.engine.circuit import Circuit, Signal, Switch
from sim_ied.engine.solver import Process, Solver, Starter, Wait
from sim_ied.incidents.tables import TransformerInrush
from sim_ied.network.builder import NetworkCircuit, Section

# A cast-resin VT at 10 kV; impedances go with the square of the rated voltage.
_VT_WINDING_OHM, _VT_CORE_OHM, _VT_MAGNETISING_OHM, _VT_SATURATED_OHM = 800, 1e7, 2e6, 8000
# A distribution transformer, per unit.
_KNEE, _SATURATED, _WINDING = 1.15, 0.15, 0.01
_REMANENCE = (1, -0.5, -0.5)


def add_saturable_vts(network: NetworkCircuit, section: Section) -> Iterator[Starter]:
    """Three earthed magnetising branches: the seat of ferroresonance."""
    bus, circuit = section.bus, network.circuit
    if bus.vt.knee_percent is None:
        return
    scale = (bus.rated_kv / 10) ** 2
    knee = math.sqrt(2) * bus.phase_v * bus.vt.knee_percent / 100
    circuit.resistor(section.voltages, 1 / (_VT_CORE_OHM * scale))
    for phase in range(3):
        limb = _Limb(network, section.voltages[phase], _VT_WINDING_OHM * scale, None)
        limb.magnetise(limb.flux.times(1 / (_VT_MAGNETISING_OHM * scale)), None)
        yield limb.saturating(("saturated", bus.name, phase), knee, _VT_SATURATED_OHM * scale)


def add_inrush(network: NetworkCircuit, event: TransformerInrush, switch: Switch) -> Iterator[Starter]:
    """A delta winding at a feeder's end. Closing `switch` energises it."""
    voltages, rated_kv = network.voltages_at(event.feeder), network.scenario.bus_at(event.feeder).rated_kv
    peak, base_ohm = math.sqrt(2) * rated_kv * 1e3, 3 * rated_kv**2 * 1e3 / event.kva
    for k, share in enumerate(_REMANENCE):
        limb = _Limb(network, voltages[k] - voltages[(k + 1) % 3], _WINDING * base_ohm, switch)
        remanence = share * peak * event.remanence_percent / 100
        yield limb.saturating((switch, k), _KNEE * peak, _SATURATED * base_ohm, remanence)


class _Limb:
    """A winding and its core. The flux is counted as the peak voltage that gives it at rated frequency."""

    def __init__(
        self, network: NetworkCircuit, voltage: Signal, winding_ohm: float, energised: Switch
    ) -> None:
        self._circuit: Circuit = network.circuit
        self._voltage, self._winding_ohm = voltage, winding_ohm
        self.flux = self._circuit.states(1, 1 / network.omega)
        self._circuit.drive(self.flux, voltage, energised)

    def magnetise(self, current: Signal, when: Switch) -> None:
        self._circuit.draw(self._voltage, current, when)
        self._circuit.drive(self.flux, current.times(-self._winding_ohm), when)

    def saturating(self, switch: Switch, knee: float, saturated_ohm: float, remanence: float = 0) -> Starter:
        one = self._circuit.constant()
        for sign in (1, -1):
            self.magnetise((self.flux - one.times(sign * knee)).times(1 / saturated_ohm), (switch, sign))
        return partial(self._saturate, switch, knee, remanence)

    def _saturate(self, switch: Switch, knee: float, remanence: float, solver: Solver) -> Process:
        solver.set(self.flux, solver.value(self.flux) + remanence)
        while True:
            yield Wait(signal=self.flux, low=-knee, high=knee)
            sign = 1 if solver.value(self.flux) > 0 else -1
            solver.turn((switch, sign), True)
            yield Wait(signal=self.flux.times(sign), low=knee)
            solver.turn((switch, sign), False)
