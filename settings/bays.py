"""The bay file: what a station's bay records do not say about themselves. docs/analyse.md describes it."""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, IPvAnyAddress

from settings.base import UNDECIDED, Name, Table
from settings.layout import Earthing
from settings.toml_file import SettingsError, read_toml, validated

_QUOTIENT = re.compile(r"\s*(\d+(?:\.\d+)?)\s*[/:]\s*(\d+(?:\.\d+)?)\s*")


def _quotient(value: Any) -> Any:
    """A ratio may be written as on the rating plate: "400/1" or "400:1"."""
    if isinstance(value, bool):
        raise ValueError('should be a number, or a ratio such as "400/1"')
    found = _QUOTIENT.fullmatch(value) if isinstance(value, str) else None
    return float(found[1]) / float(found[2]) if found and float(found[2]) else value


Ratio = Annotated[float, Field(ge=1e-3, le=1e6), BeforeValidator(_quotient)]
RatedKv = Annotated[float, Field(ge=1, le=72.5)]


class Bay(Table):
    """One bay's relay. Whatever is left out is taken from its records."""

    name: Name
    """What the feeder is called in results."""
    recorded_as: Name | None = None
    """The device, file or folder name by which its records are known, if that is not `name`."""
    section: Name = "I"
    """Its bus section."""
    feeder: bool | None = None
    """False for an incomer, a coupler, a VT bay or the coil's bay: only its voltages are used."""
    polarity: Literal["auto", "normal", "reversed"] = "auto"
    """`normal` if the recorded residual current is positive from the bus into the feeder."""
    residual_current_ratio: Ratio | None = None
    phase_current_ratio: Ratio | None = None
    residual_voltage_ratio: Ratio | None = None
    """What turns the recorded value into 3U0 in primary volts."""
    phase_voltage_ratio: Ratio | None = None
    residual_current: Name | None = None
    phase_currents: tuple[Name, Name, Name] | None = None
    residual_voltage: Name | None = None
    phase_voltages: tuple[Name, Name, Name] | None = None
    breaker_closed: Name | None = None
    address: IPvAnyAddress | None = None
    """The workbench fetches new records from here, by MMS file transfer."""
    port: int = Field(102, ge=1, le=65535)


class Section(Table):
    """A bus section whose voltage or neutral is not the station's."""

    name: Name
    rated_kv: RatedKv | None = None
    earthing: Earthing | None = None


class BayFile(Table):
    """One station."""

    version: Literal[1] = 1
    station: Name | None = None
    rated_kv: RatedKv | None = None
    earthing: Earthing | None = None
    trip_delay_s: float = Field(0.5, ge=0.1, le=7200)
    all_feeders_listed: bool = False
    """Only then can a fault on none of the feeders be called a bus fault."""
    section: tuple[Section, ...] = ()
    bay: tuple[Bay, ...] = ()

    def section_named(self, name: str) -> Section:
        """With the station's values where it has none of its own."""
        own = next((section for section in self.section if section.name == name), Section(name=name))
        return Section(
            name=name, rated_kv=own.rated_kv or self.rated_kv, earthing=own.earthing or self.earthing
        )

    def bay_recorded_as(self, *names: str) -> Bay | None:
        """By the first of a record's names that is listed."""
        listed = {loose(bay.recorded_as or bay.name): bay for bay in self.bay}
        listed = {loose(bay.name): bay for bay in self.bay} | listed
        return next((listed[loose(name)] for name in names if loose(name) in listed), None)


def loose(name: str) -> str:
    """Names are compared regardless of case and spacing."""
    return "".join(name.casefold().split())


def load_bays(path: Path) -> BayFile:
    """Raises SettingsError. A value that is still undecided counts as left out, and is asked for again."""
    bays = validated(BayFile, _decided(read_toml(path)), path)
    kinds = {
        "bays are named": [bay.name for bay in bays.bay],
        "bays are recorded as": [bay.recorded_as for bay in bays.bay if bay.recorded_as],
        "sections are named": [section.name for section in bays.section],
    }
    problems = [
        f'{count} {what} "{name}".'
        for what, names in kinds.items()
        for name, count in Counter(map(loose, names)).items()
        if count > 1
    ]
    used = {bay.section for bay in bays.bay} or {"I"}
    problems += [f'No bay is on section "{each.name}".' for each in bays.section if each.name not in used]
    if problems:
        raise SettingsError(path, problems)
    return bays


def _decided(table: dict[str, Any]) -> dict[str, Any]:
    def without_undecided(item: Any) -> Any:
        return {k: v for k, v in item.items() if v != UNDECIDED} if isinstance(item, dict) else item

    return {
        key: list(map(without_undecided, value)) if isinstance(value, list) else value
        for key, value in without_undecided(table).items()
    }
