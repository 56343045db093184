"""Which of the core's commands leave the relay. The core and the receiver are scripted."""

from types import SimpleNamespace

import numpy as np
import pytest

from relay.core.block import UNKNOWN, Block
from relay.core.events import Alarm, Reclose, Released, Returned, Started, Trip
from relay.core.knowledge import StationKnowledge
from relay.core.status import Status
from relay.service.process_bus.supervision import AlarmSupervisor
from relay.service.protection import LONGEST_SHOT_S, SET_ASIDE_SHOWN_S, UNMUTE_STEPS, Decision, LiveProtection
from settings.operation import Operation
from tests.relay.trip_path.fake_host import commands
from tests.relay.trip_path.station import process_bus, settings

RATE_HZ, MAX_AGE_S, STEP = 1000, 0.125, 10
NOW_S = 2
"""In sample time. The protection's clock is 100 s ahead."""
BLOCK = Block(np.ones((1, 1)), np.ones((1, 1), np.int8))
UNARMED = "the relay is not armed"
NOT_OURS = "its trip may not have reached the breaker"


def trip(feeder="L2", reason="selected", time_s=NOW_S):
    return Trip(time_s, "I", feeder, reason)


def reclose(feeder="L2"):
    return Reclose(NOW_S, "I", feeder)


def shot(feeder="L2"):
    return Reclose(NOW_S, "I", feeder, 1)


def released(feeder="L2", time_s=NOW_S):
    return Released(time_s, "I", feeder)


def alarm(code, subject="L2", active=True):
    return Alarm(NOW_S, "I", code, subject, active, "")


class Core:
    step_samples, samples_to_next_step, known_at_start = STEP, 7, StationKnowledge(opened_in_vain=("L3",))

    def __init__(self, settings, rate_hz, knowledge, start_s):
        self.knowledge, self.start_s = StationKnowledge(), start_s
        self.script, self.calls, self.given, self.alarms = [], [], [], ()
        self.operation, self.in_dead_time = None, False

    def _answer(self, *call):
        self.calls.append(" ".join(call))
        return self.script.pop(0) if self.script else []

    def process(self, block, hurry):
        self.given.append((block, hurry))
        return self.script.pop(0) if self.script else []

    def finish(self):
        return self._answer("finish")

    def reset(self):
        return self._answer("reset")

    def trip_again(self, feeder):
        return self._answer("again", feeder)

    def withheld(self, feeder):
        return self._answer("withheld", feeder)

    def operate(self, operation):
        self.operation = operation
        return self._answer("operate")

    def go_back_to(self, knowledge):
        self.knowledge = knowledge
        return self._answer("back")

    def status(self):
        return Status(3, (), {}, self.alarms)


class Receiver:
    settings = SimpleNamespace(rate_hz=RATE_HZ, max_age_s=MAX_AGE_S)
    rows, accepts, reviewed_s = NOW_S * RATE_HZ, None, None

    def feed(self, sv, goose, now_s, wanted):
        return [BLOCK]

    def arrival_s(self, row):
        return 100 + row / RATE_HZ

    def smp_cnt(self, row):
        return row

    def review(self, now_s):
        self.reviewed_s = now_s

    def configure(self, test, simulation):
        self.accepts = test, simulation


@pytest.fixture(autouse=True)
def scripted_core(monkeypatch):
    monkeypatch.setattr("relay.service.protection.Relay", Core)


class Rig:
    def __init__(self, mode="on", problem=None, **changes):
        self.now_s, self.driven = 100 + NOW_S, []
        self.live = LiveProtection(
            settings(**changes),
            AlarmSupervisor(),
            self.driven.append,
            lambda: self.now_s,
            receiver=Receiver(),
            knowledge_problem=problem,
        )
        self.core = self.live.relay
        self.live.set_mode(mode)
        self.core.calls.clear()

    def decide(self, *events):
        """Why each of the events that were recorded was withheld."""
        self.core.script = [list(events)]
        self.live.tick([], [], self.now_s)
        return [decision.withheld for decision in self.live.drain()[0]]

    def recorded(self):
        return [decision.event for decision in self.live.drain()[0]]

    def standing(self):
        self.live.review()
        return [alarm.code for alarm in self.live.status().alarms]


def test_each_command_stands_until_its_release_and_only_changes_are_driven():
    rig = Rig()
    for event in (trip("L1"), reclose(), Returned(NOW_S, "I", ""), released("L1"), released()):
        assert rig.decide(event) == [None]
    assert rig.driven == [commands("L1"), commands("L1", "L2"), commands(closes="L2"), commands()]
    assert rig.core.calls == []


def test_a_decision_is_recorded_with_its_sample_and_drained_once():
    rig, started, returned = Rig(), Started(1, "I", "fixed_u0", 50, None), Returned(1.5, "I", "")
    rig.core.script = [[started, returned, trip()]]
    rig.live.decide_on([BLOCK])
    decisions, (block,) = rig.live.drain()
    assert decisions == [
        Decision(started, 101, knowledge=Core.known_at_start),
        Decision(returned, 101.5),
        Decision(trip(), 102, None, 2000),
    ]
    assert block is BLOCK
    assert rig.live.drain() == ([], [])


def test_it_makes_its_own_receiver_and_starts_its_clock_at_0():
    live = LiveProtection(settings(process_bus=process_bus()), AlarmSupervisor(), print, lambda: 0)
    assert (live.receiver.settings.rate_hz, live.relay.start_s) == (4000, 0)


@pytest.mark.parametrize(("first", "hurried"), [([], [False, True]), ([trip("L1")], [False, False])])
def test_only_the_last_block_may_hurry_a_trip_and_never_past_earlier_events(first, hurried):
    rig = Rig()
    rig.core.script = [first, [trip()]]
    rig.live.decide_on([BLOCK, Block(BLOCK.analog, BLOCK.status)])
    assert [hurry is not None for _, hurry in rig.core.given] == hurried
    assert rig.recorded() == [*first, trip()]


@pytest.mark.parametrize(
    ("changes", "why", "published"),
    [
        ({"armed": False}, UNARMED, ""),
        ({"armed": False, "mode": "test"}, UNARMED, ""),
        ({"mode": "blocked"}, "the mode is blocked", ""),
        ({"mode": "off"}, "the mode is off", ""),
        ({"mode": "test"}, "the mode is test", "L2"),
        ({"mode": "test/blocked"}, "the mode is test/blocked", "L2"),
    ],
)
def test_only_an_armed_relay_that_is_on_trips_in_earnest(changes, why, published):
    rig = Rig(**changes)
    assert rig.decide(trip()) == [why]
    assert rig.live.commands == commands(published, mode=changes.get("mode", "on"))
    assert rig.live.armed == changes.get("armed", True)


def test_with_sim_set_nothing_leaves_and_an_alarm_says_so():
    rig = Rig()
    assert rig.standing() == []
    rig.live.set_simulation(True)
    assert (rig.decide(trip()), rig.driven, rig.standing()) == (["Sim is set"], [], ["simulation"])
    rig = Rig("test")
    rig.live.set_simulation(True)
    assert rig.standing() == []


@pytest.mark.parametrize("mode", ["on", "test"])
def test_a_command_on_old_samples_is_not_sent_and_the_core_starts_again(mode):
    rig = Rig(mode)
    rig.decide(trip("L1", time_s=NOW_S - MAX_AGE_S))
    assert rig.live.commands.trips == {"L1"}
    rig.decide(released("L1", time_s=0))
    assert rig.core.calls == []
    assert rig.decide(trip(time_s=NOW_S - MAX_AGE_S - 0.001)) == ["its samples were too old"]
    assert (rig.live.commands.trips, rig.standing()) == (set(), ["stale_command"])
    rig.decide()
    assert rig.core.calls[-2:] == ["again L2", "finish"]
    assert rig.core.calls.count("finish") == 1


def test_a_command_is_overtaken_by_its_own_release_but_not_by_anothers():
    rig = Rig()
    assert rig.decide(trip(), released()) == ["its samples were too old", None]
    assert rig.driven == []
    assert rig.decide(released(), trip(), released("L1")) == [None] * 3
    assert rig.driven == [commands("L2")]


def test_a_feeder_that_no_output_reaches_is_not_commanded():
    rig = Rig()
    rig.live.note_unreachable(["L2"])
    assert rig.decide(trip("L1"), trip()) == [None, "its place in the trip GOOSE has moved"]
    assert rig.driven == [commands("L1")]


@pytest.mark.parametrize("order", [trip, reclose])
@pytest.mark.parametrize(
    ("new", "why", "left"),
    [({"l2": {"mode": "alarm"}}, "its new mode forbids it", {"L1"}), ({"armed": False}, UNARMED, set())],
)
def test_what_new_settings_forbid_ends_at_once(order, new, why, left):
    rig = Rig()
    rig.decide(order("L1"), order())
    rig.live.restrict(settings(**new))
    assert rig.driven[-1].trips | rig.driven[-1].closes == left
    assert rig.decide(order()) == [why]
    assert rig.live.commands.trips | rig.live.commands.closes == left
    assert rig.live.armed == bool(left)
    rig.live.restrict(settings({"name": "Mill"}))
    assert (rig.decide(trip()), rig.decide(order()), rig.live.armed) == ([None], [None], True)


@pytest.mark.parametrize(
    ("order", "was_out", "again"),
    [
        (trip(), False, True),
        (trip(), True, True),
        (trip(reason="wheel_cut"), False, True),
        (trip(reason="wheel_cut"), True, False),
        (reclose(), False, False),
        (reclose(), True, False),
    ],
)
def test_a_trip_that_new_settings_stopped_is_asked_for_again_once_newer_ones_allow_it(order, was_out, again):
    rig = Rig()
    rig.decide(*[order] * was_out)
    rig.live.restrict(settings(armed=False))
    rig.decide(*[order] * (not was_out))
    rig.live.restrict(settings({"mode": "alarm"}))
    assert "again L2" not in rig.core.calls
    for _ in range(2):
        rig.live.restrict(settings())
        assert rig.core.calls.count("again L2") == again


def test_a_trip_that_was_stopped_twice_over_waits_for_the_strap_too():
    rig = Rig()
    rig.live.restrict(settings(armed=False))
    rig.decide(trip())
    rig.live.operate(Operation(straps={"L2": "alarm"}))
    rig.live.restrict(settings())
    assert "again L2" not in rig.core.calls
    rig.live.operate(Operation())
    assert rig.core.calls[-1] == "again L2"


def test_a_trip_that_has_left_since_is_not_asked_for_again():
    rig = Rig()
    rig.live.restrict(settings({"wheel_cut_exempt": True}))
    rig.decide(trip(reason="wheel_cut"))
    rig.decide(trip())
    rig.live.restrict(settings())
    assert "again L2" not in rig.core.calls


def test_a_feeder_that_leaves_the_wheel_cut_is_still_tripped_for_its_own_fault():
    rig = Rig()
    rig.live.restrict(settings({"wheel_cut_exempt": True}))
    assert rig.decide(trip(reason="wheel_cut")) == ["the new settings take it out of the wheel cut"]
    assert rig.driven == []
    for allowed in (trip("L1", "wheel_cut"), trip(), reclose()):
        assert rig.decide(allowed) == [None]


@pytest.mark.parametrize(
    ("order", "operation", "why"),
    [
        (trip(), Operation(straps={"L2": "alarm"}), "its strap is at alarm"),
        (shot(), Operation(straps={"L2": "off"}), "its strap is at off"),
        (trip(reason="wheel_cut"), Operation(wheel_cut=False), "the wheel cut's strap is off"),
        (shot(), Operation(reclosing=False), "the reclosing strap is off"),
        (reclose(), Operation(reclosing=False), "the reclosing strap is off"),
    ],
)
def test_a_strap_ends_the_command_that_is_out_and_bars_the_next(order, operation, why):
    rig = Rig()
    rig.decide(trip("L1"), order)
    assert rig.live.operate(operation) == ["L2"]
    assert rig.driven[-1] == commands("L1")
    assert rig.core.calls == ["withheld L2", "operate", *["again L2"] * (order == trip())]
    assert rig.core.operation == operation
    assert (rig.decide(order), rig.driven[-1]) == ([why], commands("L1"))


@pytest.mark.parametrize("close", [shot(), reclose()])
def test_a_group_without_reclosing_ends_the_close_that_is_out_and_no_trip(close):
    rig = Rig(group=[{"name": "storm"}, {"name": "fire", "reclose": False}])
    rig.decide(trip("L1"), close)
    assert rig.live.operate(Operation(group="storm")) == []
    assert rig.live.operate(Operation(group="fire")) == ["L2"]
    assert (rig.decide(close), rig.driven[-1]) == (["the setting group forbids reclosing"], commands("L1"))


def test_a_strap_also_names_a_released_command_whose_coil_may_still_wait():
    rig = Rig()
    rig.decide(trip())
    rig.decide(released())
    assert rig.live.operate(Operation(wheel_cut=False, reclosing=False, straps={"L1": "off"})) == []
    assert rig.live.operate(Operation(straps={"L2": "alarm"})) == ["L2"]
    assert rig.core.calls == ["operate"] * 2


def test_what_the_core_says_of_a_strap_or_a_withheld_command_is_recorded():
    rig = Rig("blocked")
    rig.core.script = [[alarm("not_tripped")]]
    rig.live.operate(Operation())
    rig.core.script = [[trip()], [alarm("reclose_lockout")]]
    rig.live.tick([], [], rig.now_s)
    assert rig.recorded() == [alarm("not_tripped"), trip(), alarm("reclose_lockout")]


@pytest.mark.parametrize(
    ("changes", "why"), [({"armed": False}, UNARMED), ({"mode": "blocked"}, "the mode is blocked")]
)
def test_a_shot_passes_the_gates_of_a_trip_and_the_core_hears_of_it(changes, why):
    rig = Rig(**changes)
    assert rig.decide(shot()) == [why]
    assert (rig.live.commands.closes, rig.core.calls) == (set(), ["withheld L2"])


def test_in_test_mode_a_cycle_runs_with_the_test_flag():
    rig = Rig("test")
    for event in (trip(), released(), shot()):
        rig.decide(event)
    assert (rig.driven[-1], rig.core.calls) == (commands(shots="L2", mode="test"), [])


@pytest.mark.parametrize("close", [shot, reclose])
def test_a_trip_that_did_not_leave_is_followed_by_no_close(close):
    rig = Rig()
    rig.live.note_unreachable(["L2"])
    rig.decide(trip())
    rig.live.note_unreachable([])
    assert (rig.decide(close()), rig.driven) == ([NOT_OURS], [])
    rig.decide(trip())
    assert rig.decide(close()) == [None]


def test_a_trip_in_doubt_is_followed_by_no_close():
    rig = Rig()
    rig.live.doubt("L2")  # of the settings before a reload
    assert rig.core.calls == []
    for times in (1, 2):
        rig.decide(trip())
        rig.core.script = [[alarm("reclose_lockout")]]
        rig.live.doubt("L2")
        rig.live.doubt("L2")
        assert (rig.live.commands.trips, rig.recorded()) == ({"L2"}, [alarm("reclose_lockout")])
        assert rig.core.calls == ["withheld L2"] * times
    assert rig.decide(shot()) == [NOT_OURS]


@pytest.mark.parametrize(
    "new",
    [
        {"l2": {"reclose": False}},
        {"l2": {"reclose": True, "close_coil": 20}},
        {"protection": {"reclose": {"dead_times_s": [30]}}},
        {"protection": {"wheel_cut": {"reclose": True}}},
        {"group": [{"name": "fire", "reclose": False}]},
    ],
)
def test_new_settings_that_touch_a_feeders_reclosing_bar_its_close_at_once(new):
    rig = Rig(l2={"reclose": True})
    rig.decide(shot())
    rig.live.restrict(settings({"reclose": True, "name": "Mill"}, {"trip_delay_s": 9}))
    assert rig.live.commands.closes == {"L2"}
    rig.live.restrict(settings(**{"l2": {"reclose": True}} | new))
    assert rig.driven == [commands(shots="L2"), commands()]
    assert rig.decide(trip()) == [None]
    assert rig.decide(shot()) == ["the new settings change its reclosing"]


def test_a_shot_stands_only_briefly_however_long_the_core_holds_it():
    rig = Rig()
    rig.decide(shot(), reclose("L1"), trip("L3"))
    rig.now_s += LONGEST_SHOT_S - 0.001
    rig.decide()
    assert rig.driven == [commands("L3", "L1", shots="L2")]
    rig.now_s = 100 + NOW_S + LONGEST_SHOT_S
    rig.decide()
    assert rig.driven[-1] == commands("L3", "L1")


def test_a_change_of_mode_drops_even_a_command_that_the_core_does_not_release():
    rig = Rig()
    rig.decide(shot())
    rig.live.set_mode("blocked")
    assert rig.driven[-1] == commands(mode="blocked")


def test_a_reload_waits_for_a_dead_time():
    rig = Rig()
    rig.core.in_dead_time = True
    assert rig.live.commanding


def test_no_command_is_carried_into_another_mode_or_across_sim():
    rig = Rig()
    rig.decide(trip())
    rig.live.set_mode("on")
    rig.live.set_simulation(False)
    assert (rig.core.calls, rig.driven) == ([], [commands("L2")])
    rig.core.script = [[released()]]
    rig.live.set_simulation(True)
    assert (rig.driven[-1], rig.live.receiver.accepts) == (commands(), (False, True))
    rig.live.set_mode("test")
    assert (rig.driven[-1], rig.live.receiver.accepts) == (commands(mode="test"), (True, True))
    assert rig.core.calls == ["finish", "finish"]


@pytest.mark.parametrize(
    ("control", "during", "after"), [("set_mode", "test", "on"), ("set_simulation", True, False)]
)
def test_nothing_learned_from_a_test_set_is_kept(control, during, after):
    rig = Rig()
    getattr(rig.live, control)(during)
    rig.core.knowledge.opened_in_vain = ("L1",)
    assert rig.live.knowledge.opened_in_vain == ()
    rig.core.script = [[], [alarm("ct_dead", active=False)]]
    getattr(rig.live, control)(after)
    assert (rig.core.knowledge.opened_in_vain, rig.recorded()) == ((), [alarm("ct_dead", active=False)])
    rig.live.set_mode("blocked")
    assert rig.core.calls.count("back") == 1


def test_it_is_commanding_while_a_command_is_out_or_a_real_trial_is_awaited():
    rig = Rig()
    for event, commanding in [(trip(), True), (released(), False), (reclose(), True), (released(), False)]:
        rig.decide(event)
        assert rig.live.commanding == commanding
    rig.core.knowledge.begin_trial("L2", 0)
    assert rig.live.commanding
    rig.live.note_unreachable(["L2"])
    rig.decide(trip(reason="wheel_cut"))
    assert not rig.live.commanding


def test_a_trip_that_was_lost_is_asked_for_again():
    rig = Rig()
    rig.core.script = [[trip()]]
    rig.live.trip_again("L2")
    assert (rig.core.calls, rig.driven) == (["again L2"], [commands("L2")])


@pytest.mark.parametrize("code", ["breaker_failure", "reclose_failure"])
def test_a_breaker_that_was_not_told_has_not_failed(code):
    rig = Rig("off")
    rig.live.set_mode("on")
    rig.live.note_unreachable(["L2"])
    rig.decide(trip("L1"), trip())
    rig.core.alarms = (alarm(code, "L1"), alarm(code), alarm("ct_dead"))
    assert len(rig.decide(*rig.core.alarms)) == 2
    rig.live.receiver.rows += UNMUTE_STEPS * STEP
    assert (rig.standing(), rig.recorded()) == ([code, "ct_dead"], [])
    assert rig.decide(alarm(code, active=False)) == []
    rig.live.note_unreachable([])
    rig.decide(trip())
    assert rig.decide(alarm(code), alarm(code, active=False)) == [None, None]


def test_a_relay_that_is_off_sees_no_samples():
    rig = Rig("off")
    rig.decide()
    ((block, _),) = rig.core.given
    assert np.isnan(block.analog).all()
    assert (block.status == UNKNOWN).all()


def test_what_was_lost_while_off_is_alarmed_only_if_it_is_still_lost_a_little_later():
    rig, wait = Rig("test"), UNMUTE_STEPS * STEP
    rig.live.set_mode("off")
    rig.core.alarms = (alarm("voltage_lost"),)
    assert rig.decide(*rig.core.alarms) == []
    rig.live.receiver.rows += wait
    assert rig.standing() == []
    rig.live.set_mode("on")
    rig.live.receiver.rows += wait - 1
    assert rig.standing() == []
    rig.live.receiver.rows += 1
    assert (rig.standing(), rig.recorded()) == (["voltage_lost"], [alarm("voltage_lost")])


def test_knowledge_that_was_set_aside_is_alarmed_for_a_day_or_until_a_reset():
    rig = Rig(problem="It is torn.")
    rig.now_s += SET_ASIDE_SHOWN_S - 2
    assert rig.standing() == ["knowledge_set_aside"]
    assert [event.time_s for event in rig.recorded()] == [NOW_S]
    assert rig.live.receiver.reviewed_s == rig.now_s
    rig.now_s += 2
    assert rig.standing() == []
    rig = Rig(problem="It is torn.")
    rig.live.reset()
    assert (rig.standing(), rig.core.calls) == ([], ["reset"])


def test_on_retiring_it_drops_its_commands_and_clears_its_alarms():
    rig = Rig()
    rig.decide(trip())
    rig.core.script, rig.core.alarms = [[released()]], (alarm("ct_dead"),)
    rig.live.retire()
    assert rig.driven[-1] == commands()
    assert rig.recorded() == [released(), Alarm(3, "I", "ct_dead", "L2", False, "")]


def test_new_settings_end_a_command_that_is_already_in_doubt():
    rig = Rig()
    rig.core.script = [[trip()]]
    rig.live.decide_on([BLOCK])
    rig.live.doubt("L2")
    rig.live.restrict(settings(armed=False))
    assert rig.driven[-2:] == [commands("L2"), commands()]
