"""What really happened in a run, whatever a relay made of it."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from sim_ied.incidents.tables import PHASES, CoupledCircuit, Fault, SpurSwitching
from sim_ied.scenario import Scenario

_SHORTEST_PAUSE_S = 0.02  # a cycle
_TOGETHER_S = 0.01  # poles that move within half a cycle move together

Kind = Literal[
    "fault",
    "fault_out",
    "event",
    "control",
    "open_command",
    "close_command",
    "opened",
    "closed",
    "breaker_stuck",
]


@dataclass(frozen=True, slots=True)
class Happening:
    """One entry of the plant's timeline."""

    time_s: float
    kind: Kind
    subject: str
    """The feeder, bus section or coupler."""
    detail: str = ""

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        what = {
            "fault": "earth fault",
            "fault_out": "the fault goes out by itself",
            "event": "",
            "control": "",
            "open_command": "told to open",
            "close_command": "told to close",
            "opened": "breaker open",
            "closed": "breaker closed",
            "breaker_stuck": "breaker stuck",
        }[self.kind]
        text = ", ".join(filter(None, [what, self.detail]))
        return f"{self.subject}: {text}" if self.subject else text


@dataclass(slots=True)
class FaultTruth:
    """What became of one of the scenario's faults."""

    fault: Fault
    began_s: float | None = None
    ended_s: float | None = None
    """When it went out by itself."""
    strikes: int = 0
    cancelled: bool = False
    """An inverter has cancelled its current."""
    conducted: list[tuple[float, float]] = field(default_factory=list)
    """From when until when its path conducted. An arc's rests about each current zero are left out."""

    def note_strike(self, time_s: float) -> None:
        if self.conducted and time_s - self.conducted[-1][1] < _SHORTEST_PAUSE_S:
            time_s = self.conducted.pop()[0]
        self.conducted.append((time_s, math.inf))

    def note_pause(self, time_s: float) -> None:
        self.conducted[-1] = self.conducted[-1][0], time_s


@dataclass(slots=True)
class Truth:
    """Kept up to date while the simulation runs."""

    scenario: Scenario
    closed: dict[str, bool]
    """Each breaker, by its main contacts."""
    faults: list[FaultTruth]
    timeline: list[Happening] = field(default_factory=list)
    opened: list[str] = field(default_factory=list)
    """Feeders opened on a command from outside, once each, in order."""
    trips: list[tuple[float, str]] = field(default_factory=list)
    """Every command from outside to open a breaker, with its time, whether or not it moved."""
    closes: list[tuple[float, str]] = field(default_factory=list)
    """Likewise, to close one."""

    @property
    def faulty(self) -> list[str]:
        """Feeders on which a fault has begun, once each, in order."""
        places = [entry.subject for entry in self.timeline if entry.kind == "fault"]
        return [name for name in dict.fromkeys(places) if name in self.scenario.feeders]

    @property
    def cleared(self) -> bool:
        """Every fault that began has gone out or is switched off."""
        return not any(self.burning(record, math.inf) for record in self.faults)

    def at_rest(self, time_s: float) -> bool:
        """No fault, open phase or capacitive source stands."""
        return self.cleared and not self.open_phases(time_s) and not self.unbalanced(time_s, time_s)

    def closed_at(self, breaker: str, time_s: float) -> bool:
        moves = [e for e in self.timeline if e.subject == breaker and e.kind in ("opened", "closed")]
        before = [entry.kind == "closed" for entry in moves if entry.time_s <= time_s]
        return before[-1] if before else self.scenario.breakers[breaker].closed

    def joined(self, one: str, other: str) -> bool:
        """The two sections have been one network at some time."""
        closings = {entry.subject for entry in self.timeline if entry.kind == "closed"}
        links = [set(c.buses) for c in self.scenario.coupler if c.breaker.closed or c.name in closings]
        reached = {one}
        for _ in links:
            reached = reached.union(*(link for link in links if link & reached))
        return other in reached

    def open_phases(self, time_s: float) -> list[str]:
        """Closed feeders with a broken conductor."""
        return [
            e.feeder for e in self.scenario.breaks if e.at_s <= time_s and self.closed_at(e.feeder, time_s)
        ]

    def unbalanced(self, from_s: float, until_s: float) -> list[str]:
        """Feeders with a capacitive source at some time in this span: unequal poles, or a coupled circuit."""
        spells = []
        for event in self.scenario.event:
            if isinstance(event, SpurSwitching) and len(event.phases) < len(PHASES):
                spells.append((event.feeder, 0 if event.opens else event.at_s, math.inf))
            elif isinstance(event, SpurSwitching) and event.duration_s > _TOGETHER_S:
                spells.append((event.feeder, event.at_s, event.at_s + event.duration_s))
            elif isinstance(event, CoupledCircuit):
                spells.append((event.feeder, event.at_s, event.at_s + (event.duration_s or math.inf)))
        feeders = self.scenario.feeders
        for entry in self.timeline:
            if entry.kind in ("open_command", "close_command") and entry.subject in feeders:
                breaker = feeders[entry.subject].breaker
                first_s, *_, last_s = sorted(breaker.pole_scatter_s)
                at_s = entry.time_s + (
                    breaker.opening_s if entry.kind == "open_command" else breaker.closing_s
                )
                if last_s - first_s > _TOGETHER_S:
                    spells.append((entry.subject, at_s + first_s, at_s + last_s))
        return [feeder for feeder, began_s, ended_s in spells if began_s <= until_s and ended_s >= from_s]

    def present(self, record: FaultTruth, time_s: float) -> bool:
        """It has begun and not gone out, though it may be switched off."""
        begun = record.began_s is not None and record.began_s <= time_s
        return begun and (record.ended_s is None or record.ended_s > time_s)

    def burning(self, record: FaultTruth, time_s: float) -> bool:
        """It is present, and joined to the bus."""
        paths = self.paths(record.fault).values()
        joined = not paths or any(all(self.closed_at(name, time_s) for name in path) for path in paths)
        return joined and self.present(record, time_s)

    def burned_until_s(self, record: FaultTruth, time_s: float) -> float | None:
        """The last moment, up to this one, at which it burned."""
        openings = [entry.time_s for entry in self.timeline if entry.kind == "opened"]
        ends = [end_s - 1e-9 for end_s in (*openings, record.ended_s or math.inf) if end_s <= time_s]
        return max((at_s for at_s in (*ends, time_s) if self.burning(record, at_s)), default=None)

    def paths(self, fault: Fault) -> dict[str, list[str]]:
        """Each feeder that can feed this fault, with the breakers on the way from the bus."""
        if fault.feeder is None:
            return {}
        feeders = self.scenario.feeders
        own = feeders[fault.feeder]
        km = own.length_km if fault.distance_km is None else fault.distance_km
        near = [
            s.name for s in own.line_switch if s.distance_km < km or (s.distance_km == km and fault.load_side)
        ]
        far = [switch.name for switch in own.line_switch if switch.name not in near]
        paths = {own.name: [own.name, *near]}
        for partner in self.scenario.ring_of(own.name)[1:]:
            paths[partner] = [partner, *(switch.name for switch in feeders[partner].line_switch), *far]
        return paths

    def summary(self) -> dict[str, Any]:
        """It has the keys of reclosing only if a breaker was told to close."""
        summary = {
            "scenario": self.scenario.name,
            "faulty": self.faulty,
            "opened": list(self.opened),
            "cleared": self.cleared,
        }
        reclosing = {
            "reclosed": list(dict.fromkeys(name for _, name in self.closes)),
            "left_open": [name for name in self.opened if not self.closed[name]],
        }
        return summary | reclosing if self.closes else summary
