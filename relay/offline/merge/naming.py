"""Tells which bay a record is of, from its header and its path."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath
from urllib.parse import unquote

from protocols.comtrade import stored_name
from relay.offline.first_settings.from_record import LONGEST_NAME
from settings.bays import loose

_SERIAL = re.compile(
    r"(?i)(?<![a-z0-9])(?:(?:rec|record|fr|dr|drec|event|ev|fault|dist|osc)[ _-]?\d+|[a-z]{0,4}\d{5,}\w?"
    r"|\d{4}-\d\d-\d\d(?:[T_ -]\d\d[-.h]\d\d(?:[-.m]\d\d)?)?|\d{8}T\d+)(?![a-z0-9])"
)


@dataclass(frozen=True, slots=True)
class Origin:
    """What is known of a record before its samples are read."""

    label: str
    station: str
    device: str

    @property
    def path(self) -> PurePosixPath:
        return PurePosixPath(self.label.replace("\\", "/"))

    @property
    def aliases(self) -> tuple[str, ...]:
        """Every name by which a bay file may know it."""
        folders = (name for parent in self.path.parents for name in (unquote(parent.name), parent.stem))
        return self.device, self.path.stem, without_serials(self.path.stem), *folders, self.station

    @property
    def offers(self) -> tuple[str, ...]:
        """Its possible names, the best first. A device that is a mere number is the last resort."""
        device = "" if self.device.isdecimal() else self.device
        offered = (
            device,
            without_serials(self.path.stem),
            without_serials(self.path.parent.stem),
            self.station,
        )
        return tuple(stored_name(name)[-LONGEST_NAME:].strip() for name in (*offered, self.device))


def without_serials(name: str) -> str:
    """Without dates and record numbers, which change from one event to the next."""
    return _SERIAL.sub("", name).strip(" _-.")


def bay_names(groups: Sequence[Sequence[Origin]]) -> dict[Origin, str]:
    """`groups` are the records of about one time. Each takes the name that is least often repeated in them."""
    repeats: Counter[tuple[int, str]] = Counter()
    devices: dict[tuple[int, str], set[str]] = defaultdict(set)
    for group in groups:
        offers = [
            ((kind, loose(name)), each.device) for each in group for kind, name in enumerate(each.offers)
        ]
        repeats |= Counter(key for key, _ in offers)
        for key, device in offers:
            devices[key].add(loose(device))

    def best(origin: Origin) -> str:
        keyed = [(name, (kind, loose(name))) for kind, name in enumerate(origin.offers) if name]
        own = [(repeats[key], name) for name, key in keyed if len(devices[key]) == 1]
        return min(own, key=lambda offer: offer[0], default=(0, ""))[1]

    chosen = {origin: best(origin) for group in groups for origin in group}
    # Where nothing tells any two records apart, they are still not all of one bay.
    alike = len(set(chosen.values())) == 1 and max(map(len, groups)) > 1
    return {
        origin: name if name and not alike else stored_name(origin.path.stem)[-LONGEST_NAME:].strip() or "bay"
        for origin, name in chosen.items()
    }
