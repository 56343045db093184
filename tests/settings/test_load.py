import json
import tomllib

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from settings import advice
from settings.load import SettingsError, load_settings, parse_settings
from settings.reference import reference
from tests.relay.records import linesel, write_record
from tests.support import ROOT

CLEAN = """frequency_hz = 50

[[bus]]
name = "I"
rated_kv = 10
earthing = "resonant"
phase_voltages = ["Ua", "Ub", { channel = "Uc", scale = 2, reversed = true }]

[[bus.feeder]]
name = "城东一线"
residual_current = "零序电流"
"""
SECOND = '\n[[bus.feeder]]\nname = "L2"\nresidual_current = "I2"\n'
STREAM = '\n[process_bus]\ninterfaces = ["eth0"]\n[[process_bus.sv]]\nsv_id = "MU"\nvoltages = { Ua = 5, Ub = 6, Uc = 7 }\n'


def problems(text):
    with pytest.raises(SettingsError) as caught:
        parse_settings(text)
    return caught.value.problems


def test_defaults_are_alarm_only_and_listen_nowhere():
    settings = parse_settings(CLEAN)
    assert not settings.armed
    assert (settings.station.modbus, settings.station.mms, settings.station.web) == (None, None, None)
    assert [channel.gain for channel in settings.bus[0].phase_voltages] == [1, 1, -2]
    assert parse_settings(CLEAN + "[station.mms]").station.mms.address == "127.0.0.1"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows_is_the_same_file(tmp_path, encoding):
    text = CLEAN.replace("\n", "\r\n").replace("resonant", "Resonant")
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert load_settings(tmp_path / "a.toml") == parse_settings(CLEAN)


def test_methods_may_be_named_in_any_case():
    assert parse_settings(CLEAN + '[protection]\nstarts = ["Fixed_U0"]').protection.starts == ("fixed_u0",)


def test_a_legacy_code_page_is_never_guessed_silently(tmp_path):
    (tmp_path / "a.toml").write_bytes(CLEAN.encode("gbk"))
    with pytest.warns(UserWarning, match="read as gb18030"):
        assert load_settings(tmp_path / "a.toml") == parse_settings(CLEAN)
    (tmp_path / "a.toml").write_bytes('name = "Süd 甲"'.encode("gbk"))
    with pytest.raises(SettingsError, match="save it as UTF-8"):
        load_settings(tmp_path / "a.toml")


def test_every_error_is_reported_at_once_with_key_value_and_range():
    text = (
        CLEAN.replace("= 50", "= 55").replace("rated_kv = 10", "rated_kv = 400\ntrip_delay = 1") + SECOND * 2
    )
    assert problems(text) == [
        "frequency_hz = 55: not allowed. Allowed: 50, 60.",
        'bus["I"].rated_kv = 400: not allowed. Allowed: 1 to 72.5.',
        'bus["I"].trip_delay: unknown key. Did you mean trip_delay_s?',
        'bus.feeder.name "L2" is used 2 times; each must be unique.',
        'residual_current "I2" is used 2 times; each must be unique.',
    ]


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        (CLEAN + "armed = true", "It belongs in the top level."),
        (CLEAN + "trip_coil = 3" + SECOND + "close_coil = 3", "coil 3 is used 2 times"),
        (CLEAN.replace("phase_voltages", "#"), "needs phase_voltages, residual_voltage or both"),
        (CLEAN.replace('"Ub", ', ""), "is missing"),
        (CLEAN.replace("零序电流", "Ua"), "as a voltage and as a current"),
        (
            CLEAN + '[[coupler]]\nname = "C"\nbuses = ["I", "II"]\nbreaker_closed = "C"',
            'there is no bus "II"',
        ),
        (CLEAN + "[protection]\nu0_start_percent = 10", "below u0_start_percent"),
        (CLEAN + '[station.web]\naddress = "relay.local"', "IPv4 address"),
        (CLEAN + STREAM, "'零序电流' is used, but is in no subscription"),
        (CLEAN + "trip_coil = 1" + STREAM, "no [station.remote_io]"),
        ("armed = true\n" + CLEAN + STREAM, "has no trip_coil"),
        (CLEAN.replace("= 10", "= nan"), "finite"),
        (CLEAN.replace("= 10", "= 10,5"), "line 5"),
    ],
)
def test_problems_are_named(text, sentence):
    assert sentence in " ".join(problems(text))


VALUES = st.sampled_from(
    ["1", "-1.5", '""', "[]", "[[]]", "[{}]", "{}", "true", "2024-01-01", '[1, "a"]', "{ name = [] }"]
)


@given(st.integers(0, 30), VALUES)
def test_any_value_in_any_place_is_accepted_or_explained(line, value):
    lines = (CLEAN + SECOND + STREAM + 'currents = { "零序电流" = 1, I2 = 2 }').splitlines()
    key = lines[line % len(lines)].partition("=")[0].strip("[] ").rpartition(".")[2] or "coupler"
    lines[line % len(lines)] = f"{key} = {value}"
    try:
        assert parse_settings("\n".join(lines)).bus
    except SettingsError as error:
        assert all(problem.endswith((".", "?")) for problem in error.problems)


@pytest.mark.parametrize(("damping", "ohm"), [(0, 1979), (0.1, 1212)])
def test_the_reach_follows_wangs_equation_39(monkeypatch, damping, ohm):
    monkeypatch.setattr(advice, "DAMPING", damping)
    bus = parse_settings(CLEAN.replace("= 10", "= 10.5")).bus[0]
    assert advice.resistance_at_ohm(bus, 150, 0.2) == pytest.approx(ohm, abs=1.5)  # the paper rounds


def test_check_states_the_reach_and_warns(tmp_path):
    path = tmp_path / "a.toml"
    text = CLEAN.replace("rated_kv = 10", "rated_kv = 10\ncapacitive_current_a = 100\ntrip_delay_s = 0.1")
    path.write_text(text + '[protection]\nstarts = ["fixed_u0"]', encoding="utf-8")
    result = linesel("check", path)
    assert result.exit_code == 0
    assert "detected up to about 3200 Ω" in result.stdout
    assert "trip_delay_s is below 0.3" in result.stdout


def test_check_refuses_an_unknown_selector_and_a_missing_file(tmp_path):
    (tmp_path / "a.toml").write_text(CLEAN + '[protection]\nselectors = ["projecton"]', encoding="utf-8")
    unknown, missing = linesel("check", tmp_path / "a.toml"), linesel("check", tmp_path / "b.toml")
    assert (unknown.exit_code, missing.exit_code) == (2, 2)
    assert "Did you mean 'projection'?" in unknown.stderr
    assert "No such file" in missing.stderr


def test_the_schema_accepts_the_shipped_files_and_refuses_a_wrong_one():
    validator = jsonschema.Draft202012Validator(json.loads(linesel("schema").stdout))
    for path in (ROOT / "deploy").glob("*.toml"):
        load_settings(path)
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    assert validator.is_valid(tomllib.loads(CLEAN))
    assert not validator.is_valid(tomllib.loads(CLEAN.replace("= 10", "= 400")))


def test_the_reference_is_current():
    written = (ROOT / "docs/settings-reference.md").read_text(encoding="utf-8")
    assert written == reference() + "\n", "run: linesel schema --markdown > docs/settings-reference.md"


def test_the_reference_shows_every_default_as_a_value():
    assert "Undefined" not in reference()
    assert "| `currents` | `{}` | table |" in reference()


def test_each_undecided_value_is_named_even_where_any_text_would_do():
    text = (
        CLEAN.replace("= 10", '= "UNDECIDED"')
        .replace('"零序电流"', '"UNDECIDED"')
        .replace('"Ub"', '"UNDECIDED"')
    )
    assert [problem.partition(" is UNDECIDED")[0] for problem in problems(text)] == [
        'bus["I"].rated_kv',
        'bus["I"].phase_voltages[2]',
        'bus["I"].feeder["城东一线"].residual_current',
    ]


@pytest.mark.parametrize("escape", [r"\t", r"\n", r"\u001b", r"\u0000", r"\u0085", r"\u202e"])
@pytest.mark.parametrize("name", ["城东一线", "零序电流"])
def test_a_control_character_in_a_name_is_read_as_a_space(name, escape):
    with pytest.warns(UserWarning, match="control character, and is read as 'a b'") as caught:
        settings = parse_settings(CLEAN.replace(name, f"a{escape}b"))
    assert settings == parse_settings(CLEAN.replace(name, "a b"))
    assert str(caught[0].message).isprintable()


@pytest.mark.filterwarnings("ignore:The name")
def test_mending_leaves_no_name_empty_and_no_two_alike():
    assert parse_settings(CLEAN.replace("城东一线", r"\u0001")).feeders[0].name == r"\x01"
    (problem,) = problems(CLEAN.replace("城东一线", r"L\t2") + SECOND.replace("L2", "L 2"))
    assert '"L 2" is used 2 times' in problem


@pytest.mark.filterwarnings("ignore:The name")
def test_stored_files_with_control_characters_replay_and_give_an_icd(tmp_path):
    record = write_record(tmp_path)
    stored = record.with_suffix(".toml")
    record.write_bytes(record.read_bytes().replace(b"L2", b"L\x1b2"))
    stored.write_text(stored.read_text().replace("L2", r"L\u001b2"))
    result = json.loads(linesel("replay", "--json", record).stdout)
    assert [trip["feeder"] for trip in result["trips"]] == ["L 2"]
    assert "Feeder L 2" in linesel("icd", stored).stdout


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("rated_kv =\u00a010", "It has a no-break space there. The line is 'rated_kv"),
        ("rated_kv = \u201c10\u201d", "It has a left double quotation mark there."),
        ("rated_kv \uff1d 10", "It has a fullwidth equals sign there."),
        ("```toml", "(at line 5, column 1). The line is '```toml'."),
    ],
)
def test_what_pasting_brings_into_a_file_is_named(typed, cause):
    assert cause in problems(CLEAN.replace("rated_kv = 10", typed))[0]


def test_a_choice_may_be_in_full_width_letters():
    assert parse_settings(CLEAN.replace("resonant", "ｉｓｏｌａｔｅｄ")).bus[0].earthing == "isolated"


def test_a_stray_byte_is_found_by_its_line(tmp_path):
    (tmp_path / "a.toml").write_bytes(CLEAN.encode().replace("零序".encode(), b"\xfe"))
    with pytest.raises(SettingsError, match="from line 11 on"):
        load_settings(tmp_path / "a.toml")
