"""From a start to a trip: the states, the queue, the wheel cut and the breaker commands."""
