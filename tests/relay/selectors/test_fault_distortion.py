import numpy as np
import pytest

from relay.core.plugin import Finding
from relay.selectors.fault_distortion import FaultDistortion, faulty_feeder, faulty_phase, last_upstream
from tests.relay.selectors.bench import SAMPLINGS, ask, fault, station

CTS = [{"name": name, "distance_km": km} for name, km in (("head", 0), ("mill", 1), ("farm", 2))]


@pytest.mark.parametrize(
    ("delta_u", "delta_theta"),
    [
        ([-666.4, 101.2, 182], [0, 0, 0]),
        ([-609.2, 55.1, -219.2], [-3.41, -1.08, 3.60]),
        ([-144.8, 27.0, 86.9], [0, 0, 0]),
        ([-25.1, -10.2, 6.3], [1.81, -0.73, 1.36]),
        ([-6.1, -2.6, 4.4], [0.67, -0.32, 0.72]),
    ],
)
@pytest.mark.parametrize("phase", range(3))
def test_chen_table_5(delta_u, delta_theta, phase):
    assert faulty_phase(np.roll(delta_u, phase), np.roll(delta_theta, phase)) == phase


@pytest.mark.parametrize("delta_u", [[-5, -5, -5], [5, 5, 5]])
def test_a_balanced_change_has_no_faulty_phase(delta_u):
    assert faulty_phase(np.array(delta_u), np.array([1, -1, -1])) is None


@pytest.mark.parametrize(
    ("delta_i", "faulty"),
    [
        ([-35.4, 405.2, -5.0, -2.9, -5.5, -51.9, -7.6, -8.5], 2),
        ([-68.0, -40.0, -10.4, -5.1, -11.0, -105.1, 580.0, -17.7], 7),
        ([-6.0, -5.1, -1.0, -0.5, 85.0, 48.4, -1.6, -1.8], 5),
        ([35.7, -3.0, -0.3, -0.2, -0.7, -7.1, -1.1, -1.3], 1),
        ([-0.59, 7.65, -0.08, -0.04, -0.09, -0.87, -0.12, -0.14], 2),
    ],
)
def test_chen_table_6(delta_i, faulty):
    assert faulty_feeder(np.array(delta_i)) + 1 == faulty


@pytest.mark.parametrize(
    ("delta_i", "section"),
    [
        ({"CT": 405.2, "CT5": 405.4, "CT7": -387.9}, ["CT5", "CT7"]),
        ({"CT": 580.0, "CT2": -36.5, "CT6": -36.5}, ["CT", "CT2"]),
        ({"CT": 85.0, "CT3": -6.2}, ["CT", "CT3"]),
        ({"CT": 35.7, "CT1": 36.7, "CT4": -4.2}, ["CT1", "CT4"]),
        ({"CT": 7.65, "CT5": 7.65, "CT7": -1.07}, ["CT5", "CT7"]),
    ],
)
def test_chen_table_7(delta_i, section):
    last = last_upstream(np.array(list(delta_i.values())))
    assert list(delta_i)[last : last + 2] == section


def fitted(*faults, load="earthed_star", **keys):
    return station(*faults, each={"phase_ct": CTS, "load_connection": load}, **keys)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize(
    ("phase", "km", "section"),
    [("A", 0.5, "head to mill"), ("B", 1.5, "mill to farm"), ("C", 2.5, "beyond farm")],
)
def test_phase_feeder_and_section_with_earthed_loads(sampling, phase, km, section):
    scenario = fitted(fault(phase=phase, distance_km=km), sampling=sampling, duration_s=0.5)
    assert ask(FaultDistortion, scenario)[0].findings == (Finding(1, phase, section=section),)


@pytest.mark.parametrize("ohm", [10, 300, 2000])
def test_delta_loads_raise_healthy_currents_but_never_mislead(ohm):
    verdict, _ = ask(FaultDistortion, fitted(fault(ohm=ohm), load="delta"))
    assert (verdict.figures["rise_a"][[0, 2, 3]] > 0).all()
    assert set(verdict.findings) <= {Finding(1, "A"), Finding(1, "A", section="mill to farm")}


def test_bus_fault():
    assert ask(FaultDistortion, fitted(fault(None, phase="B")))[0].findings == (Finding(None, "B"),)


def test_without_phase_cts_it_gives_the_phase_alone():
    verdict, _ = ask(FaultDistortion, station(fault(phase="C")))
    assert verdict.answer == "abstain"
    assert "phase C" in verdict.reason
