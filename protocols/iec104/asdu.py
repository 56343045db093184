"""The ASDUs that a controlled station reads and writes.

    type | count | cause: T, P/N and 6 bits | originator | common address (2) | objects: address (3), value, time (7)

An answer to a request is the request itself with another cause, so even a type that is unknown can be answered.
"""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from enum import IntEnum
from itertools import groupby
from typing import Any, NamedTuple

from hat.drivers.iec60870.encodings import iec104 as hat

BROADCAST = 0xFFFF
INTERROGATION, READ, CLOCK_SYNC, TEST = 100, 102, 103, 107
STATION_QUALIFIER = 20
COMMANDS = {45: "C_SC_NA_1", 58: "C_SC_NA_1", 49: "C_SE_NB_1", 62: "C_SE_NB_1"}
"""By type number. One with a time tag counts as the same without."""

_UNTIMED = {"M_SP_TB_1": "M_SP_NA_1", "M_ME_TE_1": "M_ME_NB_1", "M_ME_TF_1": "M_ME_NC_1"}
_HEADER_BYTES = 6
_OBJECTS_AN_ASDU = 16  # of the largest, 15 bytes, these fit its 249
_TEST_BIT, _NEGATIVE_BIT = 0x80, 0x40
_LARGEST_FLOAT = 3e38
_codec = hat.Encoder()


class Cause(IntEnum):
    """Of transmission."""

    SPONTANEOUS = 3
    REQUEST = 5
    ACTIVATION = 6
    CONFIRMATION = 7
    DEACTIVATION = 8
    DEACTIVATION_CONFIRMATION = 9
    TERMINATION = 10
    INTERROGATED = 20
    UNKNOWN_TYPE = 44
    UNKNOWN_CAUSE = 45
    UNKNOWN_COMMON_ADDRESS = 46
    UNKNOWN_ADDRESS = 47


class MalformedError(ConnectionError):
    """An ASDU is not as long as its type needs. Nothing more from its sender can be trusted."""


class Subject(NamedTuple):
    """The one object of a request."""

    ioa: int
    value: int
    """Of a command; for an interrogation, its qualifier."""
    select: bool


@dataclass(frozen=True, slots=True)
class Request:
    """An ASDU from a master."""

    raw: bytes

    def __post_init__(self) -> None:
        if len(self.raw) < _HEADER_BYTES:
            raise MalformedError

    @property
    def type(self) -> int:
        return self.raw[0]

    @property
    def cause(self) -> int:
        """With the P/N bit, so that a negative request has no cause that is known."""
        return self.raw[2] & ~_TEST_BIT

    @property
    def test(self) -> bool:
        return bool(self.raw[2] & _TEST_BIT)

    @property
    def originator(self) -> int:
        return self.raw[3]

    @property
    def common_address(self) -> int:
        return int.from_bytes(self.raw[4:_HEADER_BYTES], "little")

    def subject(self) -> Subject:
        """For the types that are named above. Raises MalformedError unless there is exactly one object."""
        try:
            asdu, _ = _codec.decode_asdu(self.raw)
            (only,) = asdu.ios
            (element,) = only.elements
        except (IndexError, ValueError, struct.error):
            raise MalformedError from None
        if len(_codec.encode_asdu(asdu)) != len(self.raw):
            raise MalformedError
        if self.type in COMMANDS:
            return Subject(only.address, element.value.value, element.select)
        return Subject(only.address, element.qualifier if self.type == INTERROGATION else 0, False)

    def to(self, common_address: int) -> "Request":
        """A broadcast is answered as if it had been sent to this station alone."""
        return Request(self.raw[:4] + common_address.to_bytes(2, "little") + self.raw[_HEADER_BYTES:])

    def answer(self, cause: Cause, positive: bool = True) -> bytes:
        octet = cause | _TEST_BIT * self.test | _NEGATIVE_BIT * (not positive)
        return self.raw[:2] + bytes([octet]) + self.raw[3:]


class Reading(NamedTuple):
    """A point's value on its way to a master."""

    type: str
    ioa: int
    value: float | None
    """None is sent as zero with the quality `invalid`."""


class TimeTag(NamedTuple):
    """It is sent in UTC, whatever the host's time zone."""

    wall_s: float
    valid: bool


def reports(
    readings: Iterable[Reading],
    common_address: int,
    tag: TimeTag | None,
    cause: Cause,
    request: Request | None,
) -> Iterator[bytes]:
    """In the order given. Without a `tag`, each type is replaced by its like that has none."""
    test, originator = (request.test, request.originator) if request else (False, 0)
    why = hat.Cause(hat.CauseType(cause), False, test, originator)
    for listed, alike in groupby(readings, lambda reading: reading.type):
        name = (listed if tag else _UNTIMED.get(listed, listed)).removesuffix("_1")
        time = _time(tag) if tag and listed in _UNTIMED else None
        objects = [hat.IO(reading.ioa, [_element(name, reading.value)], time) for reading in alike]
        for first in range(0, len(objects), _OBJECTS_AN_ASDU):
            some = objects[first : first + _OBJECTS_AN_ASDU]
            yield bytes(_codec.encode_asdu(hat.ASDU(hat.AsduType[name], why, common_address, some)))


def _element(name: str, value: float | None) -> Any:
    known = value if value is not None and abs(value) < _LARGEST_FLOAT else None  # NaN fails this too
    flags = {"invalid": known is None, "not_topical": False, "substituted": False, "blocked": False}
    element = getattr(hat, f"IoElement_{name}")
    if name.startswith("M_SP"):
        return element(hat.SingleValue(int(known or 0)), hat.IndicationQuality(**flags))
    scaled = name in ("M_ME_NB", "M_ME_TE")
    number = hat.ScaledValue(int(known or 0)) if scaled else hat.FloatingValue(known or 0.0)
    return element(number, hat.MeasurementQuality(overflow=False, **flags))


def _time(tag: TimeTag) -> Any:
    """The library's own conversion gives local time."""
    at = datetime.fromtimestamp(tag.wall_s, UTC)
    return hat.Time(
        size=hat.TimeSize.SEVEN,
        milliseconds=at.second * 1000 + at.microsecond // 1000,
        invalid=not tag.valid,
        substituted=False,
        minutes=at.minute,
        summer_time=False,
        hours=at.hour,
        day_of_week=at.isoweekday(),
        day_of_month=at.day,
        months=at.month,
        years=at.year % 100,
    )
