"""One event on one bus section, from lined-up records to a record with settings and an account of both."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from relay.offline.first_settings.from_record import MOST_FEEDERS
from relay.offline.merge import polarity
from relay.offline.merge.bay_record import BayRecord
from relay.offline.merge.event import NEAR_CLOCK_S, Aligned, LeftOut, clock_ahead_s
from relay.offline.merge.gather import MergeError
from relay.offline.merge.lead_in import with_lead_in
from relay.offline.merge.merged import MergedFeeder, MergedRecord
from relay.offline.provenance import Provenance
from relay.offline.responses import onset_row, responses
from settings.bays import BayFile

Signs = Mapping[tuple[str, str], int]
"""By bay and channel: 1 if it records 3I0, and -1 if it records -3I0."""


@dataclass(frozen=True, slots=True)
class Need:
    """A value that the bay file must give."""

    bay: str
    """Empty for the station's own."""
    key: str

    def __str__(self) -> str:
        return f"{self.key} of {self.bay}" if self.bay else self.key


def needs_of(aligned: list[Aligned]) -> list[Need]:
    """One bay with primary voltages is enough, as the others are scaled to it."""
    bays = [item.bay for item in aligned]
    needs = [Need(_name(bay), bay.current_need) for bay in bays if bay.current_need]
    if not any(bay.has_primary_voltage for bay in bays):
        needs += [
            Need("" if bay.voltage_need == "rated_kv" else _name(bay), bay.voltage_need)
            for bay in bays
            if bay.voltage_need
        ]
    return list(dict.fromkeys(needs))


def _name(bay: BayRecord) -> str:
    return bay.name or bay.label


def asking(needs: list[Need]) -> str:
    secondary = any(need.key.endswith("ratio") for need in needs)
    cause = "The records hold secondary values without their ratios" if secondary else "No record shows it"
    return f"{cause}: the bay file must give {', '.join(map(str, needs))}."


class SectionEvent:
    """Making one is the slow part, and needs no other event. `settle` then fixes the signs and the settings."""

    def __init__(self, aligned: list[Aligned], left_out: list[LeftOut], bay_file: BayFile) -> None:
        """Raises MergeError if the records cannot be made into one."""
        self.needs = needs_of(aligned)
        self.left_out = left_out + [
            LeftOut(
                item.bay.label,
                "needs_ratio",
                f"its currents are secondary values, so the bay file must give its {item.bay.current_need}",
            )
            for item in aligned
            if item.bay.current_need
        ]
        if not any(item.bay.has_primary_voltage for item in aligned):
            raise MergeError(asking(self.needs))
        self._bay_file, self.section = bay_file, bay_file.section_named(aligned[0].bay.section)
        self.aligned, onset_s = with_lead_in(aligned)
        self.merged = merged = MergedRecord(self.aligned)
        if not 0 < len(merged.feeders) <= MOST_FEEDERS:
            count = (
                f"The records show {len(merged.feeders)} feeders' currents; 1 to {MOST_FEEDERS} are needed."
            )
            raise MergeError(asking(self.needs) if self.needs else count)
        self.warnings = merged.warnings + self._clock_warnings()
        if not math.isnan(onset_s):
            shortest_ms = max(0, 1e3 * (onset_s - max(item.span_s[0] for item in aligned)))
            self.warnings.append(
                f"The shortest record holds {shortest_ms:.0f} ms from before the fault. So that the relay has a "
                "healthy network to compare with, what the records show of it was continued backwards."
            )
        currents = {feeder.name: merged.residual_current(feeder) for feeder in merged.feeders}
        self._responses = responses(merged.u0, currents, merged.rate_hz / merged.frequency_hz)
        self._teaches = onset_row(merged.u0, merged.rate_hz / merged.frequency_hz) is not None
        self.signs: dict[tuple[str, str], int] = {}
        """Those that this event proves."""

    def _clock_warnings(self) -> list[str]:
        offsets_s = {item.bay.label: clock_ahead_s(self.aligned[0].bay, item) for item in self.aligned}
        return [
            f"{label}: Its clock is {ahead_s:+.0f} s off. The voltage matches, but check that it is this event."
            for label, ahead_s in offsets_s.items()
            if ahead_s is not None and abs(ahead_s) > NEAR_CLOCK_S
        ]

    @property
    def missing(self) -> list[str]:
        """The bay file's feeders of this section that no record shows."""
        here = {feeder.source.bay.name for feeder in self.merged.feeders}
        listed = (bay for bay in self._bay_file.bay if bay.section == self.section.name)
        return [bay.name for bay in listed if bay.feeder is not False and bay.name not in here]

    def settle(self, source: str, known: Signs, feeders: int | None = None) -> tuple[str, Provenance]:
        """Turns the reversed currents, once. Returns the settings' text, and what a reader must know.

        `feeders` is the section's number of them, where the user has given that.
        """
        merged, bay_file = self.merged, self._bay_file
        listed = bay_file.all_feeders_listed and bool(bay_file.bay) and not self.missing
        complete = listed or len(merged.feeders) == feeders
        found, turned = self._turn(known, complete)
        self.complete = complete = complete and not found.doubted
        rated = (self.section.rated_kv, "as given") if self.section.rated_kv else merged.rated_kv()
        stated = self.section.earthing
        earthing = (stated, "as given") if stated else merged.earthing(rated[0], found.doubted)
        if rated[0] is None:
            self.needs.append(Need("", "rated_kv"))
        guessed = (
            [f"The rated voltage is {rated[0]:g} kV: {rated[1]}."]
            if rated[0] and not self.section.rated_kv
            else []
        )
        guessed += [f"The neutral is {earthing[0]}: {earthing[1]}."] * (not stated)
        self.warnings += [
            f"Nothing proves the polarity of {name}: {why}." for name, why in found.presumed.items()
        ]
        provenance = Provenance(
            records=[item.bay.label for item in merged.in_order],
            turned=turned,
            doubted=found.doubted,
            weak={f.name: f.source.placed_by for f in merged.feeders if f.source.placed_by},
            guessed=guessed,
            left_out=[(item.label, item.text) for item in self.left_out],
            has_unused=any(item.cause != "copy" for item in self.left_out),
            missing=self.missing,
            needs=list(map(str, self.needs)),
            warnings=self.warnings,
        )
        text = merged.settings_text(
            source, self.section.name, rated, earthing, bay_file.trip_delay_s, complete, found.doubted
        )
        return text, provenance

    def _turn(self, known: Signs, complete: bool) -> tuple[polarity.Polarity, dict[str, str]]:
        """With the reason for each feeder that ends up turned against its record."""
        merged, witnesses, signs, reasons = self.merged, [], {}, {}
        for feeder in merged.feeders:
            own, name, response = feeder.recorded, feeder.name, self._responses.get(feeder.name)
            earlier = 0 if own.sign_source == "file" else known.get((name, own.channel), 0)
            signs[name] = earlier or own.sign
            reasons[name] = {"file": "the bay file says so", "phases": "the phase currents prove it"}.get(
                own.sign_source, ""
            )
            if signs[name] != own.sign:
                reasons[name], response = (
                    "an earlier event has shown it",
                    response and polarity.turned(response),
                )
            proven = (
                bool(earlier)
                or own.sign_source == "file"
                or (bool(own.sign_source) and not self._exports(feeder))
            )
            witnesses.append(polarity.Witness(name, response, (own.channel, signs[name]), proven))
        isolated = self.section.earthing in (None, "isolated") and (
            self.section.earthing == "isolated"
            or polarity.may_be_isolated(merged.u0, merged.phase_voltages, merged.rate_hz, merged.frequency_hz)
        )
        found = polarity.judge(witnesses, isolated, complete)
        for feeder in merged.feeders:
            name, own = feeder.name, feeder.recorded
            if name in found.turned:
                signs[name], reasons[name] = -signs[name], found.turned[name]
                if own.sign_source == "file":
                    self.warnings.append(f"The bay file has the wrong polarity for {name}: {reasons[name]}.")
            if signs[name] != own.sign:
                merged.turn(feeder)
            if name in found.shown and self._teaches:
                self.signs[name, own.channel] = signs[name]
        return found, {name: reasons[name] for name, sign in signs.items() if sign < 0}

    def _exports(self, feeder: MergedFeeder) -> bool:
        """Power flows from it into the bus, so its phase CTs may be reversed, and prove nothing."""
        volts = self.merged.phase_voltages
        if volts is None or not feeder.phases:
            return False
        return bool(np.nansum(volts * self.merged.columns(feeder.phases)) < 0)
