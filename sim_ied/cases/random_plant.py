"""Random but plausible substations."""

import math
from random import Random

from settings.layout import Earthing
from sim_ied.devices.instruments import Ct, Instruments, Vt
from sim_ied.network.plant import Breaker, Line, PlantBus, PlantCoupler, PlantFeeder
from sim_ied.scenario import Scenario

EARTHINGS: tuple[Earthing, ...] = ("resonant",) * 4 + ("isolated", "resistor")
_RATED_KV = (6, 10, 10, 10, 15, 20, 35)
_RATES_HZ = (1600, 2400, 3200, 4000, 4000, 4000, 4800, 4800, 4800, 6400, 10_000, 12_800, 14_400)
_CAPACITIVE_A = {"resonant": (15, 150), "isolated": (3, 40), "resistor": (15, 150)}
_LONGEST_CABLE_KM = 15
_VOLTAGE_DROP = 0.05


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.4g}")


def uniform(random: Random, low: float, high: float) -> float:
    return round(random.uniform(low, high), 4)


def random_plant(
    random: Random,
    least_feeders: int = 1,
    earthings: tuple[Earthing, ...] = EARTHINGS,
    coupled: bool = False,
    rated_kv: float | None = None,
) -> Scenario:
    """One section or, one time in ten or if `coupled`, two with a coupler; up to 10 feeders in all."""
    frequency_hz, rated_kv = random.choice((50, 50, 60)), rated_kv or random.choice(_RATED_KV)
    earthing = random.choice(earthings)
    names = [f"L{number + 1}" for number in range(random.randint(max(least_feeders, 6 * coupled), 10))]
    shares = {"I": names}
    couplers: tuple[PlantCoupler, ...] = ()
    if len(names) >= 6 and (coupled or random.random() < 0.2):
        shares = {"I": names[: len(names) // 2], "II": names[len(names) // 2 :]}
        couplers = (
            PlantCoupler(name="C1", buses=("I", "II"), breaker=Breaker(closed=random.random() < 0.5)),
        )
    voltage_percent = uniform(random, 88, 108)
    buses = [
        _bus(
            random, PlantBus(name=name, rated_kv=rated_kv, earthing=earthing), feeders, frequency_hz
        ).model_copy(update={"voltage_percent": voltage_percent})
        for name, feeders in shares.items()
    ]
    return Scenario.model_validate(
        {
            "frequency_hz": frequency_hz,
            "frequency_offset_hz": uniform(random, -1, 1) * random.choice((0.05, 0.2, 0.2, 0.5)),
            "harmonics_percent": {n: uniform(random, 0, top) for n, top in ((3, 0.3), (5, 3), (7, 1.5))},
            "rate_hz": random.choice(_RATES_HZ),
            "instruments": _instruments(random),
            "bus": buses,
            "coupler": couplers,
        }
    )


def ferroresonant_plant(random: Random) -> Scenario:
    """An isolated network of short overhead lines, whose capacitance suits its saturating VTs."""
    plant = random_plant(random, earthings=("isolated",))
    bus = plant.bus[0]
    total_km = log_uniform(random, 5, 60) * (10 / bus.rated_kv) ** 2
    line = Line(kind="overhead", length_km=round(total_km / len(bus.feeder), 3))
    changes = {"line": (line,), "leakage_percent": 0.3, "load_kw": 100, "section_km": 200}
    feeders = tuple(feeder.model_copy(update=changes) for feeder in bus.feeder)
    bus = bus.model_copy(update={"feeder": feeders, "capacitance_uf": 0.003})
    return plant.changed(bus=[bus], coupler=[])


def _instruments(random: Random) -> Instruments:
    return Instruments(
        voltages=random.choice(("both", "both", "both", "phases", "residual")),
        breaker_status=random.random() < 0.75,
        voltage_noise_percent=log_uniform(random, 0.003, 0.05),
        current_noise_a=log_uniform(random, 0.001, 0.02),
    )


def _bus(random: Random, bus: PlantBus, names: list[str], frequency_hz: int) -> PlantBus:
    capacitive_a = log_uniform(random, *_CAPACITIVE_A[bus.earthing])
    total_uf = capacitive_a / (3 * math.tau * frequency_hz * bus.phase_v) * 1e6
    weights = [0 if random.random() < 0.25 else random.uniform(0.2, 1) for _ in names]
    ct_error_deg = random.choice((1.5, 1.5, 4.5))
    feeders = [
        _feeder(random, name, bus.rated_kv, 0.9 * total_uf * weight / (sum(weights) or 1), ct_error_deg)
        for name, weight in zip(names, weights, strict=True)
    ]
    if len(feeders) < 3:  # a relay with so few inputs sees only part of the network
        total_uf *= 2
    unmeasured_uf = max(total_uf - sum(feeder.earth_uf for feeder in feeders), 0.01)
    detuning = uniform(random, 3, 12)
    changes = {
        "feeder": tuple(feeders),
        "short_circuit_mva": round(bus.rated_kv * random.uniform(10, 30)),
        "overcompensation_percent": detuning if random.random() < 0.8 else -detuning,
        "damping_percent": uniform(random, 1, 8),
        "damping_out_above_percent": 25 if random.random() < 0.15 else None,
        "coil_loss_percent": uniform(random, 0.5, 2),
        "resistor_ohm": round(bus.phase_v / log_uniform(random, 30, 600), 1),
        "capacitance_uf": round(unmeasured_uf, 4),
        "incomer": _breaker(random),
        "vt": Vt(ratio_error_percent=three(random, -0.5, 0.5), angle_error_deg=three(random, -0.3, 0.3)),
    }
    return bus.model_copy(update=changes)


def _feeder(random: Random, name: str, rated_kv: float, cable_uf: float, ct_error_deg: float) -> PlantFeeder:
    lines = []
    if cable_uf:
        cable_km = cable_uf / Line(kind="cable", length_km=1).constants.c0_uf_km
        lines.append(Line(kind="cable", length_km=round(min(max(cable_km, 0.05), _LONGEST_CABLE_KM), 3)))
    if not cable_uf or random.random() < 0.4:
        lines.append(Line(kind="overhead", length_km=uniform(random, 2, 20)))
    asymmetry = 0.5 if cable_uf else 3
    ohm = sum(line.length_km for line in lines) * 0.35
    return PlantFeeder(
        name=name,
        line=tuple(lines),
        asymmetry_percent=three(random, -asymmetry, asymmetry),
        leakage_percent=uniform(random, 0.3, 3),
        load_kw=round(min(_VOLTAGE_DROP * rated_kv**2 * 1e3 / ohm, 300 * rated_kv) * random.uniform(0.1, 1)),
        power_factor=uniform(random, 0.85, 0.98),
        breaker=_breaker(random),
        ct=Ct(
            ratio_error_percent=uniform(random, -3, 3),
            angle_error_deg=uniform(random, -ct_error_deg / 3, ct_error_deg),
            unbalance_percent=uniform(random, -0.03, 0.03) if random.random() < 0.3 else 0,
        ),
    )


def _breaker(random: Random) -> Breaker:
    return Breaker(
        opening_s=uniform(random, 0.03, 0.07),
        closing_s=uniform(random, 0.04, 0.08),
        pole_scatter_s=three(random, 0, 0.004),
        contact_lag_s=uniform(random, 0, 0.01),
    )


def three(random: Random, low: float, high: float) -> tuple[float, float, float]:
    return uniform(random, low, high), uniform(random, low, high), uniform(random, low, high)
