"""Seeded random cases. A seed fixes the kind, the plant, what happens to it and any trouble."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Literal

from settings.layout import Earthing
from sim_ied.cases import wang
from sim_ied.cases.editing import outgoing
from sim_ied.cases.random_features import FEATURES
from sim_ied.cases.random_incidents import Draw
from sim_ied.cases.random_life import DrawLife
from sim_ied.cases.random_plant import EARTHINGS, ferroresonant_plant, random_plant, uniform
from sim_ied.cases.random_trouble import TROUBLE, passing_faults
from sim_ied.scenario import Scenario

Group = Literal["single", "field", "double", "non-fault", "life"]
_GROUPS: tuple[Group, ...] = ("single", "field", "double", "field", "non-fault")
# Two seeds in 13 are of a life kind. A prime, so that every other kind gives up the same share of its seeds.
_LIFE_PERIOD, _LIFE_SLOTS = 13, (6, 12)
_TROUBLED_SHARE = 0.35
_HIGH_IMPEDANCE: tuple[Earthing, ...] = ("resonant", "resonant", "isolated")
_WHEEL_CUT_S = 8  # room for every round and a whole wheel cut; most runs end long before


@dataclass(frozen=True, slots=True)
class Kind:
    """A kind of case, and the plant that it needs."""

    group: Group
    make: Callable[[DrawLife], Scenario] | None
    """None where the plant comes with its faults."""
    weight: int = 1
    least_feeders: int = 1
    earthings: tuple[Earthing, ...] = EARTHINGS
    """Of the random plants."""
    features: tuple[str, ...] = ()
    """Added to the random plant. A user's own plant gets no such kind."""
    more_features: tuple[int, int] = (0, 0)
    """The least and the most that are drawn besides."""
    own_start: bool = False
    """Its plant or its first moments are special, so that no trouble may change them."""
    rated_kv: float | None = None
    """The only voltage at which it is drawn."""
    fixed_plants: bool = True
    """It leaves the sample rate and the CTs as they are, and so fits a user's own plant."""


@dataclass(frozen=True, slots=True)
class DrawnCase:
    """A drawn scenario, and the names of what went into it."""

    kind: str
    features: tuple[str, ...]
    trouble: str | None
    scenario: Scenario


KINDS = {
    "low": Kind("single", Draw.low, 3),
    "high": Kind("single", Draw.high, 3),
    # Beside a neutral resistor these move U0 by less than a VT resolves.
    "extreme": Kind("single", Draw.extreme, 3, earthings=_HIGH_IMPEDANCE),
    "arc": Kind("single", Draw.arc, 3),
    "restrike": Kind("single", Draw.restrike, 2),
    "self_clearing": Kind("single", Draw.self_clearing, 2),
    "bus": Kind("single", Draw.bus, 2),
    "switch_onto_fault": Kind("single", Draw.switch_onto_fault, least_feeders=2),
    "reversed_ct": Kind("single", Draw.reversed_ct, least_feeders=3),
    "dead_ct": Kind("single", Draw.dead_ct, least_feeders=3),
    "double": Kind("double", Draw.double, 4, least_feeders=2),
    "double_at_once": Kind("double", Draw.double_at_once, least_feeders=2),
    "double_after_trip": Kind("double", Draw.double_after_trip, 3, least_feeders=2),
    "wang": Kind("double", None, 2, own_start=True),
    "vt_fuse": Kind("non-fault", Draw.vt_fuse),
    "feeder_in": Kind("non-fault", Draw.feeder_in, least_feeders=2),
    "feeder_out": Kind("non-fault", Draw.feeder_out, least_feeders=2),
    "capacitor_bank": Kind("non-fault", Draw.capacitor_bank),
    "load_step": Kind("non-fault", Draw.load_step),
    "coil_step": Kind("non-fault", Draw.coil_step, earthings=("resonant",)),
    "dip": Kind("non-fault", Draw.dip),
    "phase_to_phase": Kind("non-fault", Draw.phase_to_phase),
    "dead_bus": Kind("non-fault", Draw.dead_bus, own_start=True),
    "ring_down": Kind("non-fault", Draw.ring_down, earthings=("resonant",), own_start=True),
    "ferroresonance": Kind("non-fault", Draw.ferroresonance, earthings=("isolated",), own_start=True),
    "motor_on_summed_ct": Kind("non-fault", Draw.nothing, features=("summed_ct",)),
    "motor_on_phase_cts": Kind("non-fault", Draw.nothing, features=("phase_cts",)),
    "motor_on_ring": Kind("non-fault", Draw.nothing, features=("ring",)),
    "inrush": Kind("non-fault", Draw.inrush, features=("summed_ct",)),
    "coil_tuning": Kind("non-fault", Draw.coil_tuning, earthings=("resonant",)),
    "healthy_mixed": Kind("non-fault", Draw.load_step, more_features=(2, 3)),
    **{name: Kind("field", Draw.any_path, features=(name,)) for name in FEATURES},
    "saturating_ct": Kind("field", Draw.heavy, features=("saturating_ct",)),
    "recloser": Kind("field", Draw.recloser),
    "open_phase": Kind("field", Draw.open_phase, least_feeders=2, earthings=_HIGH_IMPEDANCE),
    "downed_conductor": Kind("field", Draw.downed_conductor, least_feeders=2),
    "tree": Kind("field", Draw.tree, earthings=_HIGH_IMPEDANCE),
    "bouncing": Kind("field", Draw.bouncing),
    "incipient": Kind("field", Draw.incipient),
    "cross_country": Kind("field", Draw.cross_country, least_feeders=2),
    "false_position": Kind("field", Draw.false_position),
    "lost_samples": Kind("field", Draw.lost_samples),
    "mid_fault": Kind("field", Draw.mid_fault, own_start=True),
    "unseen_bus_fault": Kind("field", Draw.unseen_bus_fault),
    "short_record": Kind("field", Draw.short_record, own_start=True, fixed_plants=False),
    "mixed": Kind("field", Draw.anything, 4, more_features=(2, 3)),
    "single_pole_switching": Kind("life", DrawLife.single_pole_switching, 2),
    "two_phase_spur": Kind("life", DrawLife.two_phase_spur),
    "slow_poles": Kind("life", DrawLife.slow_poles, least_feeders=2),
    "coupled_circuit": Kind("life", DrawLife.coupled_circuit),
    "winding_fault": Kind("life", DrawLife.winding_fault),
    "two_phase_branch": Kind("life", DrawLife.two_phase_branch),
    "faint": Kind("life", DrawLife.faint, earthings=_HIGH_IMPEDANCE, rated_kv=20),
    "switching_in_fault": Kind("life", DrawLife.switching_in_fault, least_feeders=3),
    "cable_screen": Kind("life", DrawLife.cable_screen, least_feeders=3, fixed_plants=False),
}


def kinds_for(plant: Scenario | None) -> list[str]:
    """The kinds that can happen in this plant; all of them for random plants."""
    if plant is None:
        return list(KINDS)
    feeders = len(outgoing(plant))
    return [
        name
        for name, kind in KINDS.items()
        if kind.make
        and kind.fixed_plants
        and all(kind.rated_kv in (None, bus.rated_kv) for bus in plant.bus)
        and not (kind.features or any(kind.more_features))
        and feeders >= kind.least_feeders
        and any(bus.earthing in kind.earthings for bus in plant.bus)
    ]


def kind_of(seed: int, plant: Scenario | None = None) -> str:
    """Consecutive seeds take turns. Of those that are not life kinds, two fifths are field kinds."""
    laps, slot = divmod(seed, _LIFE_PERIOD)
    if slot in _LIFE_SLOTS and (rota := _rota([n for n in kinds_for(plant) if KINDS[n].group == "life"])):
        return rota[(laps * len(_LIFE_SLOTS) + _LIFE_SLOTS.index(slot)) % len(rota)]
    return _turn(seed, plant)[0]


def random_case(seed: int, plant: Scenario | None = None, trip_delay_s: float | None = None) -> Scenario:
    """The case of this seed, in a random plant or in the one given."""
    return draw_case(kind_of(seed, plant), seed, plant, trip_delay_s).scenario


def case_of_kind(name: str, seed: int) -> Scenario:
    """A case of this kind without trouble, whichever kind the seed's turn is."""
    return draw_case(name, seed, troubled=False).scenario


def draw_case(
    name: str,
    seed: int,
    plant: Scenario | None = None,
    trip_delay_s: float | None = None,
    troubled: bool = True,
) -> DrawnCase:
    kind, random = KINDS[name], Random(seed)
    features = _features(random, kind)
    trouble = _trouble(random, kind, features, plant) if troubled else None
    at_s = round(uniform(random, 0.3, 0.4) + (TROUBLE[trouble].lead_s if trouble else 0), 4)
    if name == "wang":
        case = wang.conditions()[_turn(seed, None)[1] % len(wang.conditions())]
    elif plant:
        case = plant.changed(fault=(), event=(), trouble=(), description="")
    elif name == "ferroresonance":
        case = ferroresonant_plant(random)
    else:
        case = _plant(random, kind, features, coupled=bool(trouble and TROUBLE[trouble].needs_coupler))
    case = case.changed(trip_delay_s=trip_delay_s or case.trip_delay_s)
    for feature in features:
        case = FEATURES[feature].add(random, case, at_s)
    case = kind.make(DrawLife(random, case, at_s)) if kind.make else case
    if trouble and TROUBLE[trouble].hides_onset and passing_faults(case):
        trouble = "lost_samples"
    case = TROUBLE[trouble].add(random, case, at_s) if trouble else case
    last_s = max([at_s, *(fault.at_s + fault.growth_s for fault in case.fault if fault.initial_ohm)])
    duration_s = round(last_s + 4 * case.trip_delay_s + _WHEEL_CUT_S, 1)
    return DrawnCase(
        name, features, trouble, case.changed(name=f"{name}-{seed}", seed=seed, duration_s=duration_s)
    )


def _features(random: Random, kind: Kind) -> tuple[str, ...]:
    chosen, wanted = [*kind.features], len(kind.features) + random.randint(*kind.more_features)
    while len(chosen) < wanted:
        groups = {FEATURES[name].group or name for name in chosen}
        chosen.append(
            random.choice([name for name, f in FEATURES.items() if (f.group or name) not in groups])
        )
    return tuple(name for name in FEATURES if name in chosen)


def _trouble(random: Random, kind: Kind, features: tuple[str, ...], plant: Scenario | None) -> str | None:
    if random.random() >= _TROUBLED_SHARE:
        return None
    keeps_cts = plant or any(FEATURES[name].group == "ct" for name in features)
    possible = [
        name
        for name, sort in TROUBLE.items()
        for _ in range(sort.weight)
        if not (kind.own_start and (sort.lead_s or sort.needs_coupler))
        and not (sort.needs_coupler and plant and not plant.coupler)
        and not (sort.changes_cts and keeps_cts)
    ]
    return random.choice(possible)


def _plant(random: Random, kind: Kind, features: tuple[str, ...], coupled: bool) -> Scenario:
    needs = [FEATURES[name] for name in features]
    least_feeders = max([kind.least_feeders, *(feature.least_feeders for feature in needs)])
    earthings: tuple[Earthing, ...] = ("resonant",) if any(f.needs_coil for f in needs) else kind.earthings
    return random_plant(random, least_feeders, earthings, coupled, kind.rated_kv)


def _rota(names: list[str]) -> list[str]:
    return [name for name in names for _ in range(KINDS[name].weight)]


def _turn(seed: int, plant: Scenario | None) -> tuple[str, int]:
    """A seed's kind if no seed were of a life kind, and how many lower seeds would have that kind."""
    possible = [name for name in kinds_for(plant) if KINDS[name].group != "life"]
    if not possible:
        raise ValueError("the network has no closed feeder to put faults on")
    cycle, slot = divmod(seed, len(_GROUPS))
    group = _GROUPS[slot]
    number = cycle * _GROUPS.count(group) + _GROUPS[:slot].count(group)
    names = [name for name in possible if KINDS[name].group == group] or possible
    rota = _rota(names)
    laps, place = divmod(number, len(rota))
    name = rota[place]
    return name, laps * KINDS[name].weight + rota[:place].count(name)
