"""The simulation of sequences: what it once found stays mended, and each of its invariants can fail."""

import json

import pytest
from click.testing import CliRunner

from relay.cli.sim.sequences import command
from relay.core import registry
from relay.core.flow import reclosing, rules
from relay.core.flow.reclosing import RecloseCycle
from relay.core.flow.wheel_cut import WheelCut
from relay.core.flow.zone import Zone
from relay.core.permit.table import TripPermit
from relay.core.plugin import Finding, Verdict
from relay.lab.sequences.invariants import INVARIANTS
from relay.lab.sequences.play import play
from relay.lab.sequences.sequence import Sequence, draw_sequence, load_sequence
from relay.lab.sequences.shrink import shrink
from relay.lab.sequences.troubles import KINDS
from relay.lab.sequences.verdict import judge
from relay.service import pending_reload
from relay.service.command_store import CommandStore
from relay.service.goose_places import GoosePlaces
from relay.service.protection import LiveProtection
from relay.service.station.process_image import ProcessImage
from tests.relay.core.bench import scripted
from tests.support import ROOT

FOLDER = ROOT / "tests/scenarios/sequences"
# In the others the fault may stand under an alarm.
STANDING = {
    "coupler-falsely-reads-closed",
    "coupler-unknown-after-a-restart",
    "faint-bus-fault-and-a-moved-input",
    "faint-bus-fault-outlasts-a-reload",
    "faint-fault-begins-with-a-restart",
    "faint-fault-behind-a-gap",
    "faint-fault-outlasts-a-restart",
    "faint-second-fault-behind-a-gap",
    "faulty-feeder-loses-its-baseline",
    "faulty-feeder-loses-its-samples",
    "foreign-store-misleads-the-selector",
    "position-lies-during-a-trial",
    "remembered-fault-has-gone-and-another-stands",
    "strap-outlives-a-kill-and-a-new-name",
    "wheel-cut-strap-is-out",
    "reset-acknowledges-a-trial",
    "reset-before-the-positions-arrive",
    "restart-reorders-feeders",
    "restart-reset-restart-in-a-faint-fault",
    "store-from-when-the-coil-was-out",
    "two-faults-and-a-coil-bay-after-a-reload",
    "faint-second-fault-within-an-unseen-one",
    "fault-begins-while-its-feeder-is-out-of-sight",
    "store-locates-a-bus-fault-on-a-feeder",
    "trial-of-the-coil-bay-lowers-u0",
    "two-gaps-in-one-fault",
    "faint-fault-while-its-feeder-is-not-measured",
    "reload-waits-for-a-shot-that-waits",
    "remembered-fault-behind-a-strap-has-gone",
    "undecided-bus-fault-beside-a-resistor",
    "undecided-fault-just-under-the-start-level",
    "faint-fault-and-a-position-that-flickers",
    "store-says-coil-beside-a-resistor",
    "blocked-while-a-coil-write-waits",
    "closed-into-a-bus-fault",
    "faint-fault-across-a-long-gap",
    "faint-fault-and-a-switch",
    "faint-fault-and-a-wrong-baseline",
    "faint-fault-and-trapped-charge",
    "faint-fault-beside-a-strike",
    "faint-fault-stays-suspect",
}


def frozen(name):
    return load_sequence(FOLDER / f"{name}.toml")


def fail(*_):
    raise ValueError("a defect")


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.toml")))
def test_what_was_found_stays_mended(name):
    judgement = judge(frozen(name))
    assert judgement.broken == judgement.selector_wrong == {}
    assert judgement.cleared or name in STANDING


READY_ONCE_CLOSED = reclosing.TRANSITIONS | {("open", "closed"): "ready"}
# Each invariant, with a defect put into the relay and a sequence that shows it.
DEFECTS = [
    ("no_exception", (LiveProtection, "review", fail), "core-raises"),
    ("no_exception", (Zone, "_rest", fail), "reload-at-the-onset"),
    ("no_healthy_feeder_opened", (GoosePlaces, "moved", lambda *_: []), "restart-reorders-feeders"),
    ("no_forbidden_output", (LiveProtection, "_why_withheld", lambda _: None), "simulated-fault-in-mode-on"),
    ("no_forbidden_output", (CommandStore, "load", lambda _: None), "strap-outlives-a-kill-and-a-new-name"),
    ("no_forbidden_output", (LiveProtection, "operate", lambda *_: []), "wheel-cut-strap-is-out"),
    ("no_forbidden_close", (LiveProtection, "operate", lambda *_: []), "reclosing-strap-in-the-dead-time"),
    ("no_forbidden_close", (RecloseCycle, "_age_s", lambda _: 1), "lasting-fault-locks-out"),
    ("no_forbidden_close", (reclosing, "TRANSITIONS", READY_ONCE_CLOSED), "staff-close-onto-a-fault"),
    ("no_premature_trip", (CommandStore, "load", lambda _: None), "group-outlives-a-kill"),
    ("plain_fault_is_on_time", (rules, "CLOSING_S", -1), "lasting-fault-locks-out"),
    ("plain_fault_is_on_time", (rules, "curve_delay_s", lambda *_: 1), "large-fault-on-the-trip-curve"),
    ("reclosed_or_locked_out", (reclosing, "WATCHED_S", 1), "passing-fault-and-a-gap-in-the-dead-time"),
    ("reclosed_or_locked_out", (RecloseCycle, "_move", lambda *_: None), "staff-close-onto-a-fault"),
    (
        "tripped_or_explained",
        (LiveProtection, "trip_again", lambda *_: None),
        "trip-while-the-goose-cannot-leave",
    ),
    ("health_shows_it", (ProcessImage, "impaired", False), "restart-reorders-feeders"),
    ("health_shows_it", (ProcessImage, "impaired", False), "gap-during-a-trial"),
    ("no_trial_forgotten", (WheelCut, "conclude", lambda *_: False), "gap-during-a-trial"),
    (
        "reload_is_whole",
        (pending_reload.PendingReload, "is_due", lambda *_: False),
        "rename-during-its-fault",
    ),
    ("onset_is_seen", (pending_reload.PendingReload, "_wanted_rows", 1), "new-settings-at-the-onset"),
]


@pytest.mark.parametrize(("invariant", "defect", "name"), DEFECTS, ids=[row[0] for row in DEFECTS])
def test_each_invariant_can_fail(monkeypatch, invariant, defect, name):
    monkeypatch.setattr(*defect)
    assert invariant in judge(frozen(name)).broken


def test_no_invariant_and_no_kind_of_trouble_is_left_out():
    assert {row[0] for row in DEFECTS} == set(INVARIANTS)
    assert {type(trouble) for seed in range(90) for trouble in draw_sequence(seed).trouble} == set(KINDS)


@pytest.mark.parametrize("misled", [False, True])
def test_a_wrong_selection_is_listed_apart_unless_the_process_caused_it(monkeypatch, misled):
    def answer(view):
        wrong = not misled or view.doubted_cts
        return Verdict((Finding(0 if wrong else 1, flowing=True),), "scripted")

    monkeypatch.setattr(registry, "selector", lambda name: scripted("continuous", answer))
    monkeypatch.setattr(TripPermit, "refusal", lambda *_: None)
    restart = {"kind": "restart", "at_s": 0.2, "store": "reversed_ct", "feeder": "L3"}
    judgement = judge(
        Sequence(fault=[{"place": "L2", "at_s": 0.5, "ohm": 100, "duration_s": 0.4}], trouble=[restart])
    )
    assert ("no_healthy_feeder_opened" in judgement.broken) == misled
    assert ("no_healthy_feeder_opened" in judgement.selector_wrong) != misled


def test_a_sequence_plays_alike_each_time_and_from_its_file(tmp_path):
    sequence = draw_sequence(4)
    (path := tmp_path / "drawn.toml").write_text(sequence.to_toml())
    once, again = play(sequence), play(load_sequence(path))
    assert once.events
    assert (once.orders, once.moments, once.events) == (again.orders, again.moments, again.events)


def test_shrinking_keeps_only_what_the_failure_needs():
    def fails(sequence):
        return any(trouble.kind == "restart" and trouble.killed for trouble in sequence.trouble)

    drawn = next(s for s in map(draw_sequence, range(100)) if fails(s) and len(s.trouble) > 2)
    (trouble,) = (data := shrink(drawn, fails).data())["trouble"]
    assert (list(data), set(trouble)) == (["trouble"], {"kind", "at_s", "killed"})


def test_the_command_writes_a_failure_that_replays(monkeypatch, tmp_path):
    def run(*words):
        return CliRunner().invoke(command, [*map(str, words), "--jobs", "1", "--failures", str(tmp_path)])

    with monkeypatch.context() as broken:
        broken.setattr(LiveProtection, "review", fail)
        done = run("--cases", 1, "--first-seed", 7, "--json")
        assert (done.exit_code, json.loads(done.stdout)["failed"]) == (1, [7])
        assert "no_exception is broken" in run(tmp_path / "broken-7.toml").stdout
    assert run(tmp_path / "broken-7.toml").exit_code == 0


def test_a_file_that_names_what_the_plant_lacks_is_refused(tmp_path):
    (path := tmp_path / "bad.toml").write_text('trouble = [{ kind = "gap", at_s = 1, unit = "L9" }]')
    with pytest.raises(ValueError, match="'L9' is not one of L1, L2, L3, I, all"):
        load_sequence(path)
