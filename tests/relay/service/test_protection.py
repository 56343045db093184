"""When a decision may leave the relay: arming, Mod, Sim, stalls and restarts."""

from dataclasses import replace

import numpy as np
import pytest

from protocols import pcap
from protocols.ethernet import INVALID, TEST
from protocols.goose.codec import quality
from relay.core.block import UNKNOWN
from relay.core.events import Alarm, Started, Trip
from relay.core.relay import Relay
from relay.service.process_bus.capture import read_capture
from relay.service.protection import OutputState
from relay.service.trip_goose import dataset
from tests.relay.service.rig import Rig


def withheld(rig):
    return [d.withheld for d in rig.protection.decisions if isinstance(d.event, Trip)]


def test_an_armed_relay_pulses_the_trip():
    rig = Rig(("L4", 0.405))
    rig.run(1)
    assert rig.driven == [OutputState(trips=frozenset({"L4"})), OutputState()]
    assert withheld(rig) == [None]
    assert not rig.raised


def test_an_unarmed_relay_decides_but_sends_nothing_and_blames_no_breaker():
    rig = Rig(("L4", 0.405), armed=False)
    rig.run(1.5)
    assert rig.tripped == ["L4"]
    assert withheld(rig) == ["the relay is not armed"]
    assert rig.driven == []
    assert ("breaker_failure", "L4") not in rig.raised | rig.standing


def test_a_breaker_that_was_told_and_stays_closed_has_failed():
    rig = Rig(("L4", 0.405))
    rig.simulation.trip = lambda feeder: None
    rig.run(1.2)
    assert ("breaker_failure", "L4") in rig.standing


@pytest.mark.parametrize(("mode", "published"), [("blocked", False), ("test", True), ("test/blocked", True)])
def test_other_modes_open_nothing_until_the_mode_is_on_again(mode, published):
    rig = Rig(("L4", 0.405))
    rig.protection.set_mode(mode)
    rig.run(1)
    assert withheld(rig) == [f"the mode is {mode}"]
    assert any(commands.trips for commands in rig.driven) == published
    assert rig.opened == []
    rig.protection.set_mode("on")
    assert rig.driven[-1] == OutputState()
    rig.run(1.8)
    assert rig.opened == ["L4"]


def test_a_test_trip_does_not_become_real_when_the_mode_changes_under_it():
    rig = Rig(("L4", 0.405))
    rig.protection.set_mode("test")
    while not rig.tripped:
        rig.run(rig.now_s + 0.02)
    rig.protection.set_mode("on")
    assert not any(commands.trips for commands in rig.driven if commands.mode == "on")


def test_a_relay_that_is_off_neither_starts_nor_alarms():
    rig = Rig(("L4", 0.405))
    rig.run(0.2)
    rig.protection.set_mode("off")
    rig.run(1)
    assert rig.protection.decisions == []
    rig.units["L2"].quality = INVALID
    rig.protection.set_mode("on")
    rig.run(1.3)
    assert [alarm.subject for alarm in rig.events(Alarm) if alarm.code == "current_lost"] == ["L2"]
    assert rig.events(Started)


def test_test_samples_are_used_in_test_mode():
    rig = Rig(("L4", 0.405))
    rig.protection.set_mode("test")
    for unit in rig.units.values():
        unit.quality = TEST
    rig.run(0.8)
    assert rig.tripped == ["L4"]
    assert not rig.raised


@pytest.mark.parametrize(("mode", "flags"), [("on", 0), ("blocked", 0), ("test", TEST), ("off", INVALID)])
def test_the_dataset_carries_the_mode_in_its_quality(mode, flags):
    q = quality(flags)
    commands = OutputState(mode, frozenset({"B"}), frozenset({"A"}))
    assert dataset(["A", "B"], commands) == [False, q, True, q, True, q, False, q]


def test_sim_moves_a_subscription_to_the_simulated_stream_until_it_is_cleared():
    rig = Rig()

    def u0_ratio():
        rig.run(rig.now_s + 0.3)
        return rig.protection.blocks[-1].analog[:, 0].std() / real_v

    rig.run(0.2)
    real_v = rig.protection.blocks[-1].analog[:, 0].std()
    test_set = rig.add_unit("VT")
    test_set.gain = 0.5
    test_set.change(header=replace(test_set.stream.header, source="02-00-00-00-00-77", simulated=True))
    assert u0_ratio() == pytest.approx(1, abs=0.05)
    assert not rig.raised
    rig.protection.set_simulation(True)
    assert u0_ratio() == pytest.approx(0.5, abs=0.05)
    test_set.network = lambda number, frame: []
    assert np.isnan(u0_ratio())
    rig.protection.set_simulation(False)
    assert u0_ratio() == pytest.approx(1, abs=0.05)
    assert "sv_twin" not in {code for code, _ in rig.raised}
    assert rig.tripped == []


def test_a_short_stall_only_delays_the_trip():
    rig = Rig(("L4", 0.405))
    rig.run(0.56)
    rig.run(0.66, stalled=True)
    rig.run(0.9)
    assert withheld(rig) == [None]
    assert rig.opened == ["L4"]


@pytest.mark.parametrize("stall_s", [0.3, 0.7, 1.6])
def test_a_backlog_sends_no_stale_trip_and_the_fault_is_selected_again(stall_s):
    rig = Rig(("L4", 0.405))
    rig.run(0.5)
    rig.run(0.5 + stall_s, stalled=True)
    rig.run(0.54 + stall_s)
    assert withheld(rig) == ["its samples were too old"]
    assert rig.driven == []
    assert {code for code, _ in rig.raised} <= {"stale_command", "not_cleared"}
    assert ("stale_command", "L4") in rig.standing
    rig.run(1.3 + stall_s)
    assert rig.opened == ["L4"]


def test_a_restart_in_mid_fault_selects_again():
    rig = Rig(("L4", 0.405))
    rig.run(0.56)
    rig.restart()
    rig.run(0.7)
    assert rig.driven == []
    rig.run(1.4)
    assert rig.selected == rig.opened == ["L4"]


def test_a_capture_replays_to_the_live_decisions(tmp_path):
    rig = Rig(("L4", 0.405), ("L1", 0.905))
    rig.units["L2"].network = lambda number, frame: [(0.001 * (number % 2), frame)] * (number % 97 > 0)
    rig.run(1.5)
    with (tmp_path / "bus.pcap").open("wb") as file:
        pcap.write(file, [(1.7e9 + time_s, frame) for time_s, frame in rig.wire])
    capture = read_capture(tmp_path / "bus.pcap", rig.settings)
    live = [d.event for d in rig.protection.decisions if d.event.bus]
    assert rig.tripped == ["L4", "L1"]
    assert Relay(rig.settings, capture.rate_hz).process(capture.block) == live
    assert capture.start_s == pytest.approx(1.7e9 + 0.005, abs=0.002)
    assert {alarm.code for alarm in capture.alarms} == {"sv_lost", "sv_reordered"}


@pytest.mark.parametrize("seconds", [0.04, 0.3])
@pytest.mark.parametrize(
    ("appid", "conf_rev", "said"),
    [(0x4777, 1, "VT has APPID 0x4777, not 0x4100"), (0x4100, 5, "VT has confRev 5, not 1")],
)
def test_a_capture_names_a_stream_under_another_appid_or_conf_rev(tmp_path, seconds, appid, conf_rev, said):
    rig = Rig()
    rig.units = {"VT": (unit := rig.units["VT"])}
    unit.change(header=replace(unit.stream.header, appid=appid), conf_rev=conf_rev)
    rig.run(seconds)
    with (tmp_path / "bus.pcap").open("wb") as file:
        pcap.write(file, rig.wire)
    with pytest.raises(pcap.CaptureError, match=said) as error:
        read_capture(tmp_path / "bus.pcap", rig.settings)
    assert "VT is silent" not in str(error.value)


def test_a_capture_of_an_hsr_ring_replays(tmp_path):
    rig = Rig(("L4", 0.405))
    rig.run(0.7)
    with (tmp_path / "bus.pcap").open("wb") as file:
        tagged = (
            (time_s, frame[:12] + bytes([0x81, 0, 0x80, 5, 0x89, 0x2F, lane, 0, 0, n % 256]) + frame[12:])
            for n, (time_s, frame) in enumerate(rig.wire)
            for lane in (0, 0x10)
        )
        pcap.write(file, tagged)
    capture = read_capture(tmp_path / "bus.pcap", rig.settings)
    events = Relay(rig.settings, capture.rate_hz).process(capture.block)
    assert ([event.feeder for event in events if isinstance(event, Trip)], capture.alarms) == (["L4"], [])
    assert (capture.block.status[-1] != UNKNOWN).all()


def test_a_command_that_is_overtaken_by_its_own_release_is_not_sent():
    rig = Rig(("L4", 0.405), max_age_s=1)
    rig.run(0.56)
    rig.run(0.9, stalled=True)
    rig.run(0.92)
    assert withheld(rig) == ["its samples were too old"]
    assert ("stale_command", "L4") in rig.standing


@pytest.mark.parametrize("forbidding", ["armed", "alarm"])
@pytest.mark.parametrize("tripping", [False, True])
def test_what_new_settings_forbid_stops_at_once_in_mid_fault(forbidding, tripping):
    rig = Rig(("L4", 0.405))
    rig.simulation.trip = lambda feeder: None
    rig.run(0.66 if tripping else 0.5)
    assert bool(rig.protection.commands.trips) == tripping
    data = rig.settings.model_dump()
    data["armed"] = forbidding != "armed"
    data["bus"][0]["feeder"][3]["mode"] = "alarm" if forbidding == "alarm" else "trip"
    rig.protection.restrict(type(rig.settings).model_validate(data))
    before = len(rig.driven)
    rig.run(1.2)
    assert not any(commands.trips for commands in [rig.protection.commands, *rig.driven[before:]])
    assert rig.protection.armed == (forbidding != "armed")


@pytest.mark.parametrize("exempt", [False, True])
def test_new_settings_take_a_feeder_out_of_the_wheel_cut_at_once(exempt):
    rig = Rig()
    rig.run(0.1)
    data = rig.settings.model_dump()
    data["bus"][0]["feeder"][3]["wheel_cut_exempt"] = exempt
    rig.protection.restrict(type(rig.settings).model_validate(data))
    rig.protection._act([Trip(rig.protection.relay.status().time_s, "I", "L4", "wheel_cut")])
    assert rig.protection.commands.trips == (set() if exempt else {"L4"})
