"""The IEC 60870-5-104 server, and the numbers that its addresses are made of."""

import re
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import Field

from settings.base import Name
from settings.layout import Bus
from settings.listener import Address, SecurableListener

ADDRESSES_A_NUMBER = 100
LAST_NUMBER = 2**24 // ADDRESSES_A_NUMBER - 1  # an address has three bytes
_FIRST_HASHED = 2700  # after Z99


class Iec104Server(SecurableListener):
    """The IEC 60870-5-104 server."""

    port: int = Field(2404, ge=1, le=65535)
    """Its TCP port."""
    common_address: int = Field(1, ge=1, le=65534)
    """The common address of its ASDUs."""
    control_from: tuple[Address, ...] = ()
    """Masters that may give commands without TLS. With none, the plain server is read-only."""
    select_timeout_s: float = Field(10, ge=1, le=120)
    """How long a select waits for its execute."""
    deadband_percent: float = Field(2, ge=0, le=50)
    """A current or voltage is sent when it has moved by this share of the value last sent."""
    interrogation_time_tags: bool = True
    """False answers an interrogation in the types without a time tag, as the standard asks. c104 drops those."""
    numbers: dict[Name, Annotated[int, Field(ge=1, le=LAST_NUMBER)]] = Field(default_factory=dict)
    """By name of a feeder or bus section: its points' addresses begin at 100 times this. By default its name decides."""

    def number(self, name: str) -> int:
        """It depends on this name alone, so nothing else in the file can move it. The rule must never change."""
        if name in self.numbers:
            return self.numbers[name]
        if short := re.fullmatch("([A-Z])([0-9]{1,2})", name):
            return 100 * (1 + ord(short[1]) - ord("A")) + int(short[2])
        spelt = unicodedata.normalize("NFC", name)  # an editor may store an accent apart from its letter
        return _FIRST_HASHED + zlib.crc32(spelt.encode()) % (LAST_NUMBER + 1 - _FIRST_HASHED)

    def problems(self, buses: Sequence[Bus]) -> Iterator[str]:
        """A section may share a number with a feeder, since their points lie apart within it."""
        sections, feeders = [bus.name for bus in buses], [f.name for bus in buses for f in bus.feeder]
        for name in self.numbers:
            if name not in (*sections, *feeders):
                yield f'station.iec104.numbers: there is no feeder or bus section "{name}".'
        for names in (sections, feeders):
            owners: dict[int, str] = {}
            for name in names:
                if (owner := owners.setdefault(self.number(name), name)) != name:
                    yield (
                        f'"{owner}" and "{name}" would have the same IEC 60870-5-104 addresses, of the number '
                        f"{self.number(name)}. Give the newer one another number in station.iec104.numbers."
                    )
