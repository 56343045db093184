"""What the trip GOOSE carries, and what is said when it cannot."""

from dataclasses import replace

import pytest

from protocols.ethernet import INVALID, TEST
from protocols.goose.codec import MessageEncoder, encode_member, quality
from protocols.link import LinkError
from relay.service.trip_goose import LONGEST_TIME_TO_LIVE_S, TripPublisher, dataset
from settings.process_bus import TripGoose
from tests.relay.trip_path.fake_host import ADDRESS, FakeHost, Notes, commands

FEEDERS = ["L1", "L2", "L3"]
REF = TripGoose().gocb_ref
OTHER = "02-00-00-00-00-09"


def publisher(interfaces="a", moved=(), host=None, **goose):
    host = host or FakeHost()
    return TripPublisher(list(interfaces), TripGoose(**goose), FEEDERS, commands(), host, moved), host


def reviewed(sender, overheard=()):
    sender.review(notes := Notes(), overheard, 100)
    return notes


@pytest.mark.parametrize(
    ("mode", "flags"), [("on", 0), ("blocked", 0), ("test", TEST), ("test/blocked", TEST), ("off", INVALID)]
)
def test_the_dataset_has_the_trips_then_the_closes_each_with_the_modes_quality(mode, flags):
    q = quality(flags)
    assert dataset(["L1", "L2"], commands("L2", "L1", mode)) == [False, q, True, q, True, q, False, q]


def test_each_command_comes_and_goes_in_its_own_place():
    sender, host = publisher()
    for state, places in [
        (commands("L2"), [2]),
        (commands("L2 L3", "L1"), [2, 4, 6]),
        (commands("L3", "L2"), [4, 8]),
        (commands(), []),
    ]:
        sender.drive(state)
        assert host.ports[0].asserted == places


def test_a_change_of_mode_changes_every_quality():
    sender, host = publisher()
    sender.drive(state := commands("L1", mode="test"))
    assert list(host.ports[0].last.values) == dataset(FEEDERS, state)


def test_nothing_is_asserted_for_a_feeder_whose_place_has_moved():
    sender, host = publisher(moved=["L2", "L3"])
    sender.drive(commands("L1 L2", "L3"))
    assert host.ports[0].asserted == [0]
    assert reviewed(sender) == [("trip_goose_places", "", 100, "L2, L3")]


@pytest.mark.parametrize(("tagged", "vlan_id"), [(True, 7), (False, None)])
def test_the_tag_can_be_left_off(tagged, vlan_id):
    sender, host = publisher(tagged=tagged, vlan_id=7)
    sender.repeat(100)
    assert host.ports[0].last.control.header.vlan_id == vlan_id
    assert sender.due_s == pytest.approx(100.002)


def test_a_successor_counts_on():
    (old, _), (new, host) = publisher(), publisher()
    old.drive(commands("L1"))
    new.take_over(old)
    new.repeat(100)
    assert host.ports[0].last.st_num == 3


def test_a_trip_that_came_and_went_unsent_is_given_once_when_the_link_is_back():
    sender, host = publisher()
    host.ports[0].problem = "no carrier"
    for state in (commands("L1"), commands("L2"), commands("L3")):
        sender.drive(state)
        sender.repeat(100)
    assert sender.lost_trips() == []
    host.ports[0].problem = None
    assert sender.lost_trips() == ["L1", "L2"]
    assert sender.lost_trips() == []
    sender.drive(commands())
    assert sender.lost_trips() == ["L3"]


@pytest.mark.parametrize(("problem", "doubted"), [(None, set()), ("no carrier", {"L1", "L3"})])
def test_a_trip_or_a_shot_that_stands_while_nothing_leaves_is_doubted(problem, doubted):
    sender, host = publisher()
    host.ports[0].problem = problem
    sender.drive(commands("L1", "L2", shots="L3"))
    sender.repeat(100)
    assert sender.doubted_trips == doubted


def test_one_interface_of_two_is_enough():
    sender, host = publisher("ab")
    assert reviewed(sender) == []
    host.ports[1].problem = "no carrier"
    for state in (commands("L1"), commands()):
        sender.drive(state)
        sender.repeat(100)
    assert sender.lost_trips() == []
    assert reviewed(sender) == [("goose_redundancy", "b", 100, "no carrier")]
    host.ports[0].problem = "down"
    assert [note[:2] for note in reviewed(sender)] == [("trip_goose_unsent", "a"), ("trip_goose_unsent", "b")]


def overheard(port, source=OTHER, time_to_live_s=2, simulated=False, gocb_ref=REF):
    own = port.last
    header = replace(own.control.header, source=source, simulated=simulated)
    encoder = MessageEncoder(replace(own.control, header=header, gocb_ref=gocb_ref))
    return encoder.frame([encode_member(True)], own.changed, 1, 0, time_to_live_s)


def test_only_another_real_sender_of_the_same_block_is_a_twin():
    sender, host = publisher()
    sender.repeat(100)
    port = host.ports[0]
    harmless = [port.frames[0], overheard(port, simulated=True), overheard(port, gocb_ref=REF + "2")]
    assert reviewed(sender, [*harmless, REF.encode()]) == []
    assert reviewed(sender, [overheard(port), overheard(port, time_to_live_s=1000)]) == [
        ("trip_goose_twin", REF, 102, OTHER),
        ("trip_goose_twin", REF, 100 + LONGEST_TIME_TO_LIVE_S, OTHER),
    ]


def test_a_second_relay_on_the_host_may_not_send_the_same_block():
    (host := FakeHost()).taken.add("trip-goose")
    with pytest.raises(LinkError, match="already sends"):
        publisher(host=host)


def test_a_second_prp_sender_on_the_host_makes_a_local_address_from_its_block():
    def source(taken, **goose):
        (host := FakeHost()).taken.update(taken)
        sender, _ = publisher("ab", host=host, **goose)
        sender.drive(commands("L1"))
        assert reviewed(sender, host.ports[0].frames) == []
        assert host.ports[0].asserted == [0]
        return host.ports[0].frames[0][6:12]

    assert source([]) == ADDRESS
    second, third = source(["prp-source"]), source(["prp-source"], gocb_ref="X")
    assert (second[0], third[0]) == (2, 2)
    assert second != third


def test_claims_and_ports_are_held_until_it_is_closed():
    sender, host = publisher("ab")
    assert [held.closed for held in host.claims + host.ports] == [False] * 4
    sender.close()
    assert [held.closed for held in host.claims + host.ports] == [True] * 4


def test_a_publisher_that_cannot_be_opened_keeps_no_claim():
    (host := FakeHost()).taken.add("a")
    with pytest.raises(LinkError):
        publisher(host=host)
    assert [claim.closed for claim in host.claims] == [True]


def test_without_a_host_it_takes_the_machines():
    sender = TripPublisher(["a"], TripGoose(), FEEDERS, commands())
    sender.drive(commands("L1"))
    assert sender.due_s == pytest.approx(100.002)
