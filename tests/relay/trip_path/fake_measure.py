"""The permit's measurements, as a test sets them."""

from relay.core.permit.evidence import FaultReading

NOTHING = FaultReading()
FAULT = FaultReading(seen_a=1, answered_a=1, returned_a=1, u0_percent=50, u0_stays=True)
"""Just enough for a trip."""


class Measure:
    def __init__(self):
        self.readings, self.hidden, self.steps_behind, self.calls = [FAULT] * 3, FAULT, 0, []
        self.fresh = None
        """The readings once it has caught up."""

    def note(self, *measured):
        self.noted = measured

    def reading(self, feeder):
        return self.readings[feeder]

    def prepare(self):
        self.calls.append("prepare")
        self.readings, self.steps_behind = self.fresh or self.readings, 0

    def keep_up(self):
        self.calls.append("keep up")
