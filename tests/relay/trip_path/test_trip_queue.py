"""What joins the trip queue, what keeps a fault in it, and what is said when it leaves."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from relay.core.events import Assessed, Selected
from relay.core.flow.arbiter import SelectorRun
from relay.core.flow.trip_queue import TripQueue
from relay.core.knowledge.facts import KEPT_SELF_CLEARING, RememberedBreak, RememberedFault
from relay.core.plugin import Finding, Verdict
from tests.relay.trip_path.fake_zone import BEGIN, L1, L2, START_S, STEP, FakeZone

ARBITER = SimpleNamespace(evidence=lambda verdict: {"of": verdict.reason})
FLOWING = Finding(L2, "A", 1234.5, flowing=True)
ROUND_BEGAN = 1500
BROKEN = RememberedBreak("L2", "A", None, None, 0)


class Rig(FakeZone):
    def __init__(self, *remembered):
        super().__init__()
        self.queue = TripQueue(self.wiring, self.shared)
        self.knowledge.located = remembered
        self.queue.carry_over()
        self.indication = self.shared.indications["L2"]

    def admit(self, finding=FLOWING, rank=1, stage="continuous", trigger=None):
        run = SelectorRun(f"m{rank}", rank, False, stage, None, trigger, Verdict((finding,), f"v{rank}"))
        self.queue.admit(ARBITER, run, finding, ROUND_BEGAN)
        return self.queue.entries[finding.feeder]

    def watch(self, samples, seen=(), raised=False, unwatched=(), passive=()):
        self.wait(samples)
        self.queue.watch(set(seen), raised, set(unwatched), passive)

    @property
    def self_cleared(self):
        return self.knowledge.feeders["L2"].self_clearing_count


def remembered(feeder="L2", bus="I", **facts):
    return RememberedFault(bus, feeder, "old", "B", START_S + 1.25, START_S + 2, **facts)


def test_a_finding_is_queued_announced_indicated_and_remembered():
    rig = Rig()
    assert rig.queue.verdict_of(L2) is None
    fault = rig.admit(replace(FLOWING, inception=1750))
    rig.queue.announce(L2)
    assert rig.said(Selected) == [Selected(1.999, "I", "L2", "m1", "A", 1230, 1.75, {"of": "v1"})]
    assert (fault.rank, rig.queue.verdict_of(L2).reason, rig.alarms) == (1, "v1", [])
    assert (rig.indication.selected_by, list(rig.indication.strikes)) == ("m1", [BEGIN])
    assert rig.knowledge.located == (RememberedFault("I", "L2", "m1", "A", START_S + 1.75, START_S + 2),)


@pytest.mark.parametrize(
    ("stage", "inception", "trigger", "began"),
    [("continuous", 1700, 1800, 1700), ("transient", 1700, 1800, 1800), ("steady", None, None, ROUND_BEGAN)],
)
def test_the_delay_runs_from_the_onset_or_else_from_the_round(stage, inception, trigger, began):
    assert Rig().admit(Finding(L2, inception=inception), stage=stage, trigger=trigger).began == began


@pytest.mark.parametrize(
    ("rank", "stage", "renewed"),
    [(0, "continuous", True), (1, "continuous", True), (2, "continuous", False), (0, "transient", False)],
)
def test_only_a_continuous_selector_that_is_as_strong_renews_a_fault(rank, stage, renewed):
    rig, later = Rig(), Finding(L2, "C", 5)
    rig.admit()
    assert rig.admit(later, rank, stage).finding == (later if renewed else FLOWING)
    assert rig.queue.verdict_of(L2).findings == (later if renewed else FLOWING,)
    assert rig.said() == ["Selected"]


def test_the_resistance_is_not_measured_while_the_breaker_opens():
    rig = Rig()
    rig.admit().note_trip()
    assert rig.admit(Finding(L2, "C", 5)).finding == Finding(L2, "C", FLOWING.resistance_ohm)


def test_a_fault_on_no_feeder_is_alarmed_while_it_stands():
    rig = Rig()
    rig.admit(Finding(None))
    rig.watch(100, raised=True)
    rig.watch(500)
    assert rig.alarms == ["bus_fault"]
    rig.watch(1)
    assert (rig.alarms, [event.feeder for event in rig.said(Assessed)]) == ([], [None])


@pytest.mark.parametrize(("recalled", "began", "tripped"), [(False, 1250, True), (True, BEGIN, False)])
def test_a_fault_keeps_its_delay_and_its_trip_across_a_gap_but_not_a_restart(recalled, began, tripped):
    rig = Rig(remembered(tripped=True, recalled=recalled))
    fault = rig.queue.entries[L2]
    assert (fault.began, fault.tripped, fault.carried_over, rig.alarms) == (began, tripped, True, [])
    assert not Rig(remembered()).queue.entries[L2].tripped


@pytest.mark.parametrize(("recalled", "began"), [(False, 1250), (True, BEGIN + 100)])
def test_a_fault_from_a_store_that_shows_only_later_has_its_delay_from_then(recalled, began):
    rig = Rig(remembered(recalled=recalled))
    rig.watch(100, raised=True)
    rig.watch(100, raised=True)
    assert rig.queue.entries[L2].began == began


def test_a_fault_that_was_found_as_it_began_keeps_its_delay_through_a_pause():
    rig = Rig()
    fault = rig.admit(replace(FLOWING, inception=BEGIN))
    rig.watch(100, seen=[L2])
    assert fault.began == BEGIN


def test_only_this_networks_earth_faults_are_carried_over():
    rig = Rig()
    rig.knowledge.broken = (BROKEN,)
    rig.knowledge.located = (remembered(None, "II"), remembered("gone"), remembered(), remembered("L1"))
    rig.queue.carry_over()
    assert list(rig.queue.entries) == [L1]


def test_a_bus_fault_that_was_only_carried_over_is_alarmed_but_never_assessed():
    rig = Rig(remembered(None))
    assert rig.alarms == ["bus_fault"]
    rig.watch(501)
    assert (rig.alarms, rig.said(Assessed)) == ([], [])


def test_a_fault_that_was_only_carried_over_is_announced_before_its_trip():
    rig = Rig(remembered())
    rig.queue.announce(L2)
    assert rig.said(Selected) == [Selected(1.999, "I", "L2", "old", "B", None, None)]
    assert rig.shared.indications["L2"].selected_by == "old"


def test_any_selector_confirms_a_fault_that_was_carried_over_and_its_delay_runs_on():
    rig = Rig(remembered())
    fault = rig.admit(stage="steady")
    assert (fault.carried_over, fault.began, rig.said()) == (False, 1250, ["Selected"])


@pytest.mark.parametrize(
    ("flowing", "witness", "burns"),
    [
        (True, {"seen": [L2]}, True),
        (True, {"raised": True}, False),
        (False, {"seen": [L2], "raised": True}, False),
        (None, {"raised": True}, True),
        (None, {"seen": [L2]}, False),
    ],
)
def test_its_current_shows_a_fault_to_burn_or_else_u0(flowing, witness, burns):
    rig = Rig()
    fault = rig.admit(Finding(L2, flowing=flowing))
    rig.watch(100, **witness)
    rig.watch(STEP, **witness)
    assert fault.burning_at == (BEGIN + 110 if burns else BEGIN)
    assert list(rig.indication.strikes) == ([BEGIN, BEGIN + 100] if burns else [BEGIN])


@pytest.mark.parametrize(
    ("found", "passive", "refused_by", "stays"),
    [
        (False, [L2], "source", False),
        (True, [L2], "source", True),
        (False, [], "source", True),
        (False, [L2], "current", True),
    ],
)
def test_a_carried_fault_has_moved_if_neither_a_selector_nor_the_permit_finds_it(
    found, passive, refused_by, stays
):
    rig = Rig(remembered())
    if found:
        rig.admit(Finding(L2))
    rig.queue.entries[L2].note_refusal(refused_by)
    rig.watch(501, raised=True, passive=passive)
    assert (L2 in rig.queue.entries) == stays


def test_a_fault_that_goes_out_leaves_the_queue_unless_its_feeder_cannot_be_watched():
    rig = Rig()
    rig.admit()
    rig.events.raise_alarm("I", "not_tripped", "L2", "")
    rig.watch(501, unwatched=[L2])
    assert L2 in rig.queue.entries
    rig.watch(STEP)
    assert (rig.queue.entries, rig.queue.verdict_of(L2), rig.knowledge.located) == ({}, None, ())
    assert (rig.alarms, rig.self_cleared) == ([], 1)
    assert rig.said(Assessed) == [Assessed(2.51, "I", "L2", "A", 1230, "transient", 1)]


def test_a_gap_is_no_pause():
    rig = Rig()
    rig.admit()
    rig.queue.skip(1000)
    rig.watch(1010)
    assert L2 in rig.queue.entries


@pytest.mark.parametrize("cause", ["opened", "tripped", "broken"])
def test_a_fault_that_did_not_go_out_by_itself_is_not_counted(cause):
    rig = Rig()
    rig.admit().tripped = cause == "tripped"
    rig.knowledge.broken = (BROKEN,) * (cause == "broken")
    rig.queue.retire(L2, opened=cause == "opened")
    assert rig.self_cleared == 0


def test_the_third_self_clearing_fault_warns_and_only_the_latest_are_kept():
    rig = Rig()
    fault, alarms = rig.admit(), []
    for _ in range(KEPT_SELF_CLEARING + 1):
        rig.queue.count_self_clearing(fault)
        alarms.append(rig.alarms)
    assert alarms[1:3] == [[], ["insulation_warning L2"]]
    assert len(rig.knowledge.feeders["L2"].self_clearing) == KEPT_SELF_CLEARING


@pytest.mark.parametrize(
    ("quiet", "opened", "strikes", "nature"),
    [
        (60, False, 2, "permanent"),
        (61, False, 2, "transient"),
        (500, True, 2, "permanent"),
        (501, True, 2, "transient"),
        (500, False, 3, "intermittent"),
        (501, False, 4, "transient"),
        (501, False, 5, "intermittent"),
    ],
)
def test_the_nature_of_a_fault(quiet, opened, strikes, nature):
    rig = Rig()
    fault = rig.admit()
    fault.strikes = strikes
    rig.wait(quiet)
    rig.queue.assess(fault, *[True] * opened)
    assert [(event.nature, event.strikes) for event in rig.said(Assessed)] == [(nature, strikes)]


def test_strikes_of_earlier_disturbances_count_for_ten_seconds():
    rig = Rig()
    rig.indication.strikes.extend([BEGIN - 10_000, BEGIN - 9_999])
    rig.queue.assess(rig.admit())
    assert [event.strikes for event in rig.said(Assessed)] == [2]


def test_the_indication_ends_with_the_latest_finding_unless_that_was_only_carried_over():
    rig = Rig()
    rig.admit()
    rig.queue.assess(rig.admit(later := Finding(L2, "C")))
    assert rig.indication.finding == later
    rig = Rig(remembered())
    rig.indication.finding = FLOWING
    rig.queue.retire(L2, opened=True)
    assert (rig.indication.finding, rig.said()) == (FLOWING, ["Assessed"])
