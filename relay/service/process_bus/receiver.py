"""Frames in, blocks and alarms out. All times are of one clock, which the caller reads."""

from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from protocols.sv.codec import PAIR_BYTES
from relay.core.block import UNKNOWN, Block, Floats
from relay.core.measuring.inputs import MAX_BRIDGED_SAMPLES
from relay.service.process_bus.aligner import AlignedRows, SampleAligner
from relay.service.process_bus.channels import ChannelDecoder, channel_places
from relay.service.process_bus.positions import BreakerPositions
from relay.service.process_bus.publishers import SvPublishers
from relay.service.process_bus.sorter import Arrivals, AsduBatch, SvSorter
from relay.service.process_bus.strays import other_appids
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.process_bus.time_check import TimeCheck
from settings.model import Settings
from settings.process_bus import problems

LONGEST_GAP_S = 1.5  # the core has given up by then, so a longer gap need not be spelled out
STRAY_S = 1.0  # for so long a stream counts as being under the APPID that it was last heard with
FIRST_GOOSE_S = 10.0  # a healthy publisher's heartbeat may be this slow


class ProcessBusReceiver:
    """The way from frames to the core's blocks: sort by stream, align by smpCnt, decode, add the positions."""

    def __init__(self, settings: Settings, supervisor: AlarmSupervisor, now_s: float) -> None:
        """Raises ValueError with a sentence if the settings do not say where each channel comes from."""
        if (process_bus := settings.process_bus) is None:
            raise ValueError("The settings have no [process_bus] table: add one that names the streams.")
        if found := problems(process_bus, settings.analog_channels, settings.status_channels):
            raise ValueError(" ".join(found))
        sample_bytes = PAIR_BYTES * max(sv.values for sv in process_bus.sv)
        self.settings = process_bus
        self.publishers = SvPublishers(process_bus, supervisor)
        self.positions = BreakerPositions(process_bus, settings.status_channels, supervisor)
        self._supervisor = supervisor
        self._sorter = SvSorter(self.publishers, sample_bytes)
        self._aligner = SampleAligner(
            len(process_bus.sv), sample_bytes, process_bus.rate_hz, process_bus.max_delay_s
        )
        places = channel_places(process_bus.sv)
        used = [places[name] for name in settings.analog_channels]
        self._channels = ChannelDecoder(process_bus.sv, used, sample_bytes)
        self._time_check = TimeCheck(settings, process_bus, sample_bytes)
        self._strays: dict[str, tuple[float, str]] = {}
        """When each missing stream or GOOSE was last heard under another APPID, and which."""
        self.networks = len(process_bus.interfaces)
        """How many copies of each frame are meant to come."""
        self._width = len(settings.analog_channels)
        self.tallies = self._aligner.tallies | self._channels.tallies
        """Samples of each stream, by what became of them."""
        self._reviewed = {name: tally.copy() for name, tally in self.tallies.items()}
        self._began_s = now_s
        self._given_until_s = now_s
        self._status = np.full(len(settings.status_channels), UNKNOWN, np.int8)
        self._changes: deque[tuple[int, NDArray[np.int8]]] = deque()
        self.rows = 0
        """Rows given out so far."""

    @property
    def pending(self) -> int:
        """Further rows that some stream has already delivered."""
        return self._aligner.pending

    def arrival_s(self, row: int) -> float:
        """When a row near the newest arrived, or will."""
        newest_s = max(self._aligner.arrived_s, self._given_until_s)
        return newest_s + (row - (self.rows + self.pending - 1)) / self.settings.rate_hz

    def frames_awaited(self, rows: int) -> int:
        """How many more SV frames the next `rows` rows need."""
        return int((-(-self._aligner.awaited(rows) // self.publishers.asdus)).sum())

    def smp_cnt(self, row: int) -> int:
        """Of a row given out since the last gap."""
        return (self._aligner.next_instant - self.rows + row) % self.settings.rate_hz

    def count_from(self, rows: int) -> None:
        """Number the rows afresh, as if only the last so many had been given out."""
        self._changes = deque((row - self.rows + rows, positions) for row, positions in self._changes)
        self.rows = rows

    def configure(self, accept_test: bool, allow_simulated: bool) -> None:
        self._channels.accept_test = accept_test
        self.publishers.allow_simulated(allow_simulated)
        self.positions.configure(accept_test, allow_simulated)

    def feed(self, sv: Arrivals, goose: Arrivals, now_s: float, wanted: int = 1) -> list[Block]:
        """Take all that has arrived up to now. Fewer rows than `wanted` may be kept for later."""
        samples = self._sorter.sort(sv) if sv else None
        while self.publishers.switched:
            self._aligner.interrupt(self.publishers.switched.pop())
        blocks: list[Block] = []
        for time_s, positions in self.positions.take(goose, now_s):
            if samples and (before := int(samples.times_s.searchsorted(time_s, "right"))):
                blocks += self._align(samples[:before], wanted)
                samples = samples[before:]
            self._changes.append((self.rows + self.pending, positions))
        if samples:
            blocks += self._align(samples, wanted)
        if now_s - max(self._aligner.arrived_s, self._began_s) > self.settings.max_age_s:
            # Sample time goes on without samples, so that the core's timers release what it holds.
            blocks += self.flush()
            blocks += self._gap(now_s, 0)
        return blocks

    def flush(self) -> list[Block]:
        """The rows that still await a stream."""
        return self._blocks(self._aligner.unlock())

    def overhear(self, sv: Iterable[bytes], goose: Iterable[bytes], now_s: float) -> None:
        """Look for what is missing among frames of any APPID. They are not read unless something is."""
        self.publishers.update_heard()
        silent = self._quiet(now_s).all(axis=1) | np.isinf(self.publishers.heard_s).all(axis=1)
        streams = {self.settings.sv[n].sv_id: self.settings.sv[n].appid for n in silent.nonzero()[0]}
        for frames, missing in ((sv, streams), (goose, self.positions.missing)):
            for name, appid in other_appids(frames, missing).items():
                self._strays[name] = now_s, f"0x{appid:04X}, not 0x{missing[name]:04X}"

    def review(self, now_s: float) -> None:
        """Tell the supervisor what has gone wrong since the last review."""
        self.publishers.review()
        strays = {name: text for name, (at_s, text) in self._strays.items() if now_s - at_s < FIRST_GOOSE_S}
        self.positions.review(now_s, now_s - self._began_s > FIRST_GOOSE_S, strays)
        self._review_tallies(now_s)
        self._review_time(now_s)
        quiet = self._quiet(now_s)
        for stream, interface in zip(*quiet.nonzero(), strict=True):
            name = self.settings.sv[stream].sv_id
            if not quiet[stream].all():
                self._supervisor.note("sv_redundancy", name, now_s, self.settings.interfaces[interface])
            elif name in strays and now_s - self._strays[name][0] < STRAY_S:
                self._supervisor.note("sv_appid", name, now_s, strays[name])
            else:
                self._supervisor.note("sv_silent", name, now_s)

    def _quiet(self, now_s: float) -> NDArray[np.bool_]:
        """For each stream and interface."""
        return np.asarray(
            now_s - np.maximum(self.publishers.heard_s, self._began_s) > self.settings.max_age_s
        )

    def _review_tallies(self, now_s: float) -> None:
        self._aligner.tally_order()
        new = {name: tally - self._reviewed[name] for name, tally in self.tallies.items()}
        self._reviewed = {name: tally.copy() for name, tally in self.tallies.items()}
        received = new.pop("received")
        if new["doubled"].any() or new["reordered"].any():
            # With PRP or HSR one copy is meant, and either way may be the quicker.
            hsr = np.array([bool(stream and stream.header.hsr) for stream in self.publishers.latest])
            redundant = hsr | (self.networks > 1)
            meant = 1.5 * received + 2 * self.settings.max_delay_s * self.settings.rate_hz
            new["doubled"] *= new["doubled"] > meant * redundant
            new["reordered"] *= ~redundant
        for name, counts in new.items():
            for stream in counts.nonzero()[0].tolist():
                self._supervisor.note(
                    f"sv_{name}", self.settings.sv[stream].sv_id, now_s, "their samples differ"
                )

    def _review_time(self, now_s: float) -> None:
        check = self._time_check
        if 0 < check.rows_wanted <= self.rows:
            before = check.offsets_s
            check.compare(self._aligner.latest(check.rows_wanted), self._channels.accept_test)
            if check.offsets_s.keys() != before.keys():
                self._channels.bar(check.offsets_s)
        for stream, offset_s in check.offsets_s.items():
            detail = f"{1e3 * abs(offset_s):.2f} ms {'after' if offset_s > 0 else 'before'}"
            self._supervisor.note("sv_time_offset", self.settings.sv[stream].sv_id, now_s, detail)

    def _align(self, samples: AsduBatch, wanted: int) -> list[Block]:
        blocks = self._blocks(self._aligner.add(samples, wanted))
        if blocks:
            self._given_until_s = self._aligner.arrived_s
        return blocks

    def _blocks(self, released: Iterable[AlignedRows]) -> list[Block]:
        blocks = []
        for rows in released:
            if rows.after_gap and self.rows:
                began_s = self._aligner.arrived_s - (self.pending + len(rows.data)) / self.settings.rate_hz
                blocks += self._gap(began_s, MAX_BRIDGED_SAMPLES + 1)
            blocks.append(self._block(self._channels.decode(rows)))
        return blocks

    def _gap(self, until_s: float, least: int) -> list[Block]:
        count = max(least, int((until_s - self._given_until_s) * self.settings.rate_hz))
        self._given_until_s += count / self.settings.rate_hz
        count = min(count, round(LONGEST_GAP_S * self.settings.rate_hz))
        return [self._block(np.full((count, self._width), np.nan))] if count else []

    def _block(self, analog: Floats) -> Block:
        status = np.empty((len(analog), len(self._status)), np.int8)
        status[:] = self._status
        while self._changes and self._changes[0][0] < self.rows + len(analog):
            row, self._status = self._changes.popleft()
            status[max(0, row - self.rows) :] = self._status
        self.rows += len(analog)
        return Block(analog, status)
