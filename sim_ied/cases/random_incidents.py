"""Random faults and non-faults. Each public method of `Draw` puts one kind into a plant."""

from random import Random
from typing import Any

from sim_ied.cases.editing import Keys, added, outgoing, updated, with_bus, with_feeder
from sim_ied.cases.random_features import with_asymmetry
from sim_ied.cases.random_plant import log_uniform, uniform
from sim_ied.cases.random_trouble import false_position, late_start, lost_onset, lost_samples
from sim_ied.incidents.tables import ARCS, PHASES
from sim_ied.scenario import Scenario

_BREAK_SHARE = 0.01  # a conductor breaks on a feeder with at least this share of the network's capacitance


class Draw:
    """Draws what happens in this plant at `at_s`."""

    def __init__(self, random: Random, plant: Scenario, at_s: float) -> None:
        self._random, self._plant, self._at_s = random, plant, at_s
        closed = outgoing(plant)
        self._feeders = random.sample(closed, len(closed))
        self._feeder = self._feeders[0]
        self._bus = plant.bus_at(self._feeder)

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
        return added(self.feeder_in(), "fault", self._fault(self._ohm(1, 2000)) | {"at_s": 0})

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
        plant = with_feeder(closing, self._feeder, breaker={"closed": False})
        # The coil stays tuned for the whole network, as it would be after a short outage.
        before, after = self._bus, plant.bus_at(self._feeder)
        tuning = (100 + before.overcompensation_percent) * before.earth_uf / after.earth_uf - 100
        if self._random.random() < 0.5:
            return plant
        return with_bus(plant, after.name, overcompensation_percent=round(min(tuning, 200), 2))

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
        incomer = updated(self._bus.incomer, closed=False)
        return with_bus(self._event("close", breaker=self._bus.name), self._bus.name, incomer=incomer)

    def ring_down(self) -> Scenario:
        """The run begins as a fault goes out in a lightly damped network."""
        fault = self._fault(self._ohm(1, 100)) | {"at_s": 0, "duration_s": 0}
        return with_bus(self._faults(fault), self._bus.name, damping_percent=uniform(self._random, 0, 1))

    def ferroresonance(self) -> Scenario:
        """The charge that a momentary fault leaves behind drives the VTs into saturation."""
        vt = updated(self._bus.vt, knee_percent=uniform(self._random, 130, 170))
        fault = self._fault(self._ohm(1, 100) | self._brief(0.01, 0.1))
        return with_bus(self._faults(fault), self._bus.name, vt=vt)

    def any_path(self) -> Scenario:
        """A lasting fault through a resistance, an arc or restrikes."""
        return self._faults(self._fault(self._path(1)))

    def heavy(self) -> Scenario:
        """A solid or restriking fault: what saturates a CT."""
        return self._faults(self._fault(self._random.choice((self._ohm(1, 30), self._restrike()))))

    def anything(self) -> Scenario:
        makers = [self.any_path] * 6 + [self.bouncing, self.self_clearing, self.double, self.bus]
        return self._random.choice(makers)()

    def tree(self) -> Scenario:
        ohm = round(self._bus.phase_v / self._random.uniform(1.5, 5))
        growth = {
            "initial_ohm": log_uniform(self._random, 1e5, 4e5),
            "growth_s": uniform(self._random, 3, 4.5),
        }
        return self._faults(self._fault({"resistance_ohm": ohm} | growth))

    def bouncing(self) -> Scenario:
        spells = uniform(self._random, 0.02, 0.12), uniform(self._random, 0.015, 0.1)
        return self._faults(self._fault(self._ohm(30, 2000) | {"bounce_s": spells}))

    def incipient(self) -> Scenario:
        """One to three flashovers near the voltage's peak, too far apart to be one restriking fault."""
        fault, apart_s = self._fault(self._ohm(2, 50)), uniform(self._random, 0.6, 0.8)
        flashovers = [
            {
                "at_s": round(self._at_s + number * apart_s, 4),
                "angle_deg": uniform(self._random, 60, 110) + self._random.choice((0, 180)),
                "duration_s": uniform(self._random, 0.001, 0.005),
            }
            for number in range(self._random.randint(1, 3))
        ]
        return self._faults(*(fault | flashover for flashover in flashovers))

    def cross_country(self) -> Scenario:
        """Overcurrent protection opens one of two feeders with solid faults on different phases."""
        pair = sorted(self._feeders, key=lambda name: self._plant.bus_at(name) is not self._bus)[:2]
        second_s = round(self._at_s + self._random.uniform(0.02, 0.15), 4)
        faults = [
            self._fault(self._ohm(1, 20), name) | {"phase": phase, "at_s": at_s}
            for name, phase, at_s in zip(
                pair, self._random.sample(PHASES, 2), (self._at_s, second_s), strict=True
            )
        ]
        opening = {
            "breaker": self._random.choice(pair),
            "at_s": round(second_s + self._random.uniform(0.02, 0.15), 4),
        }
        return added(self._faults(*faults), "event", {"kind": "open"} | opening)

    def recloser(self) -> Scenario:
        """A switch along the feeder clears the fault within the trip delay."""
        fault = self._fault(self._ohm(1, 2000))
        km = max(round(fault["distance_km"] * self._random.uniform(0.2, 0.9), 3), 0.01)
        switch = {"name": f"{self._feeder} recloser", "distance_km": km}
        case = self._faults(fault | {"distance_km": max(fault["distance_km"], km + 0.01)})
        at_s = round(self._at_s + self._brief(0.08, 0.28)["duration_s"], 4)
        opening = {"kind": "open", "breaker": switch["name"], "at_s": at_s}
        return added(with_feeder(case, self._feeder, line_switch=[switch]), "event", opening)

    def open_phase(self) -> Scenario:
        return self._event("broken_conductor", **self._break())

    def downed_conductor(self) -> Scenario:
        place = self._break()
        contact = {
            "at_s": round(self._at_s + self._random.uniform(0.02, 0.6), 4),
            "load_side": self._random.random() < 0.5,
        }
        return added(self._event("broken_conductor", **place), "fault", place | contact | self._ohm(20, 2000))

    def lost_samples(self) -> Scenario:
        return lost_onset(self._random, self.any_path(), self._at_s)

    def false_position(self) -> Scenario:
        return false_position(self._random, self.any_path(), self._at_s)

    def mid_fault(self) -> Scenario:
        return self._faults(self._fault(self._ohm(1, 2000)) | {"at_s": 0})

    def unseen_bus_fault(self) -> Scenario:
        hide = self._random.choice((lost_onset, lost_samples, late_start))
        return hide(self._random, self.bus(), self._at_s)

    def short_record(self) -> Scenario:
        """Two to four cycles before the fault, at 16 to 24 samples a cycle."""
        case = self._faults(self._fault(self._ohm(1, 2000)) | {"at_s": uniform(self._random, 0.04, 0.09)})
        return case.changed(rate_hz=case.frequency_hz * self._random.choice((16, 20, 24)))

    def nothing(self) -> Scenario:
        """For a plant whose features bring their own event."""
        return self._plant

    def inrush(self) -> Scenario:
        """It takes the place of the motor start on summed CTs, which may saturate on its direct current."""
        kva = round(max(self._plant.feeders[self._feeder].load_kw, 100) * self._random.uniform(0.5, 2))
        case = self._event(
            "transformer_inrush",
            feeder=self._feeder,
            kva=kva,
            remanence_percent=uniform(self._random, -70, 70),
        )
        rated_peak_a = 2**0.5 * kva * 1e3 / 3 / self._bus.phase_v
        iron = {"knee_a": round(rated_peak_a * self._random.uniform(10, 40), 1)}
        return with_feeder(case, self._feeder, bay_cts={"iron": iron}).changed(event=case.event[-1:])

    def coil_tuning(self) -> Scenario:
        """A plunger runs through resonance, or the controller injects at the network's frequency or beside it."""
        bus, duration_s = self._bus, uniform(self._random, 1, 2)
        if bus.earthing != "resonant":
            return self.load_step()
        if self._random.random() < 0.5:
            change = round(-2 * bus.overcompensation_percent / (1 + bus.overcompensation_percent / 100), 2)
            keys = {"change_percent": max(min(change, 100), -50), "duration_s": duration_s}
            case = self._event("coil_step", bus=bus.name, **keys)
            return with_asymmetry(
                case, self._random.randrange(3), self._random.uniform(5, 30), at_resonance=True
            )
        hz = self._plant.frequency_hz
        beside = self._random.random() < 0.5
        current_a = round(bus.capacitive_a(hz) * self._random.uniform(0.003, 0.015) * (3 if beside else 1), 3)
        frequencies = [0.84 * hz, 1.16 * hz] * beside
        return self._event(
            "injection", bus=bus.name, current_a=current_a, frequencies_hz=frequencies, duration_s=duration_s
        )

    def _break(self) -> Keys:
        def enough(name: str) -> bool:
            return self._plant.feeders[name].earth_uf >= _BREAK_SHARE * self._plant.bus_at(name).earth_uf

        largest = max(self._feeders, key=lambda name: self._plant.feeders[name].earth_uf)
        feeder = self._plant.feeders[next(filter(enough, self._feeders), largest)]
        km = max(round(feeder.line[0].length_km * self._random.uniform(0.05, 0.7), 3), 0.01)
        return {"feeder": feeder.name, "distance_km": km, "phase": self._random.choice(PHASES)}

    def _path(self, least_ohm: float) -> Keys:
        return self._random.choice([self._ohm(least_ohm, 3000)] * 7 + [self._arc()] * 2 + [self._restrike()])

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
        first, second = self._path(10), self._path(10)
        return self._faults(self._fault(first), self._fault(second, self._feeders[1]) | timing)

    def _bad_ct(self, condition: str) -> Scenario:
        feeder = self._feeder if self._random.random() < 0.3 else self._feeders[-1]
        return with_feeder(self._faults(self._fault(self._ohm(1, 2000))), feeder, ct={"condition": condition})

    def _faults(self, *faults: Keys) -> Scenario:
        return added(self._plant, "fault", *faults)

    def _event(self, kind: str, **keys: Any) -> Scenario:
        return added(self._plant, "event", {"kind": kind, "at_s": self._at_s, **keys})
