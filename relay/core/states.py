"""The states of the selection flow (Wang et al., Figure 10) and the only transitions between them.

Invariants:
- Nothing is tripped in `idle`, or while the voltages are not sound.
- A selected feeder is tripped only in mode `trip`, only while its fault burns, and once per fault.
- The wheel cut begins only after `max_rounds` rounds, and only while nothing else explains U0:
  no queued fault, failed breaker, lost current or suspect transformer.
- The wheel cut has one feeder on trial at a time, and tries none twice.
"""

from typing import Literal

from relay.core.events import State

Cause = Literal["start", "trip", "delay over", "U0 stands", "rounds spent", "cannot cut", "can cut", "return"]

TRANSITIONS: dict[tuple[State, Cause], State] = {
    ("idle", "start"): "selecting",
    ("selecting", "trip"): "clearing",
    ("selecting", "delay over"): "clearing",
    ("selecting", "return"): "idle",
    ("clearing", "trip"): "clearing",
    ("clearing", "U0 stands"): "selecting",
    ("clearing", "rounds spent"): "wheel_cut",
    ("clearing", "cannot cut"): "holding",
    ("clearing", "return"): "idle",
    ("wheel_cut", "trip"): "clearing",
    ("wheel_cut", "cannot cut"): "holding",
    ("wheel_cut", "return"): "idle",
    ("holding", "trip"): "clearing",
    ("holding", "can cut"): "selecting",
    ("holding", "return"): "idle",
}


def diagram() -> str:
    """The table as a Mermaid state diagram, for the manual."""
    arrows = (f"    {old} --> {new}: {cause}" for (old, cause), new in TRANSITIONS.items())
    return "\n".join(["stateDiagram-v2", *arrows])
