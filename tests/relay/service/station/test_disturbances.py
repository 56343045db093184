from dataclasses import replace

from relay.core import events as ev
from relay.core.status import BusStatus, FeederStatus, Status
from relay.core.summary import describe
from relay.service.station.disturbances import grouped, standing_refusals

START, RETURN = ev.Started(0, "I", "incremental", 9, 0), ev.Returned(0, "I", "it is over")
SELECTED = ev.Selected(0, "I", "L2", "any", "B", 340, 0)
ALARM = ev.Alarm(0, "", "station", "web", True, "Some alarm.")
REFUSED = ev.Refused(0, "I", "L2", "selected", "current")


def journal(*events):
    return [
        event.as_dict() | {"id": n, "time": str(n), "text": describe(event), "record": f"r{n}"}
        for n, event in enumerate(events)
    ]


def status(state="idle", ohm=None):
    feeder = FeederStatus("L2", 1, 90, True, "any" if ohm else None, "B", ohm, False, 0)
    return Status(0, (BusStatus("I", state, 0, 0, 50, (feeder,)),), {}, ())


def test_each_disturbance_is_one_group_newest_first():
    events = journal(
        START, SELECTED, RETURN, ALARM, START, RETURN, START, replace(RETURN, earth_fault=True), START
    )
    groups = grouped(events, status("selecting"))
    assert [group["verdict"] for group in groups] == ["started", "unlocated", "no_fault", None, "located"]
    assert [len(group["events"]) for group in groups] == [1, 2, 2, 1, 3]
    assert groups[-1]["record"] == "r1"


def test_joined_sections_a_restart_and_a_start_out_of_reach():
    second = [replace(event, bus="II") for event in (START, RETURN)]
    events = journal(SELECTED, RETURN, START, START, second[0], RETURN, second[1])
    assert [len(group["events"]) for group in grouped(events, None)] == [4, 1, 2]


def test_the_latest_fault_has_the_diagrams_resistance_and_older_ones_their_last():
    fault = START, SELECTED, ev.Assessed(0, "I", "L2", "B", 310, "permanent", 1), RETURN
    groups = grouped(journal(*fault, *fault), status(ohm=296.4))
    assert [group["faults"][0]["resistance_ohm"] for group in groups] == [296.4, 310]
    assert not any("Ω" in row["text"] for group in groups for row in group["events"])


def test_a_refusal_stands_until_the_trip_or_the_return():
    def rows(*events, state="selecting"):
        return [(each["feeder"], each["row"]) for each in standing_refusals(journal(*events), status(state))]

    assert rows(START, REFUSED) == [("L2", "current")]
    assert rows(START, REFUSED, ev.Trip(0, "I", "L2", "selected")) == []
    assert rows(START, REFUSED, RETURN, START) == []
    assert rows(START, REFUSED, state="idle") == []
