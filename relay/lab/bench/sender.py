"""Sends the load in real time, noting when each instant left and when each trip came back."""

import time
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from protocols.ethernet import GOOSE, Frames
from protocols.goose import codec
from protocols.link import Sender
from protocols.ring import Ring
from relay.core.block import Floats
from relay.lab import namespace
from relay.lab.bench.load import ASDUS, RATE_HZ, BenchLoad
from settings.model import Settings
from sim_ied.devices.wire import PositionPublisher

SLOTS_HZ = RATE_HZ // ASDUS
_POSITION_SLOTS = 12
_LAST_TRIP_S = 0.25  # for the relay to take the last frames, even after a stall of the machine


@dataclass(frozen=True, slots=True)
class SenderLog:
    """What the sender did and heard, by its own clock."""

    frames: int
    times_s: Floats
    """Unix time just before the frame that completes each slot was handed to the kernel. Slot 0 has smpCnt 0."""
    lateness_s: Floats
    """Of each slot's beginning: the machine's own wake-up jitter."""
    trips: list[tuple[float, str]]
    """The kernel's time of arrival of each trip's first GOOSE, and its feeder."""


def send(load: BenchLoad, seconds: float) -> SenderLog:
    settings = Settings.model_validate(load.data)
    assert settings.process_bus
    streams, slots, frames = len(settings.process_bus.sv), round(seconds * SLOTS_HZ), load.frames
    positions = PositionPublisher(namespace.PLANT, settings.process_bus.goose[0], settings.status_channels)
    times_s, woke_s, heard, count = np.zeros(slots), np.zeros(slots), [], 0
    with (
        closing(Sender(namespace.PLANT)) as sender,
        closing(Ring(namespace.PLANT, GOOSE, 1024)) as ring,
        closing(positions),
    ):
        began_s = time.monotonic()
        for slot in range(slots):
            if (early_s := began_s + slot / SLOTS_HZ - time.monotonic()) > 0:
                time.sleep(early_s)
            first = slot * streams % len(frames)
            woke_s[slot] = time.monotonic()
            count += sender.send(_part(frames, first, first + streams - 1))
            last = _part(frames, first + streams - 1, first + streams)
            times_s[slot] = time.time()
            count += sender.send(last)
            if slot % _POSITION_SLOTS == 0:
                positions.publish(load.positions.status[first // streams * ASDUS].tolist())
                heard += ring.copies()
        time.sleep(_LAST_TRIP_S)
        heard += ring.copies()
    lateness_s = woke_s - began_s - np.arange(slots) / SLOTS_HZ
    return SenderLog(count, times_s, lateness_s, _trips(heard, [feeder.name for feeder in settings.feeders]))


def _part(frames: Frames, first: int, stop: int) -> Frames:
    return Frames(frames.data[first:stop], frames.lengths[first:stop], frames.times_s[first:stop])


def _trips(heard: list[tuple[float, bytes]], feeders: list[str]) -> list[tuple[float, str]]:
    trips: list[tuple[float, str]] = []
    before: set[str] = set()
    for time_s, frame in heard:
        now = {name for name, value in zip(feeders, codec.decode(frame).values[::2], strict=False) if value}
        trips += [(time_s, name) for name in now - before]
        before = now
    return trips
