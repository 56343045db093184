"""What replay and the report make of reclosing, and of a record that was made under a strap."""

from dataclasses import replace
from functools import cache

import tomli_w

from protocols import comtrade
from relay.cli.sim.export import record_of
from relay.core.block import Block
from relay.core.knowledge import StationKnowledge
from relay.lab.closed_loop import run, settings_data
from relay.offline import replay
from relay.offline.report import headline, tables, timeline
from relay.service import recorded_commands
from settings.operation import Operation
from tests.relay.core.plant import RATE_HZ, fault, settings_of, station
from tests.relay.records import linesel, write_record


@cache
def lasting():
    """It is tripped at 0.8 s, reclosed at 1.4 s, and tripped again."""
    case = station(fault(), seconds=1.8)
    settings = settings_of(
        case,
        feeders={"L2": {"reclose": True}},
        reclose={"dead_times_s": [0.5]},
        trip_curve=[{"current_a": 500, "delay_s": 0.2}],
    )
    done = run(case, settings, stop_early=False, keep_samples=True)
    block = Block(done.samples.analog, done.samples.status)
    return replay.Recording(settings, block, RATE_HZ, None, []), done.events


def test_a_record_of_a_whole_cycle_is_decided_as_it_was_live_and_shown_so():
    recording, live = lasting()
    knowledge = StationKnowledge()
    knowledge.fit(recording.settings)
    knowledge.update_feeder("L2", reclosing="lockout")
    events = replay.decide(recording, knowledge)
    assert [(type(e), e.time_s) for e in events] == [(type(e), e.time_s) for e in live]
    said = headline.sentences(replay.result(recording, events))
    assert "It closes L2 again at 1.3" in said
    assert said.endswith("L2 is locked out: no shot is left.")
    figure = timeline.figure(replay.traces_of(recording)[0], events)
    assert ["dead time", "reclaim", "lockout"] in [trace.get("text") for trace in figure["data"]]
    assert "close L2" in [note["text"] for note in figure["layout"]["annotations"]]
    assert ("trip_curve", "0.2 s at 500 A", True) in tables.protection_settings(recording.settings)


def test_a_record_that_ends_in_the_dead_time_shows_no_lockout():
    recording, _ = lasting()
    short = replace(
        recording, block=Block(recording.block.analog[:RATE_HZ], recording.block.status[:RATE_HZ])
    )
    result = replay.result(short, replay.decide(short))
    assert (len(result["trips"]), result["closes"], result["lockouts"], result["alarms"]) == (1, [], [], [])


def test_a_breaker_that_never_moves_in_the_record_is_not_reclosed(tmp_path):
    case = station(fault(), seconds=1.6)
    comtrade.write(record_of(case, with_relay=False), path := tmp_path / "a.cfg")
    data = settings_data(case) | {"protection": {"reclose": {"dead_times_s": [0.2]}}}
    data["bus"][0]["feeder"][1]["reclose"] = True
    path.with_suffix(".toml").write_text(tomli_w.dumps(data))
    shown = linesel("replay", "--events", path).stdout
    assert "Reclosing of L2 is locked out: its breaker has not obeyed." in shown
    assert ("(lockout)" in shown, "(reclosed)" in shown) == (True, False)


def test_the_straps_beside_a_record_count_in_its_replay(tmp_path):
    path, strap = write_record(tmp_path), Operation(straps={"L2": "alarm"})
    change = recorded_commands.Change(sample=0, operation=strap, differences=("L2 is at alarm.",))
    path.with_suffix(recorded_commands.SUFFIX).write_bytes(recorded_commands.encode((change,)))
    result = replay.replay(path)
    assert (result["trips"], result["warnings"]) == ([], ["Commanded: L2 is at alarm."])
