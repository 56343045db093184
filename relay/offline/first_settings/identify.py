"""Finds a record's bus voltages and bays. Names and phase fields propose, and the waveforms confirm or refute."""

import math
import re
from dataclasses import dataclass, field

import numpy as np

from protocols.comtrade import Record
from relay.core.block import Phasors
from relay.offline.first_settings import names, waveforms
from relay.offline.first_settings.waveforms import CURRENT_UNBALANCE, RAISED_SUM, VOLTAGE_UNBALANCE, Waveforms

FOLLOWS = 0.9  # share of the sum's power that a channel named as the residual must explain
FOLLOWS_UNNAMED = 0.98
USUAL_FACTORS = (1, math.sqrt(3), 3, 1 / math.sqrt(3), 1 / 3)
"""Between 3U0 and what a VT's winding and a header's ratio make of it."""
FACTOR_TOLERANCE = 0.05
TWIN_TOLERANCE = 0.1  # between a core-balance CT and the sum of three phase CTs
PICKUP = 0.005  # of the highest voltage in the record: below it an input is not connected
SMALL_CYCLE = 0.05  # of the largest; load is rarely less than this of a short circuit
SAME_VOLTAGE = 0.999  # share of the power that two VTs on one conductor have in common

_BY_NAME = "from the names"
_CONFIRMED = "from the names; the waveforms are 120° apart"
_BACKWARDS = ", but in the order A, C, B"


@dataclass(frozen=True, slots=True)
class Input:
    """An analog channel of the record, and the factor that corrects it."""

    column: int
    gain: float = 1


@dataclass(slots=True)
class ChannelSet:
    """The voltages of one bus or the currents of one bay: three phases, a residual, or both."""

    name: str
    phases: tuple[Input, ...] = ()
    residual: Input | None = None
    phases_why: str = ""
    residual_why: str = ""
    line_v: float | None = None
    """Of a bus: the voltage between phases in a healthy stretch."""
    position: int | None = None
    """Of a bay: the digital channel that is 1 while its breaker is closed."""
    notes: list[str] = field(default_factory=list)

    @property
    def inputs(self) -> tuple[Input, ...]:
        return (*self.phases, self.residual) if self.residual else self.phases

    @property
    def columns(self) -> list[int]:
        return [item.column for item in self.inputs]


class Identification:
    """The buses and bays of one record, and the live channels that belong to none of them."""

    def __init__(self, record: Record, frequency_hz: int) -> None:
        self.record = record
        self.waveforms = Waveforms(record, frequency_hz)
        self._channels = record.analog_channels
        self._roles = [names.role(channel) for channel in self._channels]
        self._owners = [names.owner(channel) or channel.circuit for channel in self._channels]
        self._free = {
            kind: [
                i
                for i, c in enumerate(self._channels)
                if names.quantity(c) == kind and self._roles[i] != names.OTHER
            ]
            for kind in "VA"
        }
        self.has_voltages = bool(self._free["V"])
        self.buses = self._buses()
        self.bays = self._bays()

    def unknown(self, kind: str) -> list[int]:
        """The live voltages (V) or currents (A) of which nothing could be established."""
        return [i for i in self._free[kind] if self._roles[i] is None and self.waveforms.live[i]]

    def is_live(self, found: ChannelSet) -> bool:
        return bool(self.waveforms.live[found.columns].any())

    def phasors(self, inputs: tuple[Input, ...]) -> Phasors:
        return np.asarray(self.waveforms.of([i.column for i in inputs]) * np.array([i.gain for i in inputs]))

    def residual_phasors(self, found: ChannelSet) -> Phasors:
        return np.asarray(self.phasors((found.residual,) if found.residual else found.phases).sum(axis=1))

    def bus_of(self, bay: ChannelSet) -> ChannelSet | None:
        """The only bus, or the one with a word in its name that the bay has and no other bus does."""
        words = [names.words_of(bus.name) for bus in self.buses]
        own = {word for word in names.words_of(bay.name) if not word.isdecimal()}
        mentioned = [
            bus for n, bus in enumerate(self.buses) if own & words[n].difference(*words[:n], *words[n + 1 :])
        ]
        choice = self.buses if len(self.buses) == 1 else mentioned
        return choice[0] if len(choice) == 1 else None

    def _buses(self) -> list[ChannelSet]:
        buses = self._phase_sets("V", VOLTAGE_UNBALANCE)
        for bus in buses:
            if self.waveforms.live[bus.columns].sum() >= 2:  # one may be earthed throughout
                bus.line_v = waveforms.line_v(
                    self.waveforms.clean(bus.columns) * [p.gain for p in bus.phases]
                )
            self._residual_voltage(bus, len(buses) == 1)
        if not any(map(self.is_live, buses)):
            lone = self._lone_residual_voltages()
            buses = list(filter(self.is_live, lone)) or buses or lone
        sizes = [np.abs(self.phasors(bus.inputs)).max() * self.is_live(bus) for bus in buses]
        buses = [b for b, size in zip(buses, sizes, strict=True) if size > PICKUP * max(sizes)] or buses[:1]
        return [bus for n, bus in enumerate(buses) if not any(self._same_bus(bus, b) for b in buses[:n])]

    def _same_bus(self, one: ChannelSet, other: ChannelSet) -> bool:
        """Two VTs that show the same, unless their names number two sections."""
        numbers = [re.findall(r"\d+|(?<![A-Z])[IV]+(?![A-Z])|[ⅠⅡⅢⅣ]", bus.name) for bus in (one, other)]
        if not (one.phases and other.phases) or (all(numbers) and numbers[0] != numbers[1]):
            return False
        gain, share = waveforms.following(self.phasors(one.phases), self.phasors(other.phases))
        return share > SAME_VOLTAGE and abs(gain - 1) < FACTOR_TOLERANCE

    def _phase_sets(self, kind: str, unbalance: float) -> list[ChannelSet]:
        """Three at a time: of one owner, then side by side with phases in their names, then by waveform alone."""
        free, found = self._free[kind], []
        for owned in (True, False):
            for first in [i for i in free if self._roles[i] == "A"]:
                if (three := self._named_three(first, free, owned)) and (
                    named := self._named_set(three, unbalance)
                ):
                    found.append(named)
                    free[:] = [i for i in free if i not in three]
        for first in list(free):
            three = [first, first + 1, first + 2]
            if {*three} <= {*free} and (unnamed := self._unnamed_set(three, unbalance)):
                found.append(unnamed)
                free[:] = [i for i in free if i not in three]
        return sorted(found, key=lambda item: item.columns)

    def _named_three(self, first: int, free: list[int], owned: bool) -> list[int] | None:
        def fits(i: int) -> bool:
            return self._owners[i] == self._owners[first] if owned else abs(i - first) <= 2

        others = ([i for i in free if self._roles[i] == phase and fits(i)] for phase in "BC")
        # The nearest, and of two as near the later one.
        nearest = [min(columns, key=lambda i: abs(i - first - 1), default=None) for columns in others]
        three = [first, *(i for i in nearest if i is not None)]
        return three if len(three) == 3 and (owned or max(three) - min(three) == 2) else None

    def _named_set(self, three: list[int], unbalance: float) -> ChannelSet | None:
        owners = [self._owners[i] for i in three]
        name = owners[0] if len({*owners}) == 1 else names.common_part(owners)
        found = ChannelSet(name, tuple(map(Input, three)), phases_why=_BY_NAME)
        if not self.waveforms.live[three].all():
            return found
        measured = self.waveforms.clean(three)
        # One reversed phase is as unbalanced as a short circuit, so the sum must prove it.
        choices = ((1, 1, 1), (-1, 1, 1), (1, -1, 1), (1, 1, -1))
        signs = next((signs for signs in choices if waveforms.sum_to_nothing(measured * signs)), choices[0])
        if not (turn := waveforms.rotation(measured * signs, unbalance)):
            found.phases_why += " alone: the waveforms are never 120° apart"
            return None if names.only_numbered(self._channels[three[0]]) else found
        found.phases = tuple(Input(i, sign) for i, sign in zip(three, signs, strict=True))
        found.phases_why = _CONFIRMED + " once one is reversed" * (min(signs) < 0) + _BACKWARDS * (turn < 0)
        return found

    def _unnamed_set(self, three: list[int], unbalance: float) -> ChannelSet | None:
        if any(self._roles[i] in (names.RESIDUAL, names.LINE) for i in three):
            return None
        written = [self._channels[i].name for i in three]
        order = names.in_phase_order(written) or names.in_phase_order(
            [self._channels[i].phase for i in three]
        )
        three = [three[at] for at in order or range(3)]
        measured = self.waveforms.clean(three)
        # Three feeders' small standing currents may happen to be balanced, so judge where they are large.
        sizes = np.abs(measured).mean(axis=1)
        measured = measured[sizes > SMALL_CYCLE * sizes.max(initial=0)]
        turn = waveforms.rotation(measured, unbalance) if self.waveforms.live[three].all() else 0
        displaced = order and unbalance == VOLTAGE_UNBALANCE  # a fault may stand throughout
        if not turn or not (displaced or waveforms.sum_to_nothing(measured)):
            return None
        why = "the waveforms are 120° apart"
        if order:
            why += _BACKWARDS * (turn < 0)
        else:
            three, why = [three[0], *three[1:][::turn]], why + "; nothing says which is phase A"
        phases = tuple(map(Input, three))
        return ChannelSet(names.common_part(written), phases, phases_why=why)

    def _raised_sum(self, found: ChannelSet) -> Phasors | None:
        """The phases' sum, if it is ever large enough to compare a residual channel with."""
        three = self.phasors(found.phases)
        total, sizes = three.sum(axis=1), np.abs(three).mean(axis=1)
        raised = np.abs(total) > RAISED_SUM * np.maximum(sizes, np.median(sizes))
        return np.where(raised, total, 0) if raised.any() and self.is_live(found) else None

    def _following(self, column: int, total: Phasors) -> tuple[float, float]:
        return waveforms.following(self.waveforms.phasors[:, column] * (total != 0), total)

    def _belongs(self, column: int, found: ChannelSet, alone: bool) -> bool:
        """By its name, or by its place right after the phases if its name has no owner of its own."""
        owner, bare = self._owners[column], re.sub(r"[\W\d_]", "", self._owners[column])
        after = column == max(item.column for item in found.phases) + 1
        like_the_phases = bare == re.sub(r"[\W\d_]", "", found.name)
        numbered_alike = len({self._owners[item.column] for item in found.phases}) == 3 and like_the_phases
        if owner == found.name or (alone and set() < names.words_of(found.name) <= names.words_of(owner)):
            return True
        return (not bare and (after or alone)) or (after and numbered_alike)

    def _residual_voltage(self, bus: ChannelSet, alone: bool) -> None:
        free = [i for i in self._free["V"] if self._roles[i] in (names.RESIDUAL, None)]
        named = [i for i in free if names.says_residual(self._channels[i]) and self._belongs(i, bus, alone)]
        if (total := self._raised_sum(bus)) is None:
            if threefold := [i for i in named if names.says_threefold(self._channels[i])]:
                self._take(
                    bus, "V", Input(self._best(threefold)), "from the name; the record cannot confirm it"
                )
            elif named:
                name = self._channels[named[0]].name
                bus.notes.append(
                    f"{name} is left out, as the record does not show its scale. The phases' sum serves."
                )
            return
        gains = {i: gain for i in free if (gain := self._residual_gain(i, total, i in named))}
        if gains:
            column = self._best([i for i in gains if i in named] or list(gains))
            self._take(bus, "V", Input(column, gains[column]), "it follows the sum of the phases")
        elif named:
            bus.notes.append(
                f"{self._channels[named[0]].name} does not follow the sum of the phases, and is left out."
            )

    def _residual_gain(self, column: int, total: Phasors, named: bool) -> float | None:
        gain, share = self._following(column, total)
        if not self.waveforms.live[column] or share < FOLLOWS or not 1e-3 < abs(gain) < 1e5:
            return None
        # Any steady voltage follows a steady sum. An unnamed one must also be absent while the sum is.
        whole_share = waveforms.following(self.waveforms.phasors[:, column], total)[1]
        if not named and (total.all() or whole_share < FOLLOWS_UNNAMED):
            return None
        return usual_factor(gain, FACTOR_TOLERANCE) or float(f"{gain:.3g}")

    def _lone_residual_voltages(self) -> list[ChannelSet]:
        by_owner: dict[str, list[int]] = {}
        for i in self._free["V"]:
            if self._roles[i] == names.RESIDUAL and names.says_residual(self._channels[i]):
                by_owner.setdefault(self._owners[i], []).append(i)
        buses = [ChannelSet(owner) for owner in by_owner]
        lines = [i for i in self._free["V"] if self._roles[i] == names.LINE and self.waveforms.live[i]]
        for bus in buses:
            self._take(
                bus,
                "V",
                Input(self._best(by_owner[bus.name])),
                "from the name; give a scale unless it is 3U0",
            )
            if own := [i for i in lines if len(buses) == 1 or bus.name in self._channels[i].name]:
                bus.line_v = waveforms.healthy_level(np.abs(self.waveforms.phasors[:, own]).max(axis=1))
        return buses

    def _bays(self) -> list[ChannelSet]:
        bays = self._phase_sets("A", CURRENT_UNBALANCE)
        alone = sum(map(self.is_live, bays)) <= 1
        for bay in sorted(bays, key=lambda bay: not self.is_live(bay)):
            self._residual_current(bay, alone)
        by_owner: dict[str, list[int]] = {}
        for i in self._free["A"]:
            if self._roles[i] == names.RESIDUAL and not (bays and self.waveforms.flat[i]):
                # One name twice is two bays; two kinds of name for one owner are two inputs of one bay.
                twin = any(
                    self._channels[i].name == self._channels[j].name
                    for j in by_owner.get(self._owners[i], ())
                )
                by_owner.setdefault(self._owners[i] + "\0" * i * twin, []).append(i)
        for columns in by_owner.values():
            bays.append(ChannelSet(self._owners[columns[0]]))
            self._take(bays[-1], "A", Input(self._best(columns)), "from the name; positive into the feeder")
        bays = self._without_twin(bays)
        for bay in bays:
            bay.position = self._position(bay, len(bays) == 1)
        return sorted(bays, key=lambda bay: min(bay.columns))

    def _without_twin(self, bays: list[ChannelSet]) -> list[ChannelSet]:
        """A bay's relay may record both the residual that it measures and the one that it calculates."""
        live = [bay for bay in bays if self.is_live(bay)]
        if len(live) != 2 or not (second := live[1].residual) or live[1].phases:
            return bays
        bay, twin = live
        if not bay.phases and bay.name and twin.name:  # two feeders may well be of one size
            return bays
        # By their changes, as a sum of phase CTs has a standing error.
        one, other = (self.residual_phasors(each) - self.residual_phasors(each)[0] for each in live)
        gain, share = waveforms.following(other, one)
        if share < FOLLOWS or abs(abs(gain) - 1) > TWIN_TOLERANCE:
            return bays
        first = bay.residual and self._channels[bay.residual.column]
        if not first or names.preference(self._channels[second.column]) >= names.preference(first):
            sign = math.copysign(1, gain)
            bay.residual, bay.residual_why = Input(second.column, sign), "the bay's measured residual"
        bay.notes.append("The record holds this bay's residual current twice, measured and calculated.")
        return [each for each in bays if each is not twin]

    def _residual_current(self, bay: ChannelSet, alone: bool) -> None:
        free = [i for i in self._free["A"] if self._roles[i] in (names.RESIDUAL, None)]
        named = [i for i in free if self._roles[i] and self._belongs(i, bay, alone)]
        total = self._raised_sum(bay)
        gains = {}
        for i in free:
            gain = None if total is None else self._residual_gain(i, total, i in named)
            # All healthy feeders' currents have one shape, so a stranger must also be of the sum's size.
            if gain and (i in named or abs(gain) == 1):
                gains[i] = gain
        usable = [i for i in named if not self.waveforms.flat[i] and names.says_residual(self._channels[i])]
        if gains:
            column = self._best([i for i in gains if i in named] or list(gains))
            self._take(bay, "A", Input(column, gains[column]), "it follows the sum of the phases")
        elif usable and (total is None or self.waveforms.live[usable].any()):
            # A sum of phase CTs holds their errors too, so it cannot refute a core-balance CT that is alive.
            self._take(bay, "A", Input(self._best(usable)), "from the name; positive into the feeder")
        elif named:
            bay.notes.append(f"{self._channels[named[0]].name} shows no current, and is left out.")
        self._free["A"] = [i for i in self._free["A"] if i not in named]

    def _best(self, columns: list[int]) -> int:
        return max(columns, key=lambda i: (bool(self.waveforms.live[i]), names.preference(self._channels[i])))

    def _take(self, found: ChannelSet, kind: str, residual: Input, why: str) -> None:
        found.residual, found.residual_why = residual, why
        self._free[kind].remove(residual.column)

    def _position(self, bay: ChannelSet, alone: bool) -> int | None:
        columns = [
            i
            for i, name in enumerate(self.record.digital_channels)
            if names.is_position(name) and (alone or (bay.name and names.mentions(name, bay.name)))
        ]
        if len(columns) != 1:
            return None
        # A contact that is not wired reads open for ever, under load too.
        never_closed = not self.record.digital[:, columns[0]].any()
        return None if never_closed and (alone or self.is_live(bay)) else columns[0]


def usual_factor(gain: float, tolerance: float) -> float | None:
    """The usual factor near `gain`, with its sign."""
    near = (factor for factor in USUAL_FACTORS if abs(abs(gain) / factor - 1) < tolerance)
    return next((math.copysign(round(factor, 4), gain) for factor in near), None)
