"""The file in which the station knowledge survives a restart. Its form is in relay.core.knowledge.stored_form."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from protocols.comtrade.writer import write_whole
from relay.core.knowledge import stored_form
from relay.core.knowledge.facts import SectionBaseline, StationKnowledge
from relay.core.knowledge.stored_form import KnowledgeError
from settings.model import Settings

FILE = "station" + stored_form.SUFFIX
SET_ASIDE = FILE + ".set-aside"
STALE_AFTER_DAYS = 90  # out of service for longer, the station has probably been worked on
CLOCK_SLACK_S = 3600
BASELINES_EVERY_S = 300  # they change all the time, and flash memory wears
LARGEST_BYTES = 10_000_000


def read(directory: Path) -> StationKnowledge:
    """The store as it is, for display. Raises OSError or KnowledgeError."""
    return _decode(directory / FILE)[0]


def load(directory: Path, settings: Settings, now_s: float) -> tuple[StationKnowledge, str | None]:
    """What can be used of the store, and an alarm's text if any of it had to be set aside."""
    path = directory / FILE
    try:
        knowledge, saved_s = _decode(path)
        if not -CLOCK_SLACK_S <= now_s - saved_s <= STALE_AFTER_DAYS * 86400:
            raise KnowledgeError(f"it is over {STALE_AFTER_DAYS} days old, or dated in the future")
    except (FileNotFoundError, NotADirectoryError):
        return StationKnowledge(), None
    except (KnowledgeError, OSError) as error:
        why = f"it cannot be read: {error.strerror}" if isinstance(error, OSError) else error
        _set_aside(path)
        return StationKnowledge(), f"The stored station knowledge is set aside as {SET_ASIDE}, because {why}."
    knowledge.recall()
    if changed := knowledge.fit(settings):
        _set_aside(path)
        what = f"What was known of {', '.join(changed)} is set aside in {SET_ASIDE}"
        return knowledge, f"{what}, because it was learned under other settings."
    return knowledge, None


def _decode(path: Path) -> tuple[StationKnowledge, float]:
    with path.open("rb") as file:
        return stored_form.decode(file.read(LARGEST_BYTES))


def _set_aside(path: Path) -> None:
    with suppress(OSError):  # the next save then reports what is wrong with the folder
        path.replace(path.with_name(SET_ASIDE))


class KnowledgeWriter:
    """Keeps the store up to date: at once for a new fact, and now and then for the baselines."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / FILE
        self._facts: StationKnowledge | None = None
        self._saved_s = float("-inf")

    def keep(self, knowledge: StationKnowledge, now_s: float, ending: bool = False) -> None:
        """Raises OSError."""
        facts = _facts(knowledge)
        if ending or facts != self._facts or abs(now_s - self._saved_s) >= BASELINES_EVERY_S:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(self._path, stored_form.encode(knowledge, now_s))
            self._facts, self._saved_s = facts, now_s


def _facts(knowledge: StationKnowledge) -> StationKnowledge:
    """The knowledge without what drifts. That a baseline exists is a fact; its values are not."""
    return replace(
        knowledge,
        feeders={
            name: replace(feeder, spill=(0, 0), spill_offset_a=0)
            for name, feeder in knowledge.feeders.items()
        },
        sections={
            name: replace(s, baseline=s.baseline and SectionBaseline(0, 0, 0, {}), slow_baseline=None)
            for name, s in knowledge.sections.items()
        },
        located=tuple(replace(fault, seen_s=fault.seen_s // 60) for fault in knowledge.located),
        broken=tuple(replace(fault, seen_s=fault.seen_s // 60) for fault in knowledge.broken),
    )
