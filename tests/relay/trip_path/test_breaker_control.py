"""How long a command is held, and what counts as its breaker having obeyed."""

import pytest

from relay.core.block import CLOSED, OPEN, UNKNOWN
from relay.core.events import Trip
from relay.core.flow.breaker_control import (
    CLOSED_CURRENT_A,
    OPEN_CURRENT_A,
    WITNESS_U0_PERCENT,
    BreakerControl,
)
from relay.core.measuring.meter import CROSS_COUNTRY_A
from relay.core.measuring.positions import NEVER
from tests.relay.trip_path.fake_zone import L1, L2, STEP, FakeZone

QUIET = 60
"""Samples without current that show a breaker to be open."""


def tripped(position=CLOSED, **changes):
    zone = FakeZone(position, **changes)
    zone.breakers.trip(L2, "selected", {}, ())
    assert zone.said(Trip) == [Trip(1.999, "I", "L2", "selected")]
    return zone


def opened_by_current():
    zone = tripped(UNKNOWN)
    zone.meter.currents[L2] = 0
    zone.after(STEP)
    zone.after(100)
    assert (zone.said(), zone.knowledge.feeders["L2"].open_by_current) == (["Released"], True)
    return zone


def state(zone):
    breakers = zone.breakers
    facts = {
        "pending": breakers.pending,
        "failed": breakers.failed,
        "tripping": breakers.tripping(L2),
        "moving": breakers.is_moving(L2),
        "obeyed": breakers.has_obeyed(L2),
        "open": breakers.is_open(L2),
    }
    return " ".join(name for name, holds in facts.items() if holds)


@pytest.mark.parametrize(("failure_s", "held"), [(0.25, 100), (0.05, 50)])
def test_a_trip_is_held_for_the_least_pulse_but_no_longer_than_the_failure_time(failure_s, held):
    zone = tripped(protection={"breaker_failure_s": failure_s})
    zone.positions[L2] = OPEN
    zone.after(held - 1)
    assert (zone.said(), state(zone)) == ([], "pending tripping moving open")
    zone.after(1)
    assert (zone.said(), state(zone), zone.shared.pulses) == (["Released"], "obeyed open", {})


@pytest.mark.parametrize(("armed", "alarms"), [(True, ["breaker_failure L2"]), (False, [])])
def test_a_breaker_that_stays_closed_has_failed_until_it_opens(armed, alarms):
    zone = tripped(armed=armed)
    zone.meter.currents[L2] = 0
    zone.after(100)
    zone.after(149)
    assert zone.said() == []
    zone.after(1)
    assert (zone.said().count("Released"), state(zone), zone.alarms) == (1, "failed moving", alarms)
    zone.after(STEP)
    zone.positions[L2] = OPEN
    zone.after(STEP)
    assert ("Released" in zone.said(), state(zone), zone.alarms) == (False, "obeyed open", [])


def test_a_position_that_its_current_still_contradicts_is_not_obedience():
    zone = tripped()
    zone.positions[L2], zone.meter.breakers.unsettled = OPEN, {L2}
    zone.after(250)
    assert zone.alarms == ["breaker_failure L2"]


def test_a_breaker_that_does_not_close_again_is_alarmed_until_it_does():
    zone = FakeZone(OPEN)
    zone.breakers.reclose(L2)
    assert (zone.said(), state(zone)) == (["Reclose"], "pending moving open")
    zone.after(250)
    assert (state(zone), zone.alarms) == ("open", ["reclose_failure L2"])
    zone.positions[L2] = CLOSED
    zone.after(STEP)
    assert (state(zone), zone.alarms) == ("obeyed", [])


def test_without_a_position_a_close_is_taken_as_obeyed():
    zone = opened_by_current()
    zone.breakers.reclose(L2)
    zone.meter.measured[L2] = False
    zone.after(100)
    assert (state(zone), zone.alarms, zone.knowledge.feeders["L2"].open_by_current) == ("obeyed", [], False)


def test_lost_samples_do_not_mean_the_breaker_is_open():
    zone = tripped(UNKNOWN)
    zone.after(STEP)
    zone.meter.currents[L2], zone.meter.measured[L2] = 0, False
    for _ in range(24):
        zone.after(STEP)
    assert (state(zone), zone.alarms) == ("failed moving", ["breaker_failure L2"])


def test_a_feeder_that_is_open_already_has_obeyed_even_while_its_samples_are_lost():
    zone = opened_by_current()
    zone.breakers.trip(L2, "selected", {}, ())
    zone.meter.measured[L2] = False
    zone.after(250)
    assert (state(zone), zone.alarms) == ("obeyed open", [])


def test_without_a_position_the_current_must_stay_away_for_three_cycles():
    zone = tripped(UNKNOWN)
    for current_a, samples in [(10, STEP), (0, STEP), (10, STEP), (0, STEP), (0, QUIET - 1)]:
        zone.meter.currents[L2] = current_a
        zone.after(samples)
    assert not zone.breakers.is_open(L2)
    zone.after(1)
    assert state(zone) == "obeyed open"


@pytest.mark.parametrize(
    ("first_a", "peak_a", "first_v", "later_v", "limit_a"),
    [
        pytest.param(10, 10, 1000, 1000, 1, id="a tenth"),
        pytest.param(10, 10, 1000, 500, 0.5, id="less as U0 falls"),
        pytest.param(10, 10, 0, 1, 1, id="no U0 at first"),
        pytest.param(1, 100, 1000, 1000, 2, id="the CT's tail"),
        pytest.param(0.2, 0.2, 1000, 1000, OPEN_CURRENT_A, id="noise"),
    ],
)
def test_how_far_the_current_must_fall(first_a, peak_a, first_v, later_v, limit_a):
    def opens(left_a):
        zone = tripped(UNKNOWN)
        for zone.meter.currents[L2], zone.meter.u0 in [
            (first_a, first_v),
            (peak_a, later_v),
            (left_a, later_v),
        ]:
            zone.after(STEP)
        zone.after(QUIET)
        return zone.breakers.is_open(L2)

    assert (opens(limit_a), opens(1.01 * limit_a)) == (True, False)


@pytest.mark.parametrize(
    ("position", "measured", "current_a", "closed"),
    [
        (CLOSED, False, 0, True),
        (UNKNOWN, True, CLOSED_CURRENT_A + 0.01, True),
        (UNKNOWN, True, CLOSED_CURRENT_A, False),
        (UNKNOWN, False, 10, False),
    ],
)
def test_a_position_or_a_measured_current_shows_a_feeder_closed_again(position, measured, current_a, closed):
    zone = opened_by_current()
    opened_at = zone.events.end
    zone.positions[L2], zone.meter.measured[L2], zone.meter.currents[L2] = position, measured, current_a
    zone.after(STEP)
    assert (zone.breakers.is_seen_closed(L2), zone.breakers.is_open(L2)) == (closed, not closed)
    assert zone.meter.breakers.open_at == ({L2: opened_at} if closed else {})


def test_a_breaker_that_reads_open_is_not_seen_closed():
    assert not FakeZone(OPEN).breakers.is_seen_closed(L2)


def watched(position=UNKNOWN, heavy_a=CROSS_COUNTRY_A):
    zone = FakeZone(position)
    zone.meter.currents[L2], zone.meter.u0_percent = heavy_a, WITNESS_U0_PERCENT
    zone.breakers.watch_for_overcurrent_trip([None, L2])
    zone.meter.currents[L2] = OPEN_CURRENT_A
    return zone


def test_a_heavy_current_that_stops_shows_another_protections_trip():
    zone = watched()
    zone.after(QUIET - 1)
    assert zone.breakers.opened == {}
    zone.after(1)
    opened_at = zone.events.end
    zone.after(QUIET)
    assert zone.breakers.opened == {L2: opened_at}


@pytest.mark.parametrize("changes", [{"position": CLOSED}, {"heavy_a": CROSS_COUNTRY_A - 1}])
def test_a_feeder_with_a_position_or_a_lesser_current_is_not_watched(changes):
    (zone := watched(**changes)).after(QUIET)
    assert not zone.breakers.is_open(L2)


@pytest.mark.parametrize(
    "doubt", [{"measured": [False] * 3}, {"currents": [OPEN_CURRENT_A + 0.01] * 3}, {"u0_percent": 49}]
)
def test_lost_samples_a_current_or_a_low_u0_begin_that_watch_again(doubt):
    zone = watched()
    sound = dict(vars(zone.meter))
    vars(zone.meter).update(doubt)
    zone.after(QUIET)
    vars(zone.meter).update(sound)
    zone.after(QUIET - 1)
    assert not zone.breakers.is_open(L2)


def test_dropping_all_releases_each_command_and_ends_each_watch():
    zone = watched()
    zone.breakers.reclose(L1)
    zone.breakers.drop_all()
    assert zone.said() == ["Reclose", "Released"]
    zone.after(QUIET)
    assert state(zone) == "obeyed"


def test_only_a_trip_that_has_not_been_obeyed_can_be_taken_back():
    zone = tripped()
    zone.breakers.reclose(L1)
    zone.positions[L2] = OPEN
    assert [zone.breakers.take_back_trip(feeder) for feeder in range(3)] == [False] * 3
    assert zone.said() == ["Reclose"]
    zone.positions[L2] = CLOSED
    assert (zone.breakers.take_back_trip(L2), zone.said()) == (True, ["Released"])


@pytest.mark.parametrize(("seen_after", "opened"), [(250, True), (251, False)])
def test_a_trip_that_was_cut_short_may_still_be_obeyed_within_the_failure_time(seen_after, opened):
    zone = tripped(UNKNOWN)
    zone.after(STEP)
    zone.breakers.take_back_trip(L2)
    zone.meter.currents[L2] = 0
    zone.after(STEP)
    zone.after(seen_after - 2 * STEP)
    assert (zone.breakers.is_open(L2), zone.alarms) == (opened, [])


def test_a_close_ends_the_watch_for_an_earlier_trip():
    zone = opened_by_current()
    zone.breakers.reclose(L2)
    zone.after(STEP)
    assert not zone.breakers.is_open(L2)


def test_a_successor_takes_up_the_commands_and_the_open_feeders():
    zone = opened_by_current()
    zone.breakers.trip(L1, "selected", {}, ())
    successor = BreakerControl(zone.wiring, zone.meter, zone.shared)
    assert (successor.tripping(L1), successor.has_obeyed(L2), successor.opened) == (True, True, {L2: NEVER})
