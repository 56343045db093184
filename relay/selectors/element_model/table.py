"""The model's one table. For each suspect it is read from the top, and the first row to pick up decides.

A row applies in some **situations**: the suspect is the `lone` source of the network, a `further` one beside a
source that is known, a feeder that is already `unbalanced`, or the `bus`. An `acquitted` feeder is one that
shows nothing wrong, a `coil` one draws a coil's current, and a `located` one has its fault. That one is
tried once as `mistaken`, when its harmonics can first be measured. A new phenomenon is a new row.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from relay.core.measuring.check import Checks, in_words, picked_up
from relay.selectors.element_model.elements import blocks, burning, bus, further, instruments, lone, unbalance
from relay.selectors.element_model.suspect import Suspect

Situation = Literal[
    "lone", "further", "unbalanced", "acquitted", "coil", "bus", "located", "located bus", "mistaken"
]
Outcome = Literal["pass over", "wait", "stray", "reversed", "neutral", "unbalance", "fault", "masked"]


class Row(NamedTuple):
    """An element or a block."""

    name: str
    checks: Callable[[Suspect], Checks]
    outcome: Outcome
    situations: tuple[Situation, ...]


_FEEDERS: tuple[Situation, ...] = ("lone", "further", "unbalanced")

TABLE = (
    Row("switched out", blocks.switched_out, "pass over", _FEEDERS),
    Row("reversed CT", instruments.reversed_ct, "reversed", ("lone", "further")),
    Row("tunes the others", blocks.tunes_the_others, "pass over", ("further",)),
    Row("steady source", further.steady_source, "fault", ("further",)),
    Row("crosstalk", blocks.crosstalk, "pass over", _FEEDERS),
    Row("U0 has not answered", blocks.unanswered, "pass over", (*_FEEDERS, "bus")),
    Row("too early", blocks.too_early, "wait", (*_FEEDERS, "bus")),
    Row("spill or ring current", blocks.circling, "stray", (*_FEEDERS, "bus")),
    Row("the neutral feeds", blocks.neutral_feeds, "pass over", ("lone",)),
    Row("just closed", blocks.just_closed, "wait", _FEEDERS),
    Row("too small for this U0", blocks.too_small, "pass over", ("lone",)),
    Row("the neutral changes too", blocks.unreturned, "pass over", ("further",)),
    Row("line switched", blocks.line_switched, "pass over", ("further",)),
    Row("capacitive fifth harmonic", unbalance.capacitive_fifth, "unbalance", ("lone", "mistaken")),
    Row("off every phase", unbalance.off_every_phase, "unbalance", ("lone", "mistaken")),
    Row("no leak", unbalance.no_leak, "unbalance", ("lone", "mistaken")),
    Row("inrush", unbalance.inrush, "unbalance", ("lone", "mistaken")),
    Row("resonance", unbalance.resonance, "unbalance", ("lone", "mistaken")),
    Row("further pole", unbalance.further_pole, "unbalance", ("unbalanced",)),
    Row("earthed break", unbalance.earthed_break, "fault", ("unbalanced",)),
    Row("surge", lone.surge, "fault", ("lone",)),
    Row("resistance", lone.resistance, "fault", ("lone",)),
    Row("high resistance", lone.high_resistance, "fault", ("lone",)),
    Row("arc", lone.arc, "fault", ("lone",)),
    Row("flashover", lone.flashover, "fault", ("lone",)),
    Row("restrikes", lone.restrikes, "fault", _FEEDERS),
    Row("holds U0 up", lone.holds_u0_up, "fault", ("lone",)),
    Row("keeps feeding", lone.keeps_feeding, "fault", ("lone", "unbalanced")),
    Row("takes over", further.takes_over, "fault", ("lone",)),
    Row("feeds the harmonics", lone.feeds_harmonics, "fault", ("lone", "acquitted")),
    Row("second source", further.second_source, "fault", ("further",)),
    Row("heavy current", further.heavy_current, "fault", ("further", "unbalanced")),
    Row("source behind a reversed CT", instruments.reversed_source, "reversed", ("acquitted",)),
    Row("carries all the rest", instruments.carries_the_rest, "reversed", ("acquitted",)),
    Row("coil's bay", instruments.coil_bay, "neutral", ("coil",)),
    Row("after a feeder's fault", bus.after_a_fault, "pass over", ("bus",)),
    Row("silent feeder", bus.silent_feeder, "pass over", ("bus",)),
    Row("bus surge", bus.bus_surge, "fault", ("bus",)),
    Row("bus resistance", bus.bus_resistance, "fault", ("bus",)),
    Row("bus restrikes", bus.bus_restrikes, "fault", ("bus",)),
    Row("bus holds U0 up", bus.bus_holds_u0_up, "fault", ("bus",)),
    Row("still feeds", burning.still_feeds, "fault", ("located",)),
    Row("takes power", burning.takes_power, "fault", ("located",)),
    Row("obeys Ohm's law", burning.obeys_ohm, "fault", ("located",)),
    Row("U0 stays", burning.u0_stays, "fault", ("located", "located bus")),
    Row("outlasts a ring-down", burning.outlasts_a_ring_down, "fault", ("located", "located bus")),
    Row("masked", burning.masked, "masked", ("located",)),
    Row("strikes again", burning.strikes_again, "fault", ("located bus",)),
)


def first_to_pick_up(suspect: Suspect, situation: Situation) -> tuple[Outcome | None, Callable[[], str]]:
    """What the table says of a suspect, and how to put that into words."""
    for row in TABLE:
        if situation in row.situations and (checks := picked_up(row.checks(suspect))):
            return row.outcome, lambda: f"{row.name}: {in_words(checks)}"  # noqa: B023
    return None, lambda: "no element has picked up"
