"""The backup after a shot: a lasting fault that the selectors have not found again.

A feeder that has just been closed has no baseline, and its poles' surge spoils a fit, so a small fault can slip through.
But that feeder was located a moment ago, and no earth fault stood at its shot. So the permit's word is enough.
"""

from relay.core.flow.parts import ZoneParts
from relay.core.flow.trip_queue import TripQueue
from relay.core.permit.table import TripPermit

ASKED_FROM_S = 0.14  # after the closing: the slowest pole has moved, and the selectors have had their turn
ASKED_UNTIL_S = 0.4  # any later, and it may be a new fault, which has its own delay


def watch_shots(parts: ZoneParts, queue: TripQueue, permit: TripPermit) -> None:
    """Have the queue hold a reclosed feeder's fault as burning, while U0 is driven and no selector says by what."""
    shared, now = parts.shared, parts.shared.events.end
    for feeder in parts.reclosers.reclosed:
        closed_at = shared.closed_at[parts.wiring.feeders[feeder].name]
        just_closed = ASKED_FROM_S <= (now - closed_at) / shared.rate_hz <= ASKED_UNTIL_S
        explained = any(fault.burning_at == now for fault in queue.entries.values())
        unexplained = parts.meter.u0_sustained and not explained
        if just_closed and unexplained and not permit.refusal(permit.check(feeder, "switch_onto_fault")):
            queue.presume(feeder, closed_at)
