import numpy as np
import pytest

from relay.selectors.polarity import odd_one
from relay.selectors.projection import Projection
from tests.relay.selectors.bench import SAMPLINGS, ask, fault, named, station

# Xue's Table IV, in mS: for each resistance, feeders 1 to 5 at inception angles of π/4, π/2, 3π/4 and π.
# The column for 0 repeats that for π, but for two misprinted signs.
TABLE_IV = {
    26: "-.35 -.67 -.32 -8.7e-5; -.86 -1.7 -.79 -.0038; -1.1 -2.1 -1 -.0064; -1.4 -2.6 -1.2 -.014;"
    "8 7.1 8.1 9",
    100: "-.14 -.25 -.11 -3.5e-4; -.34 -.62 -.27 -.0024; -.43 -.8 -.35 -.0063; -.53 -.99 -.43 -.014;"
    "2.9 2.7 3 3.3",
    500: "-.039 -.051 -.014 -.0024; -.092 -.12 -.032 -.0024; -.12 -.15 -.038 -2.4e-4; -.14 -.18 -.041 -.0066;"
    ".58 .55 .63 .66",
    1000: "-.024 -.023 -.0032 -.0042; -.057 -.055 -.0043 -.007; -.07 -.067 -.0023 -.0056;"
    "-.081 -.077 -.0035 -5.8e-4; .28 .28 .33 .33",
    1500: "-.019 -.014 -5.4e-4 -.0053; -.043 -.031 -.0021 -.0095; -.052 -.036 -.0062 -.0089;"
    "-.058 -.038 -.014 -.0047; .18 .19 .22 .21",
    2000: "-.015 -.009 -1.7e-4 -.0057; -.034 -.019 -.004 -.011; -.04 -.02 -.0086 -.01;"
    "-.044 -.019 -.017 -.0066; .14 .15 .17 .16",
    2500: "-.013 -.0063 -3.2e-4 -.0059; -.028 -.012 -.0044 -.011; -.032 -.012 -.0091 -.011;"
    "-.034 -.0085 -.018 -.0072; .11 .13 .13 .12",
    3000: "-.011 -.0046 -2.9e-4 -.0059; -.024 -.0077 -.0043 -.011; -.027 -.0065 -.009 -.011;"
    "-.027 -.017 -.018 -.0071; .089 .1 .11 .1",
}
VOLTAGE_ZERO_S = 0.2


def table(ohm):
    return np.array([row.split() for row in TABLE_IV[ohm].split(";")], float)


@pytest.mark.parametrize("ohm", TABLE_IV)
def test_the_rule_on_table_iv(ohm):
    assert [odd_one(column) for column in table(ohm).T] == [4] * 4


@pytest.mark.parametrize("ohm", [500, 1000, 3000])
def test_the_faulty_coefficient_is_that_of_table_iv(ohm):
    """At a voltage zero, where the window's length does not matter. The table is in I0, to two digits."""
    scenario = station(
        fault(ohm=ohm, at_s=0.195, angle_deg=0), cables_km=(14, 3, 14, 14), each={"leakage_percent": 0}
    )
    verdict, _ = ask(Projection, scenario, VOLTAGE_ZERO_S)
    assert verdict.figures["projection_millisiemens"][1] / 3 == pytest.approx(table(ohm)[4, 3], rel=0.12)


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("ohm", [26, 1500])
def test_overdamped_and_underdamped(sampling, ohm):
    assert named(Projection, station(fault(ohm=ohm), sampling=sampling)) == "L2"


def test_a_healthy_ct_that_lags_does_not_win():
    scenario = station(fault(ohm=3000, at_s=VOLTAGE_ZERO_S), feeders={"L1": {"ct": {"angle_error_deg": -8}}})
    verdict, _ = ask(Projection, scenario, VOLTAGE_ZERO_S)
    assert verdict.figures["projection_millisiemens"].argmax() == 0
    assert verdict.findings[0].feeder == 1


def test_bus_fault():
    assert named(Projection, station(fault(None))) == "none"


def test_two_feeders_are_too_few():
    assert named(Projection, station(fault(), cables_km=(9, 3))) == "abstain"
