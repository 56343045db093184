import tomllib

import pytest
from lxml import etree

from settings.load import load_settings, parse_settings
from tests.relay.offline.scl_files import Configurator, cts, ied, node, scd, vts
from tests.relay.records import linesel
from tests.support import ROOT, shared

PLAN = """# The north station
frequency_hz = 50
armed = true

[protection]
min_trip_current_a = 2.5  # agreed with the operator

[[bus]]
name = "I"
rated_kv = 20
earthing = "isolated"
trip_delay_s = 1.5
phase_voltages = ["Ua", "Ub", { channel = "Uc", scale = 1.01 }]

[[bus.feeder]]
name = '城东 <"1">'
residual_current = { channel = "East; 3I0", reversed = true }  # wired backwards
breaker_closed = "East CB"

[[bus.feeder]]
name = "West"
phase_currents = ["Ia", "Ib", "Ic"]
mode = "alarm"
"""
RUNNING = """
[process_bus]
interfaces = ["eth7"]  # the left port
max_age_s = 0.2

[[process_bus.sv]]
sv_id = "OLD"
currents = { "East; 3I0" = 4, Ia = 1, Ib = 2, Ic = 3 }
voltages = { Ua = 5, Ub = 6, Uc = 7 }

[station.web]
port = 8081

[[process_bus.goose]]
gocb_ref = "OLD/LLN0$GO$gcb"
appid = 1
positions = { "East CB" = 1 }

[process_bus.trip_goose]
go_id = "old"
"""
STATION = scd(
    ied("E", cts(), [node("XSWI"), node("XCBR")], appid=1),
    ied("W", vts(phases="CBA") + cts(phases="ABC"), appid=2),
    ied("PQ", vts(), appid=3, smpRate=256),
)
SV, GOOSE = ("MU", "msv"), ("MU", "gcb")


def configured(folder, text=PLAN, name="EF_RELAY", station=STATION):
    (folder / "relay.toml").write_text(text, encoding="utf-8")
    tool = Configurator(station, linesel("icd", folder / "relay.toml").stdout_bytes, name)
    for n, phase in enumerate("ABC", 1):
        tool.bind(f"U{phase.lower()}", "W", "MU", f"U01{phase}", "TVTR", 4 - n, SV)
        tool.bind(f"I{phase.lower()}", "W", "MU", f"I01{phase}", "TCTR", n, None)
    tool.bind("East; 3I0", "E", "MU", "I01N", "TCTR", 4, SV)
    tool.bind("East CB", "E", "MU", "", "XCBR", 1, GOOSE)
    for kind, value in (("APPID", "0123"), ("MAC-Address", "01-0C-CD-01-01-23"), ("VLAN-ID", "01A")):
        tool.address(kind, value)
    tool.ied.find(".//{*}GSEControl").attrib.update(
        {"confRev": "10001", "appID": "north trips", "name": "gcbEF"}
    )
    tool.points[1].find("{*}GSE").set("cbName", "gcbEF")
    return tool


def assert_engineered(settings):
    bus, trip = settings.process_bus, settings.process_bus.trip_goose
    assert (settings.station.ied_name, settings.station.mms.address) == ("EF_RELAY", "192.0.2.50")
    assert (trip.appid, trip.mac, trip.vlan_id, trip.conf_rev) == (0x123, "01-0C-CD-01-01-23", 26, 10001)
    assert (trip.gocb_ref, trip.dataset, trip.go_id) == (
        "EF_RELAYPROT/LLN0$GO$gcbEF",
        "EF_RELAYPROT/LLN0$Trips",
        "north trips",
    )
    assert {sv.sv_id: (sv.appid, sv.conf_rev, sv.values, sv.currents, sv.voltages) for sv in bus.sv} == {
        "WMU01": (0x4002, 3, 6, {"Ia": 4, "Ib": 5, "Ic": 6}, {"Ua": 3, "Ub": 2, "Uc": 1}),
        "EMU01": (0x4001, 3, 4, {"East; 3I0": 4}, {}),
    }
    assert [(g.gocb_ref, g.appid, g.conf_rev, g.positions) for g in bus.goose] == [
        ("EMU/LLN0$GO$gcb", 0x3001, 7, {"East CB": 3})
    ]
    planned = parse_settings(PLAN)
    assert (settings.bus, settings.protection) == (planned.bus, planned.protection)


def test_the_icd_offers_every_channel_and_position_and_says_that_it_subscribes():
    settings = load_settings(ROOT / "deploy/station.toml")
    document = etree.fromstring(linesel("icd", ROOT / "deploy/station.toml").stdout_bytes)
    offered = [
        (
            e.get("intAddr").rpartition(";")[0],
            e.get("pServT"),
            e.get("intAddr").rpartition("/")[2],
            e.get("iedName"),
        )
        for e in document.iter("{*}ExtRef")
    ]
    assert sorted(offered) == sorted(
        [(name, "SMV", part, None) for name in settings.analog_channels for part in ("instMag.i", "q")]
        + [(name, "GOOSE", part, None) for name in settings.status_channels for part in ("stVal", "q")]
    )
    client, supervision = (
        document.find(f".//{{*}}{name}").attrib for name in ("ClientServices", "SupSubscription")
    )
    assert (client["goose"], client["sv"], supervision["maxSv"]) == ("true", "true", "128")


def test_no_input_restricts_the_class_or_type_of_its_source():
    """OpenSCD refuses a source that differs in node class from pLN, in data class from pDO or in type from pDA."""
    document = etree.fromstring(linesel("icd", ROOT / "deploy/station.toml").stdout_bytes)
    assert {key for e in document.iter("{*}ExtRef") for key in e.attrib} == {"intAddr", "desc", "pServT"}


@pytest.mark.parametrize(("ln_class", "data_object"), [("CSWI", "Pos"), ("GGIO", "Ind1")])
def test_other_sources_than_the_usual_are_taken(tmp_path, ln_class, data_object):
    switch, currents = node(ln_class, data_object=data_object), cts(data_object="Amp")
    east = ied("E", currents, [switch], attributes=("instMag.f", "q"), appid=1)
    tool = configured(tmp_path, station=scd(east, ied("W", vts(phases="CBA") + cts(phases="ABC"), appid=2)))
    for bound in tool.bind("East CB", "E", "MU", "", ln_class, 1, GOOSE):
        bound.set("doName", data_object)
    for bound in tool.bind("East; 3I0", "E", "MU", "I01N", "TCTR", 4, SV):
        bound.attrib.update({"doName": "Amp", "daName": bound.get("daName").replace(".i", ".f")})
    bus = parse_settings(linesel("init", tool.save(tmp_path / "a.scd")).stdout).process_bus
    assert bus.goose[0].positions == {"East CB": 1}
    assert [(sv.currents, sv.encoding) for sv in bus.sv if sv.sv_id == "EMU01"] == [
        ({"East; 3I0": 4}, "float32")
    ]


def test_an_icd_from_settings_without_a_process_bus_is_valid_scl(tmp_path):
    (tmp_path / "a.toml").write_text(PLAN, encoding="utf-8")
    document = etree.fromstring(linesel("icd", tmp_path / "a.toml").stdout_bytes)
    etree.XMLSchema(file=shared("scl/xsd-2007B4/SCL.xsd")).assertValid(document)


@pytest.mark.parametrize("text", [PLAN, PLAN + RUNNING])
def test_a_bound_scd_alone_gives_whole_settings_that_are_not_armed(tmp_path, text):
    settings = parse_settings(linesel("init", configured(tmp_path, text).save(tmp_path / "a.scd")).stdout)
    assert_engineered(settings)
    assert not settings.armed


@pytest.mark.parametrize("text", [PLAN, PLAN + RUNNING, (PLAN + RUNNING).replace("\n", "\r\n")], ids=range(3))
def test_an_update_changes_no_line_of_the_protection_settings(tmp_path, text):
    path, station = tmp_path / "relay.toml", configured(tmp_path, text).save(tmp_path / "a.scd")
    path.write_text(later := text.replace("# agreed", "# since agreed"), encoding="utf-8")
    path.chmod(0o640)
    assert linesel("init", station, "--update", path).exit_code == 0
    assert_engineered(settings := load_settings(path))
    assert path.read_text(encoding="utf-8").startswith(PLAN.replace("# agreed", "# since agreed"))
    assert (settings.armed, path.stat().st_mode & 0o777) == (True, 0o640)
    assert (tmp_path / "relay.toml.bak").read_bytes() == later.encode()
    if text != PLAN:
        assert (settings.process_bus.max_age_s, settings.station.web.port) == (0.2, 8081)
        assert '["eth7"]  # the left port' in path.read_text(encoding="utf-8")
    assert "already agrees" in linesel("init", station, "--update", path).stderr


def test_the_second_time_round_the_relay_and_the_scd_agree(tmp_path):
    path = tmp_path / "relay.toml"
    assert (
        "reports now differ"
        in linesel("init", configured(tmp_path).save(tmp_path / "a.scd"), "--update", path).stderr
    )
    again = configured(tmp_path, path.read_text(encoding="utf-8"))
    assert (
        linesel("init", again.save(tmp_path / "a.scd"), "--update", path).stderr
        == f"{path} already agrees with the SCD.\n"
    )


def test_subscriptions_take_the_supervision_nodes_that_the_configurator_gave_them(tmp_path):
    tool = configured(tmp_path)
    tool.ied.find(".//{*}DOI[@name='SvCBRef']//{*}Val").text = "EMU/LLN0.msv"
    settings = parse_settings(linesel("init", tool.save(tmp_path / "a.scd")).stdout)
    assert [sv.svcb_ref for sv in settings.process_bus.sv] == ["EMU/LLN0$MS$msv", "WMU/LLN0$MS$msv"]


def test_a_bound_units_own_voltages_check_its_time(tmp_path):
    station = scd(
        ied("E", cts() + vts(phases="BCA"), [node("XCBR")]), ied("W", vts(phases="CBA") + cts(), appid=2)
    )
    written = linesel("init", configured(tmp_path, station=station).save(tmp_path / "a.scd")).stdout
    assert [sv.voltage_copies for sv in parse_settings(written).process_bus.sv] == [
        {},
        {"Ua": 7, "Ub": 5, "Uc": 6},
    ]


def unbind(tool):
    for element in tool.bind("Ub", "W", "MU", "U01B", "TVTR", 2, SV):
        del element.attrib["iedName"]


def swap_trips(tool):
    entries = tool.ied.find(".//{*}DataSet[@name='Trips']")
    entries.extend(entries[:2])


def bind_twice(tool):
    value = tool.bind("Ub", "W", "MU", "U01B", "TVTR", 2, SV)[0]
    value.addnext(etree.Element(value.tag, dict(value.attrib) | {"prefix": "U01A", "lnInst": "3"}))


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (unbind, "'Ub' is used, but is in no subscription"),
        (bind_twice, "phase B voltage (Ub) is bound 2 times"),
        (swap_trips, "LLN0$Trips was altered"),
        (
            lambda tool: tool.bind("Ub", "W", "MU", "U09B", "TVTR", 2, SV),
            "WMU/U09BTVTR2.VolSv.instMag.i, which is not a value sent in msv",
        ),
        (lambda tool: tool.bind("Ub", "W", "MU", "U01B", "TVTR", 2, SV)[0].set("daName", "q"), "not a value"),
        (
            lambda tool: tool.bind("Ub", "E", "MU", "I01B", "TCTR", 2, SV)[0].set("doName", "AmpSv"),
            "which is a current",
        ),
        (lambda tool: tool.bind("Ub", "PQ", "MU", "U01B", "TVTR", 2, SV), "WMU01 has 4000, PQMU01 has 12800"),
        (lambda tool: tool.address("APPID", ""), "trip_goose.appid is UNDECIDED"),
        (lambda tool: tool.ied.find(".//{*}LDevice").set("ldName", "Other"), "renamed"),
        (lambda tool: tool.ied.attrib.update({"manufacturer": "x", "type": "y"}), "no linesel IED"),
    ],
)
def test_an_scd_with_a_mistake_leaves_the_file_alone(tmp_path, mistake, cause):
    mistake(tool := configured(tmp_path, PLAN + RUNNING))
    result = linesel("init", tool.save(tmp_path / "a.scd"), "--update", tmp_path / "relay.toml")
    assert cause in result.stderr
    assert (result.exit_code, (tmp_path / "relay.toml").read_text(encoding="utf-8")) == (1, PLAN + RUNNING)


@pytest.mark.parametrize("stripped", [False, True])
def test_feeders_in_another_order_than_the_trips_were_wired_for_are_refused(tmp_path, stripped):
    tool = configured(tmp_path)
    if stripped:
        tool.ied.remove(tool.ied.find("{*}Private"))
    station = tool.save(tmp_path / "a.scd")
    head, east, west = PLAN.split("[[bus.feeder]]")
    (tmp_path / "other.toml").write_text("[[bus.feeder]]".join([head, west, east]), encoding="utf-8")
    assert (
        "a trip would reach the wrong breaker"
        in linesel("init", station, "--update", tmp_path / "other.toml").stderr
    )
    assert linesel("init", station, "--update", tmp_path / "relay.toml").exit_code == 0
    assert ("name a settings file with --update" in linesel("init", station).stderr) == stripped


def test_a_binding_to_another_phase_is_taken_with_a_warning(tmp_path):
    tool = configured(tmp_path)
    tool.bind("Ua", "W", "MU", "U01C", "TVTR", 1, SV)
    tool.bind("Uc", "W", "MU", "U01A", "TVTR", 3, SV)
    result = linesel("init", tool.save(tmp_path / "a.scd"))
    assert parse_settings(result.stdout).process_bus.sv[0].voltages["Ua"] == 1
    assert "(Ua) is bound to WMU/U01CTVTR1, which is phase C" in result.stderr


def test_one_of_several_relays_is_chosen_by_name(tmp_path):
    first = etree.tostring(configured(tmp_path, name="OTHER").root)
    station = configured(tmp_path, station=first).save(tmp_path / "a.scd")
    assert "choose one with --ied: OTHER, EF_RELAY" in linesel("init", station).stderr
    (tmp_path / "relay.toml").write_bytes(linesel("init", station, "--ied", "EF_RELAY").stdout_bytes)
    assert_engineered(load_settings(tmp_path / "relay.toml"))
    assert "already agrees" in linesel("init", station, "--update", tmp_path / "relay.toml").stderr


def test_an_ied_without_inputs_still_gives_its_name_and_trip_goose(tmp_path):
    tool = configured(tmp_path, PLAN + RUNNING)
    etree.strip_elements(tool.ied, "{*}Private", "{*}Inputs")
    station = tool.save(tmp_path / "a.scd")
    fresh = tomllib.loads(linesel("init", station).stdout)
    trip = fresh["process_bus"]["trip_goose"]
    assert (fresh["station"]["ied_name"], trip["appid"], trip["conf_rev"]) == ("EF_RELAY", 0x123, "UNDECIDED")
    assert "process_bus.sv is kept" in linesel("init", station, "--update", tmp_path / "relay.toml").stderr
    bus = load_settings(tmp_path / "relay.toml").process_bus
    assert (bus.sv[0].sv_id, bus.trip_goose.appid) == ("OLD", 0x123)
