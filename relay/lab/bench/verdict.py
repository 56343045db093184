"""Why a run of the bench fails: a sentence for each thing that it lost."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from relay.lab.bench import clients
from relay.lab.bench.load import ROUND_S, RecurringFault
from relay.lab.bench.sender import SLOTS_HZ, SenderLog

# A restriking fault is tripped at its next strike. One whose delay ends later than this before the end is left out.
TRIP_WITHIN_S = 0.2


def trips_due(faults: Sequence[RecurringFault], seconds: float) -> list[tuple[float, str]]:
    """The onset and feeder of each fault that the run holds whole. It is the load's word, not the relay's."""
    return [
        (onset_s, fault.feeder)
        for fault in faults
        for number in range(int(seconds / ROUND_S) + 1)
        if (onset_s := fault.onset_s + number * ROUND_S) + fault.delay_s + TRIP_WITHIN_S <= seconds
    ]


def trips_lost(due: Sequence[tuple[float, str]], sent: SenderLog) -> list[tuple[float, str]]:
    """Those with no GOOSE before the feeder's next fault."""

    def sent_s(time_s: float) -> float:
        slot = round(time_s * SLOTS_HZ)
        return float(sent.times_s[slot]) if slot < len(sent.times_s) else float("inf")

    return [
        (onset_s, feeder)
        for onset_s, feeder in due
        if not any(
            name == feeder and sent_s(onset_s) <= seen_s < sent_s(onset_s + ROUND_S)
            for seen_s, name in sent.trips
        )
    ]


def failures(figures: Mapping[str, Any]) -> Iterator[str]:
    if figures["frames_unsent"]:
        yield f"The sender could not send {figures['frames_unsent']} frames."
    if figures["frames_lost"]:
        yield f"The relay lost {figures['frames_lost']} of {figures['frames_sent']} frames."
        if figures["sender_stalled"]:
            yield "The sender itself stalled for so long that the relay saw a gap: stop other programs."
    if figures["trips_lost"]:
        yield f"No GOOSE came for {figures['trips_lost']} of {figures['trips_due']} trips that were due."
    if figures["trips_withheld"]:
        yield f"The relay withheld {figures['trips_withheld']} trips."
    if figures["trips_wrong"]:
        yield f"{figures['trips_wrong']} trips were of healthy feeders."
    yield from clients.failures(figures)
