"""Judges one sequence, and tells a selector's wrong answer from a fault of the process."""

from dataclasses import dataclass, field

from relay.lab.sequences.excuses import excuse, overdue
from relay.lab.sequences.history import Breach, History
from relay.lab.sequences.invariants import breaches
from relay.lab.sequences.play import play
from relay.lab.sequences.sequence import Sequence


@dataclass(frozen=True, slots=True)
class Judgement:
    """What one sequence came to."""

    broken: dict[str, str] = field(default_factory=dict)
    """Each broken invariant, with its first breach."""
    selector_wrong: dict[str, str] = field(default_factory=dict)
    """The same for those that are listed apart, as the selector's own doing."""
    excuses: tuple[str, ...] = ()
    """Under which an overdue fault stood."""
    cleared: bool = False
    """No fault burned at the end."""
    simulated_s: float = 0


def judge(sequence: Sequence, history: History | None = None) -> Judgement:
    """Plays the sequence, unless its history is given."""
    history = history or play(sequence)
    broken: dict[str, str] = {}
    selector_wrong: dict[str, str] = {}
    for name, found in breaches(sequence, history).items():
        wrong = [_wrong_answers(history, breach) for breach in found]
        apart = all(wrong) and all(_recurring(sequence, name) >= answers for answers in set(wrong))
        first = next((breach for breach, answers in zip(found, wrong, strict=True) if not answers), found[0])
        (selector_wrong if apart else broken)[name] = f"at {first.time_s:.2f} s {first.text}"
    excuses = {excuse(sequence, history, now, fault) for now, fault in overdue(history)}
    last = history.moments[-1] if history.moments else None
    return Judgement(
        broken,
        selector_wrong,
        tuple(sorted(filter(None, excuses))),
        bool(last and not last.burning),
        last.time_s if last else 0,
    )


def _wrong_answers(history: History, breach: Breach) -> frozenset[str | None]:
    """Those that would explain the breach, and that a selector did give before it."""
    return frozenset(
        place for at_s, place in history.named if at_s <= breach.time_s and place in breach.blamed
    )


def _recurring(sequence: Sequence, invariant: str) -> frozenset[str | None]:
    """The wrong answers that break this invariant also with no reload, store, reset or failing output.

    So settings, places and knowledge cannot have misled the selector: only the samples can.
    """
    troubles = tuple(left for trouble in sequence.trouble if (left := trouble.as_measured()))
    bare = sequence.model_copy(update={"trouble": troubles})
    history = play(bare)
    found = breaches(bare, history).get(invariant, [])
    return frozenset(place for breach in found for place in _wrong_answers(history, breach))
