import numpy as np
import pytest

from relay.selectors.polarity import odd_one
from relay.selectors.transient_polarity import TransientPolarity
from tests.relay.selectors.bench import EARTHINGS, FAULT_S, SAMPLINGS, ask, fault, named, station

# Wang's Tables 8 to 10: lines, amperes at the first and the second fault, and the faulty lines.
FIELD = [
    (
        [163, 122, 165, 124, 125, 126, 171, 128, 141, 134, 167],
        [0.876, 2.408, 1.553, 0.639, 0.589, 0.576, -14.16, 1.923, 1.055, 2.238, 2.207],
        [-0.272, -0.69, -0.388, -0.162, -0.224, -0.271, -13.04, -0.51, -0.328, -0.65, 14.15],
        (171, 167),
    ),
    (
        [179, 114, 115, 189, 193, 178, 180, 188, 190],
        [0.119, 0.761, 0.380, 0.496, 0.494, 0.507, 0.147, -9.252, 0.289],
        [0.353, -14.16, 0.967, 1.671, 1.472, 1.22, 0.521, 12.49, 0.68],
        (188, 114),
    ),
    (
        [188, 139, 158, 161, 166, 146, 152, 173, 180, 184, 186, 145, 172],
        [
            -0.94,
            -0.415,
            -0.616,
            -0.924,
            -0.162,
            14.15,
            -1.234,
            -0.863,
            -0.438,
            -0.687,
            -0.294,
            -0.703,
            -0.575,
        ],
        [1.398, 0.835, 1.124, 1.496, 0.322, 1.339, 1.684, 1.642, 0.709, 1.165, 0.544, -13.93, 1.127],
        (146, 145),
    ),
]


@pytest.mark.parametrize(("lines", "first", "second", "faulty"), FIELD, ids=["8", "9", "10"])
def test_wang_field_tables(lines, first, second, faulty):
    one = odd_one(np.array(first))
    assert (lines[one], lines[odd_one(np.array(second), (one,))]) == faulty
    assert lines[odd_one(np.array(second))] == faulty[1]


@pytest.mark.parametrize("values", [[3, 2, 1], [0, 0, 0], [-2, 1.9, 1.9, 1.9], [-2, -2]])
def test_no_odd_one(values):
    assert odd_one(np.array(values, float)) is None


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("earthing", EARTHINGS)
@pytest.mark.parametrize("ohm", [2, 1500])
def test_names_the_faulty_feeder(sampling, earthing, ohm):
    scenario = station(fault(ohm=ohm), sampling=sampling, bus={"earthing": earthing})
    assert named(TransientPolarity, scenario) == "L2"


def test_answers_after_three_cycles_with_its_evidence():
    verdict, took_s = ask(TransientPolarity, station(fault()))
    assert 0.06 <= took_s < 0.07
    assert np.sign(verdict.figures["transient_a"]).tolist() == [1, -1, 1, 1]


def test_bus_fault():
    assert named(TransientPolarity, station(fault(None))) == "none"


@pytest.mark.parametrize("phase", "AB")
def test_second_fault_while_the_first_burns(phase):
    scenario = station(fault(ohm=300), fault("L4", 500, at_s=0.5, phase=phase))
    assert named(TransientPolarity, scenario, 0.5, known=(1,)) == "L4"


def test_a_known_fault_getting_worse_names_nothing():
    scenario = station(fault(ohm=1000), fault(ohm=50, at_s=0.5))
    assert named(TransientPolarity, scenario, 0.5, known=(1,)) == "abstain"


@pytest.mark.parametrize("earthing", EARTHINGS)
@pytest.mark.parametrize(("reversed_on", "answer"), [("L2", "abstain"), ("L3", "L2")])
def test_a_reversed_ct_never_misleads(earthing, reversed_on, answer):
    feeders = {reversed_on: {"ct": {"condition": "reversed"}}}
    scenario = station(fault(), feeders=feeders, bus={"earthing": earthing})
    allowed = {answer, "abstain"} if earthing == "isolated" else {answer}
    assert named(TransientPolarity, scenario) in allowed


def test_second_fault_within_the_transient_of_the_first():
    scenario = station(fault(ohm=2000), fault("L4", 1000, at_s=FAULT_S + 0.06, phase="B"))
    assert named(TransientPolarity, scenario, FAULT_S + 0.06) == "L4"


def motor_start(after_s, ohm, errors_percent):
    """On L3, whose 3I0 is the sum of three unequal CTs, during a fault on L2."""
    summed = {"measured_by": "summed", "bay_cts": {"ratio_error_percent": errors_percent}}
    motor = {"kind": "motor_start", "feeder": "L3", "at_s": FAULT_S + after_s, "starting_kva": 6000}
    return station(fault(ohm=ohm), feeders={"L3": summed}, event=[motor], duration_s=0.4 + after_s)


SPILLS = [(0.8, -0.8, 0), (-0.8, 0.8, 0), (0, 0.8, -0.8), (0, -0.8, 0.8)]


@pytest.mark.parametrize("errors_percent", SPILLS)
def test_spill_within_a_faults_transient_is_no_second_fault(errors_percent):
    assert named(TransientPolarity, motor_start(0.06, 1000, errors_percent), FAULT_S + 0.06) == "abstain"


@pytest.mark.parametrize("errors_percent", SPILLS)
def test_spill_during_a_settled_fault_is_no_second_fault(errors_percent):
    scenario = motor_start(0.2, 100, errors_percent)
    assert named(TransientPolarity, scenario, FAULT_S + 0.2, known=(1,)) == "abstain"
