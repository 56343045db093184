"""Many seeded sequences, on all cores."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from relay.lab.sequences.invariants import INVARIANTS
from relay.lab.sequences.sequence import draw_sequence
from relay.lab.sequences.shrink import shrink
from relay.lab.sequences.verdict import Judgement, judge
from relay.lab.workers import in_order


@dataclass(frozen=True, slots=True)
class Result:
    """Of one seed."""

    seed: int
    judgement: Judgement
    troubles: tuple[str, ...]
    cpu_s: float
    """Without the shrinking."""
    file_text: str | None
    """A sequence file that shows the failure, if there is one."""


def run_seed(seed: int, shrinking: bool = True) -> Result:
    began_s = time.process_time()
    sequence = draw_sequence(seed)
    judgement = judge(sequence)
    troubles, cpu_s = tuple(trouble.kind for trouble in sequence.trouble), time.process_time() - began_s
    if not (judgement.broken or judgement.selector_wrong):
        return Result(seed, judgement, troubles, cpu_s, None)
    shown = judgement
    if shrinking and judgement.broken:
        invariant = next(iter(judgement.broken))
        sequence = shrink(sequence, lambda plainer: invariant in judge(plainer).broken)
        shown = judge(sequence)
    notes = "".join(f"# {name}: {text}\n" for name, text in (shown.broken | shown.selector_wrong).items())
    return Result(seed, judgement, troubles, cpu_s, f"# From seed {seed}.\n{notes}{sequence.to_toml()}")


def run_seeds(seeds: range, workers: int | None = None, shrinking: bool = True) -> Iterator[Result]:
    """The results, in the order of the seeds."""
    yield from in_order(partial(run_seed, shrinking=shrinking), seeds, workers)


def summary(results: Sequence[Result]) -> dict[str, Any]:
    judgements = [result.judgement for result in results]
    return {
        "sequences": len(results),
        "failed": [result.seed for result in results if result.judgement.broken],
        "broken": {name: sum(name in judgement.broken for judgement in judgements) for name in INVARIANTS},
        "selector_wrong": {r.seed: r.judgement.selector_wrong for r in results if r.judgement.selector_wrong},
        "cleared": sum(judgement.cleared for judgement in judgements),
        "excused": dict(Counter(excuse for judgement in judgements for excuse in judgement.excuses)),
        "troubles": dict(Counter(kind for result in results for kind in result.troubles).most_common()),
        "simulated_s": round(sum(judgement.simulated_s for judgement in judgements), 1),
        "cpu_s": round(sum(result.cpu_s for result in results), 1),
    }
