"""The checks of setting groups, reclosing and the trip curve."""

import pytest

from settings import advice
from settings.load import parse_settings
from tests.settings.test_load import CLEAN, STREAM, problems

GROUP = '\n[[group]]\nname = "storm"\n'
RECLOSE = "reclose = true\n"


def curve(*points):
    return f"trip_curve = [{', '.join(f'{{ current_a = {a}, delay_s = {s} }}' for a, s in points)}]\n"


@pytest.mark.parametrize(
    ("added", "problem"),
    [
        (GROUP * 2, 'group.name "storm" is used 2 times'),
        (GROUP.replace("storm", " Default"), "that is the name of the file's own values"),
        (GROUP + "reclose = false\ndead_times_s = [1]", "has dead_times_s, but reclose = false"),
        (GROUP + "trip_delay_s = 0", 'group["storm"].trip_delay_s = 0: not allowed. Allowed: 0.1 to 7200'),
        (GROUP + "trip_delay_s = 0.2\n" + curve((5, 0.3)), 'group["storm"].trip_curve has delay_s = 0.3'),
        (GROUP + curve((5, 0.2), (9, 0.3)), "delay_s should not"),
        ("[protection]\n" + curve((5, 2)), "no fault may last longer than trip_delay_s, 0.5"),
        ("[protection]\n" + curve((5, 0.3), (5, 0.2)), "current_a should rise"),
        ("[protection]\n" + curve((5, '"x"')), 'protection.trip_curve[1].delay_s = "x"'),
        ("[protection]\nswitch_onto_fault_window_s = 17", "Allowed: 0.1 to 16"),
        ("[protection.reclose]\ndead_times_s = [1, 2, 3, 4]", "at most 3 items"),
        ("[protection.reclose]\ndead_times_s = []", "at least 1 item"),
        ("[protection.reclose]\ndead_times_s = [1, 0]", "dead_times_s[2] = 0"),
    ],
)
def test_each_mistake_has_one_sentence(added, problem):
    (found,) = problems(CLEAN + added)
    assert problem in found


def test_a_group_may_lengthen_the_delay_for_its_own_curve():
    assert parse_settings(CLEAN + GROUP + "trip_delay_s = 5\n" + curve((2, 5), (20, 1))).group[0].trip_curve


def test_a_feeder_that_recloses_needs_a_way_to_be_closed():
    text = f"armed = true\n{CLEAN}{RECLOSE}trip_coil = 1\n"
    network = STREAM + 'currents = { "零序电流" = 4 }\n[station.remote_io]\naddress = "127.0.0.1"\n'
    (found,) = problems(text + network)
    assert "is to be reclosed, but has no close_coil" in found
    assert parse_settings(text + "close_coil = 2\n" + network).feeders[0].reclose
    by_goose = parse_settings(text + network + "[process_bus.trip_goose]")
    assert any("only the trip GOOSE can reclose it" in each for each in advice.warnings(by_goose))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN + "[protection.reclose]", "protection.reclose has no effect"),
        (CLEAN + RECLOSE, "is reclosed even after a close by hand"),
        (CLEAN + RECLOSE + "[protection]\nswitch_onto_fault = false", "burns for its whole delay"),
        (
            CLEAN.replace("phase_voltages = [", 'residual_voltage = "U" # ') + RECLOSE,
            "a dead bus is not seen",
        ),
        (CLEAN + GROUP, 'group["storm"]: it changes nothing'),
        (CLEAN + GROUP + "dead_times_s = [1]", "dead_times_s has no effect"),
        (CLEAN + GROUP + "min_trip_current_a = 0", 'group["storm"]: min_trip_current_a is below 0.5'),
    ],
)
def test_doubtful_values_are_warned_of(text, warning):
    assert any(warning in each for each in advice.warnings(parse_settings(text)))
    assert not any(warning in each for each in advice.warnings(parse_settings(CLEAN)))
