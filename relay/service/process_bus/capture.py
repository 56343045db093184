"""A capture of the process bus, put through the same decoder and aligner as live frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from protocols import ethernet, pcap
from protocols.ethernet import Frames
from relay.core.block import Block
from relay.core.events import Alarm
from relay.service.process_bus.receiver import ProcessBusReceiver
from relay.service.process_bus.supervision import AlarmSupervisor
from settings.model import Settings

BATCH_S = 0.05
MOST_VALUES = 200_000_000  # 1.6 GB

_Frame = tuple[float, bytes]


@dataclass(frozen=True, slots=True)
class Capture:
    """The samples of a pcap file, as the core would have been given them live."""

    block: Block
    rate_hz: int
    start_s: float
    """Unix time of the first row."""
    alarms: list[Alarm]
    """Those of the streams, as they came and went."""
    warnings: list[str]


def read_capture(path: Path, settings: Settings) -> Capture:
    """Raises CaptureError with a sentence."""
    warnings: list[str] = []
    batches = _batches(path, warnings)
    if (first := next(batches, None)) is None:
        raise pcap.CaptureError("The capture holds no SV or GOOSE frame.")
    supervisor = AlarmSupervisor()
    receiver = _receiver(settings, supervisor, first[0][0])
    rate_hz, width = receiver.settings.rate_hz, len(settings.analog_channels) + len(settings.status_channels)
    blocks: list[Block] = []
    alarms: list[Alarm] = []
    start_s = first[0][0]
    for batch in chain([first], batches):
        now_s, begun = batch[-1][0], bool(blocks)
        sv, goose = _of_type(batch, ethernet.SV), _of_type(batch, ethernet.GOOSE)
        blocks += receiver.feed(sv, goose, now_s)
        if blocks and not begun:
            start_s = receiver.arrival_s(0)
        receiver.overhear((f for _, part in sv for f in part), (f for _, part in goose for f in part), now_s)
        receiver.review(now_s)
        alarms += supervisor.review(now_s, receiver.rows / rate_hz)
        if receiver.rows * width > MOST_VALUES:
            raise pcap.CaptureError(f"The capture has more than {MOST_VALUES:,} values: cut it with editcap.")
    blocks += receiver.flush()
    if not receiver.tallies["received"].any():
        # The capture may be too short for anything to have been missed yet.
        receiver.review(now_s := max(now_s, first[0][0] + 1.01 * receiver.settings.max_age_s))
        supervisor.review(now_s, 0)
        causes = sorted(supervisor.standing.values(), key=lambda alarm: alarm.code.endswith("_silent"))
        why = " ".join(alarm.text for alarm in causes[:3]) or "Compare sv_id and appid."
        raise pcap.CaptureError(f"The capture has no usable sample of the streams in the settings. {why}")
    block = Block(np.vstack([b.analog for b in blocks]), np.vstack([b.status for b in blocks]))
    return Capture(block, rate_hz, start_s, alarms, warnings)


def _receiver(settings: Settings, supervisor: AlarmSupervisor, now_s: float) -> ProcessBusReceiver:
    one = networks = None
    if process_bus := settings.process_bus:  # a capture does not tell the interfaces apart
        one = process_bus.model_copy(update={"interfaces": process_bus.interfaces[:1]})
        networks = len(process_bus.interfaces)
    try:
        receiver = ProcessBusReceiver(settings.model_copy(update={"process_bus": one}), supervisor, now_s)
    except ValueError as error:
        raise pcap.CaptureError(str(error)) from None
    receiver.networks = networks or 1
    return receiver


def _batches(path: Path, warnings: list[str]) -> Iterator[list[_Frame]]:
    batch: list[_Frame] = []
    now_s = -np.inf
    try:
        for time_s, frame in pcap.read(path):
            if ethernet.ether_type(frame) in (ethernet.SV, ethernet.GOOSE):
                now_s = max(now_s, time_s)
                if batch and (now_s - batch[0][0] > BATCH_S or len(batch) > 20_000):
                    yield batch
                    batch = []
                batch.append((now_s, frame[: ethernet.LONGEST_FRAME]))
    except pcap.CutShortError as error:
        warnings.append(str(error))
    if batch:
        yield batch


def _of_type(batch: list[_Frame], ether_type: int) -> list[tuple[int, Frames]]:
    chosen = [(time_s, frame) for time_s, frame in batch if ethernet.ether_type(frame) == ether_type]
    return (
        [(0, Frames.of([frame for _, frame in chosen], [time_s for time_s, _ in chosen]))] if chosen else []
    )
