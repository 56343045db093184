"""How far U0 may settle above its baseline before it is doubted."""

import pytest

from relay.core.measuring.doubted_u0 import DoubtedU0
from tests.relay.trip_path.fake_zone import FakeZone


@pytest.mark.parametrize(
    ("earthing", "in_view", "baseline_percent", "limit_percent"),
    [
        ("resonant", [True], 0.1, 5.1),
        ("resonant", [True], 2, 20),
        ("resonant", [False], 6, 12),
        ("resonant", [True, False, True], 6, 12),
        ("resistor", [True], 0.2, 1.2),
    ],
)
@pytest.mark.parametrize("share", [0.99, 1.01])
def test_the_limit(earthing, in_view, baseline_percent, limit_percent, share):
    zone = FakeZone(section_changes={"earthing": earthing})
    zone.wiring.assume_earthing("resonant")  # as a store may have it
    doubted, percent_v = DoubtedU0(zone.wiring, zone.shared), zone.wiring.network.phase_v / 100
    for seen in in_view:
        doubted.keep_watch(baseline_percent * percent_v, seen)
    doubted.note_baseline(share * limit_percent * percent_v, zone.events.end + 1)
    assert bool(doubted.level_v) == (share > 1)
