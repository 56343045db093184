import io
import json
import re
import tomllib
import zipfile
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from protocols import comtrade
from relay.cli.sim.export import record_of
from relay.lab.bay_relay import BayRelay
from relay.offline.merge import gather
from relay.offline.replay import replay
from tests.relay.records import HOSTILE, linesel, scenario
from tests.support import shared

PHASES = ("UL1", "UL2", "UL3")
RELAYS = {
    "L1": BayRelay(2000, 0.1, 0.85, 1.25, -40, PHASES, "3U0", current="3I0", ct_ratio=50),
    "L2": BayRelay(1000, 0.0613, 0.79, -2.5, 45),
    "L3": BayRelay(1200, 0.1507, 0.83, 0.3, 10, PHASES, "", current="Ie", phase_errors=(1.003, 0.998, 1)),
    "L4": BayRelay(1600, 0.2001, 0.88, 4, -25, residual="VN", residual_gain=1 / 3, current="IN", ct_ratio=60),
}


@cache
def event(earthing="resonant", **changes):
    fault = {"feeder": "L2", "phase": "B", "at_s": 0.305, "resistance_ohm": 300} | changes
    fault = {key: value for key, value in fault.items() if value}
    return record_of(scenario("L2", earthing, fault=[fault], rate_hz=9600, duration_s=0.9), with_relay=False)


def bays(folder, of=None, relays=RELAYS, **changed):
    """Writes each bay's record. A keyword is a feeder with other values for its relay."""
    folder.mkdir(exist_ok=True)
    for name, relay in relays.items():
        relay = replace(relay, **changed.get(name, {}))
        comtrade.write(relay.record(of or event(), name), folder / f"{name}.cfg", revision=1999)
    return folder


@pytest.fixture
def merge(tmp_path):
    def run(*arguments, status=0):
        result = linesel("merge", "--json", "-o", tmp_path / "all.cfg", *arguments)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout or "{}") | {"said": result.stderr}

    return run


def feeders(facts):
    return [name for bay in facts["bays"] for name in bay["feeders"]]


def causes(facts):
    return {item["label"].rpartition("/")[2]: item["cause"] for item in facts["left_out"]}


def selected(facts):
    return [selection["feeder"] for selection in replay(facts["record"])["selections"]]


def bus_settings(tmp_path):
    return tomllib.loads((tmp_path / "all.toml").read_text())["bus"][0]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"resistance_ohm": 20},
        {"resistance_ohm": 5000},
        {"resistance_ohm": 50, "restrike_percent": 70},
        {"earthing": "isolated"},
        {"earthing": "resistor"},
    ],
    ids=str,
)
def test_bays_line_up_to_a_fraction_of_a_degree_and_replay_needs_no_editing(tmp_path, merge, changes):
    fault = event(**changes)
    facts = merge(bays(tmp_path / "in", fault))
    assert (feeders(facts), facts["left_out"], selected(facts)) == (list(RELAYS), [], ["L2"])
    for merged_s in (0.12, 0.5):  # at the fault, and near the end
        true_s = [
            relay.true_times_s(fault, (merged_s - bay["starts_s"]) * (1 + 1e-6 * bay["drift_ppm"]))
            for relay, bay in zip(RELAYS.values(), facts["bays"], strict=True)
        ]
        assert np.ptp(true_s) * 360 * 50 < 0.5
    assert [bay["offset_s"] for bay in facts["bays"]] == pytest.approx([0, -3.75, -0.95, 2.75], abs=0.001)
    bus = bus_settings(tmp_path)
    assert (bus["rated_kv"], bus["earthing"]) == (10, changes.get("earthing", "resonant"))


def test_the_merged_waveforms_are_those_of_the_event(tmp_path, merge):
    facts, fault = merge(bays(tmp_path / "in")), event()
    merged = comtrade.read(facts["record"])
    true_s = RELAYS["L1"].true_times_s(fault, merged.times_s - facts["bays"][0]["starts_s"])
    assert [bay["drift_ppm"] for bay in facts["bays"]] == pytest.approx([0, 85, 50, 15], abs=10)
    columns = [channel.name for channel in fault.analog_channels]
    assert [channel.name for channel in merged.analog_channels] == columns
    for ours, theirs in zip(merged.analog.T, fault.analog.T, strict=True):
        error = (ours - np.interp(true_s, fault.times_s, theirs))[true_s > 0.4]
        assert error.std() < 0.005 * theirs[fault.times_s > 0.4].std()


def test_a_fast_bay_shows_no_transient_that_a_slow_one_lacks(tmp_path, merge):
    fault = event(resistance_ohm=20)
    merged = comtrade.read(merge(bays(tmp_path / "in", fault, L1={"rate_hz": 4000}))["record"])
    power = np.abs(np.fft.rfft(merged.analog[:, 4] * np.hanning(len(merged.analog)))) ** 2
    assert power[np.fft.rfftfreq(len(merged.analog), 1 / merged.rate_hz) > 500].sum() < 1e-6 * power.sum()


@pytest.mark.parametrize(
    ("other", "relay"),
    [
        ({"resistance_ohm": 450}, {}),
        ({"resistance_ohm": 20}, {}),
        ({"at_s": 0.3075}, {}),
        ({"at_s": 5}, {}),
        ({}, {"residual_gain": 0.03}),
        ({}, {"residual_gain": 1 / 3, "phases": PHASES, "residual": "", "phase_errors": (1 / 3,) * 3}),
        ({"resistance_ohm": 315}, {"clock_s": 3600}),
    ],
    ids=["resistance", "solid", "angle", "no fault", "neighbour", "other voltage", "like it, an hour later"],
)
def test_a_record_of_another_event_or_section_is_left_out_by_name(tmp_path, merge, other, relay):
    folder = bays(tmp_path / "in")
    comtrade.write(BayRelay(**relay).record(event(**other), "L1"), folder / "stray.cfg")
    facts = merge(folder, "--feeders", 5)
    assert (feeders(facts), causes(facts)) == (list(RELAYS), {"stray.cfg": "other_event"})
    assert "stray.cfg: it is of another event or another section" in facts["said"]
    assert bus_settings(tmp_path)["all_feeders_measured"] is False


def test_the_faulty_section_wins_over_a_larger_healthy_one(tmp_path, merge):
    faint = {name: BayRelay(from_s=0.1 + n / 99, residual_gain=0.05) for n, name in enumerate(RELAYS)}
    bays(tmp_path / "healthy", relays=faint)
    facts = merge(tmp_path / "healthy", bays(tmp_path / "in", relays={n: RELAYS[n] for n in ("L1", "L2")}))
    assert (feeders(facts), len(facts["left_out"])) == (["L1", "L2"], 4)


def test_two_strays_of_a_larger_event_do_not_win(tmp_path, merge):
    bays(tmp_path / "solid", event(resistance_ohm=20), {name: RELAYS[name] for name in ("L1", "L2")})
    facts = merge(tmp_path / "solid", bays(tmp_path / "in", event(resistance_ohm=20_000)))
    assert (feeders(facts), len(facts["left_out"])) == (list(RELAYS), 2)


def test_a_clock_that_was_never_set_is_a_warning(tmp_path, merge):
    facts = merge(bays(tmp_path / "in", L3={"clock_s": -1.7e9}))
    assert feeders(facts) == list(RELAYS)
    assert "L3.cfg: Its clock is" in facts["warnings"][0]


def test_a_record_that_missed_the_onset_is_ambiguous(tmp_path, merge):
    facts = merge(bays(tmp_path / "in", L4={"from_s": 0.55}))
    assert (feeders(facts), causes(facts)) == (["L1", "L2", "L3"], {"L4.cfg": "ambiguous"})
    assert "L4.cfg: the match is ambiguous" in facts["said"]


def test_records_of_a_standing_fault_cannot_be_merged(tmp_path, merge):
    facts = merge(bays(tmp_path / "in", **{name: {"from_s": 0.55} for name in RELAYS}), status=1)
    assert facts["said"].count("ambiguous") == 3
    assert not (tmp_path / "all.cfg").exists()


def test_two_quiet_ends_do_not_outdo_the_fault(tmp_path, merge):
    brief = event(earthing="resistor", duration_s=0.06)
    standing = np.outer(np.sin(100 * np.pi * brief.times_s), [c.name == "3U0" for c in brief.analog_channels])
    brief = replace(brief, analog=brief.analog + 500 * standing)
    relays = {"L1": BayRelay(2000, 0.25, 0.85, noise_v=0), "L2": BayRelay(1000, 0.03, 0.42, noise_v=0)}
    facts = merge(bays(tmp_path / "in", brief, relays), "--rated-kv", 10)
    assert [bay["offset_s"] for bay in facts["bays"]] == pytest.approx([0, 0], abs=0.001)


@pytest.mark.parametrize(
    ("options", "absent", "verdict"),
    [((), None, "unlocated"), (("--feeders", 4), "L4", "unlocated"), (("--feeders", 4), None, "located")],
)
def test_only_with_every_bay_is_a_bus_fault_named(tmp_path, merge, options, absent, verdict):
    relays = {name: relay for name, relay in RELAYS.items() if name != absent}
    facts = merge(bays(tmp_path / "in", event(feeder="", bus="I"), relays), *options)
    assert replay(facts["record"])["verdict"] == verdict
    assert selected(facts) == [None] * (verdict == "located")


def test_without_the_faulty_bay_nothing_is_blamed(tmp_path, merge):
    facts = merge(bays(tmp_path / "in", relays={n: relay for n, relay in RELAYS.items() if n != "L2"}))
    assert (replay(facts["record"])["verdict"], selected(facts)) == ("unlocated", [])


def test_a_reversed_voltage_is_lined_up_and_pointed_out(tmp_path, merge):
    facts = merge(bays(tmp_path / "in", L2={"residual_gain": -1}))
    assert facts["bays"][1]["offset_s"] == pytest.approx(-3.75, abs=0.001)
    assert "L2.cfg: Its voltage is reversed" in facts["warnings"][0]
    assert selected(facts) == ["L2"]


def test_one_short_record_does_not_cut_the_others_short(tmp_path, merge):
    facts = merge(bays(tmp_path / "in", L1={"to_s": 0.42}))
    assert facts["duration_s"] > 0.55
    assert "L1.cfg: It is much shorter" in facts["warnings"][0]
    assert selected(facts) == ["L2"]


def test_missing_samples_and_a_later_stretch(tmp_path, merge):
    folder, record = bays(tmp_path / "in"), RELAYS["L2"].record(event(), "L2")
    record.analog[[100, 400]] = np.nan
    times_s = record.times_s + 30 * (record.times_s > 0.7)
    comtrade.write(replace(record, times_s=times_s, rate_hz=None), folder / "L2.cfg")
    facts = merge(folder)
    assert (facts["left_out"], np.isfinite(comtrade.read(facts["record"]).analog).all()) == ([], True)
    assert "Only the unbroken stretch from 0.000 to 0.700 s" in facts["warnings"][-1]
    assert selected(facts) == ["L2"]


def test_a_bay_with_phase_cts_and_a_position(tmp_path, merge):
    folder, record = bays(tmp_path / "in"), RELAYS["L2"].record(event(), "L2")
    load = np.sin(100 * np.pi * record.times_s[:, None] - np.arange(3) * 2 * np.pi / 3)
    phases = tuple(comtrade.AnalogChannel(f"IL{n}", "A", ratio=100) for n in (1, 2, 3))
    record = replace(
        record,
        analog_channels=(record.analog_channels[0], *phases),
        analog=np.column_stack([record.analog[:, 0], load + np.outer(record.analog[:, 1], [0, 1, 0])]),
        digital_channels=("CB closed",),
        digital=np.ones((len(load), 1), np.int8),
    )
    comtrade.write(record, folder / "L2.cfg")
    assert selected(merge(folder)) == ["L2"]
    assert bus_settings(tmp_path)["feeder"][1] == {
        "name": "L2",
        "phase_currents": ["L2 Ia", "L2 Ib", "L2 Ic"],
        "breaker_closed": "L2 CB",
    }


def test_a_vt_bay_and_an_incomer_give_only_their_voltages(tmp_path, merge):
    folder = bays(tmp_path / "in", L1={"current": ""})
    comtrade.write(BayRelay(from_s=0.11).record(event(), "L2", "Incomer 1"), folder / "T1.cfg")
    facts = merge(folder)
    assert (feeders(facts), selected(facts), len(facts["warnings"])) == (["L2", "L3", "L4"], ["L2"], 2)


def test_without_phase_voltages_the_rating_is_the_users_or_undecided(tmp_path, merge):
    folder = bays(
        tmp_path / "in", relays={name: BayRelay(from_s=0.1 + n / 97) for n, name in enumerate(RELAYS)}
    )
    assert "--rated-kv" in merge(folder, status=1)["said"] + (tmp_path / "all.toml").read_text()
    assert linesel("check", tmp_path / "all.toml").exit_code == 2
    assert selected(merge(folder, "--rated-kv", 10)) == ["L2"]


@pytest.mark.parametrize(
    ("devices", "files", "names"),
    [
        ([HOSTILE, "Mill", "", "K4"], "abcd", [HOSTILE, "Mill", "c", "K4"]),
        (["REF615", "ref 615", "b", "K4"], "abcd", ["a", "in", "b", "K4"]),
        (["R"] * 4, ["J9/r", "J10/r", "J11/r", "J12/r"], ["J9", "J10", "J11", "J12"]),
    ],
)
def test_feeders_are_named_for_the_device_or_else_the_file(tmp_path, merge, devices, files, names):
    for (feeder, relay), device, file in zip(RELAYS.items(), devices, files, strict=True):
        (path := tmp_path / "in" / f"{file}.cfg").parent.mkdir(parents=True, exist_ok=True)
        comtrade.write(relay.record(event(), feeder, device), path)
    facts = merge(tmp_path / "in")
    assert (feeders(facts), selected(facts)) == (names, [names[1]])


def zipped(members, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def test_a_zip_of_zips_whose_names_lead_nowhere(tmp_path, merge):
    data = {path.name: path.read_bytes() for path in bays(tmp_path / "in").iterdir()}
    places = {"L1": "../../{}", "L2": f"{tmp_path}/out/{{}}", "L3": "bay\\{}"}
    members = {
        place.format(n + end): data[n + end] for n, place in places.items() for end in (".cfg", ".dat")
    }
    inner = zipped({"R.CFG": data["L4.cfg"], "r.dat": data["L4.dat"], "r.hdr": b""})
    (tmp_path / "a.ZIP").write_bytes(zipped(members | {"x/L4.zip": inner, "__MACOSX/._L1.cfg": b"\0"}))
    before = set(tmp_path.rglob("*"))
    facts = merge(tmp_path / "a.ZIP")
    assert (sorted(feeders(facts)), facts["left_out"]) == (list(RELAYS), [])
    assert {path.name for path in set(tmp_path.rglob("*")) - before} == {"all.cfg", "all.dat", "all.toml"}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.zip", b"PK", "cannot be unpacked"),
        ("a.zip", zipped({"a.dat": bytes(2 << 20)}), "unpacks to more than 1 MB"),
        ("a.zip", zipped({"a.cfg": b""}), "lacks its .dat"),
        ("a.zip", zipped({"a.txt": b""}), "holds no .cfg"),
        ("a.zip", zipped({"b.zip": zipped({"c.zip": zipped({"d.zip": b""})})}), "within 3 other zips"),
        ("a.zip", zipped({"a.cff": b""}, zipfile.ZIP_BZIP2), "unusual method"),
        ("a.cfg", b"<html>\n<body>", "not a COMTRADE header"),
    ],
    ids=["damaged", "too large", "no data", "no record", "too deep", "method", "no header"],
)
def test_a_bad_input_is_named_and_the_rest_is_merged(tmp_path, merge, monkeypatch, name, content, cause):
    monkeypatch.setattr(gather, "MOST_UNPACKED_BYTES", 1 << 20)
    (tmp_path / name).write_bytes(content)
    facts = merge(bays(tmp_path / "in"), tmp_path / name, status=1)
    assert (feeders(facts), name in facts["said"], cause in facts["said"]) == (list(RELAYS), True, True)


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"residual": "", "from_s": 0.55}, "no voltage to be lined up on"),
        ({"to_s": 0.11}, "4 unbroken cycles"),
    ],
)
def test_a_record_that_cannot_be_lined_up(tmp_path, merge, changed, cause):
    assert cause in merge(bays(tmp_path / "in", L2=changed), status=1)["said"]


def test_nothing_counts_twice(tmp_path, merge):
    folder = bays(tmp_path / "in")
    comtrade.write(RELAYS["L2"].record(event(), "L2"), folder / "again.cfg")
    comtrade.write(replace(RELAYS["L1"], from_s=0.2).record(event(), "L1"), folder / "later.cfg")
    merge(folder)
    facts = merge(tmp_path, folder / "L1.dat")
    assert (feeders(facts), causes(facts)) == (
        list(RELAYS),
        dict.fromkeys(["again.cfg", "later.cfg", "all.cfg"], "copy"),
    )


def test_neither_a_bays_record_nor_edited_settings_are_overwritten(tmp_path, merge):
    folder = bays(tmp_path / "in")
    assert "--force" in linesel("merge", folder, "-o", folder / "L1.cfg").stderr
    assert comtrade.read(folder / "L1.cfg").device == "L1"
    merge(folder)
    (tmp_path / "all.toml").write_text((tmp_path / "all.toml").read_text().replace("= 0.5", "= 0.3"))
    assert "--force" in merge(folder, status=1)["said"]
    assert bus_settings(tmp_path)["trip_delay_s"] == 0.3
    merge(folder, "--force")
    assert bus_settings(tmp_path)["trip_delay_s"] == 0.5


def test_the_table_and_the_report(tmp_path):
    result = linesel("merge", bays(tmp_path / "in"), "-o", tmp_path / "all.cfg")
    assert re.search(r"L2.cfg +1000 +-3.7(49|50)", result.stdout)
    assert "not called a bus fault" in result.stderr
    assert linesel("report", tmp_path / "all.cfg", "-o", tmp_path / "all.html").exit_code == 0


FAMILIES = ("arc", "double", "high", "isolated", "low", "restrike")


@pytest.mark.parametrize("name", [f"{family}-0{number}" for family in FAMILIES for number in (0, 1)])
def test_bay_records_we_did_not_make(merge, name):
    folder = shared("records/bays")
    facts = merge(folder / name)
    assert facts["left_out"] == []
    assert selected(facts) == json.loads((folder / "faulty.json").read_text())[name]
