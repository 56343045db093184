import json

import pytest

from protocols.comtrade import AnalogChannel
from relay.offline.first_settings import names
from settings.load import parse_settings
from tests.relay.records import HOSTILE, linesel, write_record
from tests.support import shared


def init_then_replay(record, folder):
    written = linesel("init", record)
    (folder / "first.toml").write_bytes(written.stdout_bytes)
    result = json.loads(linesel("replay", "--json", "--settings", folder / "first.toml", record).stdout)
    return parse_settings(written.stdout), [selection["feeder"] for selection in result["selections"]]


@pytest.mark.parametrize(
    ("faulty", "earthing"), [(HOSTILE, "resonant"), ("L2", "isolated"), ("L2", "resistor")]
)
def test_init_then_replay_needs_no_editing(tmp_path, faulty, earthing):
    settings, selected = init_then_replay(write_record(tmp_path, faulty, earthing, settings=False), tmp_path)
    assert (settings.bus[0].rated_kv, settings.bus[0].earthing, selected) == (10, earthing, [faulty])
    assert settings.status_channels == ("L1 CB", f"{faulty} CB", "L3 CB", "L4 CB")


def test_every_guessed_line_is_marked(tmp_path):
    lines = linesel("init", write_record(tmp_path)).stdout.splitlines()
    unmarked = {line.split()[0] for line in lines if " = " in line and "GUESS" not in line}
    assert unmarked == {"frequency_hz", "name", "trip_delay_s"}


def test_init_then_replay_on_records_we_did_not_make(tmp_path):
    folder = shared("records/ngspice")
    for name, label in json.loads((folder / "labels.json").read_text()).items():
        if name.endswith("-03"):
            selected = init_then_replay(folder / f"{name}.cfg", tmp_path)[1]
            assert selected == [fault["feeder"] for fault in label["faults"]], name


def test_a_phase_to_ground_voltage_is_no_residual():
    assert [names.role(AnalogChannel(f"v_Ug_{phase}", "V", phase)) for phase in "ABC"] == ["A", "B", "C"]


def test_a_routed_stream_is_named_as_the_cause(tmp_path):
    block = '<SampledValueControl name="Volt" smvID="V"><Protocol>R-SV</Protocol></SampledValueControl>'
    (tmp_path / "a.scd").write_text(f'<SCL xmlns="http://www.iec.ch/61850/2003/SCL">{block}</SCL>')
    assert "Volt is left out: it is sent as R-SV" in linesel("init", tmp_path / "a.scd").stderr
