"""The soak sees what it reports on."""

import os
from pathlib import Path

import pytest

from relay.lab import namespace, soak, soak_operator
from relay.lab.footprint import footprint, trends
from settings.operation import Operation
from tests.live.support import in_namespace

SOUND = {"wrong_trips": 0, "commands": 9, "commands_unconfirmed": 0, "station_restarts": 0}


@in_namespace
def test_one_case_with_commands_and_every_client(monkeypatch):
    intervention = soak_operator.Intervention(["group slow"], ["group absent"], Operation(group="slow"))
    monkeypatch.setattr(soak_operator, "draw_intervention", lambda *_: intervention)
    monkeypatch.setattr(namespace, "enter", lambda: None)
    told = []
    result = soak.run(0, 0, told.append)
    assert [result[name] for name in ("cases", "wrong_trips", "commands", "commands_unconfirmed")] == [
        1,
        0,
        2,
        1,
    ]
    assert "'group absent' was not confirmed" in told[0]
    assert result["client_answers"].keys() == {"mms", "modbus", "web", "iec104"}
    assert all(result["client_answers"].values())
    assert min(result["protection_mb_by_quarter"] + result["station_mb_by_quarter"]) > 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wrong_trips": 2}, "2 trips were wrong"),
        ({"commands_unconfirmed": 1}, "1 of 9 commands"),
        ({"station_restarts": 1}, "station process"),
        ({"client_answers": {"iec104": 0}, "client_misses": {"iec104": 0}}, "iec104 client"),
    ],
)
def test_each_trouble_alone_is_a_failure(change, cause):
    assert list(soak.failures(SOUND)) == []
    (failure,) = soak.failures(SOUND | change)
    assert cause in failure


def test_growth_counts_from_the_second_quarter():
    growth = trends([{"cache": min(n, 25), "leak": n} for n in range(100)])["growth_after_first_quarter"]
    assert growth == {"cache": 0, "leak": 50}


def test_a_footprint_shows_kept_memory_and_files():
    before = footprint(os.getpid())
    with Path(__file__).open("rb"):
        kept = b"x" * 50_000_000
        after = footprint(os.getpid())
    assert after["open_files"] == before["open_files"] + 1
    assert after["rss_mb"] - before["rss_mb"] > len(kept) / 2e6
