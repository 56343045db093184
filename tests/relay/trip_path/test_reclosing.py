"""When a tripped feeder is closed again, and every case in which it is not. Times are in ms."""

from types import SimpleNamespace

import pytest

from relay.core.block import CLOSED, OPEN, UNKNOWN
from relay.core.events import Reclose, ReclosingChanged
from relay.core.flow.reclosers import Reclosers
from relay.core.flow.reclosing import TRANSITIONS
from relay.core.knowledge.facts import RememberedFault
from tests.relay.trip_path.fake_zone import L1, L2, L3, START_S, STEP, FakeZone
from tests.relay.trip_path.station import feeder, section, settings

GROUPS = [{"name": "fire", "reclose": False}, {"name": "one shot", "dead_times_s": [3]}]


class Bay(FakeZone):
    """L1 and L2 reclose after 500 and then 1,000 ms, and the reclaim time is 2,000. Breakers move when a test says."""

    def __init__(self, positions=True, dead_times_s=(0.5, 1), **changes):
        wired = [{"breaker_closed": f"CB{n}"} if positions else {} for n in range(3)]
        feeders = [feeder(n + 1, reclose=n < 2, **wired[n]) for n in range(3)]
        super().__init__(
            CLOSED if positions else UNKNOWN,
            bus=[section("I", feeders), section("II")],
            protection={"reclose": {"dead_times_s": dead_times_s, "reclaim_s": 2}},
            group=GROUPS,
            **changes,
        )
        self.cycle, self.log = self.cycles["L2"], []

    def run(self, ms):
        for _ in range(ms // STEP):
            self.after(STEP)
        return self

    def trip(self, which=L2, broken=False, onset_seen=True):
        self.breakers.trip(which, "selected", {}, ())
        self.reclosers.note_trip(which, broken, onset_seen)
        return self

    def move(self, position, which=L2):
        self.positions[which] = position
        return self.run(STEP)

    def in_dead_time(self, **facts):
        return self.trip(**facts).move(OPEN)

    def reclosed(self):
        return self.in_dead_time().run(500).move(CLOSED)

    def locate(self, name, bus="I"):
        self.knowledge.located = (RememberedFault(bus, name, "m", "A", START_S, START_S),)

    def _of(self, kind):
        self.log += self.events.drain()
        return [event for event in self.log if isinstance(event, kind)]

    @property
    def closes(self):
        return [(close.feeder, close.shot) for close in self._of(Reclose)]

    @property
    def changes(self):
        return [(change.state, change.shot) for change in self._of(ReclosingChanged)]

    @property
    def reason(self):
        return self._of(ReclosingChanged)[-1].reason

    def is_locked_out(self, why):
        """And no close follows, though its breaker stands open."""
        closes = self.closes
        assert (self.cycle.state, "reclose_lockout L2" in self.alarms) == ("lockout", True)
        assert why in self.reason
        return self.move(OPEN).run(1100).closes == closes


def test_a_close_lies_only_behind_a_trip_an_opening_and_a_dead_time():
    def ways_to(stage):
        return {way for way, new in TRANSITIONS.items() if new == stage}

    assert ways_to("closing") == {("dead_time", "time over")}
    assert ways_to("dead_time") == {("opening", "opened")}
    assert ways_to("opening") == {("ready", "tripped"), ("reclaim", "tripped")}
    assert ways_to("reclaim") == {("closing", "closed")}


def test_the_dead_time_runs_from_the_opening_and_the_reclaim_time_from_the_closing():
    bay = Bay().trip().run(100).move(OPEN)
    assert (bay.run(490).closes, bay.cycle.under_way) == ([], True)
    assert (bay.run(10).closes, bay.cycle.under_way) == ([("L2", 1)], True)
    assert (bay.run(100).move(CLOSED).run(1990).cycle.state, bay.cycle.under_way) == ("reclaim", False)
    assert bay.run(10).changes == [("dead_time", 1), ("reclaim", 1), ("ready", 0)]
    assert [bay.reclosers.state(each) for each in (L1, L2, L3)] == ["ready", "ready", "off"]
    assert (bay.reclosed().closes, bay.alarms) == ([("L2", 1)] * 2, [])


def test_each_shot_has_its_own_dead_time_and_after_the_last_it_locks_out():
    bay = Bay().reclosed().run(1000).in_dead_time()
    assert len(bay.run(990).closes) == 1
    assert bay.run(10).move(CLOSED).closes == [("L2", 1), ("L2", 2)]
    assert bay.trip().run(50).is_locked_out("no shot is left")
    assert bay.changes[-1] == ("lockout", 2)


def test_a_fault_that_waits_out_its_delay_holds_up_the_reclaim_time():
    bay = Bay().reclosed()
    bay.locate("L2")
    assert bay.run(3000).cycle.state == "reclaim"
    bay.locate("L1")
    assert bay.run(10).cycle.state == "ready"


def test_a_feeder_that_is_not_set_to_reclose_has_no_cycle():
    bay = Bay().trip(L3).move(OPEN, L3).run(1000)
    assert (bay.closes, bay.changes, bay.alarms) == ([], [], [])


def test_a_broken_conductor_is_not_reclosed():
    assert Bay().trip(broken=True).is_locked_out("conductor is broken")


def test_a_fault_whose_onset_was_not_seen_gets_no_first_shot():
    assert Bay().trip(onset_seen=False).is_locked_out("onset")
    assert len(Bay().reclosed().in_dead_time(onset_seen=False).run(1000).closes) == 2


def test_a_feeder_on_trial_is_not_reclosed():
    bay, other = Bay(), Bay()
    bay.trials.begin(L2)
    other.trials.begin(L1)
    assert bay.trip().is_locked_out("on trial")
    assert other.reclosed().closes == [("L2", 1)]


def test_a_breaker_that_may_already_be_opening_is_not_reclosed():
    assert Bay().move(UNKNOWN).trip().is_locked_out("did not read closed")


@pytest.mark.parametrize(
    ("shorted", "cross_country", "locks_out"), [([L2], False, True), ([], True, True), ([L1], False, False)]
)
def test_what_the_overcurrent_protection_may_have_tripped_is_left_to_it(shorted, cross_country, locks_out):
    bay = Bay()
    bay.meter.short_circuited, bay.meter.voltages = shorted, SimpleNamespace(cross_country=cross_country)
    assert bay.trip().is_locked_out("short circuit") if locks_out else bay.reclosed().closes


def test_a_breaker_that_someone_else_opened_is_not_closed():
    bay = Bay().move(OPEN).run(2000)
    assert (bay.closes, bay.changes, bay.cycle.state) == ([], [], "ready")
    assert Bay().reclosed().move(OPEN).is_locked_out("opened without a trip")


def test_a_breaker_that_failed_is_not_reclosed_when_it_opens_at_last():
    bay = Bay().trip()
    assert (bay.run(240).cycle.state, bay.cycle.under_way) == ("dead_time", True)
    assert bay.run(1000).is_locked_out("not obeyed")


def test_a_close_that_is_not_obeyed_is_not_repeated():
    bay = Bay().in_dead_time().run(500)
    assert bay.run(240).cycle.state == "reclaim"
    assert bay.run(10).is_locked_out("not obeyed")
    assert "reclose_failure L2" in bay.alarms


def test_after_a_close_by_hand_there_is_no_shot_for_the_reclaim_time():
    def closed_by_hand():
        return Bay().move(OPEN).run(3000).move(CLOSED)

    assert closed_by_hand().run(1990).trip().is_locked_out("before it had stayed in")
    assert closed_by_hand().run(2000).reclosed().closes == [("L2", 1)]


@pytest.mark.parametrize("by_current", [False, True])
def test_a_close_by_someone_else_ends_the_dead_time_and_the_shots(by_current):
    bay = Bay().in_dead_time().run(200)
    bay.meter.breakers.carrying = {L2} if by_current else set()
    assert bay.move(UNKNOWN if by_current else CLOSED).changes[-1] == ("reclaim", 0)
    assert bay.move(CLOSED).trip().is_locked_out("before it had stayed in")


def test_lockout_ends_when_the_breaker_is_closed_without_a_fault():
    bay = Bay().in_dead_time(broken=True).run(3000).move(UNKNOWN)
    bay.locate("L2")
    assert bay.move(CLOSED).cycle.state == "lockout"
    bay.knowledge.located = ()
    assert (bay.run(10).cycle.state, bay.alarms) == ("reclaim", [])
    assert (bay.run(2000).cycle.state, bay.closes) == ("ready", [])


def test_a_position_that_stuck_at_open_does_not_end_the_lockout_after_the_trip():
    bay = Bay().in_dead_time().run(500)
    bay.meter.breakers.carrying = {L2}
    bay.move(UNKNOWN).trip().run(10).meter.currents[L2] = 0
    assert bay.run(1000).is_locked_out("did not read closed")


def test_a_reset_ends_lockout_without_a_close_and_leaves_a_dead_time_alone():
    locked, waiting = Bay().in_dead_time(broken=True), Bay().in_dead_time()
    for bay in (locked, waiting):
        bay.cycle.reset()
        bay.run(500)
    assert (locked.cycle.state, locked.alarms, locked.closes, waiting.closes) == (
        "ready",
        [],
        [],
        [("L2", 1)],
    )


def test_an_unarmed_relay_locks_out_without_an_alarm():
    bay = Bay(armed=False).trip().run(300)
    assert (bay.cycle.state, bay.alarms) == ("lockout", [])


@pytest.mark.parametrize(
    ("operation", "why"),
    [
        ({"reclosing": False}, "reclosing strap is out"),
        ({"straps": {"L2": "alarm"}}, "strap is at alarm"),
        ({"straps": {"L2": "off"}}, "strap is at off"),
        ({"group": "fire"}, "group fire forbids"),
    ],
)
def test_a_strap_that_is_out_at_any_moment_ends_the_cycle(operation, why):
    before, during = Bay(), Bay().in_dead_time()
    for bay in (before, during):
        bay.operate(**operation)
    assert (before.reclosers.state(L2), before.alarms, why in before.reason) == ("off", [], True)
    assert before.trip().is_locked_out(why)
    during.operate()
    assert "reclose_lockout L2" in during.alarms
    assert during.run(1000).closes == []


def test_a_strap_that_is_put_back_allows_the_next_cycle():
    bay = Bay()
    bay.operate(reclosing=False)
    bay.operate()
    assert (bay.changes[-1], bay.reason) == (("ready", 0), "it is allowed again")
    bay.in_dead_time().operate(straps={"L3": "off"}, wheel_cut=False)
    assert bay.run(500).closes == [("L2", 1)]


def test_a_group_sets_the_dead_times_and_can_take_a_shot_away():
    bay, second = Bay(), Bay().reclosed().in_dead_time()
    for each in (bay, second):
        each.operate(group="one shot")
    assert second.is_locked_out("no shot is left")
    bay.in_dead_time().operate(group="one shot")
    assert (len(bay.run(2990).closes), len(bay.run(10).closes)) == (0, 1)


def test_a_bus_that_was_dead_is_not_closed_onto():
    bay = Bay().in_dead_time()
    bay.meter.condition = "dead"
    bay.run(10).meter.condition = "sound"
    assert bay.is_locked_out("bus is dead")


OBSTACLES = {
    "position is not known": lambda bay, on: bay.positions.__setitem__(L2, UNKNOWN if on else OPEN),
    "current are not sound": lambda bay, on: bay.meter.measured.__setitem__(L2, not on),
    "earth fault still stands": lambda bay, on: setattr(bay, "unlocated_fault", on),
    "an earth fault": lambda bay, on: bay.locate(None, "I" if on else "II"),
}


@pytest.mark.parametrize("why", OBSTACLES)
def test_the_close_waits_for_five_seconds_at_most(why):
    in_time, late = Bay().in_dead_time(), Bay().in_dead_time()
    for bay in (in_time, late):
        OBSTACLES[why](bay, True)
        assert (bay.run(5490).closes, bay.cycle.state) == ([], "dead_time")
    late.run(10)
    for bay in (in_time, late):
        OBSTACLES[why](bay, False)
    assert in_time.run(10).closes == [("L2", 1)]
    assert late.is_locked_out(why)


@pytest.mark.parametrize("coupler", [False, True])
def test_after_a_gap_or_a_coupler_change_the_network_is_watched_before_the_close(coupler):
    bay = Bay().in_dead_time()
    bay.meter.ready = coupler
    bay.run(490).meter.ready = True
    if coupler:
        bay.reclosers = Reclosers(bay.wiring, bay.meter, bay.shared, bay.breakers, bay.cycles)
    assert (len(bay.run(190).closes), len(bay.run(10).closes)) == (0, 1)


def test_two_feeders_are_closed_a_second_apart():
    bay = Bay().trip(L1).trip(L2)
    bay.positions[L1] = OPEN
    assert bay.move(OPEN).run(500).move(CLOSED, L1).run(980).closes == [("L1", 1)]
    assert bay.run(10).closes == [("L1", 1), ("L2", 1)]


def test_a_feeders_own_shot_does_not_hold_up_its_next():
    bay = Bay(dead_times_s=[0.5, 0.2]).reclosed().run(100).in_dead_time()
    assert len(bay.run(200).closes) == 2


def test_a_trip_that_was_withheld_is_not_followed_by_a_close():
    bay, other = Bay().trip(), Bay().trip()
    bay.reclosers.withheld("L2")
    other.reclosers.withheld("L1")
    assert bay.is_locked_out("may not have reached")
    assert (other.move(OPEN).run(500).closes, other.cycles["L1"].state) == ([("L2", 1)], "ready")


def test_a_cycle_that_is_stopped_gives_no_further_shot():
    waiting, reclosed = Bay().in_dead_time(), Bay().reclosed()
    for bay in (waiting, reclosed):
        bay.reclosers.stop("it has failed")
    assert waiting.is_locked_out("it has failed")
    assert (reclosed.cycle.state, reclosed.alarms) == ("reclaim", [])
    assert reclosed.trip().is_locked_out("before it had stayed in")


@pytest.mark.parametrize(
    ("until", "stage"),
    [
        (Bay.in_dead_time, "lockout"),
        (Bay.reclosed, "blocked"),
        (lambda bay: bay.trip(broken=True), "lockout"),
    ],
)
def test_a_restart_only_takes_shots_away(until, stage):
    after = Bay()
    after.knowledge.feeders = until(Bay()).knowledge.feeders
    for cycle in after.cycles.values():
        cycle.recall()
    assert (after.cycles["L1"].stage, after.cycle.stage) == ("ready", stage)
    assert after.move(OPEN).run(1100).closes == []


def test_a_lockout_outlives_a_change_of_the_feeders_ct():
    knowledge = Bay().trip(broken=True).knowledge
    assert "L2" in knowledge.fit(settings(l2={"residual_current": "other"}))
    assert knowledge.feeders["L2"].reclosing == "lockout"


def without_position():
    """Its current stopped with the trip, and its close has just been given."""
    bay = Bay(positions=False).trip().run(10)
    bay.meter.currents[L2] = 0
    assert (bay.run(560).closes, bay.run(10).closes) == ([], [("L2", 1)])
    return bay


def test_without_a_position_the_current_shows_the_opening_and_the_close_is_taken_to_be_obeyed():
    bay = without_position()
    assert bay.shared.closed_at == {"L2": bay.events.end + 100}
    assert (bay.run(2010).cycle.state, bay.alarms) == ("ready", [])
    assert Bay(positions=False).trip().run(250).is_locked_out("not obeyed")


@pytest.mark.parametrize("known_after", [0, 10, 300])
def test_without_a_position_a_close_that_was_withheld_leaves_the_feeder_open(known_after):
    bay = without_position().run(known_after)
    bay.reclosers.withheld("L2")
    assert bay.breakers.is_open(L2)
    assert bay.run(1000).is_locked_out("may not have reached")


def test_with_a_position_a_close_in_doubt_that_was_obeyed_only_costs_the_further_shots():
    bay = Bay().reclosed()
    bay.reclosers.withheld("L2")
    assert (bay.cycle.stage, bay.alarms) == ("blocked", [])


def test_without_a_position_a_current_that_stops_long_after_the_trip_does_not_end_the_lockout():
    bay = Bay(positions=False).trip().run(300)
    bay.breakers.drop_all()
    bay.meter.currents[L2] = 0
    assert bay.run(20_000).cycle.stage == "lockout"


def test_without_a_position_only_a_current_ends_the_lockout():
    bay = Bay(positions=False).trip()
    bay.breakers.drop_all()
    bay.meter.currents[L2] = 0
    assert bay.run(1000).cycle.state == "lockout"
    bay.meter.currents[L2] = 1
    assert bay.run(10).cycle.state == "reclaim"


def test_no_other_withheld_command_makes_a_feeder_count_as_open():
    for bay in (Bay().in_dead_time().run(500), Bay(positions=False).trip(), Bay(positions=False)):
        bay.reclosers.withheld("L2")
        assert not bay.breakers.opened


def test_a_close_after_a_trial_is_not_post_accelerated_by_the_command_alone():
    bay = Bay()
    bay.breakers.reclose(L2)
    assert (bay.closes, bay.shared.closed_at) == ([("L2", 0)], {})
