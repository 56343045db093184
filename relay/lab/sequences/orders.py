"""The commands that the bays received, without their repeats, and what the relay said of each."""

from collections.abc import Iterator

from relay.core.events import Trip
from relay.lab.close_check import Dealings
from relay.lab.sequences.history import History, Order
from relay.lab.sequences.settings_file import plant_name

SAME_COMMAND_S = 0.3  # the repeats of one command are no further apart


def first_trips(history: History) -> list[Order]:
    return [order for order in _without_repeats(history) if not order.closes]


def decision(history: History, order: Order) -> tuple[float, Trip | None]:
    """The relay's latest trip of the feeder that this order reached."""
    trips = [
        (at_s, event)
        for at_s, event in history.events
        if isinstance(event, Trip)
        and plant_name(event.feeder) == order.feeder
        and at_s <= order.time_s + 1e-3
    ]
    return trips[-1] if trips else (order.time_s, None)


def is_trial(history: History, order: Order) -> bool:
    trip = decision(history, order)[1]
    return trip is not None and trip.reason == "wheel_cut"


def trials(history: History) -> list[tuple[float, str]]:
    return [(order.time_s, order.feeder) for order in first_trips(history) if is_trial(history, order)]


def dealings(history: History) -> Dealings:
    orders = list(_without_repeats(history))
    return Dealings(
        [(order.time_s, order.feeder) for order in orders if not order.closes],
        [(order.time_s, order.feeder) for order in orders if order.closes],
        history.in_force,
        history.started_s + history.reloaded_s,
    )


def _without_repeats(history: History) -> Iterator[Order]:
    latest: dict[str, Order] = {}
    for order in history.orders:
        before = latest.get(order.feeder)
        latest[order.feeder] = order
        if not (before and before.closes == order.closes and _repeats(history, before, order)):
            yield order


def _repeats(history: History, before: Order, order: Order) -> bool:
    """A close may also come late by the second output, which does nothing while the breaker is closed."""
    soon = order.time_s - before.time_s < SAME_COMMAND_S
    return soon or (order.closes and history.truth.closed_at(order.feeder, order.time_s))
