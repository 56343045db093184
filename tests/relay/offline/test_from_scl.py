import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relay.offline.first_settings.scl import phases
from settings.load import parse_settings
from tests.relay.offline.scl_files import cts, ied, level, node, scd, tag, values, vts
from tests.relay.records import linesel
from tests.support import shared

BAY = ied("BAY", cts() + vts(), [node("XSWI"), node("XCBR")])
U = {"Ua": 5, "Ub": 6, "Uc": 7, "3U0": 8}


@pytest.fixture
def init(tmp_path):
    def run(content, *options):
        (tmp_path / "a.scd").write_bytes(content if isinstance(content, bytes) else content.encode())
        return linesel("init", tmp_path / "a.scd", *options)

    return run


def channels(result):
    streams = tomllib.loads(result.stdout)["process_bus"].get("sv", ())
    return {
        name: place
        for sv in streams
        for key in ("currents", "voltages")
        for name, place in sv.get(key, {}).items()
    }


def undecided(result):
    return [line.split()[0] for line in result.stdout.splitlines() if '"UNDECIDED"' in line]


def test_a_bay_with_its_breaker(init):
    settings = parse_settings(init(scd(BAY)).stdout)
    (stream,), (goose,) = settings.process_bus.sv, settings.process_bus.goose
    assert (settings.bus[0].rated_kv, settings.process_bus.rate_hz, settings.armed) == (20, 4000, False)
    assert (stream.sv_id, stream.appid, stream.conf_rev, stream.values) == ("BAYMU01", 0x4001, 3, 8)
    assert (stream.currents, stream.voltages) == ({"BAY 3I0": 4}, U)
    assert (goose.gocb_ref, goose.conf_rev, goose.positions) == ("BAYMU/LLN0$GO$gcb", 7, {"BAY CB": 3})
    assert settings.process_bus.trip_goose.appid == 0x3002


@pytest.mark.parametrize(
    ("role", "texts"),
    [
        (
            "A",
            "Ia|Current phase A|Phase A to neutral voltage|UL1-N|保护A相电流Ia1|A-phase current|Ток фазы А|IL1|CT phs A",
        ),
        ("B", "Feeder L1 phase B|Vb|母线B相电压|Phase-to-ground voltage U L2|Напряжение ф.В"),
        ("C", "Phase L3|Corrente fase C|ph. 3"),
        (
            "N",
            "L1 3I0|Io|Current In|Residual|Earth current|Open delta|中性点电流|零序电压|Ток нулевой посл.|LV NCT|Uen",
        ),
        (
            "other",
            "Uab|Voltage L1-L2|UL12|Synchrocheck voltage phase A|同期电压|间隙零序电流|AB相电压|反极性零序电压|Phase A-B",
        ),
        (
            None,
            "CT 1|Sampled val. current|3-phase 1|In service|A phase and phase B|Phase to earth voltage|母线电压|Reserve",
        ),
    ],
)
def test_what_descriptions_say(role, texts):
    found = {text: (naming := phases.in_description(text)) and naming.role for text in texts.split("|")}
    assert found == dict.fromkeys(found, role)


def named(how):
    """Currents and voltages in the order N, C, A, B, so that position alone gets each one wrong."""
    return [
        how(ln_class, letter, n) for ln_class, letter in (("TCTR", "I"), ("TVTR", "U")) for n in (3, 2, 0, 1)
    ]


@pytest.mark.parametrize(
    "how",
    [
        lambda c, q, n: node(c, f"{q}01{'ABCN'[n]}"),
        lambda c, q, n: node(c, f"{q}nn{'ABCN'[n]}"),
        lambda c, q, n: node(c, (f"{q}L1", f"{q}L2", f"{q}L3", "RES")[n]),
        lambda c, q, n: node(c, "ABCN"[n]),
        lambda c, q, n: node(c, desc=("Phase A", "Phase B", "Phase C", "Neutral")[n]),
        lambda c, q, n: node(c, "L1", desc=("Phase A", "Phase B", "Phase C", "Neutral")[n]),
        lambda c, q, n: node(c, desc=f"Input {('L1', 'L2', 'L3', 'N')[n]}"),
        lambda c, q, n: node(c, desc=f"{q}{'abc0'[n]}, input {n + 1}"),
        lambda c, q, n: node(c, device=f"{c}_{('L1', 'L2', 'L3', 'RES')[n]}"),
        lambda c, q, n: node(c, data_object="Sv", content=values("Sv", dU=f"{q}{'abc0'[n]}")),
        lambda c, q, n: node(c, content=values("NamPlt", d=f"{q}{'abc0'[n]}")),
        lambda c, q, n: node(
            "GGIO",
            inst=f"{n + 1}{len(c) + ord(q)}",
            data_object="AnIn",
            content=tag(
                "DOI", name="AnIn", desc=("A相", "B相", "C相", "零序")[n] + ("电流" if q == "I" else "电压")
            ),
        ),
    ],
)
def test_phases_come_from_names_and_never_from_position(init, how):
    result = init(scd(ied("BAY", named(how))))
    assert (channels(result), undecided(result)) == ({"BAY 3I0": 1, "3U0": 5, "Uc": 6, "Ua": 7, "Ub": 8}, [])


def placed(name, ied_name, ln_class, phases_):
    return tag(
        "Bay",
        tag(
            "ConductingEquipment",
            "".join(
                tag(
                    "SubEquipment",
                    tag("LNode", iedName=ied_name, ldInst="MU", lnClass=ln_class, lnInst=n),
                    name=f"s{n}",
                    phase=phase,
                )
                for n, phase in enumerate(phases_, 1)
            ),
        ),
        name=name,
    )


def test_the_substation_section_gives_phases_bays_levels_and_breakers(init):
    ieds = [
        ied(name, [node(c)] * 4, appid=n)
        for n, (name, c) in enumerate([("HV", "TCTR"), ("M1", "TCTR"), ("VT", "TVTR")])
    ]
    medium = (
        placed("K07", "M1", "TCTR", "NABC")
        + placed("K07", "IO", "XCBR", ["all"])
        + placed("K01", "VT", "TVTR", "CBAN")
    )
    levels = (
        level(110, placed("E1", "HV", "TCTR", "ABCN"), "E")
        + level(6.3, medium, "K", nomFreq=60)
        + level(35, name="H")
    )
    result = init(scd(*ieds, ied("IO", switches=[node("XCBR")], appid=9), levels=levels))
    settings = parse_settings(result.stdout)
    assert channels(result) == {"K07 3I0": 1, "Uc": 1, "Ub": 2, "Ua": 3, "3U0": 4}
    assert (settings.bus[0].rated_kv, settings.frequency_hz, settings.process_bus.rate_hz) == (6.3, 60, 4800)
    assert settings.process_bus.goose[0].positions == {"K07 CB": 1}


def test_a_residual_that_the_substation_section_omits_is_in_its_phases_bay(init):
    bay = placed("K07", "M", "TCTR", "ABC") + placed("K07", "IO", "XCBR", ["all"])
    result = init(scd(ied("M", NAMELESS), ied("IO", switches=[node("XCBR")], appid=9), levels=level(20, bay)))
    assert [(f.name, f.breaker_closed.channel) for f in parse_settings(result.stdout).feeders] == [
        ("K07", "K07 CB")
    ]


def test_placeholders_make_no_feeder(init):
    result = init(scd(ied("VT", [node("TCTR", desc="无效")] * 4 + vts())))
    assert (channels(result), parse_settings(result.stdout).feeders) == (U, ())


def test_each_medium_voltage_level_is_a_bus_of_its_own(init):
    ieds = [
        ied(f"{c}{kv}", [node(c)] * 4, appid=kv + (c == "TVTR")) for kv in (10, 35) for c in ("TCTR", "TVTR")
    ]
    levels = [
        level(kv, "".join(placed(f"{c[1]}{kv}", f"{c}{kv}", c, "ABCN") for c in ("TCTR", "TVTR")), f"V{kv}")
        for kv in (10, 35)
    ]
    settings = parse_settings(init(scd(*ieds, levels="".join(levels))).stdout)
    assert [(bus.rated_kv, [f.name for f in bus.feeder]) for bus in settings.bus] == [
        (10, ["C10"]),
        (35, ["C35"]),
    ]


def test_a_bay_without_a_residual_gets_its_protection_cores_phase_currents(init):
    cores = [node("TCTR", desc=f"{phase}相{core}电流") for core in ("测量", "保护") for phase in "CAB"]
    result = init(scd(ied("BAY", cores + vts())))
    (feeder,) = parse_settings(result.stdout).feeders
    assert (feeder.residual_current, [channels(result)[c.channel] for c in feeder.phase_currents]) == (
        None,
        [5, 6, 4],
    )


def test_one_unit_for_several_feeders_is_given_no_breaker_by_order(init):
    residuals = [node("TCTR", "I01A", f"Feeder L{n} 3I0", f"CT{n}") for n in (1, 2)]
    result = init(scd(ied("BAY", cts() + residuals + vts(), [node("XCBR")] * 3)))
    assert [
        (f.name, channels(result)[f.residual_current.channel], f.breaker_closed)
        for f in parse_settings(result.stdout).feeders
    ] == [(f"BAY {n}", 3 + n, None) for n in (1, 2, 3)]


def test_the_three_pole_position_is_taken_rather_than_one_poles(init):
    poles = [*(node("XCBR", desc=f"CB phs {phase}") for phase in "ABC"), node("XCBR")]
    result = init(scd(ied("BAY", cts() + vts(), poles, positions=("q", "stVal"))))
    (goose,) = parse_settings(result.stdout).process_bus.goose
    assert (goose.positions, goose.qualities) == ({"BAY CB": 8}, {"BAY CB": 7})


def test_the_bus_vt_is_preferred_to_a_bays_and_another_rate_is_left_out(init):
    others = ied("VT", vts(phases="ABC"), appid=2), ied("PQ", cts() + vts(), appid=3, smpRate=256)
    settings = parse_settings(init(scd(BAY, *others)).stdout)
    assert [(sv.sv_id, list(sv.channels)) for sv in settings.process_bus.sv] == [
        ("VTMU01", ["Ua", "Ub", "Uc"]),
        ("BAYMU01", ["BAY 3I0"]),
    ]


def test_a_bays_own_voltages_check_its_time_wherever_they_stand(init):
    others = ied("TURNED", vts(phases="NCBA") + cts(), appid=2), ied("CTS", cts() + cts(2), appid=3)
    streams = parse_settings(init(scd(BAY, *others)).stdout).process_bus.sv
    assert [(sv.voltage_copies, sv.check_time) for sv in streams] == [
        ({}, True),
        ({"Ua": 4, "Ub": 3, "Uc": 2}, True),
        ({}, False),
    ]


NAMELESS = [node("TCTR")] * 4 + [node("TVTR")] * 4


def test_the_nodes_of_9_2le_need_no_names_and_a_fourth_voltage_may_be_something_else(init):
    assert channels(init(scd(ied("BAY", NAMELESS)))) == {"BAY 3I0": 4} | U
    result = init(scd(ied("BAY", [*NAMELESS[:7], node("TVTR", desc="Usyn")])))
    assert channels(result) == {"BAY 3I0": 4, "Ua": 5, "Ub": 6, "Uc": 7}


def scaled(factor, **more):
    return {"content": values("VolSv", sVC_scaleFactor=factor, **more)}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (scd(ied("B", NAMELESS[::-1])), ["phase_voltages", "residual_current"]),
        (scd(ied("B", NAMELESS[:3] + NAMELESS[4:7])), ["phase_voltages", "residual_current"]),
        (scd(ied("B", [node("TCTR", desc="Ic"), *NAMELESS[1:]])), ["phase_voltages", "residual_current"]),
        (scd(ied("B", cts(phases="AC") + vts())), ["residual_current"]),
        (
            scd(ied("B", cts() + [node("TVTR", f"U01{p}", f"Phase {q}") for p, q in ("AC", "BB", "CA")])),
            ["phase_voltages"],
        ),
        (scd(ied("B", cts() + [node("TVTR", desc=d) for d in ("Uab", "Ubc", "Uca")])), ["phase_voltages"]),
        (scd(BAY, ied("VT1", vts(), appid=2), ied("VT2", vts(), appid=3)), ["phase_voltages"]),
        (scd(ied("B", cts() + vts(1) + vts(2))), ["phase_voltages"]),
        (scd(ied("B", [node("TCTR", desc="反极性中性点电流"), *vts()])), ["residual_current"]),
        (scd(BAY, ied("BAY", [node("TCTR", device="X")] * 4, name="two", smvID="TWO")), ["residual_current"]),
        (scd(BAY, levels=""), ["rated_kv"]),
        (scd(BAY, levels=level(110)), ["rated_kv"]),
        (scd(BAY, levels=level(10) + level(35, name="W")), ["rated_kv"]),
        (scd(ied("B", cts() + vts(), smpRate=4800, smpMod="SmpPerSec")), ["frequency_hz"]),
        (scd(ied("B", cts() + vts(), attributes=("instMag.i",))), ["values"]),
        (scd(ied("B", cts() + vts(), attributes=("q", "instMag.i"))), ["values"]),
        (scd(ied("B", cts() + vts(), attributes=("instMag.i", "q", "t"))), ["values"]),
        (scd(ied("B", cts() + vts(), smvID="")), ["sv_id"]),
        (
            scd(ied("B", cts() + vts(phases="ABC", **scaled(0.01)) + vts(phases="N", **scaled(0.1)))),
            ["volts_per_count"],
        ),
        (scd(ied("B", cts() + vts(**scaled(0.01, sVC_offset=5)))), ["volts_per_count"]),
        (scd(BAY, *(ied(f"F{n}", cts(), appid=2 + n) for n in range(60))), ["residual_current"]),
    ],
    ids=range(21),
)
def test_what_the_file_does_not_establish_is_left_so_that_check_fails(init, tmp_path, text, keys):
    result = init(text)
    (tmp_path / "a.toml").write_text(result.stdout)
    checked = linesel("check", tmp_path / "a.toml")
    assert (result.exit_code, undecided(result), checked.exit_code) == (0, keys, 2)
    assert f"{keys[0]} is UNDECIDED" in checked.stderr


@pytest.mark.parametrize(
    ("control", "rate_hz"),
    [
        ({"smpRate": 4000}, 4000),
        ({"smpRate": 4000, "smpMod": "SmpPerPeriod"}, 4000),
        ({"smpRate": 256, "nofASDU": 8}, 12_800),
        ({"smpRate": 15_360, "smpMod": "SmpPerSec", "confRev": ""}, 15_360),
    ],
)
def test_sample_rates(init, control, rate_hz):
    assert parse_settings(init(scd(ied("B", cts() + vts(), **control))).stdout).process_bus.rate_hz == rate_hz


@pytest.mark.parametrize(
    ("rating", "unit", "kv"), [(5773, "", 10), ("6,35", "k", 11), (20_000, "", 20), (7.967, "k", 13.8)]
)
def test_a_vts_rating_is_to_earth_or_between_phases(init, rating, unit, kv):
    plate = values("VRtg", setMag_f=rating, units_multiplier=unit) + values("HzRtg", setMag_i=60)
    settings = parse_settings(init(scd(ied("B", cts() + vts(content=plate)), levels="")).stdout)
    assert (settings.bus[0].rated_kv, settings.frequency_hz) == (kv, 60)


def templates(kind):
    factor = tag("DAType", tag("BDA", tag("Val", "0.1"), name="scaleFactor"), id="SVC")
    sav = tag("DOType", tag("DA", name="instMag", type="AV") + tag("DA", name="sVC", type="SVC"), id="SAV")
    nodes = (
        tag("LNodeType", tag("DO", name=o, type="SAV"), id=c)
        for c, o in (("TCTR", "AmpSv"), ("TVTR", "VolSv"))
    )
    return "".join(nodes) + sav + factor + tag("DAType", tag("BDA", name=kind), id="AV")


@pytest.mark.parametrize("attributes", [(None,), ("instMag", "q")])
def test_scaling_and_encoding_come_from_the_instance_or_else_its_type(init, attributes):
    unit = ied("B", cts() + vts(**scaled(0.002, units_multiplier="k")), attributes=attributes)
    (stream,) = parse_settings(init(scd(unit, templates=templates("i"))).stdout).process_bus.sv
    assert (stream.values, stream.encoding, stream.amperes_per_count, stream.volts_per_count) == (
        8,
        "int32",
        0.1,
        2,
    )
    unit = ied("B", cts() + vts(), attributes=attributes)
    assert (
        parse_settings(init(scd(unit, templates=templates("f"))).stdout).process_bus.sv[0].encoding
        == "float32"
    )


CHINESE = scd(
    ied(
        "BAY",
        [
            node(c, desc=f"保护{p}{q}")
            for c, q in (("TCTR", "电流"), ("TVTR", "电压"))
            for p in ("零序", "A相", "B相", "C相")
        ],
    )
)


@pytest.mark.parametrize(
    ("declared", "saved"),
    [
        ("GB2312", "gbk"),
        ("UTF-8", "gbk"),
        ("GB2312", "utf-8"),
        ("utf-16", "utf-8"),
        ("UTF-8", "utf-16"),
        ("UTF-8", "utf-8-sig"),
    ],
)
def test_the_encoding_is_what_was_saved_whatever_is_declared(init, declared, saved):
    result = init(f'\r\n<?xml version="1.0" encoding="{declared}"?>{CHINESE}'.encode(saved))
    assert channels(result) == {"BAY 3I0": 1, "3U0": 5, "Ua": 6, "Ub": 7, "Uc": 8}


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(" xmlns=", " id="),
        lambda text: text.replace("<", "<scl:").replace("<scl:/", "</scl:").replace("xmlns", "xmlns:scl"),
        lambda text: text.replace(
            "<DataTypeT", tag("Private", ied("GHOST", cts())[1]) + "<!-- a --><DataTypeT"
        ),
        lambda text: text.replace('doName="VolSv" daName="', 'doName="VolSv$').replace(
            'FCDA ldInst="MU"', "FCDA"
        ),
        lambda text: text.replace(">4001<", "> 0x4001 <"),
    ],
)
def test_ways_of_writing_the_same_file(init, change):
    assert init(change(scd(BAY))).stdout == init(scd(BAY)).stdout


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (scd(BAY)[:200], "not well-formed"),
        ("", "not well-formed"),
        ("<a/>", "not SCL"),
        (scd(ied("B", cts())), "three voltages"),
        (scd(ied("B", vts(), smpRate="x")), "number of samples"),
        (
            scd(BAY).replace('IED name="BAY', 'IED name="B&#10;AY'),
            "IED name 'B\\nAY' holds a control character",
        ),
        (scd(BAY).replace("BAYMU01", "MU&#x9b;2J"), "smvID 'MU\\x9b2J' holds a control character"),
        (b'<?xml version="1.0" encoding="hex"?><SCL id="\xff"/>', "not a text encoding"),
    ],
    ids=range(8),
)
def test_a_bad_file(init, text, cause):
    result = init(text)
    assert (result.exit_code, result.stdout) == (1, "")
    assert cause in result.stderr


def test_an_entity_reads_no_file(init, tmp_path):
    (tmp_path / "other").write_text("35")
    result = init(
        f'<!DOCTYPE SCL [<!ENTITY e SYSTEM "{tmp_path}/other">]>' + scd(BAY).replace(">20<", ">&e;<")
    )
    assert undecided(result) == ["rated_kv"]


@given(data=st.data())
def test_no_attribute_crashes_it_or_breaks_out_of_its_line(tmp_path_factory, data):
    parts = scd(BAY, templates=templates("i")).split('"')
    for _ in range(3):
        odd = st.sampled_from(
            ["", "-1", "1e999", "a.b.c", "TVTR", "&quot;]&#10;armed = true", "\\", "9" * 5000]
        )
        parts[1 + 2 * data.draw(st.integers(0, len(parts) // 2 - 1))] = data.draw(odd)
    (path := tmp_path_factory.mktemp("scd") / "a.scd").write_text('"'.join(parts))
    result = linesel("init", path)
    assert "Error" in result.stderr if result.exit_code else tomllib.loads(result.stdout)["armed"] is False


@pytest.mark.parametrize(
    ("name", "places"),
    [
        (
            "cases/chinese-22-channels.scd",
            {"MU 3I0": 19, "MU1 3I0": 19, "Ua": 11, "Ub": 13, "Uc": 15, "3U0": 21},
        ),
        (
            "cases/phase-order.scd",
            {f"SMV_Publisher I{p}": 3 - n for n, p in enumerate("abc")} | {"Ua": 6, "Ub": 5, "Uc": 4},
        ),
        ("cases/rate-per-second.scd", {"LE_IED 3I0": 4} | U),
        ("scl/siemens-6mu85/SV_and_GOOSE.scd", {"SIEMENS_6MU85_001 3I0": 4, "Ua": 9, "Ub": 10, "Uc": 11}),
    ],
)
def test_other_peoples_files(name, places):
    result = linesel("init", shared(name))
    assert (channels(result), undecided(result)) == (places, ["rated_kv"])  # none names a medium voltage
    assert parse_settings(result.stdout.replace('"UNDECIDED"', "10")).process_bus.rate_hz == 4000
