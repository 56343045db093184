"""What really happened in a run, whatever a relay made of it."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from sim_ied.incidents.tables import Fault
from sim_ied.scenario import Scenario

Kind = Literal[
    "fault", "fault_out", "event", "open_command", "close_command", "opened", "closed", "breaker_stuck"
]


@dataclass(frozen=True, slots=True)
class Happening:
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
    fault: Fault
    began_s: float | None = None
    ended_s: float | None = None
    """When it went out by itself."""
    strikes: int = 0


@dataclass(slots=True)
class Truth:
    scenario: Scenario
    closed: dict[str, bool]
    """Each breaker, by its main contacts."""
    faults: list[FaultTruth]
    timeline: list[Happening] = field(default_factory=list)
    opened: list[str] = field(default_factory=list)
    """Feeders opened on a command from outside, once each, in order."""

    @property
    def faulty(self) -> list[str]:
        """Feeders on which a fault has begun, once each, in order."""
        places = [entry.subject for entry in self.timeline if entry.kind == "fault"]
        return [name for name in dict.fromkeys(places) if name in self.scenario.feeders]

    @property
    def cleared(self) -> bool:
        """Every fault that began has gone out or is switched off."""
        return not any(
            fault.began_s is not None
            and fault.ended_s is None
            and (fault.fault.feeder is None or self.closed[fault.fault.feeder])
            for fault in self.faults
        )

    def summary(self) -> dict[str, Any]:
        return {
            "scenario": self.scenario.name,
            "faulty": self.faulty,
            "opened": list(self.opened),
            "cleared": self.cleared,
        }
