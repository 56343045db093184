"""A sweep's results, counted."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np
from rich.table import Table
from rich.text import Text

from relay.lab.sweep import Result
from relay.lab.sweep_judge import OUTCOMES
from settings.text import printable
from sim_ied.cases.catalogue import KINDS

_EDGES_OHM = (1, 10, 100, 300, 1000, 3000, 6000, 12_000, 25_000)
_BANDS = [f"{low}-{high}" for low, high in pairwise(_EDGES_OHM)]
_LISTED_FAILURES = 30
Counts = dict[str, dict[str, int]]


def summarise(results: Sequence[Result]) -> dict[str, Any]:
    """Plain data for results that all ran with the same selectors."""
    delays = [result.select_ms for result in results if result.select_ms is not None]
    by_selector: defaultdict[str, dict[str, int]] = defaultdict(lambda: {"right": 0, "wrong": 0})
    for method, true in (selection for result in results for selection in result.selections):
        by_selector[method]["right" if true else "wrong"] += 1
    return {
        "alone": results[0].alone,
        **_count(results),
        "by_kind": _count_by(results, lambda result: result.kind, list(KINDS)),
        "by_earthing": _count_by(
            results, lambda result: result.earthing, ["resonant", "isolated", "resistor"]
        ),
        "by_resistance_ohm": _count_by(results, _band, _BANDS),
        "by_selector": dict(sorted(by_selector.items())),
        "select_ms": {f"p{p}": round(float(np.percentile(delays, p)), 1) for p in (50, 95)}
        if delays
        else None,
        "failures": [
            {key: value for key, value in asdict(result).items() if key in ("seed", "kind", "outcome", "why")}
            for result in results
            if result.outcome != "right"
        ],
    }


def tables(summary: dict[str, Any]) -> Iterator[Table | Text]:
    yield _table("Kind", summary["by_kind"])
    yield _table("Earthing", summary["by_earthing"])
    if summary["by_resistance_ohm"]:
        yield _table("Fault resistance, Ω", summary["by_resistance_ohm"])
    if summary["by_selector"]:
        yield _table("Selections by", summary["by_selector"])
    failures = sorted(summary["failures"], key=lambda failure: -OUTCOMES.index(failure["outcome"]))
    for failure in failures[:_LISTED_FAILURES]:
        yield Text(printable("{outcome}: seed {seed}, {kind}: {why}".format_map(failure)))
    if len(failures) > _LISTED_FAILURES:
        yield Text(f"... and {len(failures) - _LISTED_FAILURES} more; --json lists them all.")
    if summary["select_ms"]:
        yield Text("Time to select: median {p50} ms, p95 {p95} ms.".format_map(summary["select_ms"]))
    line = "{cases} cases: {right} right, {missed} missed, {wheel_cut} by wheel cut, {wrong} wrong."
    yield Text(line.format_map(summary), style="bold")


def comparison(summaries: Sequence[dict[str, Any]]) -> Table:
    """Selectors that ran alone on the same cases, side by side."""
    table = Table("Kind", "cases", caption="Each selector alone: right / wrong")
    for summary in summaries:
        table.add_column(Text(summary["alone"].replace("_", " ")), justify="right")
    rows = {kind: [summary["by_kind"][kind] for summary in summaries] for kind in summaries[0]["by_kind"]}
    for kind, cells in (rows | {"all": list(summaries)}).items():
        table.add_row(kind, str(cells[0]["cases"]), *("{right} / {wrong}".format_map(cell) for cell in cells))
    return table


def _band(result: Result) -> str | None:
    if result.resistance_ohm is None:
        return None
    return _BANDS[bisect_right(_EDGES_OHM[1:-1], result.resistance_ohm)]


def _count(results: Sequence[Result]) -> dict[str, int]:
    counts = Counter(result.outcome for result in results)
    return {"cases": len(results), **{outcome: counts[outcome] for outcome in OUTCOMES}}


def _count_by(results: Sequence[Result], key: Callable[[Result], str | None], order: list[str]) -> Counts:
    groups = {name: [result for result in results if key(result) == name] for name in order}
    return {name: _count(group) for name, group in groups.items() if group}


def _table(heading: str, counts: Counts) -> Table:
    table = Table(heading)
    for column in next(iter(counts.values())):
        table.add_column(column.replace("_", " "), justify="right")
    for name, row in counts.items():
        table.add_row(Text(name), *map(str, row.values()))
    return table
