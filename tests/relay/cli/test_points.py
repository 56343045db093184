import csv
import io
import json
import re

import pytest
import tomli_w

from relay.service.station import iec104_points
from tests.relay.records import linesel
from tests.support import ROOT


@pytest.fixture
def write(tmp_path):
    def settings(buses, **server):
        data = {"frequency_hz": 50, "station": {"iec104": server}, "bus": []}
        for name, feeders in buses.items():
            bus = {"name": name, "rated_kv": 10, "earthing": "isolated", "residual_voltage": f"U {name}"}
            data["bus"].append(bus | {"feeder": [{"name": f, "residual_current": f"I {f}"} for f in feeders]})
        (tmp_path / "relay.toml").write_bytes(tomli_w.dumps(data).encode())
        return tmp_path / "relay.toml"

    return settings


def addresses(path):
    lines = [json.loads(line) for line in linesel("points", "--json", path).stdout.splitlines()]
    assert len({line["name"] for line in lines}) == len({line["ioa"] for line in lines}) == len(lines) > 0
    return {line["name"]: line["ioa"] for line in lines}


def test_addresses_stay_put_wherever_a_feeder_or_a_section_is_added(write):
    before = addresses(write({"I": ["L1", "Mill Lane"], "II": ["K1", "城东线"]}))
    after = addresses(
        write({"0": ["A"], "I": ["L7", "L1", "Farm", "Mill Lane", "K1"], "II": ["M1", "城东线"]})
    )
    assert before.items() < after.items()


def test_the_rule_of_the_addresses_never_changes(write):
    found = addresses(write({"I": ["L2", "A0", "Z99", "Mill Lane", "Farm"]}, numbers={"Farm": 7}))
    names = ["relay.mode", "L2.trip", "A0.fault", "Z99.set_strap", "Mill Lane.trip", "Farm.trip", "I.u0"]
    assert [found[name] for name in names] == [1, 120202, 10001, 269950, 1038602, 702, 5706195]


def test_an_address_does_not_depend_on_how_an_accent_is_stored(write):
    composed, apart = (addresses(write({"I": [name]}))[f"{name}.trip"] for name in ("S\u00fcd", "Su\u0308d"))
    assert composed == apart


def test_a_feeder_may_be_called_as_its_section_or_as_the_relay(write):
    assert len(addresses(write({"relay": ["relay"]}))) == len(addresses(write({"I": ["L1"]})))


@pytest.mark.parametrize("command", ["points", "check"])
@pytest.mark.parametrize(
    ("numbers", "problem"),
    [({}, '"L1" and "L01" would have the same'), ({"L01": 5, "L9": 6}, 'no feeder or bus section "L9"')],
)
def test_a_clash_is_refused_and_never_moves_an_address(write, command, numbers, problem):
    result = linesel(command, write({"I": ["L1", "L01"]}, numbers=numbers))
    assert (result.exit_code, problem in result.output) == (2, True)


def test_the_csv_has_the_meanings_and_runs_no_formula(write):
    path = write({"I": ["=J01+Q0", '@a,"b"', "城东线"]}, common_address=9)
    content = linesel("points", "--csv", path).stdout_bytes
    rows = {row["name"]: row for row in csv.DictReader(io.StringIO(content.decode("utf-8-sig")))}
    assert content.startswith(b"\xef\xbb\xbfname,ioa,type,")
    assert not [cell for row in rows.values() for cell in row.values() if cell.startswith(tuple("=+-@"))]
    assert {name.lstrip("'"): int(row["ioa"]) for name, row in rows.items()} == addresses(path)
    assert all(row["description"] and (row["values"] or row["unit"]) for row in rows.values())
    strap = rows["'=J01+Q0.set_strap"]
    assert (strap["values"], strap["common_address"]) == ("1 = trip, 2 = alarm, 3 = off", "9")


def test_the_plain_list_has_a_line_for_each_point_and_plain_names_need_no_mark(write):
    path = write({"I": ["L2"]})
    lines = linesel("points", path).stdout.splitlines()
    assert {line.split()[2]: int(line.split()[0]) for line in lines} == addresses(path)
    assert linesel("points", "--csv", path).stdout_bytes.startswith(b"name,")
    assert linesel("points", "--csv", "--json", path).exit_code == 2


def test_each_alarm_point_has_a_code_that_the_core_knows():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "relay/core").rglob("*.py"))
    assert {*iec104_points.FEEDER_ALARMS, *iec104_points.BUS_ALARMS} <= set(re.findall(r'"(\w+)"', source))
