"""Network trouble in closed loop: no false trip, an alarm that names the cause, and protection returns."""

from dataclasses import replace

import pytest

from protocols.ethernet import DERIVED, TEST
from protocols.sv import codec
from relay.core.events import Trip
from relay.service.process_bus.supervision import HOLD_S
from tests.relay.service.rig import FEEDERS, POSITIONS, Rig


def network(rule):
    return lambda rig, unit: setattr(unit, "network", rule)


def attribute(**values):
    return lambda rig, unit: vars(unit).update(values)


def twin(source):
    def begin(rig, unit):
        other = rig.add_unit(unit.stream.sv_id)
        other.gain = -3
        other.change(header=replace(unit.stream.header, source=source or unit.stream.header.source))

    return begin


def foreign(rig, unit):
    other = rig.add_unit(unit.stream.sv_id)
    other.gain = -3
    other.change(sv_id="stranger")


def other_grandmaster(rig, unit):
    for each in rig.units.values():
        each.change(gm_identity="00-00-00-00-00-00-00-0" + ("B" if each is unit else "A"))


# name: how it begins, the alarm's code, whether the stream's samples are still used
TROUBLES = {
    "one lost": (network(lambda n, f: [(0, f)] * (n % 97 > 0)), "sv_lost", True),
    "two lost": (network(lambda n, f: [(0, f)] * (n % 197 > 1)), "sv_lost", True),
    "many lost": (network(lambda n, f: [(0, f)] * (n % 50 > 9)), "sv_lost", False),
    "late": (network(lambda n, f: [(0.02, f)]), "sv_late", False),
    "doubled": (network(lambda n, f: [(0, f), (0.001, f)]), "sv_doubled", True),
    "doubled late": (network(lambda n, f: [(0, f), (0.03, f)]), "sv_doubled", True),
    "reordered": (network(lambda n, f: [(0.001 * (n % 2), f)]), "sv_reordered", True),
    "silent": (network(lambda n, f: []), "sv_silent", False),
    "invalid": (attribute(quality=1, gain=-3), "sv_invalid", False),
    "reserved validity": (attribute(quality=2, gain=-3), "sv_invalid", False),
    "test": (attribute(quality=TEST, gain=-3), "sv_test", False),
    "no sync": (lambda rig, unit: unit.change(smp_synch=0), "sv_unsynchronised", False),
    "other clock": (lambda rig, unit: unit.change(smp_synch=7), "sv_unsynchronised", False),
    "count ahead": (attribute(count_offset=440), "sv_out_of_step", False),
    "count behind": (attribute(count_offset=-1240), "sv_out_of_step", False),
    "twin": (twin("02-00-00-00-00-99"), "sv_twin", False),
    "twin of one address": (twin(None), "sv_twin", False),
    "confRev": (lambda rig, unit: unit.change(conf_rev=2), "sv_conf_rev", False),
    "layout": (lambda rig, unit: unit.change(values=9), "sv_layout", False),
    "odd bytes": (lambda rig, unit: unit.change(odd_bytes=4), "sv_layout", False),
    "other grandmaster": (other_grandmaster, "sv_unsynchronised", False),
    "other APPID": (
        lambda rig, unit: unit.change(header=replace(unit.stream.header, appid=0x4777)),
        "sv_appid",
        False,
    ),
    "truncated": (network(lambda n, f: [(0, f), (0, f[: 20 + n % 80])]), "frames_malformed", True),
    "foreign": (foreign, "frames_foreign", True),
}


def mend(rig):
    rig.units = {name: unit for name, unit in rig.units.items() if not name.startswith("second")}
    for unit in rig.units.values():
        unit.mend()


@pytest.mark.parametrize("stream", ["VT", "L2"])
@pytest.mark.parametrize("name", TROUBLES)
def test_trouble_is_named_trips_nothing_and_passes(name, stream):
    begin, code, _ = TROUBLES[name]
    rig = Rig(("L2", 1.405))
    rig.run(0.2)
    assert not rig.raised
    begin(rig, rig.units[stream])
    rig.run(0.7)
    assert (code, "a" if code.startswith("frames") else stream) in rig.standing
    assert {subject for _, subject in rig.raised} <= {stream, "a", ""}
    mend(rig)
    rig.run(1.4)
    assert rig.selected == rig.tripped == []
    rig.run(0.9 + HOLD_S + 0.2)
    assert rig.opened == ["L2"]
    assert not rig.standing


@pytest.mark.parametrize("name", TROUBLES)
def test_trouble_on_the_faulty_feeder_is_no_bus_fault_and_no_wheel_cut(name):
    begin, _, usable = TROUBLES[name]
    rig = Rig(("L2", 0.505))
    rig.run(0.2)
    begin(rig, rig.units["L2"])
    rig.run(1.5)
    assert rig.selected == rig.tripped == (["L2"] if usable else [])


@pytest.mark.parametrize("name", TROUBLES)
def test_trouble_on_one_feeder_does_not_blind_the_others(name):
    rig = Rig(("L4", 0.505))
    rig.run(0.2)
    TROUBLES[name][0](rig, rig.units["L2"])
    rig.run(0.9)
    assert rig.selected == rig.opened == ["L4"]


@pytest.mark.parametrize("offset", [30, -30, 700, 2000, -1300])
def test_the_relay_follows_a_step_of_the_whole_stations_clock(offset):
    rig = Rig(("L4", 0.905))
    rig.run(0.3)
    for unit in rig.units.values():
        unit.count_offset = offset
    rig.run(0.9)
    assert {"sv_out_of_step", "sv_late", "sv_twin"} & {code for code, _ in rig.raised}
    assert rig.selected == []
    rig.run(1.3)
    assert rig.opened == ["L4"]


def test_a_stream_out_of_step_from_the_start_is_outvoted():
    rig = Rig(("L4", 0.605))
    rig.units["L1"].count_offset = 1500
    rig.units["L1"].network = lambda number, frame: [(-0.0001, frame)]  # it is heard first
    rig.run(1)
    assert rig.opened == ["L4"]
    assert ("sv_out_of_step", "L1") in rig.standing


@pytest.mark.parametrize("outage_s", [0.02, 0.08, 0.5, 1.0, 2.02])
def test_protection_returns_after_an_outage_of_everything(outage_s):
    rig = Rig(("L4", outage_s + 0.805))
    rig.run(0.3)
    rig.interfaces = []
    rig.run(0.3 + outage_s)
    rig.interfaces = [0]
    rig.run(outage_s + 0.8)
    assert ("voltage_lost", "") in rig.raised
    assert (("sv_silent", "VT") in rig.raised) == (outage_s > 0.1)
    assert ("sv_lost", "VT") in rig.raised or outage_s > 0.1
    assert ("sv_out_of_step", "VT") not in rig.raised
    assert rig.protection.receiver.rows / 4000 == pytest.approx(rig.now_s, abs=0.03)
    rig.run(outage_s + 1.5)
    assert rig.tripped == rig.opened == ["L4"]
    assert not rig.standing


def test_a_trip_is_released_when_all_samples_stop():
    rig = Rig(("L4", 0.405))
    while not rig.tripped:
        rig.run(rig.now_s + 0.02)
    rig.interfaces = []
    rig.run(rig.now_s + 0.3)
    assert [set(commands.trips) for commands in rig.driven] == [{"L4"}, set()]


@pytest.mark.parametrize(
    ("control", "code"),
    [
        (None, "goose_expired"),
        (replace(POSITIONS, conf_rev=2), "goose_conf_rev"),
        (replace(POSITIONS, header=replace(POSITIONS.header, appid=0x11)), "goose_appid"),
        (replace(POSITIONS, needs_commissioning=True), "goose_needs_commissioning"),
    ],
)
def test_bad_breaker_goose_leaves_positions_unknown_and_protection_working(control, code):
    rig = Rig(("L4", 0.505))
    rig.run(0.2)
    rig.control = control
    rig.run(1.1)
    assert rig.standing == {(code, POSITIONS.gocb_ref)}
    assert [feeder.closed for feeder in rig.protection.status().buses[0].feeders] == [None] * 4
    assert rig.tripped == rig.opened == ["L4"]
    rig.control = POSITIONS
    rig.run(1.2 + HOLD_S)
    assert not rig.standing
    assert [feeder.closed for feeder in rig.protection.status().buses[0].feeders] == [True] * 3 + [False]


def test_either_of_two_interfaces_is_enough():
    rig = Rig(("L4", 0.605), interfaces=["a", "b"])
    rig.run(0.3)
    assert not rig.raised
    rig.interfaces = [1]
    rig.run(0.64)
    assert rig.raised == {("sv_redundancy", name) for name in ("VT", *FEEDERS)}
    rig.interfaces = [0]
    rig.run(1)
    assert rig.opened == ["L4"]
    assert not rig.protection.receiver.tallies["lost"].any()
    rig.interfaces = [0, 1]
    rig.run(1.1 + HOLD_S)
    assert not rig.standing


def test_harmless_variety_raises_no_alarm():
    rig = Rig(("L4", 0.405))
    rig.units["VT"].quality = DERIVED
    rig.units["L1"].change(asdus=2)
    rig.units["L2"].change(asdus=8)
    rig.units["L3"].network = lambda n, frame: [(0.002, frame + n.to_bytes(2) + b"\xa0\x72\x88\xfb")]  # PRP
    rig.run(0.8)
    assert [trip.feeder for trip in rig.events(Trip)] == ["L4"]
    assert not rig.raised


def test_unsynchronised_streams_can_be_allowed():
    rig = Rig(("L4", 0.405), require_sync=False)
    for unit in rig.units.values():
        unit.change(smp_synch=0)
    rig.run(0.8)
    assert rig.opened == ["L4"]


@pytest.mark.parametrize(
    ("grandmasters", "changes"),
    [(["0A", None, "0A", None, "0A"], {}), (["0A", "0B", "0A", "0B", "0C"], {"compare_grandmasters": False})],
)
def test_a_grandmaster_may_go_unnamed_and_several_can_be_allowed(grandmasters, changes):
    rig = Rig(("L3", 0.405), **changes)
    for unit, name in zip(rig.units.values(), grandmasters, strict=True):
        unit.change(gm_identity=name and "00-" * 7 + name)
    rig.run(0.8)
    assert (rig.opened, rig.raised) == (["L3"], set())


def test_both_copies_from_an_hsr_ring_are_meant_and_each_is_parsed_only_once(monkeypatch):
    def round_the_ring(number, frame):
        tags = (
            b"\x89\x2f" + (lane << 12 | len(frame) - 8).to_bytes(2) + number.to_bytes(2) for lane in (0, 1)
        )
        return [(0.0004 * lane, frame[:12] + tag + frame[12:]) for lane, tag in enumerate(tags)]

    def counting(frame, parse=codec.parse):
        if frame[12:14] == b"\x89\x2f":
            parsed.append(frame)
        return parse(frame)

    parsed = []
    rig = Rig(("L4", 0.405))
    for unit in rig.units.values():
        unit.network = round_the_ring
    monkeypatch.setattr(codec, "parse", counting)
    rig.run(0.8)
    assert (rig.opened, rig.raised, len(parsed)) == (["L4"], set(), len(rig.units))
