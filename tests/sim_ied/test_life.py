"""The kinds of a station's working life, against the closed forms of an isolated network."""

import numpy as np
import pytest

from sim_ied.incidents.tables import Fault, SpurSwitching
from tests.sim_ied.plants import OMEGA, PHASE_V, phasor, record, scenario, times

A, B, C = np.exp(-2j * np.pi / 3 * np.arange(3))
NETWORK_S = 3 * OMEGA * 0.28e-6 * 9 * (1j + 0.02) + 3j * OMEGA * 0.01e-6
"""The three cables with their leakage, and the bus."""
KM_S = 1j * OMEGA * 0.28e-6
SPUR = {"kind": "spur_switching", "feeder": "L1", "length_km": 1, "at_s": 0.02}


def isolated(seconds, **keys):
    return record(scenario({"earthing": "isolated"}, **keys), seconds)


def u0(channels, end_s=None):
    """Per unit, against phase A's source voltage."""
    neutral = phasor(channels["3U0"], end_s) / 3
    source = phasor(channels["Ua"], end_s) - neutral
    return neutral / PHASE_V * abs(source) / source


def expected(*branches):
    """Millman's theorem, for admittances to earth with the per-unit voltage behind each."""
    total_s = NETWORK_S + sum(siemens for siemens, _ in branches)
    return pytest.approx(-sum(siemens * volts for siemens, volts in branches) / total_s, rel=0.025)


def test_a_cable_energised_pole_by_pole_displaces_the_neutral_until_the_last_pole():
    channels, _ = isolated(0.32, event=[SPUR | {"phases": ["B", "A", "C"], "apart_s": 0.1}])
    # A floating conductor passes on a little of what it takes from the live ones.
    mutual = (0.339 - 0.28) / 3 / 0.28
    assert u0(channels, 0.12) == expected((KM_S * (1 + 2 * mutual / (1 + mutual)), B))
    assert u0(channels, 0.22) == expected(
        (KM_S, A), (KM_S, B), (KM_S * 2 * mutual / (1 + 2 * mutual), (A + B) / 2)
    )
    assert abs(u0(channels)) < 0.001


@pytest.mark.parametrize(("opens", "live_s", "dead_s"), [(False, 0.2, 0.02), (True, 0.02, 0.2)])
def test_a_two_phase_spur_displaces_it_while_it_is_live(opens, live_s, dead_s):
    channels, _ = isolated(0.2, event=[SPUR | {"phases": ["A", "B"], "opens": opens}])
    assert u0(channels, live_s) == expected((KM_S, A), (KM_S, B))
    assert abs(u0(channels, dead_s)) < 0.001


def test_a_spurs_load_feeds_its_open_conductors():
    channels, _ = isolated(0.12, event=[SPUR | {"apart_s": 1, "load_kw": 2000}])
    assert u0(channels) == expected((3 * KM_S, A))


def test_slow_poles_leave_a_feeder_on_one_phase():
    keys = {
        "load_kw": 5000,
        "breaker": {"closed": False, "closing_s": 0.01, "pole_scatter_s": [0, 0.06, 0.06]},
    }
    channels, truth = isolated(0.1, l1=keys, event=[{"kind": "close", "breaker": "L1", "at_s": 0}])
    assert times(truth, "closed") == pytest.approx([0.07], abs=1e-4)
    assert u0(channels, 0.07) == pytest.approx(-2 / 9, rel=0.03)  # its load puts all 2 of the 9 km on A


def test_a_coupled_circuit_drives_u0_through_a_capacitive_divider():
    keys = {"coupling_nf": 20, "rated_kv": 110, "phase": "B", "shift_deg": 30, "duration_s": 0.1}
    channels, _ = isolated(0.2, event=[{"kind": "coupled_circuit", "feeder": "L1", "at_s": 0.02} | keys])
    assert u0(channels, 0.12) == expected((3j * OMEGA * 20e-9, 11 * B * np.exp(1j * np.pi / 6)))
    assert abs(u0(channels)) < 0.001


@pytest.mark.parametrize(("winding", "drive"), [("star", 0.7 * B), ("delta", 0.7 * B + 0.3 * C)])
def test_a_fault_in_a_winding_is_driven_by_the_voltage_at_its_place(winding, drive):
    keys = {"phase": "B", "at_s": 0, "resistance_ohm": 500, "winding": winding, "winding_percent": 30}
    channels, truth = isolated(0.02, fault=[{"feeder": "L1"} | keys])
    assert u0(channels) == expected((1 / 500, drive))
    assert truth.faults[0].fault.drive_share == pytest.approx(abs(drive))


@pytest.mark.parametrize("faults", [{"A": 1000, "B": 1500}, {"A": 100_000}])
def test_faults_on_two_phases_and_a_faint_one(faults):
    tables = [{"feeder": "L1", "phase": p, "at_s": 0, "resistance_ohm": ohm} for p, ohm in faults.items()]
    channels, _ = isolated(0.02, fault=tables)
    assert u0(channels) == expected(*((1 / ohm, {"A": A, "B": B}[p]) for p, ohm in faults.items()))


def test_a_cable_screen_adds_a_share_of_another_feeders_current():
    fault = [{"feeder": "L1", "at_s": 0, "resistance_ohm": 100}]
    screen = {"kind": "cable_screen", "channel": "L2 3I0", "source": "L1 3I0", "percent": -15}
    sound, screened = (isolated(0.02, fault=fault, trouble=trouble)[0] for trouble in ([], [screen]))
    assert screened["L2 3I0"] == pytest.approx(sound["L2 3I0"] - 0.15 * sound["L1 3I0"])


def test_impossible_tables_are_refused():
    with pytest.raises(ValueError, match="each phase once"):
        SpurSwitching(**SPUR, phases=["A", "A"])
    with pytest.raises(ValueError, match="winding_percent goes with winding"):
        Fault(feeder="L1", at_s=0, resistance_ohm=1, winding_percent=20)
