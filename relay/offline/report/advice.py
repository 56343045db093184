"""For a fault that was not located: the best candidate, the likely cause and the next step."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from relay.core import events as ev
from relay.core.measuring.phasor import phasor
from relay.offline.provenance import Provenance
from relay.offline.replay import Recording, traces_of
from relay.offline.report.traces import BusTraces
from relay.offline.responses import onset_row

SMALL_SHARE = 0.05  # of the largest current, below which a feeder's angle is noise
CAPACITIVE_DEG = 70, 98
WIDE_DEG = 25  # about 270°


@dataclass(frozen=True, slots=True)
class Advice:
    """Sentences, but for the candidate."""

    candidate: str | None
    cause: str
    next_step: str

    @property
    def sentences(self) -> list[str]:
        best = (
            f"{self.candidate}, which is a lead and no selection"
            if self.candidate
            else "none of the recorded feeders"
        )
        return [f"Best candidate: {best}.", f"Likely cause: {self.cause}", f"Next step: {self.next_step}"]

    def as_dict(self) -> dict[str, Any]:
        return asdict(self) | {"sentences": self.sentences}


def advice(recording: Recording, events: Sequence[ev.Event], result: dict[str, Any]) -> Advice | None:
    if result["verdict"] != "unlocated" and not result.get("doubt"):
        return None
    traces = max(traces_of(recording), key=lambda each: np.nan_to_num(each.u0).std() / each.bus.phase_v)
    known = recording.provenance or Provenance()
    if recording.unscaled:
        return Advice(
            None, "The residual voltage has no ratio.", "Give its channel a `scale` in the settings."
        )
    if known.doubted:
        names = " and ".join(known.doubted)
        return Advice(
            next(iter(known.doubted)),
            f"The polarity of {names} is not known.",
            f"Check the CT and the relay's sign convention of {names}, and state `polarity` in the bay file.",
        )
    return _by_angles(traces, events, known)


def _by_angles(traces: BusTraces, events: Sequence[ev.Event], known: Provenance) -> Advice:
    currents = _against_u0(traces)
    angles = {name: float(np.angle(current, deg=True) % 360) for name, current in currents.items()}
    lagging = [name for name, angle in angles.items() if abs(angle - 270) < WIDE_DEG]
    odd = [name for name, angle in angles.items() if not CAPACITIVE_DEG[0] <= angle <= CAPACITIVE_DEG[1]]
    if len(lagging) >= 2 and len(lagging) >= len(angles) - 1:
        return Advice(
            next((name for name in angles if name not in lagging), None),
            f"{len(lagging)} of {len(angles)} feeders stand near 270°, where healthy ones stand near 90°. "
            "The residual voltage or all the currents are reversed.",
            "Set `reversed` on the residual voltage or on the currents, and run this again.",
        )
    named = [name for event in events if isinstance(event, ev.Analysed) for name in event.feeders]
    giving = min(odd, key=lambda name: currents[name].real, default=None)
    candidate = (
        max(named, key=named.count) if named else giving if giving and currents[giving].real < 0 else None
    )
    defects = [
        e for e in events if isinstance(e, ev.Alarm) and e.active and e.code in ("ct_reversed", "ct_dead")
    ]
    if defects:
        return Advice(
            candidate or defects[0].subject,
            defects[0].text,
            f"Test the CT of {defects[0].subject} by primary injection.",
        )
    absent = [*known.missing, *(label for label, _ in known.left_out)]
    if absent and not candidate:
        return Advice(
            None,
            f"The recorded feeders look healthy, and these are not among them: {', '.join(absent)}.",
            f"Give {', '.join(known.needs)} in the bay file."
            if known.needs
            else "Fetch or mend those records.",
        )
    if onset_row(traces.u0, traces.period) is None:
        return Advice(
            candidate,
            "The record does not show the fault's onset, and a steady fault differs from a healthy feeder by a few degrees.",
            "Look for an earlier record, and give the relays at least 100 ms before the trigger.",
        )
    if candidate:
        return Advice(
            candidate,
            f"{candidate} differs from a healthy feeder, but by too little or for too short a time to be sure.",
            f"Patrol or open {candidate} first, and watch whether U0 falls.",
        )
    return Advice(
        None,
        "Every recorded feeder draws the current of a healthy one, so the fault is on the busbar, on the "
        "transformer's side, or on a feeder without a record.",
        "Fetch the records of the other bays. If there are none, inspect the busbar and the plant on it.",
    )


def _against_u0(traces: BusTraces) -> dict[str, complex]:
    """Each larger feeder's current in the cycle with the highest U0."""
    width = int(np.ceil(traces.period))
    ends = range(width, len(traces.u0) + 1, width)
    if not (ends and traces.currents):
        return {}
    end = max(ends, key=lambda end: np.nan_to_num(traces.u0[end - width : end].std()))
    rows = np.column_stack([each[end - width : end] for each in (traces.u0, *traces.currents.values())])
    u0, *currents = np.nan_to_num(phasor(rows, traces.rate_hz, traces.rated_hz)).tolist()
    least_a = SMALL_SHARE * max(map(abs, currents))
    turned = (current * np.exp(-1j * np.angle(u0)) for current in currents)
    return {name: complex(i) for name, i in zip(traces.currents, turned, strict=True) if abs(i) > least_a}
