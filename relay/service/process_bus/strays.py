"""Finds a subscribed stream that is on the wire under another APPID, so that it is not just called silent."""

import re
from collections.abc import Iterable, Mapping

from protocols import ethernet
from protocols.ber import FrameError
from protocols.goose import codec as goose
from protocols.sv import codec as sv


def other_appids(frames: Iterable[bytes], missing: Mapping[str, int]) -> dict[str, int]:
    """`missing` gives the APPID that is set for each svID or gocbRef; the result, the other one that it has."""
    if not missing:
        return {}
    # Parsing every frame of a busy network would hold up protection. A name is an element with the tag 80.
    names = re.compile(b"\x80[\x81\x82]?..?(%b)" % b"|".join(_patterns(missing)), re.DOTALL)
    found: dict[str, int] = {}
    parsed: set[tuple[bytes, int | None]] = set()
    for frame in frames:
        if (match := names.search(frame)) and (key := (match[0], ethernet.appid(frame))) not in parsed:
            parsed.add(key)
            if (name := _name(frame)) in missing and key[1] is not None and key[1] != missing[name]:
                found[name] = key[1]
    return found


def _patterns(names: Iterable[str]) -> list[bytes]:
    return [re.escape(name.encode()) for name in sorted(names, key=len, reverse=True)]


def _name(frame: bytes) -> str:
    try:
        if ethernet.ether_type(frame) == ethernet.SV:
            return sv.parse(frame)[0].sv_id
        return goose.decode(frame).control.gocb_ref
    except FrameError:
        return ""
