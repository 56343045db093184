"""What a zone lends to each of its disturbances."""

from collections import deque
from dataclasses import dataclass

from relay.core.flow.breaker_control import BreakerControl
from relay.core.flow.reclosers import Reclosers
from relay.core.flow.trials import Trials
from relay.core.measuring.baseline import BaselineTracker
from relay.core.measuring.meter import Meter
from relay.core.measuring.wiring import Wiring
from relay.core.shared_state import SharedState


@dataclass(frozen=True, slots=True)
class ZoneParts:
    """They outlast the disturbance."""

    wiring: Wiring
    meter: Meter
    baselines: BaselineTracker
    breakers: BreakerControl
    trials: Trials
    reclosers: Reclosers
    shared: SharedState
    analyses: deque[int]
    """Samples at which the latest transient analyses began."""
