import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols import comtrade
from protocols.comtrade import AnalogChannel
from relay.offline.first_settings import names
from relay.offline.first_settings.from_record import settings_text
from relay.offline.replay import load, replay
from settings.base import UNDECIDED
from settings.load import SettingsError, parse_settings
from tests.relay.records import linesel
from tests.support import shared

TIMES_S = np.arange(1000) / 2000
FAULT = TIMES_S > 0.2
NOISE = np.random.default_rng(1).normal(size=(8, 1000))


def wave(rms, degrees=0, hz=50):
    return rms * np.sqrt(2) * np.cos(2 * np.pi * hz * TIMES_S + np.radians(degrees))


def three(rms, common=0, hz=50):
    return [wave(rms, degrees, hz) + common for degrees in (0, -120, 120)]


U0 = wave(4000, 180) * FAULT
UA, UB, UC = PHASES = three(5900, U0)
I0 = wave(10, 70) * FAULT
LOAD = [three(40)[0] + I0, *three(40)[1:]]
VOLTS = {"Ua": UA, "Ub": UB, "Uc": UC}


def record(volts, amperes=None, digital=None, **header):
    """Each of the three maps names to samples."""
    amperes, digital = amperes or {}, digital or {}
    channels = [AnalogChannel(name, "V") for name in volts] + [AnalogChannel(name, "A") for name in amperes]
    analog = np.column_stack([*volts.values(), *amperes.values()])
    states = np.int8([np.broadcast_to(state, 1000) for state in digital.values()]).reshape(-1, 1000).T
    return replace(
        comtrade.Record(tuple(channels), tuple(digital), TIMES_S, analog, states, 2000, 50), **header
    )


def buses(*arguments, **header):
    return tomllib.loads(settings_text(record(*arguments, **header), "r.cfg"))["bus"]


def named(text, waves):
    return dict(zip(text.split(","), waves, strict=True))


@pytest.mark.parametrize(
    ("role", "unit", "channels"),
    [
        (
            "A",
            "V",
            "VA,VAY,Van,V A-G,U L1-N,UL1E,LINE ULA,F5-VA,母线A相电压,Ua_1СШ,Напряжение фазы А,Tensão fase A",
        ),
        ("B", "V", "U L2-N,UВ 1СШ,Ｕｂ,Phase B to ground,TVTR.Vol.phsB,V2"),
        ("C", "A", "IC,ICW,Ic1,L1 Ic,Feed in IL3,I L3,Strom Leiter 3,Ток ф.С"),
        (
            "N",
            "V",
            "3U0,3Uo,3V0,3*U0,Uo,Uen,VN,Vres,U_0,Uнк,开口三角电压,Verlagerungsspannung,Tension résiduelle",
        ),
        ("N", "A", "3Io_ВЛ1,TA1零序,L1 IN,iEE,INs,IG,Isef,Io1,Remote Farm 3I0,Erdstrom,Corriente de neutro"),
        ("line", "V", "Uab,U21,V BC,UL1-L2,U L23"),
        ("other", "V", "Vag Mag,VA rms,V_0 Angle,Ua对侧,Sync Va,VDC1"),
        (None, "V", "IN101,IN,HCSA,Bus_U"),
        (None, "A", "INCOMER,IN101,Feeder 1,Un,Ironworks"),
    ],
)
def test_roles_by_name(role, unit, channels):
    assert {name: names.role(AnalogChannel(name, unit)) for name in channels.split(",")} == dict.fromkeys(
        channels.split(","), role
    )


@pytest.mark.parametrize(
    ("name", "field", "role"),
    [("ch1", "L2", "B"), ("ch1", "t", "C"), ("ch1", "AN", "A"), ("ch1", "CA", "line"), ("Ub", "1", "B")],
)
def test_roles_by_the_phase_field(name, field, role):
    assert names.role(AnalogChannel(name, "V", field)) == role


@pytest.mark.parametrize(
    ("text", "order"), [("NODEA,NODEB,NODEC", (0, 1, 2)), ("Vb,Vr,Vy", (2, 0, 1)), ("UT,US,UR", (2, 1, 0))]
)
def test_phases_by_a_letter_that_the_waveforms_confirm(text, order):
    volts = named(text, [PHASES[at] for at in order])
    assert buses(volts)[0]["phase_voltages"] == [text.split(",")[order.index(at)] for at in range(3)]


def test_phases_and_residual_by_their_waveforms_alone():
    (bus,) = buses(named("dc,x,y,z,w", [110 + NOISE[0], UA, UC, UB, -U0]))
    assert (bus["phase_voltages"], bus["rated_kv"]) == (["x", "z", "y"], 10)
    assert bus["residual_voltage"] == {"channel": "w", "scale": 3, "reversed": True}


def test_a_reversed_phase():
    assert buses(VOLTS | {"Ub": -UB})[0]["phase_voltages"] == [
        "Ua",
        {"channel": "Ub", "reversed": True},
        "Uc",
    ]


@pytest.mark.parametrize(
    "other",
    [{"IN101": 125.0 * FAULT}, {"Usyn": wave(5900, 180)}, {"3U0": NOISE[0]}, {"3U0": wave(9000, 90) * FAULT}],
    ids=["contact", "steady", "dead", "another"],
)
def test_what_does_not_follow_the_sum_is_no_residual_voltage(other):
    assert "residual_voltage" not in buses(VOLTS | other)[0]


@pytest.mark.parametrize(("name", "taken"), [("3U0", "3U0"), ("Un", None)])
def test_without_a_fault_only_the_name_3u0_gives_the_scale(name, taken):
    assert buses(named("Ua,Ub,Uc", three(5900)) | {name: NOISE[0]})[0].get("residual_voltage") == taken


@pytest.mark.parametrize(
    "waves",
    [
        [phase * (TIMES_S < 0.08) for phase in three(11_900)],
        [phase * np.where(TIMES_S < 0.08, 1, 0.5) for phase in three(11_900)],
        [np.where(TIMES_S < 0.42, np.nan, phase) for phase in three(11_900)],
        three(11_900, -wave(11_900)),
    ],
    ids=["dead", "dip", "lost", "earth fault throughout"],
)
def test_the_rated_voltage_is_of_a_healthy_stretch(waves):
    assert buses(named("Ua,Ub,Uc", waves))[0]["rated_kv"] == 20


@pytest.mark.parametrize(("vt_primary_v", "rated_kv"), [(None, 10), (11_000, 11), (6351, 11), (35_000, 10)])
def test_the_vts_rating_counts_if_the_waveforms_agree(vt_primary_v, rated_kv):
    channels = tuple(AnalogChannel(name, "V", rated_primary=vt_primary_v) for name in VOLTS)
    assert buses(named("Ua,Ub,Uc", three(6200)), analog_channels=channels)[0]["rated_kv"] == rated_kv


@pytest.mark.parametrize(
    ("volts", "amperes", "key"),
    [
        (named("Ua,Ub,Uc", three(57.7)), {}, "rated_kv"),
        (named("Ua,Ub,Uc", three(127e3)), {}, "rated_kv"),
        (named("Ua,Ub,Uc", NOISE[:3]), {}, "rated_kv"),
        ({"3U0": 3 * U0}, {}, "rated_kv"),
        (named("U1,U2,U3", [UA] * 3), {}, "phase_voltages"),
        (VOLTS, named("Feeder 1,Feeder 2,Feeder 3", [I0, I0, -2 * I0]), "residual_current"),
    ],
    ids=["secondary", "high voltage", "dead", "no phases", "not phases", "unnamed feeders"],
)
def test_what_cannot_be_established_is_refused_by_check(volts, amperes, key):
    with pytest.raises(SettingsError, match=key):
        parse_settings(settings_text(record(volts, amperes), "r.cfg"))


def test_bays_with_phase_cts_a_residual_ct_or_both():
    amperes = named("Mill Ia,Mill Ib,Mill Ic", LOAD) | {"Farm 3I0": 0.3 * I0}
    amperes |= named("K3_IL1,K3_IL2,K3_IL3,K3_IE", [*(3 * phase for phase in LOAD), -3 * I0])
    amperes |= named("Spare Ia,Spare Ib,Spare Ic", NOISE[:3]) | named(
        "Incomer Ia,Incomer Ib,Incomer Ic", three(300)
    )
    (bus,) = buses(VOLTS, amperes, {"Mill CB closed": 1, "Mill CB fail": 0, "Farm 52a": 0})
    assert bus["feeder"] == [
        {
            "name": "Mill",
            "phase_currents": ["Mill Ia", "Mill Ib", "Mill Ic"],
            "breaker_closed": "Mill CB closed",
        },
        {"name": "Farm", "residual_current": "Farm 3I0"},
        {
            "name": "K3",
            "residual_current": {"channel": "K3_IE", "reversed": True},
            "phase_currents": ["K3_IL1", "K3_IL2", "K3_IL3"],
        },
    ]
    assert bus["all_feeders_measured"] is False


def test_one_bays_several_residual_inputs_are_one_feeder():
    (feeder,) = buses(VOLTS, named("IA,IB,IC,IN,Isef,IG", [*LOAD, I0, I0, 0 * I0]))[0]["feeder"]
    assert feeder["residual_current"] == "Isef"


@pytest.mark.parametrize(("residual", "feeders"), [("CT-N 1 3I0", 1), ("CT 2 3I0", 2)])
def test_without_a_fault_the_names_tell_whose_residual_it_is(residual, feeders):
    amperes = {residual: NOISE[0] / 100} | named("CT 1 Ia,CT 1 Ib,CT 1 Ic", three(40))
    assert len(buses(VOLTS, amperes)[0]["feeder"]) == feeders


def test_two_sections_and_the_high_voltage_side():
    volts = named("110kV Ua,110kV Ub,110kV Uc", three(64e3))
    volts |= named("Bus 1 Ua,Bus 1 Ub,Bus 1 Uc", three(5900)) | named("Bus 2 Ua,Bus 2 Ub,Bus 2 Uc", PHASES)
    one, two = buses(volts, named("Bus 2 Mill 3I0,Bus 1 Farm 3I0,110kV Line 3I0,Port 3I0", [I0] * 4))
    assert (one["phase_voltages"][0], [f["name"] for f in one["feeder"]]) == ("Bus 1 Ua", ["Bus 1 Farm"])
    assert [f["residual_current"] for f in two["feeder"]] == ["Bus 2 Mill 3I0", UNDECIDED]


def test_the_frequency_where_the_header_has_none():
    text = settings_text(record(named("Ua,Ub,Uc", three(7970, hz=60)), frequency_hz=0), "r.cfg")
    assert (parse_settings(text).frequency_hz, parse_settings(text).bus[0].rated_kv) == (60, 13.8)


NAMES = st.sampled_from(
    ["Ua", "Ub", "Uc", "3U0", "Ia", "Ib", "Ic", "IN", "L1 3I0", "I1", "I2", "I3", "", "½ İn"]
)
WAVES = [*PHASES, *LOAD, U0, I0, NOISE[0], 0 * UA, UA * np.nan, UA * 1e300]


@given(
    st.lists(
        st.tuples(NAMES | st.text(max_size=5), st.sampled_from(["V", "A", ""]), st.integers(0, 11)),
        min_size=1,
        max_size=9,
    )
)
def test_any_channels_give_toml_or_a_refusal(drawn):
    channels = tuple(AnalogChannel(name, unit) for name, unit, _ in drawn)
    odd = record(VOLTS, analog_channels=channels, analog=np.column_stack([WAVES[at] for *_, at in drawn]))
    try:
        assert tomllib.loads(settings_text(odd, "r.cfg"))["bus"]
    except comtrade.ComtradeError as error:
        assert "no channel is a voltage" in str(error)


def first_bus(path):
    return tomllib.loads(linesel("init", shared(path)).stdout)["bus"][0]


def inspected(path):
    return json.loads(linesel("inspect", "--json", shared(path)).stdout)


@pytest.mark.parametrize(
    ("path", "phases", "residual", "rated_kv"),
    [
        ("cases/long-pause.cfg", "Ua,Ub,Uc", "3U0", 10),
        ("cases/two-units.cfg", "Ua,Ub,Uc", {"channel": "Uнк", "scale": 0.5774}, UNDECIDED),
        ("cases/contact-input.cfg", "VAY,VBY,VCY", None, UNDECIDED),
        ("cases/node-names.cfg", "HCSA,HCSB,HCSC", None, UNDECIDED),
        ("comtrade/wisp-intermittent/1.cfg", "UA,UB,UC", {"channel": "3U0", "scale": 1.7321}, 10),
        ("comtrade/wisp/3.cfg", "F5-VA,F6-VB,F7-VC", None, UNDECIDED),
        ("records/real/lab-model.cfg", "Ua,Ub,Uc", {"channel": "3U0", "reversed": True}, 10),
        ("records/real/generator-dip.cfg", "Ua,Ub,Uc", None, 13.8),
    ],
)
def test_vendors_records(path, phases, residual, rated_kv):
    bus = first_bus(path)
    assert (bus["phase_voltages"], bus.get("residual_voltage"), bus["rated_kv"]) == (
        phases.split(","),
        residual,
        rated_kv,
    )


def test_stamps_that_wrap():
    result = replay(shared("cases/stamps-wrap.cfg"))
    assert [selection["feeder"] for selection in result["selections"]] == ["L1", "L4"]
    assert np.isfinite(load(shared("cases/stamps-wrap.cfg")).block.analog).all()


def test_a_long_pause():
    assert load(shared("cases/long-pause.cfg")).block.analog.nbytes < 1e6
    assert replay(shared("cases/long-pause.cfg"))["selections"][0]["feeder"] == "L1"


def test_two_units_and_a_stray_status_value():
    assert inspected("cases/two-units.cfg")["analog"][0]["ratio"] == 2200
    assert "binary value is 2" in inspected("cases/digital-two.cfg")["warnings"][0]
