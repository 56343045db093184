"""The stored form of the station knowledge: one JSON object, with a version and a checksum.

    {"format": "linesel-knowledge", "version": 1, "saved_s": 1.7e9, "sha256": "...", "knowledge": {...}}

`knowledge` has the fields of `StationKnowledge`, with complex numbers as strings such as "1+2j". The
checksum is of `[saved_s, knowledge]` as compact JSON with sorted keys. A reader ignores fields that it
does not know, so a field with a default may be added without a new version.
"""

import hashlib
import json
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from relay.core.knowledge import StationKnowledge

FORMAT = "linesel-knowledge"
VERSION = 1
SUFFIX = ".knowledge"
"""Of the file beside a fault record that holds what the relay knew as the record began."""


class KnowledgeError(ValueError):
    """The stored knowledge cannot be used. Its text completes "it is set aside, because ..."."""


def encode(knowledge: StationKnowledge, saved_s: float) -> bytes:
    data = _adapter().dump_python(knowledge, mode="json")
    head = {"format": FORMAT, "version": VERSION, "saved_s": saved_s, "sha256": _checksum(saved_s, data)}
    return json.dumps(head | {"knowledge": data}, indent=1).encode()


def decode(stored: bytes) -> tuple[StationKnowledge, float]:
    """The knowledge and when it was saved. Raises KnowledgeError."""
    try:
        whole = json.loads(stored)
    except (ValueError, RecursionError) as error:
        raise KnowledgeError("it is damaged: not JSON") from error
    if not isinstance(whole, dict) or whole.get("format") != FORMAT:
        raise KnowledgeError("it is not a file of station knowledge")
    if whole.get("version") != VERSION:
        raise KnowledgeError(f"it is not of version {VERSION}, which this release reads")
    saved_s, data = whole.get("saved_s"), whole.get("knowledge")
    if not isinstance(saved_s, int | float) or whole.get("sha256") != _checksum(saved_s, data):
        raise KnowledgeError("it is damaged: its checksum is wrong")
    try:
        return _adapter().validate_python(data), saved_s
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise KnowledgeError(f"it is damaged: {place or 'its content'} is not valid") from error


def _checksum(saved_s: float, data: Any) -> str:
    return hashlib.sha256(
        json.dumps([saved_s, data], sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()


@cache
def _adapter() -> TypeAdapter[StationKnowledge]:
    return TypeAdapter(StationKnowledge)
