"""A station's working life. Each public method of `DrawLife` puts one kind into a plant."""

import math

from sim_ied.cases.editing import Keys, added, with_feeder
from sim_ied.cases.random_incidents import Draw
from sim_ied.cases.random_plant import log_uniform, uniform
from sim_ied.devices import channels
from sim_ied.incidents.tables import PHASES
from sim_ied.network.plant import Line
from sim_ied.scenario import Scenario

_CABLE_UF_KM = Line(kind="cable", length_km=1).constants.c0_uf_km
_LEAST_TRIPPED_A = 1.5  # well above the default `min_trip_current_a`


class DrawLife(Draw):
    """Draws what happens in this plant at `at_s`."""

    def single_pole_switching(self) -> Scenario:
        """A cable is switched in or out by hand, pole by pole; one in four has a transformer's load."""
        load_kw = self._random.choice((0, 0, 0, uniform(self._random, 20, 300)))
        return self._spur(3, uniform(self._random, 0.6, 1.3), load_kw=load_kw)

    def two_phase_spur(self) -> Scenario:
        return self._spur(2, uniform(self._random, 0, 0.004))

    def slow_poles(self) -> Scenario:
        case = self.feeder_in() if self._random.random() < 0.5 else self.feeder_out()
        last_s = uniform(self._random, 0.02, 0.06)
        scatter = self._random.sample((0, uniform(self._random, 0, last_s), last_s), 3)
        return with_feeder(case, self._feeder, breaker={"pole_scatter_s": scatter})

    def coupled_circuit(self) -> Scenario:
        rated_kv = self._random.choice((self._bus.rated_kv, 35, 110))
        amperes_per_nf = 3 * math.tau * self._plant.frequency_hz * 1e-9 * rated_kv * 1e3 / math.sqrt(3)
        source_a = self._bus.capacitive_a(self._plant.frequency_hz) * log_uniform(self._random, 0.003, 0.03)
        return self._event(
            "coupled_circuit",
            feeder=self._feeder,
            coupling_nf=round(source_a / amperes_per_nf, 3),
            rated_kv=rated_kv,
            phase=self._random.choice(PHASES),
            shift_deg=uniform(self._random, -10, 10),
            duration_s=self._random.choice((None, uniform(self._random, 0.1, 1.5))),
        )

    def winding_fault(self) -> Scenario:
        winding = self._random.choice(("star", "delta"))
        percent = uniform(self._random, 10, 70 if winding == "star" else 50)
        least_v = self._bus.phase_v * (1 - percent / 100)
        keys = {"winding": winding, "winding_percent": percent, "distance_km": None}
        return self._faults(self._fault(self._ohm(5, min(1500, least_v / _LEAST_TRIPPED_A))) | keys)

    def two_phase_branch(self) -> Scenario:
        """A branch lies across two conductors and touches the earth."""
        ohm = log_uniform(self._random, 200, min(2500, self._bus.phase_v / _LEAST_TRIPPED_A / 1.5))
        first = self._fault({"resistance_ohm": ohm})
        second = {
            "phase": self._random.choice([phase for phase in PHASES if phase != first["phase"]]),
            "resistance_ohm": round(ohm * self._random.uniform(1, 1.5), 1),
            "at_s": round(self._at_s + self._random.choice((0, self._random.uniform(0, 0.05))), 4),
        }
        return self._faults(first, first | second)

    def faint(self) -> Scenario:
        return self._faults(self._fault(self._ohm(45_000, 100_000)))

    def switching_in_fault(self) -> Scenario:
        """During a fault's delay a healthy feeder is opened, loses its far half, or gains a cable."""
        case, healthy = self._faults(self._fault(self._ohm(1, 2000))), self._neighbour()
        at_s = round(self._at_s + self._brief(0.08, 0.35)["duration_s"], 4)
        event: Keys = {"kind": "open", "breaker": healthy, "at_s": at_s}
        how = self._random.choice(("opened", "far half out", "cable added"))
        if how == "far half out":
            km = max(round(case.feeders[healthy].length_km / 2, 3), 0.01)
            case = with_feeder(case, healthy, line_switch=[{"name": f"{healthy} switch", "distance_km": km}])
            event["breaker"] = f"{healthy} switch"
        elif how == "cable added":
            event = {"kind": "spur_switching", "feeder": healthy, "at_s": at_s, "length_km": self._spur_km()}
        return added(case, "event", event)

    def cable_screen(self) -> Scenario:
        """Some of the faulty feeder's current returns in a healthy one's screen, and through that one's CT."""
        healthy, faulty = (self._plant.feeders[name] for name in (self._neighbour(), self._feeder))
        screen = {
            "kind": "cable_screen",
            "channel": channels.residual_current(healthy),
            "source": channels.residual_current(faulty),
            "percent": uniform(self._random, 5, 20) * self._random.choice((-1, 1)),
        }
        return added(self._faults(self._fault(self._ohm(1, 1000))), "trouble", screen)

    def _neighbour(self) -> str:
        """Another feeder, of the same section if it has one."""
        return min(self._feeders[1:], key=lambda name: self._plant.bus_at(name) is not self._bus)

    def _spur(self, conductors: int, apart_s: float, load_kw: float = 0) -> Scenario:
        return self._event(
            "spur_switching",
            feeder=self._feeder,
            length_km=self._spur_km(),
            phases=self._random.sample(PHASES, conductors),
            apart_s=apart_s,
            opens=self._random.random() < 0.3,
            load_kw=load_kw,
        )

    def _spur_km(self) -> float:
        """With 2 to 15 % of the section's capacitance."""
        km = self._bus.earth_uf * log_uniform(self._random, 0.02, 0.15) / _CABLE_UF_KM
        return round(min(max(km, 0.02), 10), 3)
