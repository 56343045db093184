"""What commands and changed settings leave in force, and what a restart reads of it."""

import shlex

import pytest

from relay.service import standing_commands as rules
from relay.service.command_store import FILE, CommandStore, DiskFile
from relay.service.command_words import parse, spell
from relay.service.messages import StandingCommands
from settings.operation import Operation
from tests.relay.trip_path.station import feeder, process_bus, section, settings

STORM = settings(group=[{"name": "storm"}])
RESTRICTING = ["mode blocked", "feeder L2 alarm", "feeder L3 off", "wheel-cut off", "reclosing off", "sim on"]
ALLOWING = ["mode on", "feeder L2 trip", "feeder L3 trip", "wheel-cut on", "reclosing on", "sim off"]


def given(*lines, standing=None, file=STORM):
    standing = standing or StandingCommands.none(file.station.mode)
    for line in lines:
        command = parse(shlex.split(line))
        assert rules.refusal(command, file, standing) is None
        standing = rules.after(standing, command, file)
    return standing


def in_mode(mode):
    return settings(station={"mode": mode})


def with_feeders(*feeders, **changes):
    return settings(bus=[section("I", feeders)], **changes)


def straps(standing, file):
    return rules.operation(rules.under(standing, file), file).straps


@pytest.mark.parametrize("line", [*RESTRICTING, *ALLOWING, "reset", "group default", "group 'fire danger'"])
def test_a_command_is_spelt_as_it_was_given(line):
    command = parse(shlex.split(line))
    assert spell(command) == line
    assert rules.may_allow_more(command) == (line not in (*RESTRICTING, "reset"))


@pytest.mark.parametrize(
    ("line", "hint"), [("mode of", "blocked|test"), ("feeder L2", "NAME trip"), ("", "one of status, reset")]
)
def test_wrong_words_are_answered_with_the_right_ones(line, hint):
    with pytest.raises(ValueError, match="is not a command") as error:
        parse(line.split())
    assert hint in str(error.value)


def test_each_command_shows_as_a_difference_until_it_is_put_back():
    standing = given(*RESTRICTING, "group storm", "reset")
    assert rules.operation(standing, STORM) == Operation(
        straps={"L2": "alarm", "L3": "off"}, wheel_cut=False, reclosing=False, group="storm"
    )
    assert rules.differences(standing, STORM) == (
        "The mode is blocked; the file has on.",
        "Sim is set.",
        "The strap of L2 is at alarm.",
        "The strap of L3 is at off.",
        "The wheel cut's strap is off.",
        "The reclosing strap is off.",
        "The setting group is storm.",
    )
    assert given(*ALLOWING, "group default", standing=standing) == StandingCommands()
    assert rules.differences(StandingCommands(), STORM) == ()


@pytest.mark.parametrize(
    ("line", "known"),
    [("feeder L9 off", "L1, L2, L3"), ("feeder L9 trip", "L3"), ("group x", "default, storm")],
)
def test_a_name_that_the_settings_lack_is_refused(line, known):
    assert rules.refusal(parse(line.split()), STORM, StandingCommands()).endswith(known)


@pytest.mark.parametrize(
    ("files", "commanded", "at_once", "in_the_end"),
    [
        ("on on", "blocked", "blocked", "blocked"),
        ("blocked blocked", "on", "on", "on"),
        ("on blocked", "on", "blocked", "blocked"),
        ("on blocked", "test", "blocked", "blocked"),
        ("blocked on", None, "blocked", "on"),
        ("blocked on blocked", "on", "blocked", "blocked"),
        ("test on", "blocked", "blocked", "blocked"),
        ("on test on", "blocked", "test", "blocked"),
    ],
)
def test_a_changed_mode_in_the_file_takes_over_but_never_lifts_a_block(files, commanded, at_once, in_the_end):
    first, *later = map(in_mode, files.split())
    live = restarted = given(*[f"mode {commanded}"] * bool(commanded), file=first)
    for file in later:
        live, restarted = rules.on_accepting(live, file), rules.under(restarted, file)
    assert (live.mode, rules.under(live, file).mode, restarted.mode) == (at_once, in_the_end, in_the_end)


def test_a_strap_follows_a_renamed_feeder_by_its_channel_or_its_input():
    wired = settings(process_bus=process_bus())
    standing = given("feeder L2 alarm", file=wired)
    assert straps(standing, settings({"name": "Mill"})) == {"Mill": "alarm"}
    stream = {"sv_id": "MU", "voltages": {"UI": 8}, "currents": {"I1": 1, "Mill 3I0": 2, "I3": 3}}
    renamed = settings({"name": "Mill", "residual_current": "Mill 3I0"}, process_bus=process_bus(sv=[stream]))
    assert straps(standing, renamed) == {"Mill": "alarm"}
    assert rules.dormant(rules.under(standing, renamed), renamed) == {}


def test_a_strap_stays_with_a_feeder_that_gets_another_ct():
    assert straps(given("feeder L2 off"), settings({"residual_current": "spare"})) == {"L2": "off"}


def test_when_two_feeders_swap_names_both_get_the_stricter_strap():
    swapped = with_feeders(feeder(1, name="L2"), feeder(2, name="L1"), feeder(3))
    assert straps(given("feeder L2 alarm"), swapped) == {"L1": "alarm", "L2": "alarm"}
    assert straps(given("feeder L1 off", "feeder L2 alarm"), swapped) == {"L1": "off", "L2": "off"}


def test_a_strap_and_a_group_wait_for_what_has_left_the_file_and_can_be_put_back_meanwhile():
    without = with_feeders(feeder(1), feeder(3))
    standing = rules.under(given("feeder L2 alarm", "group storm"), without)
    assert rules.operation(standing, without) == Operation()
    assert list(rules.dormant(standing, without)) == ["feeder L2 trip", "group default"]
    assert len(rules.differences(standing, without)) == 2
    assert rules.operation(rules.under(standing, STORM), STORM) == Operation(
        straps={"L2": "alarm"}, group="storm"
    )
    assert given("feeder L2 trip", "group default", standing=standing, file=without) == StandingCommands()


@pytest.fixture
def store(tmp_path):
    return CommandStore(DiskFile(tmp_path))


def test_a_restart_reads_what_was_kept_under_the_settings_it_finds(store, tmp_path):
    store.keep(store.recall(in_mode("test")))
    assert (store.recall(in_mode("test")).mode, list(tmp_path.iterdir())) == ("test", [])
    store.keep(standing := given(*RESTRICTING, "group storm"))
    assert store.recall(STORM) == standing
    assert list(store.recall(settings({"name": "Mill"})).straps) == ["Mill", "L3"]
    store.keep(StandingCommands())
    assert store.recall(STORM) == StandingCommands()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda content: b"",
        lambda content: b"{}",
        lambda content: b"\xff\x00" * 9,
        lambda content: b"[" * 100_000,
        lambda content: content[:-20],
        lambda content: content.replace(b"L2", b"L1"),
        lambda content: content.replace(b'"version": 1', b'"version": 2'),
    ],
)
def test_a_store_that_cannot_be_read_blocks_until_a_mode_is_commanded_and_is_kept(store, tmp_path, spoil):
    store.write(given("feeder L2 alarm"))
    (path := tmp_path / FILE).write_bytes(bad := spoil(path.read_bytes()))
    store.keep(lost := store.recall(STORM))
    assert (lost.mode, FILE in lost.lost, path.read_bytes()) == ("blocked", True, bad)
    store.write(given("feeder L2 alarm", "reset", standing=lost))
    assert [aside.read_bytes() for aside in tmp_path.glob(f"{FILE}.damaged-*")] == [bad]
    still = rules.under(store.recall(in_mode("test")), STORM)
    assert (still.mode, still.lost) == ("blocked", lost.lost)
    store.write(given("mode on", standing=still))
    assert store.recall(STORM) == given("feeder L2 alarm")


def test_a_store_that_cannot_be_opened_is_unreadable_too_and_a_relay_that_is_off_stays_off(store, tmp_path):
    (tmp_path / FILE).mkdir()
    assert [store.recall(in_mode(mode)).mode for mode in ("on", "test", "off")] == [
        "blocked",
        "blocked",
        "off",
    ]
    store.write(StandingCommands())
    assert store.recall(STORM).lost is None


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_text("{")])
def test_a_store_that_is_lost_under_a_running_relay_is_written_again(store, tmp_path, damage):
    store.keep(standing := given("mode blocked"))
    damage(tmp_path / FILE)
    store.keep(standing)
    assert store.load() == standing
