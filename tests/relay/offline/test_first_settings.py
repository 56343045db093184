import json

import pytest

from settings.load import parse_settings
from tests.relay.records import HOSTILE, linesel, write_record
from tests.support import shared

ENTRY = '<FCDA ldInst="MU" lnClass="{}" lnInst="{}" doName="{}" daName="{}" fc="MX"/>'
VALUES = "".join(
    ENTRY.format(ln_class, n, name, attribute)
    for ln_class, name in (("TCTR", "Amp"), ("TVTR", "Vol"))
    for n in range(1, 5)
    for attribute in ("instMag.i", "q")
)
SCD = f"""<SCL xmlns="http://www.iec.ch/61850/2003/SCL">
<Substation name="S"><VoltageLevel name="V"><Voltage multiplier="k" unit="V">20</Voltage></VoltageLevel></Substation>
<Communication><SubNetwork name="P"><ConnectedAP iedName="BAY" apName="P">
<GSE ldInst="MU" cbName="gcb"><Address><P type="APPID">3001</P></Address></GSE>
<SMV ldInst="MU" cbName="msv"><Address><P type="APPID">4001</P></Address></SMV>
</ConnectedAP></SubNetwork></Communication>
<IED name="BAY"><AccessPoint name="P"><Server><LDevice inst="MU"><LN0 lnClass="LLN0" inst="">
<DataSet name="Meas">{VALUES}</DataSet>
<DataSet name="Pos">{ENTRY.format("XSWI", 1, "Pos", "stVal")}{ENTRY.format("XCBR", 1, "Pos", "stVal")}</DataSet>
<GSEControl name="gcb" datSet="Pos" confRev="7"/>
<SampledValueControl name="msv" datSet="Meas" confRev="3" smvID="BAYMU01" smpRate="80" nofASDU="1"/>
</LN0></LDevice></Server></AccessPoint></IED></SCL>"""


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


def test_from_an_scd(tmp_path):
    (tmp_path / "a.scd").write_text(SCD)
    settings = parse_settings(linesel("init", tmp_path / "a.scd").stdout)
    (stream,), (goose,) = settings.process_bus.sv, settings.process_bus.goose
    assert (settings.bus[0].rated_kv, settings.process_bus.rate_hz, settings.armed) == (20, 4000, False)
    assert (stream.sv_id, stream.appid, stream.conf_rev, stream.currents) == (
        "BAYMU01",
        0x4001,
        3,
        {"BAY 3I0": 4},
    )
    assert stream.voltages == {"Ua": 5, "Ub": 6, "Uc": 7, "3U0": 8}
    assert (goose.gocb_ref, goose.conf_rev, goose.positions) == ("BAYMU/LLN0$GO$gcb", 7, {"BAY CB": 2})
    assert settings.process_bus.trip_goose.appid == 0x3002


def test_from_a_vendors_scd():
    bus = parse_settings(linesel("init", shared("scl/siemens-6mu85/SV_and_GOOSE.scd")).stdout).process_bus
    assert (bus.sv[0].appid, bus.sv[0].values, bus.sv[0].voltages["3U0"], bus.goose[0].appid) == (
        0x6000,
        12,
        12,
        0x8FF7,
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SCD[:200], "not well-formed"),
        ("<a/>", "not SCL"),
        (SCD.replace("TVTR", "X"), "three voltages"),
        (SCD.replace('"80"', '"x"'), "number"),
    ],
)
def test_a_bad_scd(tmp_path, text, cause):
    (tmp_path / "a.scd").write_text(text)
    result = linesel("init", tmp_path / "a.scd")
    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr
