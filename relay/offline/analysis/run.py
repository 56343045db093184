"""Takes a heap of records through sorting, verdicts and reports.

Verdicts are made in order, as each event learns from those before. Reading and reports use the other cores.
"""

import hashlib
import multiprocessing
import os
import signal
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from protocols.comtrade.reader import data_file
from protocols.comtrade.writer import write_whole
from relay.offline.analysis import heap, verdicts
from relay.offline.analysis.heap import Entry
from relay.offline.analysis.memory import SectionMemory
from relay.offline.analysis.sorting import FoundEvent, events_in
from relay.offline.analysis.verdicts import Outcome, ReportJob
from relay.offline.merge.event import LeftOut
from relay.offline.merge.gather import Gatherer
from relay.offline.report import page
from settings.bays import BayFile

MOST_EVENTS = 400  # times the limits of one merge
FEW_BATCHES = 8  # more are worth starting other processes for, and share one copy of the plotting script
MOST_WORKERS = 4
Memories = dict[str, SectionMemory]
Progress = Callable[[int, int], None]
"""Called with the records done, and their number."""


@dataclass(frozen=True, slots=True)
class Findings:
    """What a heap holds."""

    outcomes: list[Outcome] = field(default_factory=list)
    """Oldest first."""
    unplaced: list[LeftOut] = field(default_factory=list)
    """Files that are of no known event."""
    memories: Memories = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    """Reports that could not be written."""


class Analyser:
    """Writes reports into `folder`. Run again, it goes back only to the first event whose records have changed."""

    def __init__(self, folder: Path, encoding: str | None = None, share_script: bool = False) -> None:
        self._folder, self._encoding, self._share_script = folder, encoding, share_script
        self._done: list[tuple[bytes, list[Outcome], Memories]] = []

    def run(
        self, sources: Iterable[Path], bay_file: BayFile, progress: Progress = lambda *_: None
    ) -> Findings:
        """Raises MergeError if there are too many records."""
        with tempfile.TemporaryDirectory(prefix="linesel-analyse-") as scratch:
            files = Gatherer(Path(scratch), MOST_EVENTS).gather(sources)
            batches, unreadable = heap.batches(files, bay_file, self._encoding)
            homes, unplaced = _homes(batches, unreadable)
            digests = [_digest(batch, homes.get(n, []), bay_file) for n, batch in enumerate(batches)]
            same = (old[0] == new for old, new in zip(self._done, digests, strict=False))
            kept = [*same, False].index(False)
            del self._done[kept:]
            problems = self._work(batches, digests, homes, bay_file, progress)
        outcomes = sorted((each for _, own, _ in self._done for each in own), key=lambda each: each.time_s)
        return Findings(outcomes, unplaced, self._done[-1][2] if self._done else {}, problems)

    def _work(
        self,
        batches: list[list[Entry]],
        digests: list[bytes],
        homes: dict[int, list[LeftOut]],
        bay_file: BayFile,
        progress: Progress,
    ) -> list[str]:
        first, total = len(self._done), sum(map(len, batches))
        done, memories = sum(map(len, batches[:first])), self._done[-1][2] if self._done else {}
        taken = {outcome.result["record"].casefold() for _, own, _ in self._done for outcome in own}
        shared = self._share_script or len(batches) > FEW_BATCHES
        workers = min(_cores(), MOST_WORKERS) if len(batches) - first > FEW_BATCHES else 1
        problems = [_write(self._folder / page.SCRIPT, page.script())] if shared else []
        progress(done, total)
        with _pool(workers) as pool:
            reports: deque[Future[str]] = deque()
            sorted_ = _ahead(pool, workers, batches[first:], bay_file, self._encoding)
            for number, events in enumerate(sorted_, first):
                outcomes = []
                for event in events:
                    event.left_out += homes.get(number, [])
                    name, section = _name(event, taken), verdicts.section_of(event)
                    outcome, job, memory = _decide(
                        event, name, bay_file, memories.get(section, SectionMemory())
                    )
                    memories, path = memories | {section: memory}, self._folder / f"{name}.html"
                    outcomes.append(replace(outcome, result=outcome.result | {"report": str(path)}))
                    reports.append(pool.submit(_report, job, path, shared))
                while len(reports) > 2 * workers:
                    problems.append(reports.popleft().result())
                self._done.append((digests[number], outcomes, memories))
                done += len(batches[number])
                progress(done, total)
            problems += [report.result() for report in reports]
        return list(dict.fromkeys(filter(None, problems)))


def _homes(
    batches: list[list[Entry]], unreadable: list[LeftOut]
) -> tuple[dict[int, list[LeftOut]], list[LeftOut]]:
    """A file without a header has no time. It goes with the only batch, or the only one in its folder."""
    by_folder: dict[Path, set[int]] = {}
    for number, batch in enumerate(batches):
        for entry in batch:
            by_folder.setdefault(Path(entry.file.label).parent, set()).add(number)
    homes: dict[int, list[LeftOut]] = {}
    unplaced: list[LeftOut] = []
    for item in unreadable:
        numbers = {0} if len(batches) == 1 else by_folder.get(Path(item.label).parent, set())
        (homes.setdefault(min(numbers), []) if len(numbers) == 1 else unplaced).append(item)
    return homes, unplaced


def _digest(batch: list[Entry], left_out: list[LeftOut], bay_file: BayFile) -> bytes:
    digest = hashlib.sha256(repr((left_out, bay_file)).encode(errors="replace"))
    for entry in batch:
        digest.update(repr((entry.file.label, entry.name, entry.time_s)).encode(errors="replace"))
        for path in {entry.file.path: None, data_file(entry.file.path): None}:
            with suppress(OSError), path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.digest()


def _name(event: FoundEvent, taken: set[str]) -> str:
    """Unique, and fit to be a file's name."""
    triggered = event.middle.triggered
    name = stem = f"{triggered:%Y-%m-%d_%H-%M-%S}" if triggered else "undated"
    number = 1
    while name in taken:
        number += 1
        name = f"{stem}_{number}"
    taken.add(name)
    return name


def _sort(batch: list[Entry], bay_file: BayFile, encoding: str | None) -> list[FoundEvent]:
    try:
        return events_in(batch, bay_file, encoding)
    except Exception as error:  # no record may cost the rest of the year
        return [FoundEvent(batch, problem=f"Lining its records up failed with {error!r}.")]


def _decide(
    event: FoundEvent, name: str, bay_file: BayFile, memory: SectionMemory
) -> tuple[Outcome, ReportJob, SectionMemory]:
    try:
        return verdicts.decide(event, name, bay_file, memory)
    except Exception as error:
        failed = replace(event, merged=None, problem=f"Its analysis failed with {error!r}.")
        return verdicts.decide(failed, name, bay_file, memory)


def _report(job: ReportJob, path: Path, shared: bool) -> str:
    """What went wrong, if anything."""
    try:
        if job.recording is None:
            text = page.render_unjudged(job.name, job.result["summary"], job.provenance)
        else:
            text = page.render_decided(job.name, job.recording, job.events, job.knowledge, shared)
    except Exception as error:
        summary = f"{job.result['summary']} Drawing the report failed with {error!r}."
        text = page.render_unjudged(job.name, summary, job.provenance, "No pictures")
    return _write(path, text)


def _write(path: Path, text: str) -> str:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, text.encode(errors="replace"))
    except OSError as error:
        return f"Reports cannot be written into {path.parent}: {error.strerror}."
    return ""


def _ahead(
    pool: Executor, workers: int, batches: Sequence[list[Entry]], bay_file: BayFile, encoding: str | None
) -> Iterator[list[FoundEvent]]:
    """Each batch's events, with only a few batches in memory."""
    waiting: deque[Future[list[FoundEvent]]] = deque()
    for batch in batches:
        waiting.append(pool.submit(_sort, batch, bay_file, encoding))
        if len(waiting) > 2 * (workers - 1):
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Here(Executor):
    """Does each job at once."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


def _pool(workers: int) -> Executor:
    if workers == 1:
        return _Here()
    # A process to each core is enough: threads of numpy's library beside them would only wait on each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(workers, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))
