"""The station knowledge across a restart, a reload and a test, and in a fault record."""

import json
from dataclasses import replace

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from protocols import comtrade
from relay.block_record import to_record
from relay.core.events import Started
from relay.core.knowledge import StationKnowledge, stored_form
from relay.offline.replay import replay
from relay.service import knowledge_store
from relay.service.knowledge_store import FILE, SET_ASIDE, KnowledgeWriter
from tests.relay.core.plant import RATE_HZ, Recorded, fault, section, settings_of, station
from tests.relay.service.rig import Rig

NOW_S = 1.8e9
SCENARIO = station(fault(duration_s=0.3), seconds=1.8)
SETTINGS = settings_of(SCENARIO)


@pytest.fixture(scope="module")
def learned():
    recorded = Recorded(SCENARIO)
    recorded.decide(start_s=NOW_S)
    return recorded.relay.knowledge


@pytest.fixture
def store(tmp_path, learned):
    KnowledgeWriter(tmp_path).keep(learned, NOW_S + 2)
    return tmp_path


def test_a_fault_teaches_the_healthy_feeders_admittances_and_says_when(learned):
    feeder = learned.feeders["L1"]
    assert feeder.capacitive_current_a(SETTINGS.bus[0].phase_v) == pytest.approx(12.2, rel=0.03)
    assert feeder.apparent_angle_deg == pytest.approx(88.5, abs=1.5)
    assert feeder.polarity_proven == feeder.admittance_origin
    assert feeder.admittance_origin.event == "the fault on L2"
    assert [origin.at_s - NOW_S for origin in learned.feeders["L2"].self_clearing] == [
        pytest.approx(0.305, abs=0.01)
    ]


def test_it_survives_a_restart_whole_and_is_marked_as_recalled(store, learned):
    loaded, problem = knowledge_store.load(store, SETTINGS, NOW_S + 60)
    assert problem is None
    assert loaded.feeders == learned.feeders
    assert loaded.networks == {"I": replace(learned.networks["I"], earthing_recalled=True)}
    assert loaded.sections["I"].baseline.currents == learned.sections["I"].baseline.currents
    assert loaded.sections["I"].baseline.recalled


def test_a_first_start_has_no_store_and_no_alarm(tmp_path):
    assert knowledge_store.load(tmp_path / "new", SETTINGS, NOW_S) == (StationKnowledge(), None)


@pytest.mark.parametrize(
    ("change", "later_s", "why"),
    [
        (lambda stored: stored[: len(stored) // 2], 0, "not JSON"),
        (lambda stored: b"", 0, "not JSON"),
        (lambda stored: b"[" * 100_000, 0, "not JSON"),
        (lambda stored: b"[1]", 0, "not a file of station knowledge"),
        (lambda stored: stored.replace(b'"version": 1', b'"version": 2'), 0, "version 1"),
        (
            lambda stored: stored.replace(b'"self_clearing_count": 1', b'"self_clearing_count": 9'),
            0,
            "checksum",
        ),
        (bytes, 91 * 86400, "days old"),
        (bytes, -86400, "future"),
    ],
)
def test_a_damaged_or_stale_store_is_set_aside_with_the_reason(store, change, later_s, why):
    (store / FILE).write_bytes(stored := change((store / FILE).read_bytes()))
    loaded, problem = knowledge_store.load(store, SETTINGS, NOW_S + later_s)
    assert loaded == StationKnowledge()
    assert why in problem
    assert [(path.name, path.read_bytes()) for path in store.iterdir()] == [(SET_ASIDE, stored)]


@given(st.data())
def test_no_change_of_one_byte_gives_other_knowledge(learned, data):
    stored = bytearray(stored_form.encode(learned, NOW_S))
    stored[data.draw(st.integers(0, len(stored) - 1))] = data.draw(st.integers(0, 255))
    try:
        assert stored_form.decode(bytes(stored)) == (learned, NOW_S)
    except stored_form.KnowledgeError as error:
        assert str(error).startswith("it is")


def test_what_was_learned_through_a_rewired_ct_is_set_aside_and_the_rest_is_kept(store, learned):
    rewired = settings_of(
        SCENARIO, feeders={"L1": {"residual_current": {"channel": "L1 3I0", "reversed": True}}}
    )
    loaded, problem = knowledge_store.load(store, rewired, NOW_S)
    assert "L1" in problem
    assert loaded.feeders["L1"].admittance_s is None
    assert "L1" not in loaded.sections["I"].baseline.currents
    assert loaded.feeders["L3"] == learned.feeders["L3"]


def test_the_store_is_written_for_a_new_fact_but_not_for_every_drift(store, learned):
    writer, knowledge = KnowledgeWriter(store), learned.copy()

    def saved_s(now_s):
        writer.keep(knowledge, now_s)
        return json.loads((store / FILE).read_bytes())["saved_s"]

    assert saved_s(0) == 0
    knowledge.update_feeder("L1", spill=(0.001, 0))
    assert (saved_s(10), saved_s(300)) == (0, 300)
    knowledge.update_feeder("L1", ct_defect="reversed")
    assert saved_s(301) == 301


def test_a_restart_in_a_fault_at_low_u0_is_not_silent(store):
    standing = Recorded(station(fault(ohm=10_000, at_s=0)))
    assert standing.decide().verdict == "no_fault"
    loaded, _ = knowledge_store.load(store, SETTINGS, NOW_S + 60)
    decided = standing.decide(loaded, NOW_S + 60, min_trip_current_a=0.3)
    assert decided.of(Started)
    assert decided.trips == []


def test_a_record_replays_with_the_knowledge_beside_it(tmp_path, learned):
    knowledge = learned.copy()
    knowledge.update_feeder("L2", ct_defect="reversed")
    recorded, path = Recorded(station(fault(), bus=[section()])), tmp_path / "record.cfg"
    comtrade.write(to_record(recorded.block(SETTINGS), SETTINGS, RATE_HZ), path)
    path.with_suffix(".toml").write_text(tomli_w.dumps(SETTINGS.model_dump(mode="json", exclude_none=True)))
    path.with_suffix(".knowledge").write_bytes(stored_form.encode(knowledge, NOW_S))
    assert replay(path)["trips"] == []
    path.with_suffix(".knowledge").write_bytes(b"{")
    result = replay(path)
    assert [trip["feeder"] for trip in result["trips"]] == ["L2"]
    assert "record.knowledge is ignored" in result["warnings"][0]


def test_a_start_carries_what_was_known_before_it():
    rig = Rig(("L4", 0.405))
    rig.run(1.6)
    (started,) = [d for d in rig.protection.decisions if isinstance(d.event, Started)]
    assert started.knowledge.sections["I"].baseline
    assert started.knowledge.feeders["L1"].admittance_s is None
    assert rig.protection.knowledge.feeders["L1"].admittance_s


def test_nothing_is_learned_from_a_test_set():
    rig = Rig(("L4", 0.405))
    rig.run(0.3)
    rig.protection.set_mode("test")
    rig.run(0.9)
    rig.protection.finish()
    assert rig.protection.relay.knowledge.feeders["L1"].admittance_s
    assert rig.protection.knowledge.feeders["L1"].admittance_s is None
    rig.protection.set_mode("on")
    assert rig.protection.relay.knowledge.feeders["L1"].admittance_s is None


def test_a_store_that_was_set_aside_is_alarmed_until_a_reset():
    rig = Rig()
    rig.protection.knowledge_problem = "It was damaged."
    rig.run(0.1)
    assert rig.standing == {("knowledge_set_aside", "")}
    rig.protection.reset()
    rig.run(1.2)
    assert not rig.standing
