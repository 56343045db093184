"""Runs the daemon against the sender and works out the figures."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import partial
from multiprocessing.pool import AsyncResult, Pool
from pathlib import Path
from typing import Any

import numpy as np

from relay.lab import namespace
from relay.lab.bench import clients, load, sender, verdict, yardsticks
from relay.lab.relay_process import Line, RelayProcess
from settings.model import Settings

SETTLE_S = 2.0  # for the station process to load, which it does once
SUBSCRIBER_S = 5.0
BARE_RING_S = 30.0  # long enough to meet the stalls that set the relay's p99
_WATCH_S = 0.25
_load: load.BenchLoad
"""Inherited by the sender's process, since it is too large to pass."""


def run(
    traffic: load.BenchLoad, seconds: float, busy: bool, with_yardsticks: bool, real_time: bool
) -> dict[str, Any]:
    global _load
    _load = traffic
    namespace.enter()
    with (
        multiprocessing.get_context("fork").Pool(1) as pool,
        tempfile.TemporaryDirectory(prefix="linesel-bench-") as folder,
    ):
        result = {
            "streams": len(traffic.data["process_bus"]["sv"]),
            "rate_hz": load.RATE_HZ,
            "seconds": seconds,
            **_relay(pool, Path(folder), seconds, busy, real_time),
        }
        result["failures"] = list(verdict.failures(result))
        if with_yardsticks:
            settings = Settings.model_validate(traffic.data)
            bare_ring = partial(yardsticks.bare_ring, settings, ask_real_time=real_time)
            result["yardsticks"] = {
                "libiec61850": _yardstick(pool, yardsticks.libiec61850, min(seconds, SUBSCRIBER_S)),
                "bare_ring": _yardstick(pool, bare_ring, min(seconds, BARE_RING_S)),
            }
    return result


def _send(seconds: float) -> sender.SenderLog:
    time.sleep(_WATCH_S)  # the receiver is listening by then
    return sender.send(_load, seconds)


def _relay(pool: Pool, folder: Path, seconds: float, busy: bool, real_time: bool) -> dict[str, Any]:
    polling = clients.PollingClients()
    with RelayProcess(
        _load.data | {"station": clients.STATION if busy else {}}, folder, real_time=real_time
    ) as relay:
        time.sleep(SETTLE_S)
        real_time = relay.real_time
        with polling if busy else nullcontext():
            cpu_s, rss_mb, sending = relay.cpu_s(), 0.0, pool.apply_async(_send, (seconds,))
            watched = []
            while not sending.ready():
                watched.append((time.monotonic(), relay.cpu_s()))
                rss_mb = max(rss_mb, relay.rss_mb())
                sending.wait(_WATCH_S)
            cpu_s, sent = relay.cpu_s() - cpu_s, sending.get()
    bus = relay.settings.process_bus
    assert bus
    # The relay lets the first max_delay_s go by while the streams fall into step.
    accounted = relay.wait_for("stopped")["samples_received"] + round(bus.max_delay_s * bus.rate_hz) * len(
        bus.sv
    )
    due, faulty = verdict.trips_due(_load.faults, seconds), {fault.feeder for fault in _load.faults}
    return {
        "real_time": real_time,
        "frames_sent": sent.frames,
        "frames_unsent": len(sent.times_s) * len(bus.sv) - sent.frames,
        "sender_kept_up": bool(np.median(sent.lateness_s) < 1 / sender.SLOTS_HZ),
        "sender_stalled": bool(np.diff(sent.times_s).max() > bus.max_age_s),
        "frames_lost": max(0, sent.frames - accounted // load.ASDUS),
        "cpu_share": round(cpu_s / seconds, 3),
        "cpu_share_peak": _peak_share(watched),
        "cpu_us_per_frame": round(1e6 * cpu_s / sent.frames, 2),
        "rss_mb": round(rss_mb),
        "trip_latency_ms": _spread(latencies_s(sent, _sent_trips(relay.lines("Trip")))),
        "wake_jitter_ms": _spread(sent.lateness_s.tolist()),
        "trips_due": len(due),
        "trips_lost": len(verdict.trips_lost(due, sent)),
        "trips_wrong": sum(feeder not in faulty for _, feeder in sent.trips),
        "trips_decided": len(relay.lines("Trip")),
        "trips_withheld": sum(line["withheld"] is not None for line in relay.lines("Trip")),
        "records_written": len(list(folder.rglob("*.cfg"))),
        **(polling.figures if busy else {}),
    }


def _peak_share(watched: list[tuple[float, float]]) -> float | None:
    """The highest share of a core over any half second, from pairs of time and CPU time."""
    spans = zip(watched, watched[round(0.5 / _WATCH_S) :], strict=False)
    return max(
        (round((cpu_s - used_s) / (at_s - from_s), 3) for (from_s, used_s), (at_s, cpu_s) in spans),
        default=None,
    )


def _sent_trips(logged: list[Line]) -> list[tuple[str, int]]:
    return [(line["feeder"], line["smp_cnt"]) for line in logged if line["withheld"] is None]


def latencies_s(sent: sender.SenderLog, trips: Iterable[tuple[str, int]]) -> list[float]:
    """From the smpCnt that each feeder's trip names as its last, to the GOOSE. Both times are the sender's."""
    counts: dict[str, list[int]] = {}
    for feeder, smp_cnt in trips:
        counts.setdefault(feeder, []).append(smp_cnt)
    found = []
    for seen_s, feeder in sent.trips:
        if counts.get(feeder):  # the log drops lines rather than wait
            candidates = sent.times_s[counts[feeder].pop(0) // load.ASDUS :: sender.SLOTS_HZ]
            found += [seen_s - float(sent_s) for sent_s in candidates[candidates <= seen_s][-1:]]
    return found


def _spread(values_s: list[float]) -> dict[str, float | None]:
    quantiles = {"p50": 0.5, "p99": 0.99, "max": 1}
    spread = {
        name: round(1e3 * float(np.quantile(values_s, q)), 3) if values_s else None
        for name, q in quantiles.items()
    }
    return spread | {"count": len(values_s)}


def _yardstick(
    pool: Pool, receive: Callable[[yardsticks.StartSender], yardsticks.Received], seconds: float
) -> dict[str, Any]:
    runs: list[AsyncResult[sender.SenderLog]] = []

    def start_sender() -> Callable[[], bool]:
        runs.append(pool.apply_async(_send, (seconds,)))
        return runs[0].ready

    received = receive(start_sender)
    sent = runs[0].get()
    figures: dict[str, Any] = {
        "frames_lost": sent.frames - received.frames,
        "cpu_share": round(received.cpu_s / seconds, 3),
        "cpu_us_per_frame": round(1e6 * received.cpu_s / received.frames, 2) if received.frames else None,
    }
    if received.trips:
        figures["trip_latency_ms"] = _spread(latencies_s(sent, received.trips))
    return figures
