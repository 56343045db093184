"""What receiving alone costs: our ring without protection, and libiec61850's subscriber. Each gives frames and CPU."""

import time
from collections.abc import Callable
from contextlib import closing
from ctypes import CFUNCTYPE, c_char_p, c_uint16, c_void_p

from protocols.ethernet import SV
from protocols.libiec61850 import function
from protocols.ring import Ring
from relay.lab import namespace
from relay.lab.bench.load import ASDUS
from settings.process_bus import SHARED_SV_APPID

_SLOTS = 40_000
_TICK_S = 0.001


def bare_ring(sending: Callable[[float], bool]) -> tuple[int, float]:
    """`sending` waits up to so long, and tells whether frames still come."""
    frames = 0
    with closing(Ring(namespace.RELAY, SV, _SLOTS)) as ring:
        began_s = time.process_time()
        while sending(_TICK_S) or ring.waiting:
            frames += sum(map(len, ring.take()))
            ring.release()
        return frames, time.process_time() - began_s


def libiec61850(sending: Callable[[float], bool]) -> tuple[int, float]:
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
    began_s = time.process_time()
    while sending(0.1):
        pass
    cpu_s = time.process_time() - began_s
    for name in ("SVReceiver_stop", "SVReceiver_destroy"):
        function(name, None, c_void_p)(receiver)
    return samples // ASDUS, cpu_s
