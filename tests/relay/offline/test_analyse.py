import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from protocols import comtrade
from relay.offline.analysis.run import Analyser
from relay.offline.merge.naming import Origin, bay_names
from relay.offline.replay import replay
from relay.offline.report import page
from settings.bays import BayFile, load_bays
from settings.load import SettingsError
from tests.relay.offline.stations import (
    DAY_S,
    RELAYS,
    REVERSED,
    analyse,
    event,
    named,
    with_phase_currents,
    without_ratios,
    write,
)
from tests.relay.records import linesel, write_record
from tests.support import shared

HEALTHY = ("L1", "L3", "L4")


@pytest.fixture(autouse=True)
def small_reports(monkeypatch):
    monkeypatch.setattr(page, "get_plotlyjs", str)


def report(result):
    return Path(result["report"]).read_text()


def u0_percent(result):
    return float(re.search(r"with U0 at ([\d.]+) %", report(result))[1])


@pytest.mark.parametrize("earthing", ["resonant", "isolated", "resistor"])
def test_all_currents_reversed(tmp_path, earthing):
    (result,) = analyse(tmp_path, write(tmp_path / "in", event(earthing), **dict.fromkeys(RELAYS, REVERSED)))
    assert (named(result), result["turned"], result["earthing"]) == (["L2"], list(RELAYS), earthing)
    assert "the polarity is reversed" in report(result)


def test_a_small_reversed_feeder_is_turned_and_not_blamed(tmp_path):
    (result,) = analyse(tmp_path, write(tmp_path / "in", only=HEALTHY, L4=REVERSED))
    assert (result["verdict"], result["turned"]) == ("unlocated", ["L4"])
    assert "without a record" in result["advice"]["cause"]


def test_a_reversed_feeder_is_known_by_its_first_cycle_if_its_current_then_changes(tmp_path):
    def edit(name, record):
        later = (name == "L4") * (record.times_s > 0.16) * np.sin(100 * np.pi * record.times_s)
        return replace(
            record, analog=record.analog + np.outer(later, np.eye(record.analog.shape[1])[-1]) / 10
        )

    (result,) = analyse(tmp_path, write(tmp_path / "in", only=HEALTHY, edit=edit, L4=REVERSED))
    assert result["turned"] == ["L4"]


@pytest.mark.parametrize(
    ("earthing", "lengths_km", "ohm"),
    [
        ("isolated", (20, 5, 6, 4), 300),
        ("resonant", (10.5, 5, 6, 4), 3000),
        ("resistor", (10.5, 5, 6, 4), 300),
    ],
    ids=["too large", "U0 builds up as with a coil", "the phases show a resistor"],
)
def test_a_large_reversed_feeder_is_doubted_also_in_a_merge(tmp_path, earthing, lengths_km, ohm):
    folder = write(
        tmp_path / "in", event(earthing, "L2", lengths_km, resistance_ohm=ohm), HEALTHY, L1=REVERSED
    )
    (result,) = analyse(tmp_path, folder)
    assert (result["verdict"], result["advice"]["candidate"]) == ("unlocated", "L1")
    linesel("merge", folder, "-o", tmp_path / "all.cfg")
    assert replay(tmp_path / "all.cfg")["verdict"] == "unlocated"


def test_a_reversed_faulty_bay_is_a_candidate_until_something_proves_its_sign(tmp_path):
    folder = write(tmp_path / "in", L2=REVERSED)
    (alone,) = analyse(tmp_path, folder)
    assert (alone["verdict"], alone["advice"]["candidate"]) == ("unlocated", "L2")
    (tmp_path / "bays.toml").write_text('[[bay]]\nname = "Mill"\nrecorded_as = "l2"\npolarity = "reversed"')
    assert named(analyse(tmp_path, folder, "--bays", tmp_path / "bays.toml")[0]) == ["Mill"]
    write(folder / "before", event(feeder="L3"), later_s=-DAY_S, L2=REVERSED)
    assert [named(result) for result in analyse(tmp_path, folder)] == [["L3"], ["L2"]]


def test_phase_currents_prove_a_sign_and_a_second_residual_is_no_feeder(tmp_path):
    def edit(name, record):
        if name != "L2":
            return record
        true_a = -record.analog[:, -1] * RELAYS[name].ct_ratio
        record = with_phase_currents(record, true_a)
        measured = replace(record.analog_channels[1], name="MPI1p1:IN")
        channels = (
            record.analog_channels[0],
            measured,
            *record.analog_channels[2:],
            comtrade.AnalogChannel("3I0", "A"),
        )
        return replace(record, analog_channels=channels, analog=np.column_stack([record.analog, true_a]))

    folder = write(tmp_path / "in", edit=edit, L2=REVERSED)
    (result,) = analyse(tmp_path, folder)
    assert (named(result), result["turned"]) == (["L2"], ["L2"])
    assert linesel("init", folder / "L2.cfg").stdout.count("[[bus.feeder]]") == 1


def test_secondary_values_are_asked_about_and_then_used(tmp_path):
    folder = write(tmp_path / "in", only=("L2", "L4"), edit=lambda _, record: without_ratios(record))
    bays = tmp_path / "bays.toml"
    (result,) = analyse(tmp_path, folder, "--bays", bays, status=1)
    assert (result["verdict"], len(result["needs"])) == ("blocked", 4)
    text = bays.read_text().replace('rated_kv = "UNDECIDED"', "rated_kv = 10")
    text = text.replace('current_ratio = "UNDECIDED"', 'current_ratio = "100/1"')
    bays.write_text(text.replace('ratio = "UNDECIDED"', "ratio = 173.2"))
    (result,) = analyse(tmp_path, folder, "--bays", bays)
    assert (named(result), u0_percent(result)) == (["L2"], pytest.approx(89, abs=4))


def test_one_secondary_bay_needs_only_its_ct_ratio(tmp_path):
    folder = write(
        tmp_path / "in", edit=lambda name, record: without_ratios(record) if name == "L2" else record
    )
    (result,) = analyse(tmp_path, folder, status=1)
    assert (result["verdict"], result["needs"]) == (
        "unlocated",
        [{"bay": "L2", "key": "residual_current_ratio"}],
    )
    assert "Left out" in report(result)


@pytest.mark.parametrize("before_s", [0.025, 0.006])
def test_a_short_time_before_the_fault(tmp_path, before_s):
    short = {name: {"from_s": 0.305 - before_s - n / 999} for n, name in enumerate(RELAYS)}
    (result,) = analyse(tmp_path, write(tmp_path / "in", event(resistance_ohm=3000), **short))
    assert named(result) == ["L2"]
    assert "continued backwards" in report(result)


@pytest.mark.parametrize(("ohm", "verdict"), [(30_000, "unlocated"), (200_000, "blocked")])
def test_no_fault_is_not_said_of_a_moved_u0_while_a_bay_may_be_missing(tmp_path, ohm, verdict):
    (result,) = analyse(tmp_path, write(tmp_path / "in", event(resistance_ohm=ohm), ("L1",)))
    assert result["verdict"] == verdict


def test_no_fault_is_said_of_a_quiet_record(tmp_path):
    assert analyse(tmp_path, write(tmp_path / "in", event(at_s=5), ("L1",)))[0]["verdict"] == "no_fault"
    (tmp_path / "in/L2.cfg").write_text("damaged")
    assert analyse(tmp_path, tmp_path / "in", status=1)[0]["verdict"] == "blocked"


@pytest.mark.parametrize("bay", ["L2", "L4"])
def test_a_bay_with_currents_alone_is_weaker_evidence(tmp_path, bay):
    (result,) = analyse(tmp_path, write(tmp_path / "in", **{bay: {"residual": ""}}))
    assert (named(result), result["weak"], result["left_out"]) == (["L2"], [bay], [])


def test_u0_in_per_cent(tmp_path):
    def edit(_, record):
        percent = comtrade.AnalogChannel("Uo", "%")
        return replace(record, analog_channels=(percent, record.analog_channels[1]))  # 100 V is 100 %

    (tmp_path / "bays.toml").write_text("rated_kv = 10")
    (result,) = analyse(
        tmp_path, write(tmp_path / "in", only=("L2", "L4"), edit=edit), "--bays", tmp_path / "bays.toml"
    )
    assert (named(result), u0_percent(result)) == (["L2"], pytest.approx(89, abs=4))


def test_a_heap_with_wrong_clocks_a_burst_and_bad_files(tmp_path):
    folder = tmp_path / "in"
    for number, (feeder, later_s) in enumerate([("L2", 0), ("L3", 20), ("L2", 9 * DAY_S)]):
        wrong = {"L4": {"clock_s": -8e8}, "L3": {"clock_s": 3600 * (number == 2)}}
        write(
            folder,
            event(feeder=feeder, resistance_ohm=300 + 900 * (number == 1)),
            later_s=later_s,
            stem=f"{{}}/FR0000{number}",
            **wrong,
        )
    (folder / "L1/FR00000.dat").write_bytes(b"")
    (folder / "notes.cfg").write_text("not a record")
    *results, error = analyse(tmp_path, folder, status=1)
    assert [(r["time"][:10], named(r), len(r["records"])) for r in results] == [
        ("2026-03-04", ["L2"], 3),
        ("2026-03-04", ["L3"], 4),
        ("2026-03-13", ["L2"], 4),
    ]
    assert [item["cause"] for item in results[0]["left_out"]] == ["unreadable"]
    assert (Path(error["record"]).name, "header ends before" in error["error"]) == ("notes.cfg", True)


def test_only_what_has_changed_is_analysed_again(tmp_path):
    folder, analyser = write(tmp_path / "in" / "a", only=("L1", "L2")).parent, Analyser(tmp_path / "out")
    write(folder / "b", only=("L1", "L3"), later_s=DAY_S)
    first, second = analyser.run([folder], BayFile()).outcomes
    write(folder / "b", only=("L2",), later_s=DAY_S)
    kept, revised = analyser.run([folder], BayFile()).outcomes
    assert (kept is first, named(second.result), named(revised.result)) == (True, [], ["L2"])


def test_a_bus_fault_is_named_only_with_every_listed_feeder(tmp_path):
    bays = tmp_path / "bays.toml"
    folder = write(tmp_path / "in", event(feeder=None, bus="I"))
    listed = "all_feeders_listed = true\n" + "".join(f'[[bay]]\nname = "{name}"\n' for name in RELAYS)
    bays.write_text(listed)
    assert named(analyse(tmp_path, folder, "--bays", bays)[0]) == [None]
    bays.write_text(listed + '[[bay]]\nname = "L5"')
    (result,) = analyse(tmp_path, folder, "--bays", bays)
    assert (result["verdict"], result["missing"]) == ("unlocated", ["L5"])


def test_a_bay_of_earlier_events_is_missed(tmp_path):
    folder = write(
        write(tmp_path / "in", only=("L1", "L2")), only=("L1", "L3"), later_s=DAY_S, stem="later/{}"
    )
    result = analyse(tmp_path, folder)[1]
    assert (result["missing"], "L2" in result["advice"]["cause"]) == (["L2"], True)


def test_bays_that_never_record_together_keep_their_own_dates(tmp_path):
    folder = write(tmp_path / "in", only=("L1", "L2"), later_s=30 * DAY_S)
    write(folder, event(feeder="L3", resistance_ohm=3000), ("L3",))
    assert [result["time"][:7] for result in analyse(tmp_path, folder)] == ["2026-03", "2026-04"]


def test_a_replay_of_secondary_values_is_not_called_no_fault(tmp_path):
    path = write(tmp_path, only=("L4",)) / "L4.cfg"
    path.write_text(re.sub(r",[\d.]+,1,S", "", path.read_text()))
    bus = '[[bus]]\nname = "I"\nrated_kv = 35\nearthing = "resonant"\nresidual_voltage = "Uo"'
    path.with_suffix(".toml").write_text(f"frequency_hz = 50\n{bus}")
    assert replay(path)["verdict"] == "blocked"


def test_an_edited_draft_is_kept(tmp_path):
    folder, draft = write(tmp_path / "in", only=("L1", "L2")), tmp_path / "out/bays.toml"
    analyse(tmp_path, folder)
    assert [bay.name for bay in load_bays(draft).bay] == ["L1", "L2"]
    draft.write_text(draft.read_text().replace('name = "L2"', 'name = "Mill"'))
    analyse(tmp_path, folder)
    assert load_bays(draft).bay[1].name == "Mill"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[[bay]]\nname = "a"\n[[bay]]\nname = "A"', "2 bays are named"),
        ('[[bay]]\nname = "a"\nresidual_current_ratio = "60/0"', "residual_current_ratio"),
        ('[[bay]]\nname = "a"\npolarty = "auto"', "Did you mean polarity"),
        ('[[section]]\nname = "II"', "No bay is on section"),
        ("version = 2", "version"),
    ],
)
def test_a_bad_bay_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "bays.toml").write_text(text)
    with pytest.raises(SettingsError, match=cause):
        load_bays(tmp_path / "bays.toml")


@pytest.mark.parametrize(
    ("labels", "devices", "names"),
    [
        (["x/L3/FR000012.CFG", "x/L4.cfg"], ["1", "L4"], ["L3", "L4"]),
        (["x/J1_20260304_102030.cfg", "x/J2_20260304_102031.cfg"], ["REF615"] * 2, ["J1", "J2"]),
        (["x/rec1.cfg", "x/rec2.cfg"], ["611", "612"], ["611", "612"]),
        (["x/rec1.cfg", "x/rec2.cfg"], ["R", "R"], ["rec1", "rec2"]),
    ],
)
def test_bays_are_named_for_what_tells_them_apart(labels, devices, names):
    origins = [Origin(label, "Nord", device) for label, device in zip(labels, devices, strict=True)]
    assert list(bay_names([origins]).values()) == names


def test_the_report_of_a_merge_says_what_the_merge_knew(tmp_path):
    folder = write(tmp_path / "in", L4={"from_s": 0.4}, L3=REVERSED)
    linesel("merge", folder, "-o", tmp_path / "all.cfg")
    linesel("report", tmp_path / "all.cfg", "-o", tmp_path / "all.html")
    text = (tmp_path / "all.html").read_text()
    for said in (
        "merged into one",
        "The neutral is resonant",
        "Left out",
        "L3: the polarity",
        "12:00:01.5",
        "before the trip delay",
    ):
        assert said in text
    assert not any(word in text for word in ("returned", "is permanent", "Permanent"))


_HIDING = """
import json, os, sys, click
click.progressbar(length=1)  # click takes termios only where there is one
for name in "fcntl termios resource pwd grp structlog prometheus_client pyiec61850 pyiec61850_ng".split():
    sys.modules[name] = None
del os.sched_getaffinity
from relay.cli.main import main
import relay.cli.workbench
for words in json.loads(sys.argv[1]):
    try:
        main(words, standalone_mode=False)
    except SystemExit as stop:
        assert not stop.code, words
assert not [name for name in sys.modules if name in ("protocols.link", "protocols.ring", "protocols.mms.server")]
"""


def test_the_offline_commands_need_nothing_of_the_service(tmp_path):
    write(tmp_path / "in", only=("L1", "L2"))
    write_record(tmp_path)
    commands = [
        "analyse in",
        "merge in -o reports/m.cfg",
        "inspect fault.cfg",
        "init fault.cfg",
        "check fault.toml",
        "replay reports/m.cfg reports/m.cfg",
        "report reports/m.cfg -o m.html",
        "station .",
    ]
    words = json.dumps([command.split() for command in commands])
    root = str(Path(page.__file__).parents[3])
    done = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path.insert(0, {root!r})\n{_HIDING}", words],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Earth fault on L2" in (tmp_path / "m.html").read_text()


@pytest.mark.parametrize(
    ("name", "feeders", "ratios"),
    [
        ("siemens-sign", [["L4"]], ""),
        ("siemens-no-fault", [["L3"]], ""),
        ("siemens-with-phase-cts", [["L1"]], ""),
        ("siemens-missing-bay", [[]], ""),
        ("short-pretrigger", [["L2"]], ""),
        ("faulty-bay-no-voltage", [["L1"]], ""),
        ("bay-counted-twice", [["L2"]], ""),
        ("uo-percent", [["L1"]], ""),
        ("several-events", [["L2"], ["L2"], ["L6"]], ""),
        ("one-bay-secondary", [["L1"]], '[[bay]]\nname = "L1"\nresidual_current_ratio = "20:1"'),
        (
            "secondary-values",
            [["L3"]],
            "rated_kv = 20\n"
            + "".join(
                f'[[bay]]\nname = "{name}"\nresidual_current_ratio = 25\nresidual_voltage_ratio = 346.4\n'
                for name in ("L2", "L3")
            ),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "=" not in value else "",
)
def test_exports_we_did_not_make(tmp_path, name, feeders, ratios):
    (tmp_path / "bays.toml").write_text(ratios)
    results = analyse(tmp_path, shared(f"cases/bays/{name}.zip"), "--bays", tmp_path / "bays.toml")
    assert [named(result) for result in results] == feeders
    assert {result["verdict"] for result in results} <= {"located", "unlocated"}
