"""Sums up the SV and GOOSE in a run of frames, without knowing what to expect."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from protocols import ethernet
from protocols.ber import FrameError
from protocols.goose import codec as goose
from protocols.sv import codec as sv

COPY_WITHIN_S = 0.4  # as long as PRP remembers a frame; smpCnt takes a second to come round
_CLOCKS = {sv.UNSYNCHRONISED: "none", sv.LOCAL_CLOCK: "local", sv.GLOBAL_CLOCK: "global"}


def survey(frames: Iterable[tuple[float, bytes]]) -> tuple[list[dict[str, Any]], int]:
    """One entry for each stream, and the number of malformed frames."""
    streams: dict[tuple[sv.Stream, sv.Layout], list[tuple[float, bytes]]] = defaultdict(list)
    messages: dict[goose.Control, list[goose.Message]] = defaultdict(list)
    layouts: dict[int, sv.Layout] = {}
    parsed: dict[bytes, tuple[sv.Stream, sv.Layout]] = {}
    malformed = 0
    for time_s, frame in frames:
        frame = (
            ethernet.untagged(frame) if ethernet.hsr_fields(frame) else frame
        )  # its sequence number varies
        try:
            if ethernet.ether_type(frame) == ethernet.GOOSE:
                messages[(message := goose.decode(frame)).control].append(message)
                continue
            # Parsing every frame of a busy bus would take minutes.
            if (found := parsed.get(_identity(frame, layouts.get(len(frame))))) is None:
                found = sv.parse(frame)
                layouts[len(frame)] = found[1]
                parsed[_identity(frame, found[1])] = found
            streams[found].append((time_s, frame))
        except FrameError:
            malformed += 1
    entries = [_of_stream(*key, heard) for key, heard in streams.items()]
    entries += [_of_goose(heard) for heard in messages.values()]
    return sorted(entries, key=lambda entry: (entry["kind"] != "sv", entry["name"])), malformed


def without_copies(frames: Iterable[tuple[float, bytes]]) -> Iterator[tuple[float, bytes]]:
    """The two copies of an SV frame differ only in their tags and trailers."""
    heard_s: dict[int, float] = {}
    for time_s, frame in frames:
        if ethernet.ether_type(frame) == ethernet.SV and not is_cut(frame):
            at = ethernet.type_offset(frame) + 2
            key = hash((frame[:6], frame[at : at + int.from_bytes(frame[at + 2 : at + 4])]))
            if abs(time_s - heard_s.get(key, -math.inf)) < COPY_WITHIN_S:
                continue
            heard_s[key] = time_s
        yield time_s, frame


def is_cut(frame: bytes) -> bool:
    """SV and GOOSE state their length after the EtherType and the APPID."""
    at = ethernet.type_offset(frame) + 2
    return int.from_bytes(frame[at + 2 : at + 4]) > len(frame) - at


def _identity(frame: bytes, layout: sv.Layout | None) -> bytes:
    if layout is None:
        return frame
    return frame[: layout.counts_at[0]] + frame[layout.counts_at[0] + 2 : layout.samples_at[0]]


def _of_stream(stream: sv.Stream, layout: sv.Layout, heard: list[tuple[float, bytes]]) -> dict[str, Any]:
    counts = np.array([int.from_bytes(frame[at : at + 2]) for _, frame in heard for at in layout.counts_at])
    size = stream.values * sv.PAIR_BYTES
    words = np.frombuffer(
        b"".join(frame[at : at + size] for _, frame in heard for at in layout.samples_at), ">u4"
    )
    flags = int(np.bitwise_or.reduce(words[1::2], initial=0))
    steps, span_s = np.diff(counts), heard[-1][0] - heard[0][0]
    # smpCnt wraps each second, which gives the rate exactly; failing that, the arrival times do roughly.
    wrapped = bool(((counts[1:] == 0) & (steps < 0)).any())
    rate_hz = (
        int(counts.max()) + 1 if wrapped else round((len(counts) - stream.asdus) / span_s) if span_s else None
    )
    trouble = [
        name for name, mask in (("invalid", ethernet.VALIDITY), ("test", ethernet.TEST)) if flags & mask
    ]
    return _common("sv", stream.sv_id, stream.header, stream.conf_rev, stream.values) | {
        "frames": len(heard),
        "rate_hz": rate_hz,
        "asdus": stream.asdus,
        "sync": _CLOCKS.get(stream.smp_synch, f"local clock {stream.smp_synch}"),
        "quality": " and ".join(trouble) or "good",
        "lost": int((steps[steps > 1] - 1).sum()),
    }


def _of_goose(heard: list[goose.Message]) -> dict[str, Any]:
    last = heard[-1]
    common = _common(
        "goose", last.control.gocb_ref, last.control.header, last.control.conf_rev, len(last.values)
    )
    return common | {
        "frames": len(heard),
        "dataset": last.control.dataset,
        "st_num": last.st_num,
        "simulated": last.simulated,
    }


def _common(kind: str, name: str, header: ethernet.FrameHeader, conf_rev: int, values: int) -> dict[str, Any]:
    addresses = {"appid": header.appid, "destination": header.destination, "source": header.source}
    return {
        "kind": kind,
        "name": name,
        **addresses,
        "conf_rev": conf_rev,
        "values": values,
        "simulated": header.simulated,
    }
