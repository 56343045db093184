"""Reclosing by the real daemon, over real frames."""

from tests.live.support import in_namespace
from tests.live.test_commands import LINESEL, lines_of


@in_namespace
def test_a_passing_fault_stays_in_and_a_lasting_one_is_tripped_again_and_locks_out():
    *timeline, last = lines_of(*LINESEL, "demo", "--json", "--scenario", "reclose")

    def times_s(beginning):
        return [line["time_s"] for line in timeline if line["text"].startswith(beginning)]

    both = ["L4", "L1"]
    assert last == {
        "scenario": "reclose",
        "faulty": both,
        "opened": both,
        "cleared": True,
        "reclosed": both,
        "left_open": ["L1"],
    }
    assert len(times_s("Trip L4")) == len(times_s("L4: breaker closed")) == 1
    (closed_s,), (_, tripped_again_s) = times_s("L1: breaker closed"), times_s("Trip L1")
    assert 0.08 < tripped_again_s - closed_s < 0.3  # both are times of the plant's samples
    assert times_s("Reclosing of L1 is locked out")
