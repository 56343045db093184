"""What the machine allows without protection: a bare loop on our ring, and libiec61850's subscriber."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from ctypes import CFUNCTYPE, c_char_p, c_uint16, c_void_p
from dataclasses import dataclass

from protocols.ethernet import SV, FrameHeader
from protocols.goose.codec import Control, MessageEncoder, UtcTime, encode_member
from protocols.libiec61850 import function
from protocols.link import Transmitter
from protocols.ring import Ring
from relay.lab import namespace
from relay.lab.bench.load import ASDUS, RATE_HZ
from relay.lab.bench.sender import SLOTS_HZ
from relay.service import real_time
from relay.service.ports import ring_needs
from relay.service.protection import OutputState
from relay.service.trip_goose import dataset
from relay.service.wake_schedule import Wake
from settings.model import Settings
from settings.process_bus import SHARED_SV_APPID, TripGoose

TRIP_EVERY_S = 0.1
_TICK_S = 0.001
_TIME_TO_LIVE_S = 1

StartSender = Callable[[], Callable[[], bool]]
"""Starts the load, and returns a test of whether it has ended."""


@dataclass(frozen=True, slots=True)
class Received:
    """What a yardstick took, and what that cost."""

    frames: int
    cpu_s: float
    trips: tuple[tuple[str, int], ...] = ()
    """The feeder of each GOOSE, and the smpCnt that it answered."""


def bare_ring(settings: Settings, start_sender: StartSender, ask_real_time: bool) -> Received:
    """Takes the frames unread, and answers the last of every `TRIP_EVERY_S` with a prepared GOOSE.

    It watches the ring for that frame as the relay does, so the relay's further latency is its own work.
    """
    assert settings.process_bus
    streams, feeder = len(settings.process_bus.sv), settings.feeders[0].name
    trip, release = (_goose(settings, frozenset(tripped)) for tripped in ([feeder], []))
    slots_a_trip, watched = round(TRIP_EVERY_S * SLOTS_HZ), 2 * _TICK_S * SLOTS_HZ * streams
    frames = dropped = 0
    trips: list[tuple[str, int]] = []
    with (
        closing(Ring(namespace.RELAY, SV, ring_needs(settings.process_bus)[1])) as ring,
        closing(Transmitter(namespace.RELAY)) as port,
        _priority(ask_real_time),
    ):
        ended, began_s = start_sender(), time.process_time()
        while not ended() or ring.waiting:
            slots = (len(trips) + 1) * slots_a_trip
            if (awaited := slots * streams - frames - dropped) > watched:
                time.sleep(_TICK_S)
            elif awaited > 0:
                Wake(0, awaited, time.monotonic() + _TICK_S).sleep(ring.holds, math.inf)
            frames += sum(map(len, ring.take()))
            if frames + dropped >= slots * streams:
                port.send(trip)
                port.send(release)
                trips.append((feeder, (slots * ASDUS - 1) % RATE_HZ))
            ring.release()
            dropped += ring.dropped()
        return Received(frames, time.process_time() - began_s, tuple(trips))


def _goose(settings: Settings, trips: frozenset[str]) -> bytes:
    goose = TripGoose()
    values = dataset([feeder.name for feeder in settings.feeders], OutputState(trips=trips))
    encoder = MessageEncoder(Control(goose.gocb_ref, goose.dataset, FrameHeader(goose.appid, goose.mac)))
    return encoder.frame(list(map(encode_member, values)), UtcTime.of(time.time(), 0), 1, 0, _TIME_TO_LIVE_S)


@contextmanager
def _priority(ask_real_time: bool) -> Iterator[None]:
    """The relay's, for this thread."""
    policy, parameter = os.sched_getscheduler(0), os.sched_getparam(0)
    granted = ask_real_time and real_time.ask() is None
    try:
        yield
    finally:
        if granted:
            os.sched_setscheduler(0, policy | os.SCHED_RESET_ON_FORK, parameter)


def libiec61850(start_sender: StartSender) -> Received:
    samples = 0

    def count(_subscriber: int, _parameter: int, _asdu: int) -> None:
        nonlocal samples
        samples += 1

    listener = CFUNCTYPE(None, c_void_p, c_void_p, c_void_p)(count)
    receiver = function("SVReceiver_create", c_void_p)()
    function("SVReceiver_setInterfaceId", None, c_void_p, c_char_p)(receiver, namespace.RELAY.encode())
    subscriber = function("SVSubscriber_create", c_void_p, c_void_p, c_uint16)(None, SHARED_SV_APPID)
    function("SVSubscriber_setListener", None, c_void_p, c_void_p, c_void_p)(subscriber, listener, None)
    function("SVReceiver_addSubscriber", None, c_void_p, c_void_p)(receiver, subscriber)
    function("SVReceiver_start", None, c_void_p)(receiver)
    ended, began_s = start_sender(), time.process_time()
    while not ended():
        time.sleep(0.1)
    cpu_s = time.process_time() - began_s
    for name in ("SVReceiver_stop", "SVReceiver_destroy"):
        function(name, None, c_void_p)(receiver)
    return Received(samples // ASDUS, cpu_s)
