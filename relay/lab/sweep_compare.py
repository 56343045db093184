"""Two sweeps, case by case."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, get_args

from rich.table import Column, Table
from rich.text import Text

from relay.lab.sweep import Result
from relay.lab.sweep_judge import OUTCOMES
from relay.lab.sweep_report import FAMILIES, family
from relay.lab.trip_check import ErrorKind
from settings.text import printable

SIDES = ("this", "other")
_LISTED_CASES = 30
_Pair = tuple[Result, Result]


def compare(these: Sequence[Result], others: Sequence[Result]) -> dict[str, Any]:
    """Plain data, of the cases that both have run. Each side is of one set of selectors."""
    by_case = {(result.seed, result.kind): result for result in others}
    pairs = [(this, by_case[key]) for this in these if (key := (this.seed, this.kind)) in by_case]
    groups = {"all": pairs} | {name: [p for p in pairs if family(p[0]) == name] for name in FAMILIES}
    return {
        "cases": len(pairs),
        "unmatched": {"this": len(these) - len(pairs), "other": len(others) - len(pairs)},
        "counts": {
            name: {side: _count([pair[n] for pair in group]) for n, side in enumerate(SIDES)}
            for name, group in groups.items()
            if group or name == "all"
        },
        "only_right": _only(pairs, lambda result: result.outcome == "right"),
        "only_opened": _only(pairs, lambda result: "healthy_opened" in result.errors),
    }


def tables(compared: dict[str, Any], alone: str | None) -> Iterator[Table | Text]:
    counts = compared["counts"]
    table = Table(Column(Text(printable(alone or ""))), caption="This sweep / the other")
    for name in counts:
        table.add_column(name, justify="right")
    for key in counts["all"]["this"]:
        table.add_row(
            key.replace("_", " "), *(f"{c['this'][key]} / {c['other'][key]}" for c in counts.values())
        )
    yield table
    for key, what in (("only_right", "Right"), ("only_opened", "A healthy feeder opened")):
        for side, where in zip(SIDES, ("this sweep", "the other"), strict=True):
            cases = compared[key][side]
            yield Text(f"{what} only in {where}: {len(cases)}.", style="bold")
            for case in cases[:_LISTED_CASES]:
                kind = " with ".join(filter(None, [case["kind"], case["trouble"]]))
                yield Text(printable(f"  seed {case['seed']}, {kind}: {case['why']}"))
            if len(cases) > _LISTED_CASES:
                yield Text(f"  ... and {len(cases) - _LISTED_CASES} more; --json lists them all.")
    if any(compared["unmatched"].values()):
        line = "Left out for want of a counterpart: {this} of this sweep's cases, and {other} of the other's."
        yield Text(line.format_map(compared["unmatched"]))


def _count(results: list[Result]) -> dict[str, int]:
    return {
        "cases": len(results),
        **{outcome: sum(result.outcome == outcome for result in results) for outcome in OUTCOMES},
        **{kind: sum(kind in result.errors for result in results) for kind in get_args(ErrorKind)},
    }


def _only(pairs: list[_Pair], holds: Callable[[Result], bool]) -> dict[str, list[dict[str, Any]]]:
    """For each side, the cases of which this holds there alone."""
    found: dict[str, list[dict[str, Any]]] = {side: [] for side in SIDES}
    for this, other in pairs:
        if holds(this) != holds(other):
            side, own, rival = ("this", this, other) if holds(this) else ("other", other, this)
            case = {"seed": own.seed, "kind": own.kind, "trouble": own.trouble, "why": own.why or rival.why}
            found[side].append(case)
    return found
