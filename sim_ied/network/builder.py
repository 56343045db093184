"""Builds the three-phase circuit of a scenario's plant."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from sim_ied.devices import channels
from sim_ied.devices.transducers import Transducers
from sim_ied.engine.circuit import Circuit, Floats, Signal, Switch
from sim_ied.network.plant import Line, PlantBus, PlantFeeder
from sim_ied.scenario import Scenario

ZERO_SEQUENCE: Floats = np.full((3, 3), 1 / 3)
UNEARTHED: Floats = np.eye(3) - ZERO_SEQUENCE
STRAY_F = 2e-9
CLARKE = np.array([[2, -1, -1], [0, math.sqrt(3), -math.sqrt(3)]]) / math.sqrt(6)
_CONTACT_OHM = 0.02
_SOURCE_X_OVER_R = 12
# A resistor across each series inductance stands for skin effect and earth losses: Q is this over f.
_LOSS_CORNER_HZ = 25_000
_NEAREST_NODES_KM = 0.005
_FEEDER_COIL_LOSS = 0.02  # its resistance, of its reactance
_MEAN = np.full((1, 3), 1 / 3)  # what an earthing transformer makes of three phase voltages


@dataclass(frozen=True, slots=True)
class Section:
    """What faults and events need of a bus section's circuit."""

    bus: PlantBus
    voltages: Signal
    neutral: Signal
    """The voltage across the coil or resistor."""
    emf: Signal
    """The fundamental of the source voltages."""
    supply: Signal
    """Voltage across the source impedance."""
    supply_current: Signal
    supply_damping_s: float
    coil_current: Signal | None
    measured: tuple[Signal, ...]
    """The VTs' secondary voltages."""


class NetworkCircuit:
    """A scenario's plant as a circuit.

    The switch (breaker name or broken conductor, 0 to 2) is a pole, ("coil", bus name) the station's coil and
    ("damping", bus name) its resistor.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.circuit = Circuit()
        self.omega = math.tau * scenario.frequency_hz
        self.poles: dict[Switch, Signal] = {}
        """The current of each pole while it is closed."""
        self.levels: dict[Switch, float] = {}
        """The switches that are on at the start."""
        self.sources: list[tuple[Signal, int]] = []
        """Each oscillator of the supply, and the harmonic that it belongs to."""
        self.sections: dict[str, Section] = {}
        self._nodes: dict[str, dict[float, Signal]] = {}
        self._load_sides: dict[tuple[str, float], Signal] = {}
        self._transducers = Transducers(self.circuit, scenario.rate_hz, scenario.frequency_hz)
        self._fundamental = self._three_phase(1)
        self._distortion = [
            self._three_phase(n).times(p / 100) for n, p in scenario.harmonics_percent.items()
        ]
        if flicker := scenario.flicker:  # a swinging amplitude is two sidebands
            sidebands = (self._three_phase(1, side * flicker.frequency_hz) for side in (1, -1))
            self._distortion += [wave.times(flicker.percent / 200) for wave in sidebands]
        for bus in scenario.bus:
            self.sections[bus.name] = self._section(bus)
        for coupler in scenario.coupler:
            one, other = (self.sections[name].voltages for name in coupler.buses)
            self.breaker(coupler.name, one - other, coupler.breaker.closed)
        for ring in scenario.ring:
            one, other = map(self.voltages_at, ring.feeders)
            self.circuit.resistor(one - other, 1 / _CONTACT_OHM)

    def voltages_at(self, feeder: str, distance_km: float | None = None, load_side: bool = False) -> Signal:
        """The phase voltages at a fault's place on a feeder; by default at its end."""
        nodes = self._nodes[feeder]
        km = max(nodes) if distance_km is None else _nearest(list(nodes), distance_km)
        return self._load_sides.get((feeder, km), nodes[km]) if load_side else nodes[km]

    def breaker(self, name: Switch, across: Signal, closed: bool) -> None:
        for pole in range(3):
            if closed:
                self.levels[name, pole] = 1
            self.poles[name, pole] = self.circuit.resistor(across[pole], 1 / _CONTACT_OHM, (name, pole))

    def _three_phase(self, order: int, offset_hz: float = 0) -> Signal:
        lag = order * math.tau / 3 * np.arange(3)
        pair = self.circuit.oscillator(math.tau * (order * self.scenario.actual_hz + offset_hz))
        self.sources.append((pair, order))
        return pair.times(np.column_stack([np.cos(lag), -np.sin(lag)]))

    def _section(self, bus: PlantBus) -> Section:
        circuit = self.circuit
        voltages = circuit.nodes(3, bus.capacitance_uf * 1e-6)
        terminals, neutral = circuit.nodes(3, STRAY_F / 2), circuit.nodes(1, STRAY_F / 2)
        peak = math.sqrt(2) * bus.phase_v * bus.voltage_percent / 100
        emf = self._fundamental.times(peak)
        supply = neutral.times(np.ones((3, 1))) + emf - terminals
        for wave in self._distortion:
            supply += wave.times(peak)
        ohm = bus.rated_kv**2 / bus.short_circuit_mva
        current = circuit.inductor(supply, ohm / _SOURCE_X_OVER_R, ohm / self.omega)
        damping = self.scenario.frequency_hz / (_LOSS_CORNER_HZ * ohm)
        circuit.resistor(supply, damping)
        self.breaker(bus.name, terminals - voltages, bus.incomer.closed)
        for feeder in bus.feeder:
            self._feeder(bus, feeder, voltages)
        if bus.coil_bay:
            neutral = self.voltages_at(bus.coil_bay).times(_MEAN)
        coil = self._earthing(bus, neutral)
        return Section(bus, voltages, neutral, emf, supply, current, damping, coil, self._vts(bus, voltages))

    def _earthing(self, bus: PlantBus, neutral: Signal) -> Signal | None:
        if bus.earthing == "resistor":
            self.circuit.resistor(neutral, 1 / bus.resistor_ohm)
        if bus.earthing != "resonant":
            return None
        susceptance = bus.capacitive_a(self.scenario.frequency_hz) / bus.phase_v
        self.circuit.resistor(neutral, susceptance * bus.damping_percent / 100, ("damping", bus.name))
        ohm = bus.phase_v / bus.station_coil_a(self.scenario.frequency_hz)
        current = self.circuit.inductor(
            neutral, ohm * bus.coil_loss_percent / 100, ohm / self.omega, ("coil", bus.name)
        )
        self.levels["damping", bus.name] = 1
        self.levels["coil", bus.name] = bus.follow_up.standing_percent / 100 if bus.follow_up else 1
        return current

    def _vts(self, bus: PlantBus, voltages: Signal) -> tuple[Signal, ...]:
        measured = tuple(
            self._transducers.voltage(voltages[k], bus.vt.ratio_error_percent[k], bus.vt.angle_error_deg[k])
            for k in range(3)
        )
        for name, signal in zip(channels.phase_voltages(self.scenario, bus), measured, strict=True):
            self.circuit.output(name, signal)
            self.circuit.output(channels.residual_voltage(self.scenario, bus), signal)
        return measured

    def _feeder(self, bus: PlantBus, feeder: PlantFeeder, busbar: Signal) -> None:
        node = self.circuit.nodes(3)
        self.breaker(feeder.name, busbar - node, feeder.breaker.closed)
        self._feeder_cts(feeder)
        cuts = self._cuts(feeder)
        ends = list(accumulate(line.length_km for line in feeder.line))
        nodes = self._nodes[feeder.name] = {0.0: node}
        for start, end in pairwise(cuts):
            for ct in feeder.phase_ct:
                if _nearest(cuts[:-1], ct.distance_km) == start:
                    node = self._phase_ct(channels.phase_currents(feeder, ct), node)
                    nodes[start] = node  # a fault at a CT's own place lies beyond it
            for name, km, closed in self._gaps(feeder):
                if _nearest(cuts[:-1], km) == start:
                    beyond = self._load_sides[feeder.name, start] = self.circuit.nodes(3, STRAY_F / 20)
                    self.breaker(name, node - beyond, closed)
                    node = beyond
            line = feeder.line[int(np.searchsorted(ends, (start + end) / 2))]
            node = nodes[end] = self._pi_section(feeder, line, end - start, node)
        if feeder.load_kw:
            ohm = bus.rated_kv**2 * 1e3 / feeder.load_kw * feeder.power_factor**2
            henry = ohm * math.tan(math.acos(feeder.power_factor)) / self.omega
            across = node.times(CLARKE) if feeder.load_connection == "delta" else node
            self.circuit.inductor(across, ohm, henry)
        if feeder.coil_a:
            ohm = bus.phase_v / feeder.coil_a
            self.circuit.inductor(node.times(_MEAN), ohm * _FEEDER_COIL_LOSS, ohm / self.omega)

    def _gaps(self, feeder: PlantFeeder) -> list[tuple[Switch, float, bool]]:
        """Where the line can part: the switch, its distance, and whether it is closed at the start."""
        gaps: list[tuple[Switch, float, bool]] = [
            (s.name, s.distance_km, s.breaker.closed) for s in feeder.line_switch
        ]
        return gaps + [(e, e.distance_km, True) for e in self.scenario.breaks if e.feeder == feeder.name]

    def _cuts(self, feeder: PlantFeeder) -> list[float]:
        """Where pi sections meet: at joints, gaps, faults and CTs, and wherever one would be too long."""
        wanted = [*accumulate(line.length_km for line in feeder.line)]
        wanted += [km for _, km, _ in self._gaps(feeder)]
        wanted += [fault.distance_km or 0 for fault in self.scenario.fault if fault.feeder == feeder.name]
        places = [0.0]
        for km in wanted + [ct.distance_km for ct in feeder.phase_ct]:
            if abs(_nearest(places, km) - km) >= _NEAREST_NODES_KM:
                places.append(km)
        cuts = [0.0]
        for start, end in pairwise(sorted(places)):
            count = math.ceil((end - start) / feeder.section_km - 1e-9)
            cuts += np.linspace(start, end, max(count, 1) + 1)[1:].tolist()
        return cuts

    def _pi_section(self, feeder: PlantFeeder, line: Line, km: float, start: Signal) -> Signal:
        circuit, constants = self.circuit, line.constants
        end = circuit.nodes(3)
        scale = np.sqrt(1 + np.array(feeder.impedance_unbalance_percent) / 100)
        length = km * np.outer(scale, scale)
        henry = _phase_matrix(constants.l1_mh_km, constants.l0_mh_km) * 1e-3 * length
        ohm = _phase_matrix(constants.r1_ohm_km, constants.r0_ohm_km) * length
        # R in series with L and its loss resistor, rearranged as an R-L branch beside a resistor.
        loss = np.linalg.inv(henry) / (math.tau * _LOSS_CORNER_HZ)
        k = np.eye(3) + loss @ ohm
        circuit.inductor(start - end, k @ ohm, k @ k @ henry)
        circuit.resistor(start - end, np.linalg.solve(k, loss))
        to_earth = constants.c0_uf_km * (1 + np.array(feeder.asymmetry_percent) / 100)
        between = max(constants.c1_uf_km - constants.c0_uf_km, 0) * UNEARTHED
        half = 1e-6 * km / 2
        for node in (start, end):
            circuit.capacitor(node, (np.diag(to_earth) + between) * half)
            circuit.resistor(node, self.omega * constants.c0_uf_km * half * feeder.leakage_percent / 100)
        return end

    def _feeder_cts(self, feeder: PlantFeeder) -> None:
        ct, bay = feeder.ct, feeder.bay_cts
        poles: list[tuple[Signal, Switch]] = [
            (self.poles[feeder.name, k], (feeder.name, k)) for k in range(3)
        ]
        if feeder.has_core_balance_ct:
            parts = [(poles[0][0].times(1 + ct.unbalance_percent / 100), poles[0][1]), *poles[1:]]
            secondary = self._transducers.current(parts, ct.ratio_error_percent, ct.angle_error_deg, ct.iron)
            self.circuit.output(channels.residual_current(feeder), secondary)
        if feeder.measured_by != "core_balance":
            for k, name in enumerate(channels.bay_currents(feeder)):
                errors = bay.ratio_error_percent[k], bay.angle_error_deg[k]
                self.circuit.output(name, self._transducers.current([poles[k]], *errors, bay.iron))

    def _phase_ct(self, names: tuple[str, ...], before: Signal) -> Signal:
        self.circuit.capacitor(before, STRAY_F / 20)
        beyond = self.circuit.nodes(3)
        current = self.circuit.resistor(before - beyond, 1 / _CONTACT_OHM)
        for phase, name in enumerate(names):
            self.circuit.output(name, self._transducers.current([(current[phase], None)]))
        return beyond


def _phase_matrix(positive: float, zero: float) -> Floats:
    return positive * UNEARTHED + zero * ZERO_SEQUENCE


def _nearest(places: list[float], km: float) -> float:
    return min(places, key=lambda place: abs(place - km))
