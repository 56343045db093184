"""linesel station on a folder of records."""

import json
from dataclasses import replace
from datetime import datetime

import pytest
import tomli_w

from protocols import comtrade
from relay.cli.sim.export import record_of
from relay.lab.closed_loop import settings_data
from tests.relay.records import linesel, scenario
from tests.relay.station_picture import accuracy


def write(folder, name, day, fault, reversed_ct=None):
    case = scenario(duration_s=0.8, fault=[{"at_s": 0.305, "distance_km": 1, "resistance_ohm": 50} | fault])
    record = record_of(case, with_relay=False)
    if reversed_ct:
        record.analog[
            :, [channel.name for channel in record.analog_channels].index(f"{reversed_ct} 3I0")
        ] *= -1
    comtrade.write(replace(record, start=datetime(2025, 3, day)), folder / f"{name}.cfg")
    (folder / "station.toml").write_text(tomli_w.dumps(settings_data(case)))
    return case


def test_records_are_taken_by_their_dates_and_teach_the_whole_station(tmp_path):
    write(tmp_path, "a", 9, {"feeder": "L3", "duration_s": 0.05})
    case = write(tmp_path, "b", 2, {"feeder": "L2"})
    before = sorted(tmp_path.iterdir())
    picture = json.loads(linesel("station", tmp_path, "--json").stdout)
    assert [(r["record"], r["feeders"]) for r in picture["records"]] == [("b.cfg", ["L2"]), ("a.cfg", ["L3"])]
    assert {outcome for _, outcome in accuracy.outcomes(case, picture)} == {"right"}
    l2, l3 = picture["feeders"][1:3]
    assert {key: l2["capacitive_current_a"][key] for key in ("time", "event", "record")} == {
        "time": "2025-03-09T00:00:00+00:00",
        "event": "the fault on L3",
        "record": "a",
    }
    assert [fault["record"] for fault in l3["self_clearing"]] == ["a"]
    assert linesel("station", tmp_path).stdout.endswith(
        "Nothing that the relay can see stands in the way of arming.\n"
    )
    assert sorted(tmp_path.iterdir()) == before


def test_a_reversed_ct_stands_in_the_way_and_a_bad_record_is_named(tmp_path):
    write(tmp_path, "a", 1, {"feeder": "L2"}, reversed_ct="L4")
    (tmp_path / "broken.cfg").write_text("nonsense")
    said = linesel("station", tmp_path)
    assert (said.exit_code, "broken.cfg" in said.stderr) == (1, True)
    assert "coil" not in said.stdout
    assert "- The CT of L4 is reversed" in said.stdout.partition("In the way of arming:")[2]


def test_what_is_no_station_is_refused(tmp_path):
    assert "neither a relay's storage nor COMTRADE records" in linesel("station", tmp_path).stderr
    (tmp_path / "a.cfg").write_text("nonsense")
    assert "No record" in linesel("station", tmp_path).stderr
    assert linesel("station", tmp_path / "a.cfg").exit_code == 2


@pytest.mark.parametrize("seed", range(3))
def test_no_figure_is_off_on_a_random_station(seed):
    cases = accuracy.faults(seed)
    outcomes = [outcome for _, outcome in accuracy.outcomes(cases[0], list(accuracy.pictures(cases))[-1])]
    assert "off" not in outcomes
    assert outcomes.count("right") > len(outcomes) / 2
