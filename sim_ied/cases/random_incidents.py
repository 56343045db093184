"""Random faults and non-faults. Each public method of `Draw` puts one kind into a plant."""

from random import Random
from typing import Any

from sim_ied.cases.random_plant import log_uniform, uniform
from sim_ied.incidents.tables import ARCS, PHASES
from sim_ied.network.plant import Bus
from sim_ied.scenario import Scenario

Keys = dict[str, Any]


class Draw:
    def __init__(self, random: Random, plant: Scenario) -> None:
        self._random, self._plant = random, plant
        self._at_s = uniform(random, 0.3, 0.4)
        closed = [name for name, feeder in plant.feeders.items() if feeder.breaker.closed]
        self._feeders = random.sample(closed, len(closed))
        self._feeder = self._feeders[0]
        self._bus = next(bus for bus in plant.bus if self._feeder in (f.name for f in bus.feeder))

    def low(self) -> Scenario:
        return self._faults(self._fault(self._ohm(1, 100)))

    def high(self) -> Scenario:
        return self._faults(self._fault(self._ohm(100, 3000)))

    def extreme(self) -> Scenario:
        return self._faults(self._fault(self._ohm(3000, 25_000)))

    def arc(self) -> Scenario:
        return self._faults(self._fault(self._arc()))

    def restrike(self) -> Scenario:
        return self._faults(self._fault(self._restrike()))

    def self_clearing(self) -> Scenario:
        return self._faults(self._fault(self._ohm(1, 2000) | self._brief(0.01, 0.3)))

    def bus(self) -> Scenario:
        place = {"feeder": None, "distance_km": None, "bus": self._bus.name}
        return self._faults(self._fault(self._ohm(1, 3000)) | place)

    def switch_onto_fault(self) -> Scenario:
        return self.feeder_in().changed(fault=[self._fault(self._ohm(1, 2000)) | {"at_s": 0}])

    def reversed_ct(self) -> Scenario:
        return self._bad_ct("reversed")

    def dead_ct(self) -> Scenario:
        return self._bad_ct("dead")

    def double(self) -> Scenario:
        """The second fault comes during the first one's delay."""
        return self._two({"at_s": self._at_s + uniform(self._random, 0.06, 0.9 * self._plant.trip_delay_s)})

    def double_at_once(self) -> Scenario:
        return self._two({"at_s": self._at_s + uniform(self._random, 0, 0.04)})

    def double_after_trip(self) -> Scenario:
        return self._two({"after_opening": self._feeder, "at_s": uniform(self._random, 0.01, 0.4)})

    def vt_fuse(self) -> Scenario:
        return self._event(
            "vt_fuse",
            bus=self._bus.name,
            phase=self._random.choice(PHASES),
            remaining_percent=self._random.choice((0, uniform(self._random, 0, 60))),
            side=self._random.choice(("primary", "primary", "secondary")),
        )

    def feeder_in(self) -> Scenario:
        closing = self._event("close", breaker=self._feeder)
        plant = _edit(closing, self._feeder, "breaker", closed=False)
        # The coil stays tuned for the whole network, as it would be after a short outage.
        before, after = self._bus, next(bus for bus in plant.bus if bus.name == self._bus.name)
        tuning = (100 + before.overcompensation_percent) * before.earth_uf / after.earth_uf - 100
        if self._random.random() < 0.5:
            return plant
        return _with_bus(plant, after, overcompensation_percent=round(min(tuning, 200), 2))

    def feeder_out(self) -> Scenario:
        return self._event("open", breaker=self._feeder)

    def capacitor_bank(self) -> Scenario:
        kvar = round(self._bus.short_circuit_mva * self._random.uniform(5, 30))
        return self._event("capacitor_bank", bus=self._bus.name, kvar=min(kvar, 50_000))

    def load_step(self) -> Scenario:
        kw = max(self._plant.feeders[self._feeder].load_kw, 100) * uniform(self._random, 0.3, 1)
        return self._event("load_step", feeder=self._feeder, kw=round(kw))

    def coil_step(self) -> Scenario:
        if self._bus.earthing != "resonant":
            return self.load_step()
        change = uniform(self._random, 2, 10) * self._random.choice((-1, 1))
        return self._event("coil_step", bus=self._bus.name, change_percent=change)

    def dip(self) -> Scenario:
        return self._event(
            "dip",
            remaining_percent=uniform(self._random, 20, 85),
            phases=self._random.sample(PHASES, self._random.randint(1, 3)),
            duration_s=uniform(self._random, 0.06, 0.7),
        )

    def phase_to_phase(self) -> Scenario:
        phases = self._random.choice(("AB", "BC", "CA"))
        return self._event(
            "phase_to_phase", feeder=self._feeder, phases=phases, **self._ohm(1, 20), **self._brief(0.06, 0.7)
        )

    def dead_bus(self) -> Scenario:
        incomer = self._bus.incomer.model_copy(update={"closed": False})
        return _with_bus(self._event("close", breaker=self._bus.name), self._bus, incomer=incomer)

    def ring_down(self) -> Scenario:
        """The run begins as a fault goes out in a lightly damped network."""
        fault = self._fault(self._ohm(1, 100)) | {"at_s": 0, "duration_s": 0}
        return _with_bus(self._faults(fault), self._bus, damping_percent=uniform(self._random, 0, 1))

    def ferroresonance(self) -> Scenario:
        """The charge that a momentary fault leaves behind drives the VTs into saturation."""
        vt = self._bus.vt.model_copy(update={"knee_percent": uniform(self._random, 130, 170)})
        fault = self._fault(self._ohm(1, 100) | self._brief(0.01, 0.1))
        return _with_bus(self._faults(fault), self._bus, vt=vt)

    def _ohm(self, low: float, high: float) -> Keys:
        return {"resistance_ohm": log_uniform(self._random, low, high)}

    def _brief(self, low_s: float, high_s: float) -> Keys:
        return {"duration_s": round(uniform(self._random, low_s, high_s) * self._plant.trip_delay_s / 0.5, 4)}

    def _arc(self) -> Keys:
        return {"arc": self._random.choice(list(ARCS))}

    def _restrike(self) -> Keys:
        return self._ohm(2, 200) | {
            "restrike_percent": uniform(self._random, 50, 85),
            "burn_s": log_uniform(self._random, 0.0005, 0.02),
            "pause_s": log_uniform(self._random, 0.005, 0.15),
        }

    def _fault(self, path: Keys, feeder: str | None = None) -> Keys:
        feeder = feeder or self._feeder
        distance_km = round(self._plant.feeders[feeder].length_km * self._random.uniform(0.05, 0.95), 3)
        phase = self._random.choice(PHASES)
        return {"feeder": feeder, "distance_km": distance_km, "phase": phase, "at_s": self._at_s} | path

    def _two(self, timing: Keys) -> Scenario:
        first, second = (
            self._random.choice([self._ohm(10, 3000)] * 7 + [self._arc()] * 2 + [self._restrike()])
            for _ in range(2)
        )
        return self._faults(self._fault(first), self._fault(second, self._feeders[1]) | timing)

    def _bad_ct(self, condition: str) -> Scenario:
        feeder = self._feeder if self._random.random() < 0.3 else self._feeders[-1]
        return _edit(self._faults(self._fault(self._ohm(1, 2000))), feeder, "ct", condition=condition)

    def _faults(self, *faults: Keys) -> Scenario:
        return self._plant.changed(fault=faults)

    def _event(self, kind: str, **keys: Any) -> Scenario:
        return self._plant.changed(event=[{"kind": kind, "at_s": self._at_s, **keys}])


def _with_bus(scenario: Scenario, bus: Bus, **changes: Any) -> Scenario:
    changed = bus.model_copy(update=changes)
    return scenario.changed(bus=[changed if other.name == bus.name else other for other in scenario.bus])


def _edit(scenario: Scenario, name: str, table: str, **changes: Any) -> Scenario:
    """A copy with other values in one of a feeder's tables."""
    data = scenario.model_dump(exclude_unset=True)
    for bus in data["bus"]:
        for feeder in bus.get("feeder", ()):
            if feeder["name"] == name:
                feeder[table] = feeder.get(table, {}) | changes
    return Scenario.model_validate(data)
