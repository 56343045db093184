"""The broken conductors of one disturbance. They are mirrored in the knowledge, to outlive a break in it."""

from collections.abc import Mapping

from relay.core.events import OpenPhase
from relay.core.flow import rules
from relay.core.flow.breaker_control import BreakerControl
from relay.core.knowledge.facts import RememberedBreak
from relay.core.measuring.wiring import Wiring
from relay.core.plugin import Finding, View
from relay.core.shared_state import SharedState


class OpenPhases:
    """Alarms each broken conductor that the selectors report, until it is mended or switched off."""

    def __init__(self, wiring: Wiring, shared: SharedState, breakers: BreakerControl) -> None:
        self._wiring, self._shared, self._breakers, self._events = wiring, shared, breakers, shared.events
        feeders = wiring.network.feeders
        self.entries: dict[int, rules.QueuedFault] = {}
        self.earlier = tuple(
            Finding(feeders.index(known.feeder), known.phase, own_s=known.own_s, lost_s=known.lost_s)
            for known in shared.knowledge.broken
            if known.feeder in feeders
        )
        """Those that stood when the last disturbance was broken off. A selector has to confirm them."""
        self.ever = {finding.feeder for finding in self.earlier}
        """Also those that are reported no longer: a conductor that reaches the ground becomes an earth fault."""

    def follow(self, view: View, reported: Mapping[int, tuple[str, Finding]]) -> None:
        """`reported`: by feeder, each with its method."""
        self.ever.update(reported)
        for feeder, (method, finding) in reported.items():
            if view.usable[feeder]:
                if feeder not in self.entries:
                    self._admit(feeder, method, finding, view.end)
                self.entries[feeder].note_broken(view.end)
        network = self._wiring.network
        for feeder, fault in list(self.entries.items()):
            gone = view.usable[feeder] and rules.is_out(fault, view.end, network.rate_hz, network.protection)
            if gone or self._breakers.is_open(feeder):
                del self.entries[feeder]
                self._events.clear_alarm(fault.bus, "open_phase", network.feeders[feeder])
                self.publish()

    def _admit(self, feeder: int, method: str, finding: Finding, now: int) -> None:
        bus, name = self._wiring.names(feeder)
        self.entries[feeder] = rules.QueuedFault(bus, method, 0, finding, finding.inception or now, now, now)
        self._events.put(OpenPhase(self._events.time_s, bus, name, method, finding.phase))
        which = f"Phase {finding.phase}" if finding.phase else "A phase"
        self._events.raise_alarm(
            bus, "open_phase", name, f"{which} of {name} is open: a conductor is broken."
        )
        self.publish()

    def publish(self) -> None:
        knowledge, feeders = self._shared.knowledge, self._wiring.network.feeders
        here = [
            RememberedBreak(
                feeders[k], f.finding.phase, f.finding.own_s, f.finding.lost_s, self._shared.clock_s()
            )
            for k, f in self.entries.items()
        ]
        knowledge.set_broken(feeders, here)
