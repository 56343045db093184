"""Finds the bays whose residual current is recorded as -3I0.

A feeder that is a capacitor backwards is a healthy one reversed, with one exception: in an isolated network the
faulty feeder is one too, as large as all the others together. The signs of the feeders that are no capacitors
follow from those of their kind. Where the evidence leaves two stories open, the feeder is doubted, and not named.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from relay.core.block import Floats
from relay.core.measuring.phasor import phasor
from relay.offline.responses import CYCLES_AFTER, Response, onset_row

NEARLY_ALL = 0.9  # of the others' capacitance together; a feeder with less is not the rest of the network
CLOSES_FROM = 0.96  # what CT errors can make of the faulty feeder's, which is theirs and the busbar's
CLOSES_UP_TO = {2: 1.3, 3: 1.3, 4: 1.5}
"""By the number of the others. The more they are, the less often is one healthy feeder as large as all of them."""
RING_DOWN = 0.5, 0.97  # of U0 from cycle to cycle, as a coil lets it die away
RING_DOWN_CYCLES = 4
MIRRORS = 0.7  # of the others' capacitance: a feeder that shows this much may be the rest of the network
NEUTRAL_SHARE = 0.3  # of its capacitive part: a coil or resistor that is no error of the fit
BUILD_UP = 1.2  # of U0 from its second cycle to its third; only a coil makes it so slow
SOLID_PU = 0.15  # of the faulty phase's voltage over U0, below which its angle is the load's
ISOLATED_ANGLES_DEG = 55, 110  # of the network's admittance, as the faulty phase's voltage shows it
_EARTH_CURRENT_NAME = re.compile(r"(?<![A-Za-z])iEE?(?![A-Za-z])")  # relays that write these record -3I0


@dataclass(frozen=True, slots=True)
class Witness:
    """One feeder, as it stands after its phase currents, the bay file and earlier events have had their say."""

    name: str
    response: Response | None
    kind: tuple[str, int]
    """Its channel's name, and how it has been turned so far. Relays of one kind have one convention."""
    proven: bool

    @property
    def siemens(self) -> float:
        """Zero unless it is a capacitor."""
        return (self.response and self.response.capacitor_siemens) or 0

    @property
    def named_as_reversed(self) -> bool:
        return not self.proven and bool(_EARTH_CURRENT_NAME.search(self.kind[0]))


@dataclass(slots=True)
class Polarity:
    """What is to be done about an event's signs. Each value is a reason, as part of a sentence."""

    turned: dict[str, str] = field(default_factory=dict)
    doubted: dict[str, str] = field(default_factory=dict)
    presumed: dict[str, str] = field(default_factory=dict)
    shown: set[str] = field(default_factory=set)
    """The feeders whose sign this event proves."""


def judge(witnesses: Sequence[Witness], may_be_isolated: bool, complete: bool) -> Polarity:
    """`complete`: every feeder of the section is among the witnesses."""
    found = Polarity()
    capacitors = [each for each in witnesses if each.siemens]
    others = [each for each in witnesses if not each.siemens]
    largest = max(capacitors, key=lambda each: abs(each.siemens), default=None)
    rest = [each for each in capacitors if each is not largest]
    suspect = None
    if (
        largest
        and _share(largest, rest) >= NEARLY_ALL
        and not any(_shows_neutral(o, largest) for o in others)
    ):
        suspect, capacitors = largest, rest
    for each in capacitors:
        found.shown.add(each.name)
        if each.siemens < 0:
            found.turned[each.name] = "the current is that of a capacitor backwards"
    if suspect:
        _judge_largest(found, suspect, rest, may_be_isolated, complete)
        if len(rest) == 1 and not suspect.proven:  # either of two may be the one that is reversed
            found.shown.clear()
    has_source = any(each.response and _is_mirror(each.response, capacitors, -1) for each in others)
    for each in others:
        _judge_other(found, each, capacitors, has_source or suspect is not None)
        if (
            suspect
            and suspect.name in found.doubted
            and _has_capacitance_backwards(each.response, capacitors)
        ):
            found.doubted[each.name] = f"it flows against the others, as that of {suspect.name} may"
    return found


def _share(one: Witness, rest: Sequence[Witness]) -> float:
    return abs(one.siemens) / total if (total := sum(abs(each.siemens) for each in rest)) else math.inf


def _shows_neutral(other: Witness, largest: Witness) -> bool:
    """Its current has a coil's or a resistor's in it, so no capacitor here is a faulty feeder."""
    response = other.response
    if response is None or largest.response is None:
        return False
    if response.network_siemens is None:
        return response.change_a > largest.response.change_a
    capacitive, active, inductive = map(abs, response.network_siemens)
    return max(active, inductive) > NEUTRAL_SHARE * max(capacitive, abs(largest.siemens))


def _is_mirror(response: Response, capacitors: Sequence[Witness], sign: int) -> bool:
    """It is the rest of the network: backwards (-1) as a faulty feeder is, or forwards (1)."""
    if response.power_w * sign < 0:
        return False
    sizes = [each.response.change_a for each in capacitors if each.response]
    if response.network_siemens is None:
        return response.change_a > MIRRORS * sum(sizes)
    capacitive, active, _ = (sign * part for part in response.network_siemens)
    return max(capacitive, active) > MIRRORS * sum(abs(each.siemens) for each in capacitors)


def _judge_largest(
    found: Polarity, suspect: Witness, rest: Sequence[Witness], may_be_isolated: bool, complete: bool
) -> None:
    """It is large enough to be the faulty feeder of an isolated network."""
    share = _share(suspect, rest)
    all_reversed = len(rest) >= 2 and all(each.siemens < 0 for each in rest)
    # One forward capacitor against one backward: which is the faulty one depends on the convention alone.
    in_a_tie = len(rest) == 1 and rest[0].siemens < 0 < suspect.siemens and share <= 1 / NEARLY_ALL
    if in_a_tie and not suspect.proven and not rest[0].proven:
        found.doubted[rest[0].name] = found.doubted[suspect.name] = (
            "one of two feeders is a capacitor backwards, and nothing shows which of them has the right sign"
        )
        del found.turned[rest[0].name]
        return
    if in_a_tie and rest[0].proven and may_be_isolated:
        del found.turned[rest[0].name]
        found.shown.clear()
        return
    if all_reversed:
        found.turned[suspect.name] = "every other feeder is a capacitor backwards"
    if (suspect.siemens < 0) == all_reversed:  # it is an ordinary healthy feeder
        return
    limit = CLOSES_UP_TO.get(min(len(rest), max(CLOSES_UP_TO)), 0)
    vouched = suspect.proven and not all_reversed
    plausible = CLOSES_FROM <= share <= limit and (all_reversed or not suspect.named_as_reversed)
    plausible |= complete and len(rest) >= 2 and share <= CLOSES_UP_TO[3]
    if vouched or (may_be_isolated and plausible):
        if not vouched and not complete:
            found.presumed[suspect.name] = (
                f"its current is {share:.2f} times the others' together, and against them. A healthy feeder "
                "of that size with a reversed CT would look the same, were the faulty bay's record missing"
            )
        return
    found.doubted[suspect.name] = (
        "it is a capacitor backwards, which is either the faulty feeder of an isolated network or a healthy "
        "one whose current is reversed"
    )


def _judge_other(found: Polarity, one: Witness, capacitors: Sequence[Witness], has_source: bool) -> None:
    own_kind = [each for each in capacitors if each.kind == one.kind]
    peers = own_kind if len(own_kind) >= 2 or any(each.siemens > 0 for each in capacitors) else capacitors
    peers_reversed = bool(peers) and all(each.siemens < 0 for each in peers)
    response = one.response
    if response and _is_mirror(response, capacitors, -1) and not (peers_reversed and len(peers) >= 2):
        return
    forwards = bool(response and not has_source and _is_mirror(response, capacitors, 1))
    if peers_reversed and (len(peers) >= 2 or (forwards and len(capacitors) == 1)):
        if not (response and _has_capacitance_backwards(response, capacitors)):
            found.turned[one.name] = "the feeders of its kind are capacitors backwards"
    elif forwards and one.named_as_reversed:
        found.turned[one.name] = f"it mirrors a faulty feeder, and {one.kind[0]} is a name for -3I0"
    elif (
        forwards and not one.proven and response and _has_capacitance_backwards(turned(response), capacitors)
    ):
        found.doubted[one.name] = (
            "it draws what the rest of the network should, which is either the faulty feeder with its current "
            "reversed or a healthy one with a coil or resistor of its own"
        )


def _has_capacitance_backwards(response: Response | None, capacitors: Sequence[Witness]) -> bool:
    """Only a faulty feeder has. The bay of a coil or a resistor has next to none, either way round."""
    total = sum(abs(each.siemens) for each in capacitors)
    return bool(response and response.network_siemens and -response.network_siemens[0] > MIRRORS * total)


def turned(response: Response) -> Response:
    capacitor, network = response.capacitor_siemens, response.network_siemens
    return replace(
        response,
        capacitor_siemens=capacitor and -capacitor,
        network_siemens=network and (-network[0], -network[1], -network[2]),
        power_w=-response.power_w,
    )


def _rings_down(levels: Floats) -> bool:
    """An isolated network keeps a charge when its fault goes out, but no wave at the rated frequency."""
    falling = (levels[1:] > RING_DOWN[0] * levels[:-1]) & (levels[1:] < RING_DOWN[1] * levels[:-1])
    falling &= levels[1:] > SOLID_PU * np.nanmax(levels)
    return bool((np.convolve(falling, np.ones(RING_DOWN_CYCLES)) >= RING_DOWN_CYCLES).any())


def may_be_isolated(u0: Floats, phases: Floats | None, rate_hz: float, frequency_hz: float) -> bool:
    """False if the voltages alone show a coil or a resistor. Those of a solid fault cannot."""
    period = rate_hz / frequency_hz
    if (onset := onset_row(u0, period)) is None or onset + (CYCLES_AFTER + 1) * period > len(u0):
        return True

    def cycle(values: Floats, number: int) -> complex:
        return complex(phasor(values[: onset + round(number * period)], rate_hz, frequency_hz))

    standing = cycle(u0, 0) if onset >= period else 0
    second, third = (cycle(u0, number) - standing for number in (CYCLES_AFTER - 1, CYCLES_AFTER))
    levels = np.abs([cycle(u0, number) - standing for number in range(1, int((len(u0) - onset) / period))])
    if abs(third) > BUILD_UP * abs(second) or _rings_down(levels):
        return False
    last = u0[onset + round((CYCLES_AFTER - 1) * period) : onset + round(CYCLES_AFTER * period)]
    is_steady = abs(third) > abs(second) / BUILD_UP and abs(third + standing) ** 2 > 0.9 * np.mean(last**2)
    if phases is None or not is_steady:
        return True
    # The faulty phase's voltage drives through the fault what the network draws at U0.
    drops = [-cycle(phase, CYCLES_AFTER) / third for phase in phases.T]
    low, high = ISOLATED_ANGLES_DEG
    return any(abs(drop) < SOLID_PU or low < np.angle(drop, deg=True) < high for drop in drops)
