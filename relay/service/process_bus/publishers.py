"""Who sends what, and whose samples may be used.

A source is one kind of frame on one interface. A stream has several when its smpSynch or confRev changes,
when a test set simulates it, or when two publishers share its svID.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from protocols import ethernet
from protocols.ber import FrameError
from protocols.sv.codec import UNSYNCHRONISED, Stream
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.process_bus.templates import Indices
from settings.process_bus import SHARED_SV_APPID, ProcessBus

MOST_SOURCES = 2048
PRESENT_S = 0.2  # a source not heard for this long has gone
UNUSED = -1
_Vote = TypeVar("_Vote")


@dataclass(frozen=True, slots=True)
class _Source:
    interface: int
    stream: Stream
    subscription: int


class SvPublishers:
    """Judges every source by its header, and routes the sound ones to their subscriptions."""

    def __init__(self, settings: ProcessBus, supervisor: AlarmSupervisor) -> None:
        self._settings = settings
        self._supervisor = supervisor
        self._subscriptions = {(sv.appid, sv.sv_id): index for index, sv in enumerate(settings.sv)}
        self._appids = {sv.appid for sv in settings.sv}
        self._allow_simulated = False
        self.simulated: set[int] = set()
        """Subscriptions that have moved to a simulated stream."""
        self.switched: set[int] = set()
        """Subscriptions that have just moved to or from one. The caller empties it."""
        self.latest: list[Stream | None] = [None] * len(settings.sv)
        """Each subscription's stream as last heard."""
        self.heard_s = np.full((len(settings.sv), len(settings.interfaces)), -np.inf)
        """When each subscription was last heard on each interface, as of the last review."""
        self.asdus: Indices = np.full(len(settings.sv), settings.asdus_per_frame)
        """The samples in a frame of each subscription."""
        self._clock: int | None = None
        self._grandmaster: str | None = None
        self.forget()

    @property
    def crowded(self) -> bool:
        return len(self._sources) > MOST_SOURCES

    def forget(self) -> None:
        self._sources: list[_Source] = []
        self._heard_s = np.zeros(0)
        self._doubtful: Indices = np.zeros(0, np.intp)
        self._judged_s = np.zeros(0)
        self._judged_absent: Indices = np.zeros(0, np.intp)
        self._feeding: Indices = np.zeros(0, np.intp)
        self._cells: Indices = np.zeros(0, np.intp)  # of the feeding sources, in `heard_s`
        self._changed = True
        self.routes: Indices = np.zeros(0, np.intp)
        """The subscription that each source feeds, or UNUSED."""
        self.any_unused = False

    def allow_simulated(self, allowed: bool) -> None:
        self._allow_simulated, self._changed = allowed, True
        if not allowed:
            self.switched |= self.simulated
            self.simulated = set()

    def add(self, interface: int, stream: Stream) -> int:
        subscription = self._subscriptions.get((stream.header.appid, stream.sv_id), UNUSED)
        self._sources.append(_Source(interface, stream, subscription))
        self._heard_s = np.append(self._heard_s, -np.inf)
        self._changed = True
        return len(self._sources) - 1

    def heard(self, sources: Indices, times_s: NDArray[np.float64]) -> None:
        self._heard_s[sources] = times_s

    def malformed(self, interface: int, frame: bytes, error: FrameError, time_s: float) -> None:
        if (appid := ethernet.appid(frame)) is None or appid in self._appids:
            self._supervisor.note(
                "frames_malformed", self._settings.interfaces[interface], time_s, str(error)
            )

    def judge(self) -> None:
        """Decide again whose samples are used, if a source has come or come back."""
        absent = self._judged_absent
        if self._changed or (len(absent) and (self._heard_s[absent] > self._judged_s[absent]).any()):
            self._judge()

    def review(self) -> None:
        """Note what is wrong with the sources, and notice those that have gone."""
        if len(self._doubtful) or self._present().sum() + len(self._judged_absent) != len(self._sources):
            self._judge()
        self.update_heard()

    def update_heard(self) -> None:
        """Bring `heard_s` up to date for the sources in use."""
        np.maximum.at(self.heard_s.ravel(), self._cells, self._heard_s[self._feeding])

    def _present(self) -> NDArray[np.bool_]:
        return np.asarray(self._heard_s >= self._heard_s.max(initial=-np.inf) - PRESENT_S)

    def _judge(self) -> None:
        here = self._present()
        present = [n for n in self._heard_s.argsort(kind="stable").tolist() if here[n]]  # the newest last
        self._changed, self._judged_s = False, self._heard_s.copy()
        self._judged_absent = np.flatnonzero(~here)
        self.routes = np.full(len(self._sources), UNUSED, np.intp)
        doubts = {n: ("frames_foreign", self._sources[n].stream.sv_id) for n in present if self._foreign(n)}
        followed = self._followed([n for n in present if self._sources[n].subscription != UNUSED])
        for number in followed:
            source = self._sources[number]
            self.latest[source.subscription] = source.stream
            self.asdus[source.subscription] = source.stream.asdus
            self.heard_s[source.subscription, source.interface] = self._heard_s[number]
        self._choose_clock(
            {self._sources[n].subscription: self._sources[n].stream for n in followed}.values()
        )
        doubts |= {n: doubt for n in followed if (doubt := self._doubt(self._sources[n]))}
        doubts |= self._twins([n for n in followed if n not in doubts])
        for number, (code, detail) in doubts.items():
            self._supervisor.note(code, self._subject(number), float(self._heard_s[number]), detail)
        self._doubtful = np.array(list(doubts), np.intp)
        self._feeding = np.array([n for n in followed if n not in doubts], np.intp)
        feeding = [self._sources[n] for n in self._feeding]
        self.routes[self._feeding] = [source.subscription for source in feeding]
        self.any_unused = len(feeding) < len(self._sources)
        self._cells = np.array(
            [s.subscription * len(self._settings.interfaces) + s.interface for s in feeding], np.intp
        )

    def _subject(self, number: int) -> str:
        source = self._sources[number]
        return (
            self._settings.interfaces[source.interface]
            if source.subscription == UNUSED
            else source.stream.sv_id
        )

    def _foreign(self, number: int) -> bool:
        source = self._sources[number]
        appid = source.stream.header.appid
        return source.subscription == UNUSED and appid in self._appids and appid != SHARED_SV_APPID

    def _followed(self, numbers: list[int]) -> list[int]:
        """Of real and simulated sources, those that LPHD.Sim has the subscriptions follow."""
        sources = [self._sources[number] for number in numbers]
        if self._allow_simulated:
            simulated = {source.subscription for source in sources if source.stream.header.simulated}
            self.switched |= simulated - self.simulated
            self.simulated |= simulated
        return [
            number
            for number, source in zip(numbers, sources, strict=True)
            if source.stream.header.simulated == (source.subscription in self.simulated)
        ]

    def _choose_clock(self, streams: Collection[Stream]) -> None:
        """The kind of clock that most streams are on, and the grandmaster that most of those name."""
        self._clock = _elected((s.smp_synch for s in streams if s.smp_synch != UNSYNCHRONISED), self._clock)
        named = (s.gm_identity for s in streams if s.gm_identity and s.smp_synch == self._clock)
        self._grandmaster = _elected(named, self._grandmaster)

    def _doubt(self, source: _Source) -> tuple[str, str] | None:
        stream, wanted = source.stream, self._settings.sv[source.subscription]
        if stream.conf_rev != wanted.conf_rev:
            return "sv_conf_rev", f"{stream.conf_rev}, not {wanted.conf_rev}"
        if stream.values != wanted.values:
            return "sv_layout", f"{stream.values} values, not {wanted.values}"
        if stream.odd_bytes:
            return "sv_layout", f"{stream.odd_bytes} bytes after its {stream.values} values"
        if not self._settings.require_sync or len(self._settings.sv) == 1:
            return None
        if stream.smp_synch != self._clock:
            return "sv_unsynchronised", f"smpSynch is {stream.smp_synch}"
        if self._settings.compare_grandmasters and stream.gm_identity not in (None, self._grandmaster):
            return "sv_unsynchronised", f"its grandmaster is {stream.gm_identity}, not {self._grandmaster}"
        return None

    def _twins(self, numbers: list[int]) -> dict[int, tuple[str, str]]:
        senders = defaultdict(set)
        for source in (self._sources[number] for number in numbers):
            senders[source.subscription, source.interface].add(source.stream.header.source)
        twins = {
            index: " and ".join(sorted(macs)[:2]) for (index, _), macs in senders.items() if len(macs) > 1
        }
        return {
            number: ("sv_twin", twins[index])
            for number in numbers
            if (index := self._sources[number].subscription) in twins
        }


def _elected(votes: Iterable[_Vote], in_use: _Vote | None) -> _Vote | None:
    """In a tie, the one in use."""
    counts = Counter(votes)
    return max(counts, key=lambda vote: (counts[vote], vote == in_use), default=in_use)
