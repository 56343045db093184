"""What none of the published methods may mistake for a fault."""

import numpy as np
import pytest

from relay.selectors.active_power import ActivePower
from relay.selectors.fault_distortion import FaultDistortion
from relay.selectors.projection import Projection
from relay.selectors.transient_polarity import TransientPolarity
from relay.selectors.waveform_distortion import WaveformDistortion
from tests.relay.selectors.bench import EARTHINGS, FAULT_S, fault, named, station

pytestmark = pytest.mark.parametrize(
    "kind", [TransientPolarity, Projection, WaveformDistortion, FaultDistortion, ActivePower]
)
EACH = {"phase_ct": [{"name": "head", "distance_km": 0}], "asymmetry_percent": (0.5, 0, 0)}
EVENTS = [
    {"kind": "close", "breaker": "L4", "at_s": FAULT_S - 0.06},
    {"kind": "open", "breaker": "L3", "at_s": FAULT_S - 0.04},
    {"kind": "vt_fuse", "bus": "I", "at_s": FAULT_S},
    {"kind": "dip", "phases": ["A"], "at_s": FAULT_S},
    {"kind": "phase_to_phase", "feeder": "L1", "at_s": FAULT_S},
]


@pytest.mark.parametrize("earthing", EARTHINGS)
@pytest.mark.parametrize("event", EVENTS, ids=lambda event: event["kind"])
def test_events_even_without_breaker_status(kind, earthing, event):
    feeders = {"L4": {"breaker": {"closed": False, "pole_scatter_s": (0, 0.002, 0.004)}}}
    scenario = station(event=[event], each=EACH, feeders=feeders, bus={"earthing": earthing})
    assert named(kind, scenario) == "abstain"


def test_noise(kind):
    assert named(kind, station(each=EACH, instruments={"current_noise_a": 0.3})) == "abstain"


def test_the_middle_of_a_ring_down(kind):
    assert named(kind, station(fault(duration_s=0.1), each=EACH), 0.42) == "abstain"


def test_no_feeder(kind):
    assert named(kind, station(fault(None), cables_km=(), bus={"capacitance_uf": 5})) == "abstain"


def test_an_unusable_feeder_is_not_named(kind):
    scenario = station(fault(arc="dry_grass"), each=EACH)
    assert named(kind, scenario, usable=np.array([True, False, True, True]), complete=False) != "L2"


def test_a_feeder_that_has_just_closed_is_not_named(kind):
    scenario = station(fault(arc="dry_grass"), each=EACH)
    assert named(kind, scenario, closed_for=np.array([10**6, 50, 10**6, 10**6])) == "abstain"


def test_opening_the_faulty_feeder_beside_a_reversed_ct(kind):
    keys = {"cables_km": (12, 14, 1, 3), "feeders": {"L1": {"ct": {"condition": "reversed"}}}}
    scenario = station(fault(), event=[{"kind": "open", "breaker": "L2", "at_s": 0.46}], **keys)
    assert named(kind, scenario, 0.505, usable=np.array([True, False, True, True])) == "abstain"


def test_a_restriking_fault_is_not_taken_for_the_bus(kind):
    scenario = station(fault(ohm=3, restrike_percent=67, burn_s=0.004, pause_s=0.018), each=EACH)
    assert named(kind, scenario) in ("L2", "abstain")


def test_a_solid_bus_fault_is_not_taken_for_a_long_cable(kind):
    scenario = station(fault(None, ohm=1.5), cables_km=(2, 20, 1, 2), each=EACH)
    assert named(kind, scenario) in ("none", "abstain")
