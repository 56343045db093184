"""A sequence: a plant, its faults and its troubles. It is drawn from a seed, or read from a short file."""

from pathlib import Path
from random import Random
from typing import Any, Self

import tomli_w
from pydantic import model_validator

from relay.lab.sequences.plant import COUPLER, EarthFault, Plant
from relay.lab.sequences.troubles import KINDS, AnyTrouble
from relay.lab.sequences.troubles.base import Dice
from relay.lab.sequences.troubles.commands import Resetting
from relay.lab.sequences.troubles.plant import Coupling
from relay.lab.sequences.troubles.restarts import Restart
from settings.base import Table
from settings.toml_file import read_toml, validated

SETTLED_S = 0.3  # by then a relay that has just started has its baseline
_LOW_OHM, _HIGH_OHM = (5, 20, 100, 200, 500), (1500, 2500, 4000, 8000)


class Sequence(Table):
    """One file."""

    plant: Plant = Plant()
    fault: tuple[EarthFault, ...] = ()
    trouble: tuple[AnyTrouble, ...] = ()

    @model_validator(mode="after")
    def _names_are_the_plants(self) -> Self:
        feeders, sections = self.plant.feeders, self.plant.sections
        couplers = (COUPLER,) * (len(sections) - 1)
        allowed = {
            "place": (*feeders, *sections),
            "unit": (*feeders, *sections, "all"),
            "feeder": feeders,
            "breaker": feeders + couplers,
        }
        for item in (*self.fault, *self.trouble):
            for key, names in allowed.items():
                if (name := getattr(item, key, names[0])) not in names:
                    raise ValueError(f"{key} {name!r} is not one of {', '.join(names)}")
            if (
                isinstance(item, EarthFault)
                and item.place in sections
                and item.clears_when_dead_s is not None
            ):
                raise ValueError("clears_when_dead_s needs a fault on a feeder")
            if isinstance(item, Coupling) and not couplers:
                raise ValueError("the plant has no coupler without second_section_km")
        return self

    def data(self) -> dict[str, Any]:
        """Its tables, without the keys that are at their default."""
        data = self.model_dump(mode="json", exclude_defaults=True)
        for trouble, table in zip(self.trouble, data.get("trouble", ()), strict=True):
            table["kind"] = trouble.kind
        return data

    def to_toml(self) -> str:
        return tomli_w.dumps(self.data())


def load_sequence(path: Path) -> Sequence:
    """Raises ValueError with a sentence."""
    return validated(Sequence, read_toml(path), path)


def draw_sequence(seed: int) -> Sequence:
    random = Random(seed)
    plant = _plant(random)
    faults = _faults(random, plant)
    troubles: list[Any] = []
    wanted, anchor_s = random.choice((2, 2, 3, 3, 4, 5)), faults[0].at_s
    if plant.undecided:  # the wheel cut comes later
        anchor_s += random.choice((0, plant.trip_delay_s + 0.4))
    elif plant.dead_times_s or plant.bay_dead_times_s:  # and so do the dead time and the close
        anchor_s += random.choice((0, *(plant.trip_delay_s + later_s for later_s in (0.3, 0.4, 0.6))))
    while len(troubles) < wanted:
        (kind,) = random.choices(KINDS, [kind.weight for kind in KINDS])
        if troubles and random.random() < 0.25:  # what has happened once tends to happen again
            kind = type(random.choice(troubles))
        elif troubles and isinstance(troubles[-1], Restart) and random.random() < 0.3:  # as operators do
            kind = Resetting
        if (keys := kind.draw(Dice(random, plant, faults))) is None:
            continue
        # Each begins about the fault and its delay, or within or just after another trouble.
        at_s = anchor_s + random.uniform(-0.25, plant.trip_delay_s + 0.1)
        if troubles and random.random() < 0.6:
            other = troubles[-1]
            at_s = random.choice(
                (random.uniform(other.at_s, other.end_s), other.end_s + random.uniform(0.04, 0.35))
            )
        troubles.append(kind(at_s=round(max(at_s, 0.04), 2), **keys))
    return Sequence(plant=plant, fault=faults, trouble=tuple(sorted(troubles, key=lambda t: t.at_s)))


def _plant(random: Random) -> Plant:
    earthing = random.choice(("resonant", "resonant", "resonant", "isolated", "resistor"))
    two_sections, undecided = random.random() < 0.2, random.random() < 0.2
    keys: dict[str, Any] = {
        "earthing": earthing,
        "overcompensation_percent": random.choice((5, 8, 15, 30)),
        "cables_km": [random.randint(3, 9) for _ in range(3)],
        "second_section_km": [random.randint(3, 9) for _ in range(2 * two_sections)],
        "coupler_closed": two_sections and random.random() < 0.5,
        "coil_bay": earthing == "resonant" and random.random() < 0.25,
        "positions": random.random() < 0.8,
        "outputs": random.choice(("goose", "goose", "coils", "both")),
        "rate_hz": random.choice((1600, 2000, 2000, 2000, 4000)),
        "tick_ms": random.choice((20, 40, 40, 60, 60, 60)),
        "trip_delay_s": random.choice((0.1, 0.2, 0.2, 0.2, 0.3, 0.5)),
        "undecided": undecided,
        "reclose": random.random() < (0.8 if undecided else 0.15),
        "post_acceleration_s": random.choice((0.1, 3)),
    }
    if who := random.choices((None, "dead_times_s", "bay_dead_times_s"), (55, 38, 7 * (not undecided)))[0]:
        keys[who] = random.choice(((0.3,), (0.3,), (0.5,), (0.3, 0.5)))
    if not undecided and random.random() < 0.08:
        keys |= {"trip_curve": True, "trip_delay_s": 0.7}
    return Plant.model_validate(keys)


def _faults(random: Random, plant: Plant) -> tuple[EarthFault, ...]:
    def fault(place: str, at_s: float) -> EarthFault:
        high = plant.earthing == "resonant" and place in plant.feeders and random.random() < 0.25
        keys = {
            "place": place,
            "at_s": round(at_s, 3),
            "ohm": random.choice(_HIGH_OHM if high else _LOW_OHM),
            "phase": random.choice("ABC"),
            "duration_s": random.choice((0.1, 0.4, 0.9)) if random.random() < 0.12 else None,
            "clears_when_dead_s": random.choice((None, None, 0.1, 0.1, 0.45))
            if place in plant.feeders
            else None,
        }
        return EarthFault.model_validate(keys)

    on_bus = random.random() < (0.4 if plant.coil_bay else 0.08)
    standing = random.random() < (0.5 if plant.undecided else 0.05)
    place = random.choice(list(plant.sections) if on_bus else plant.lines)
    first = fault(place, 0 if standing else SETTLED_S + random.uniform(0.03, 0.25))
    if on_bus or plant.undecided or random.random() > 0.2:
        return (first,)
    second = fault(
        random.choice([line for line in plant.lines if line != place]), first.at_s + random.uniform(0.1, 1.2)
    )
    # On two phases they would be a short circuit, which other protection clears.
    return first, second.model_copy(update={"phase": first.phase})
