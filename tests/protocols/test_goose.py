"""Reading positions from any dataset, telling publishers apart, and the frames that we make."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.ethernet import INVALID, TEST, FrameHeader
from protocols.goose import codec
from protocols.goose.codec import BAD, CLOSED, MOVING, OPEN, UtcTime
from protocols.goose.dataset import Dataset
from protocols.goose.subscriber import Subscription
from tests.protocols.frames import goose_frame, member

CONTROL = codec.Control("LD/LLN0$GO$a", "LD/LLN0$d", FrameHeader(7))
OTHER_ADDRESS = replace(CONTROL, header=FrameHeader(7, source="02-00-00-00-00-99"))
GOOD, SPOILT, T, ORIGIN = codec.quality(), codec.quality(INVALID), UtcTime(bytes(8)), (3, 5)


def dataset(values):
    return Dataset(codec.decode(goose_frame(CONTROL, values)).values)


@pytest.mark.parametrize(
    ("values", "closed"),
    [
        ([CLOSED, GOOD], True),
        ([(OPEN, GOOD)], False),
        ([True], True),
        ([MOVING], None),
        ([BAD], None),
        ([CLOSED, SPOILT], None),
        ([CLOSED, codec.quality(TEST)], None),
        ([(ORIGIN, 7, CLOSED, GOOD, T)], True),
        ([(ORIGIN, 7, OPEN, GOOD, T, True)], False),
        ([(True, ORIGIN, OPEN, GOOD, T)], False),
        ([(ORIGIN, 7, CLOSED, SPOILT, T)], None),
        ([(SPOILT, CLOSED, T)], None),
        ([(ORIGIN, 7, False, GOOD, T)], False),
        ([(CLOSED, GOOD), SPOILT, True], True),
    ],
)
def test_breaker_positions(values, closed):
    assert dataset(values).state(0) is closed


@pytest.mark.parametrize("pattern", ["vq", "qv", "vqt", "qvt", "tqv", "vtq", "qtv", "snvqt", "qvtn"])
@pytest.mark.parametrize("spoilt", range(3))
def test_each_position_obeys_its_own_quality_and_no_neighbours(pattern, spoilt):
    values = [
        {"v": CLOSED, "q": SPOILT if bay == spoilt else GOOD, "t": T, "n": 7, "s": ORIGIN}[kind]
        for bay in range(3)
        for kind in pattern
    ]
    states = [dataset(values).state(bay * len(pattern) + pattern.index("v")) for bay in range(3)]
    assert states == [None if bay == spoilt else True for bay in range(3)]


def test_a_quality_that_stands_apart_is_named_by_its_place():
    members = dataset([CLOSED, CLOSED, SPOILT, GOOD])
    assert [members.state(n, quality_index=n + 2) for n in (0, 1)] == [None, True]
    with pytest.raises(LookupError):
        members.state(0, quality_index=1)


@pytest.mark.parametrize("values", [[7], [(7, GOOD)], [()], [GOOD], []])
def test_what_is_no_position_is_refused(values):
    with pytest.raises(LookupError):
        dataset(values).state(0)


def test_closed_is_the_bits_10_on_the_wire():
    assert codec.encode_member(CLOSED) == bytes.fromhex("84 02 06 80")


def problems(*frames):
    """After each frame, given as time, control, stNum, sqNum and interface. They live for 2 s."""
    subscription, found = Subscription(CONTROL.gocb_ref, 7), []
    for at_s, control, st_num, sq_num, interface in frames:
        subscription.take(codec.decode(goose_frame(control, [True], st_num, sq_num)), at_s, interface)
        found.append(subscription.problem(at_s))
    return found


def test_an_overtaken_goose_is_dropped_but_a_restarted_publisher_is_followed():
    subscription = Subscription(CONTROL.gocb_ref, 7)
    taken = [
        subscription.take(codec.decode(goose_frame(CONTROL, [True], st_num)), at_s)
        for st_num, at_s in ((9, 0), (8, 0.01), (1, 1))
    ]
    assert taken == [True, False, True]
    assert [subscription.problem(now_s) for now_s in (2.9, 3.1)] == [None, "expired"]


def test_a_second_address_is_a_twin_until_one_of_the_two_has_expired():
    other = [(at_s, OTHER_ADDRESS, 1, at_s, 0) for at_s in (1, 2, 3)]
    assert problems((0.5, CONTROL, 1, 0, 0), *other) == [None, "twin", "twin", None]


def test_a_twin_with_the_same_address_shows_by_an_old_state_that_goes_on():
    frames = [(0, CONTROL, 5, 8, 0), (0.5, CONTROL, 9, 3, 0), (1, CONTROL, 5, 9, 0), (1.5, CONTROL, 9, 4, 0)]
    assert problems(*frames) == [None, None, "twin", "twin"]


@pytest.mark.parametrize(
    "frames",
    [
        [(0, CONTROL, 1, 0, 0), (0, OTHER_ADDRESS, 1, 0, 1), (1, CONTROL, 1, 1, 0)],
        [(0, CONTROL, 1, 7, 0), (1, CONTROL, 2, 0, 0), (1.01, CONTROL, 1, 8, 0), (1.5, CONTROL, 2, 1, 0)],
        [(0, CONTROL, 1, 7, 0), (0.5, CONTROL, 2, 0, 0), (1, CONTROL, 1, 0, 0), (1.5, CONTROL, 1, 1, 0)],
    ],
    ids=["an address for each network", "overtaken", "restarted"],
)
def test_one_publisher_is_not_taken_for_two(frames):
    assert set(problems(*frames)) == {None}


@given(
    st.lists(
        st.booleans() | st.sampled_from([OPEN, CLOSED, GOOD, SPOILT, codec.quality(TEST)]), max_size=240
    ),
    st.integers(1, 2**32 - 1),
    st.integers(0, 2**32 - 1),
)
def test_what_is_encoded_decodes_the_same(values, st_num, sq_num):
    members, changed = [codec.encode_member(value) for value in values], UtcTime.of(1.5, 0x8A)
    message = codec.decode(codec.MessageEncoder(CONTROL).frame(members, changed, st_num, sq_num, 0.006))
    assert message == codec.Message(CONTROL, st_num, sq_num, 0.006, tuple(values), False, changed)
    assert (members, changed.content.hex()) == ([member(value) for value in values], "000000018000008a")
