"""A sweep's results, counted."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import TypeAdapter, ValidationError
from rich.table import Table
from rich.text import Text

from relay.lab.lateness import ON_TIME_S
from relay.lab.sweep import Result
from relay.lab.sweep_judge import OUTCOMES
from relay.lab.trip_check import ErrorKind
from settings.text import printable
from sim_ied.cases.catalogue import KINDS
from sim_ied.cases.random_trouble import TROUBLE

_EDGES_OHM = (1, 10, 100, 300, 1000, 3000, 6000, 12_000, 25_000)
_BANDS = [f"{low}-{high}" for low, high in pairwise(_EDGES_OHM)]
_LATE_EDGES_MS = (round(1e3 * ON_TIME_S), 300, 600, 1200)
_NO_EXCUSE = "none"
_LISTED_FAILURES = 30
FAMILIES = ("base", "life")
_SMALL = "small isolated"
Counts = dict[str, dict[str, int]]


def read_rows(path: Path) -> list[Result]:
    """The results in a file of JSON rows. A last row that was cut short is left out."""
    try:
        rows = path.read_bytes().split(b"\n")[:-1]
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    adapter, results = TypeAdapter(Result), []
    for number, row in enumerate(rows, 1):
        try:
            results.append(adapter.validate_json(row))
        except ValidationError:
            raise ValueError(f"line {number} of {path} is not a row of `linesel-sim sweep --rows`") from None
    return results


def summarise(results: Sequence[Result]) -> dict[str, Any]:
    """Plain data for results that all ran with the same selectors."""
    delays = [result.select_ms for result in results if result.select_ms is not None]
    by_selector: defaultdict[str, dict[str, int]] = defaultdict(lambda: {"right": 0, "wrong": 0})
    for method, true in (selection for result in results for selection in result.selections):
        by_selector[method]["right" if true else "wrong"] += 1
    return {
        "alone": results[0].alone,
        **_count(results),
        "errors": {kind: sum(kind in result.errors for result in results) for kind in get_args(ErrorKind)},
        "wrong_phases": [
            {"seed": r.seed, "kind": r.kind, "why": "; ".join(r.wrong_phases)}
            for r in results
            if r.wrong_phases
        ],
        "by_family": _count_by(results, family, list(FAMILIES)),
        "by_kind": _count_by(results, lambda result: result.kind, list(KINDS)),
        "by_earthing": _count_by(
            results, lambda result: result.earthing, ["resonant", "isolated", "resistor"]
        )
        | _count_by(results, lambda result: _SMALL if result.small_isolated else None, [_SMALL]),
        "by_trouble": _count_by(results, lambda result: result.trouble or "none", ["none", *TROUBLE]),
        "by_resistance_ohm": _count_by(results, _band, _BANDS),
        "by_selector": dict(sorted(by_selector.items())),
        "select_ms": {f"p{p}": round(float(np.percentile(delays, p)), 1) for p in (50, 95)}
        if delays
        else None,
        "lateness": _lateness(results),
        "closes": sum(result.closes for result in results),
        "healthy_alarms_by_excuse": dict(
            Counter(why for r in results for why in {a.excuse or _NO_EXCUSE for a in r.healthy_alarms})
        ),
        "failures": [
            {key: getattr(result, key) for key in ("seed", "kind", "trouble", "outcome", "errors", "why")}
            for result in results
            if result.outcome != "right"
        ],
    }


def tables(summary: dict[str, Any]) -> Iterator[Table | Text]:
    yield _table("Kind", summary["by_kind"])
    yield _table("Family", summary["by_family"])
    yield _table("Earthing", summary["by_earthing"])
    yield _table("Trouble", summary["by_trouble"])
    if summary["by_resistance_ohm"]:
        yield _table("Fault resistance, Ω", summary["by_resistance_ohm"])
    if summary["by_selector"]:
        yield _table("Selections by", summary["by_selector"])
    if summary["lateness"]["late_by_excuse"]:
        yield _table("Late trips, by excuse and ms", summary["lateness"]["late_by_excuse"])
    failures = sorted(
        summary["failures"],
        key=lambda f: ("healthy_opened" not in f["errors"], -OUTCOMES.index(f["outcome"])),
    )
    for failure in failures[:_LISTED_FAILURES]:
        case = " with ".join(filter(None, [failure["kind"], failure["trouble"]]))
        yield Text(printable(f"{failure['outcome']}: seed {failure['seed']}, {case}: {failure['why']}"))
    if len(failures) > _LISTED_FAILURES:
        yield Text(f"... and {len(failures) - _LISTED_FAILURES} more; --json lists them all.")
    if summary["select_ms"]:
        yield Text("Time to select: median {p50} ms, p95 {p95} ms.".format_map(summary["select_ms"]))
    if (lateness := summary["lateness"])["trips"]:
        past = "Past the delay: median {p50} ms, p95 {p95} ms, p99 {p99} ms, most {p100} ms."
        counts = "{trips} trips: {late} late, {unexcused} of them without excuse. {never} more never came."
        yield Text(f"{counts.format_map(lateness)} {past.format_map(lateness['past_delay_ms'])}")
    if summary["closes"]:
        yield Text(f"{summary['closes']} closes were given.")
    excuses = ", ".join(f"{why} {n}" for why, n in summary["healthy_alarms_by_excuse"].items())
    yield Text(f"Healthy networks with an earth-fault alarm, by excuse: {excuses.replace('_', ' ') or 0}.")
    errors = summary["errors"] | {"wrong_phase": len(summary["wrong_phases"])}
    yield Text(f"Cases with: {', '.join(f'{kind} {n}'.replace('_', ' ') for kind, n in errors.items())}.")
    line = "{cases} cases: {right} right, {missed} missed, {wheel_cut} by wheel cut, {wrong} wrong."
    yield Text(line.format_map(summary), style="bold")


def accusation(summary: dict[str, Any]) -> dict[str, Any]:
    """Of the accuser's sweep: the share of cases in which it got a healthy feeder opened."""

    def share(counts: dict[str, int]) -> dict[str, float]:
        cases, opened = counts["cases"], counts["healthy_opened"]
        return {"cases": cases, "healthy_opened": opened, "percent": round(100 * opened / cases, 2)}

    return {
        **share(summary),
        "crashes": summary["errors"]["crash"],
        "accusations": summary["by_selector"].get(summary["alone"], {}).get("wrong", 0),
        **{key: {name: share(c) for name, c in summary[key].items()} for key in ("by_kind", "by_family")},
        "seeds": [f["seed"] for f in summary["failures"] if "healthy_opened" in f["errors"]],
    }


def accusation_tables(accused: dict[str, Any]) -> Iterator[Table | Text]:
    yield _table("Kind", accused["by_kind"])
    yield _table("Family", accused["by_family"])
    yield Text(f"Seeds: {', '.join(map(str, accused['seeds'])) or 'none'}.")
    line = (
        "{accusations} false selections opened a healthy feeder in {healthy_opened} of {cases} cases: "
        "{percent} %. {crashes} crashed."
    )
    yield Text(line.format_map(accused), style="bold")


def comparison(summaries: Sequence[dict[str, Any]]) -> Table:
    """Selectors that ran alone on the same cases, side by side."""
    table = Table("Kind", "cases", caption="Each selector alone: right / wrong")
    for summary in summaries:
        table.add_column(Text((summary["alone"] or "all together").replace("_", " ")), justify="right")
    rows = {kind: [s["by_kind"].get(kind, _count([])) for s in summaries] for kind in summaries[0]["by_kind"]}
    for kind, cells in (rows | {"all": list(summaries)}).items():
        table.add_row(kind, str(cells[0]["cases"]), *("{right} / {wrong}".format_map(cell) for cell in cells))
    return table


def family(result: Result) -> str:
    """The kinds of a station's working life are counted apart from the rest."""
    return "life" if result.kind in KINDS and KINDS[result.kind].group == "life" else "base"


def _lateness(results: Sequence[Result]) -> dict[str, Any]:
    timings = [timing for result in results for timing in result.timings]
    trips = [timing for timing in timings if timing.tripped]
    late = [timing for timing in trips if timing.late]
    bands = [*(f"{low}-{high}" for low, high in pairwise(_LATE_EDGES_MS)), f"over {_LATE_EDGES_MS[-1]}"]
    by_excuse: defaultdict[str, dict[str, int]] = defaultdict(lambda: dict.fromkeys(bands, 0))
    for timing in late:
        by_excuse[timing.excuse or _NO_EXCUSE][bands[bisect_right(_LATE_EDGES_MS[1:], timing.late_ms)]] += 1
    past_ms = [timing.late_ms for timing in trips]
    return {
        "trips": len(trips),
        "late": len(late),
        "unexcused": sum(timing.overdue for timing in late),
        "never": len(timings) - len(trips),
        "past_delay_ms": {f"p{p}": round(np.percentile(past_ms, p)) for p in (50, 95, 99, 100) if trips},
        "late_by_excuse": dict(sorted(by_excuse.items())),
    }


def _band(result: Result) -> str | None:
    if result.resistance_ohm is None:
        return None
    return _BANDS[bisect_right(_EDGES_OHM[1:-1], result.resistance_ohm)]


def _count(results: Sequence[Result]) -> dict[str, int]:
    counts = Counter(result.outcome for result in results)
    opened = sum("healthy_opened" in result.errors for result in results)
    return {
        "cases": len(results),
        **{outcome: counts[outcome] for outcome in OUTCOMES},
        "healthy_opened": opened,
    }


def _count_by(results: Sequence[Result], key: Callable[[Result], str | None], order: list[str]) -> Counts:
    groups = {name: [result for result in results if key(result) == name] for name in order}
    return {name: _count(group) for name, group in groups.items() if group}


def _table(heading: str, counts: Counts) -> Table:
    table = Table(heading)
    for column in next(iter(counts.values()), ()):
        table.add_column(column.replace("_", " "), justify="right")
    for name, row in counts.items():
        table.add_row(Text(name), *map(str, row.values()))
    return table
