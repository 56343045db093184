"""The network's figures, as a whole relay learns them."""

import pytest

from relay.core.knowledge.facts import NetworkKnowledge, StationKnowledge
from relay.lab.closed_loop import settings_for
from relay.offline import replay
from tests.papers.trial import simulate
from tests.relay.records import scenario


def learned(*faults, **bus):
    """The network's knowledge after a record of each fault, and the true capacitive current."""
    plant, knowledge = scenario(duration_s=0.7, frequency_offset_hz=0.3), StationKnowledge()
    plant = plant.changed(bus=[plant.bus[0].model_dump() | {"capacitance_uf": 2} | bus])
    for fault in faults:
        case = plant.changed(fault=[{"at_s": 0.305, "distance_km": 1} | fault])
        replay.decide(replay.Recording(settings_for(case), simulate(case)[0], 4000, None, []), knowledge)
        knowledge.resume(86_400)
    return knowledge.networks.get("I", NetworkKnowledge()), plant.bus[0].capacitive_a(50)


@pytest.mark.parametrize("detuning", [-10, 8])
@pytest.mark.parametrize("fault", [{"resistance_ohm": 2000}, {"resistance_ohm": 20, "duration_s": 0.05}])
def test_one_linear_or_self_clearing_fault_shows_a_resonant_network(fault, detuning):
    known, true_a = learned({"feeder": "L2"} | fault, overcompensation_percent=detuning)
    assert known.capacitive_current_a.value == pytest.approx(true_a, rel=0.02)  # a quarter is unmeasured
    assert known.detuning_percent.value == pytest.approx(detuning, abs=1)
    assert known.damping_percent.value == pytest.approx(3 + 1 + 1.2, abs=1)  # resistor, coil, other feeders
    assert known.detuning_percent.origin.event == "the fault on L2"


@pytest.mark.parametrize("earthing", ["resonant", "isolated"])
def test_a_solid_fault_hides_its_own_feeder_until_another_has_had_one(earthing):
    first, second = ({"feeder": name, "resistance_ohm": 10} for name in ("L2", "L3"))
    assert learned(first, earthing=earthing)[0].capacitive_current_a is None
    known, true_a = learned(first, second, earthing=earthing)
    assert known.capacitive_current_a.value == pytest.approx(true_a, rel=0.03)
    assert (known.detuning_percent is None) == (earthing == "isolated")


def test_nothing_is_given_where_the_instruments_angles_would_decide():
    faults = ({"feeder": name, "resistance_ohm": 100} for name in ("L2", "L3"))
    assert learned(*faults, earthing="resistor", resistor_ohm=8)[0].capacitive_current_a is None
