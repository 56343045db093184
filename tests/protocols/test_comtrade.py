import json
import re
import struct
from datetime import datetime

import comtrade as other_reader
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols import comtrade
from tests.support import shared

VALUES = [[10, -20], [30, 40], [-50, 60]]
STATES = [[0, 1], [1, 1], [1, 0]]


def header(kind="ASCII", name="Ua", rates="1\n1000,3", year=",1999", times="02/03/2024,01:02:03.5"):
    return (
        f"Station,Recorder{year}\n4,2A,2D\n1, {name} ,A,,kV,0.5,1,0,-32767,32767,100,1,S\n"
        f"2,In,N,,A,2,0,0,-32767,32767,5,1,P\n1,CB,,,0\n2,Start,,,0\n50\n{rates}\n{times}\n{times}\n{kind}\n1\n"
    )


def data(kind="ASCII", values=VALUES, stamps=(0, 1000, 2000)):
    rows = list(enumerate(zip(stamps, values, STATES, strict=True), 1))
    if kind == "ASCII":
        return "".join(",".join(map(str, [n, t, *v, *s])) + "\r\n" for n, (t, v, s) in rows).encode()
    code = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}[kind]
    return b"".join(struct.pack(f"<II2{code}H", n, t, *v, s[0] | s[1] << 1) for n, (t, v, s) in rows)


def read(folder, head, rows, names=("r.cfg", "r.dat"), **options):
    (folder / names[0]).write_bytes(head.encode() if isinstance(head, str) else head)
    (folder / names[1]).write_bytes(rows)
    return comtrade.read(folder / names[0], **options)


def assert_is_the_record(record):
    assert record.analog.tolist() == [[6, -40], [16, 80], [-24, 120]]
    assert record.digital.tolist() == STATES
    assert record.times_s == pytest.approx([0, 0.001, 0.002])


@pytest.mark.parametrize("padding", [b"", b"\x1a" * 40])
@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
def test_every_data_format(tmp_path, kind, padding):
    record = read(tmp_path, header(kind.lower()), data(kind) + padding, ("R.CFG", "r.Dat"))
    assert_is_the_record(record)
    assert [(c.name, c.si, c.ratio) for c in record.analog_channels] == [
        ("Ua", ("V", 1e3), 100),
        ("In", ("A", 1), 1),
    ]
    assert record.warnings == []


@pytest.mark.parametrize("kind", ["ASCII", "FLOAT32"])
def test_one_combined_file(tmp_path, kind):
    head = f"--- file type: CFG ---\r\n{header(kind)}--- file type: HDR ---\r\n--- file type: DAT {kind}: 54 ---\r\n"
    (tmp_path / "r.cff").write_bytes(head.encode() + data(kind))
    assert_is_the_record(comtrade.read(tmp_path / "r.cff"))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("10kV母线零序电压", "gbk"),
        ("Напряжение фазы А", "cp1251"),
        ("Напряжение фазы А", "cp866"),
        ("ТОК ВВОДА", "cp866"),
        ("Tensão Estação", "latin-1"),
        ("Spannung Süd", "cp1252"),
        ("甲 Ток", "utf-8"),
        ("甲 Ток", "utf-8-sig"),
        ("甲 Ток", "utf-16"),
        ("甲 Ток", "utf-16-be"),
        ("Bay 1, phase A", "ascii"),
    ],
)
def test_names_in_any_encoding(tmp_path, name, encoding):
    assert read(tmp_path, header(name=name).encode(encoding), data()).analog_channels[0].name == name.replace(
        ", ", ","
    )


def test_the_encoding_can_be_overridden(tmp_path):
    head = header(name="母線").encode("shift_jis")
    assert read(tmp_path, head, data(), encoding="shift_jis").analog_channels[0].name == "母線"
    with pytest.raises(comtrade.ComtradeError, match="not a text encoding"):
        read(tmp_path, head, data(), encoding="klingon")


@pytest.mark.parametrize(
    ("year", "times", "month"), [(",1999", "02/03/2024", 3), ("", "02/03/24", 2), (",2001", "2024-03-02", 3)]
)
def test_dates_by_revision(tmp_path, year, times, month):
    record = read(tmp_path, header(year=year, times=f"{times},01:02:03.5"), data())
    assert record.start == datetime(2024, month, 5 - month, 1, 2, 3, 500_000)


@pytest.mark.parametrize(("rates", "last_s"), [("2\n1000,2\n250,3", 0.005), ("0\n0,3", 0.0027)])
def test_several_rates_or_stamps_only(tmp_path, rates, last_s):
    record = read(tmp_path, header(rates=rates), data(stamps=(0, 1000, 2700)))
    assert record.times_s == pytest.approx([0, 0.001, last_s])
    assert record.rate_hz is None


@pytest.mark.parametrize(
    ("kind", "mark"), [("ASCII", ""), ("ASCII", 99999), ("BINARY", -32768), ("BINARY32", -(2**31))]
)
def test_missing_samples(tmp_path, kind, mark):
    record = read(tmp_path, header(kind), data(kind, [[10, -20], [mark, 40], [-50, 60]]))
    assert np.argwhere(np.isnan(record.analog)).tolist() == [[1, 0]]


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("claimed", [2, 5000])
def test_a_wrong_count_with_sound_rows_is_a_warning(tmp_path, kind, claimed):
    record = read(tmp_path, header(kind, rates=f"1\n1000,{claimed}"), data(kind))
    assert_is_the_record(record)
    assert record.warnings == [f"The header says {claimed} samples, but the data holds 3."]


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_a_cut_off_last_row_is_left_out(tmp_path, kind):
    record = read(tmp_path, header(kind), data(kind)[:-5])
    assert len(record.analog) == 2
    assert "ends within a row" in record.warnings[0]


@pytest.mark.parametrize(
    ("head", "rows", "cause"),
    [
        (header("BINARY"), data("BINARY32"), "not rows of 14 bytes"),
        (header("BINARY"), data("ASCII"), "not rows of 14 bytes"),
        (header("ASCII"), data("BINARY"), "the data is binary"),
        (header(), data().replace(b"40", b"4o"), "row 2: '4o' is not a number"),
        (header(), data().replace(b"30,", b""), "row 2 has 5 fields"),
        (header(), data().replace(b"40,1", b"40,5,1"), "row 2 has 7 fields"),
        (header(), b"1,0,10,5,-20,25,0,1\n2,1000,30,5,40,75,1,1\n", "decimal commas"),
        (header(), b"".join(b"%d,0,1,2,%d,0,1\n" % (n, n) for n in range(9)), "more analog columns"),
        (header(), data().replace(b",", b";").replace(b"-50", b"-5.000"), "may group thousands"),
        (header().replace(",", ";"), data(), "separated by commas"),
        (header(), b"", "no samples"),
        (header(rates="1\n1000,99999999999"), data(), "the limit is"),
        (header().replace("4,2A", "99999,99997A"), data(), "the limit is"),
        (header().replace("4,2A,2D", "3,2A,1D"), data(), "counts do not match"),
        (header().replace("0.5", "0,5"), data(), "decimal commas"),
        (header(rates="0\n0,3"), data(stamps=(0, 5, 5)), "do not rise"),
        ("<html>\n<body>", data(), "not a COMTRADE header"),
    ],
)
def test_refusals_name_the_cause(tmp_path, head, rows, cause):
    with pytest.raises(comtrade.ComtradeError, match=cause):
        read(tmp_path, head, rows)


@given(
    st.sampled_from(["ASCII", "BINARY", "FLOAT32"]),
    st.booleans(),
    st.integers(0, 250),
    st.integers(0, 8),
    st.binary(max_size=6),
)
def test_damage_is_read_or_refused_but_never_crashes(tmp_path_factory, kind, in_header, at, cut, put):
    parts = [header(kind).encode(), data(kind)]
    at %= len(parts[not in_header])
    parts[not in_header] = parts[not in_header][:at] + put + parts[not in_header][at + cut :]
    try:
        record = read(tmp_path_factory.getbasetemp(), *parts)
    except comtrade.ComtradeError as error:
        assert str(error)
    else:
        assert record.analog.shape == (len(record.times_s), len(record.analog_channels))


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        ("ASCII", data().replace(b"\r\n", b",0\r\n")),
        ("ASCII", data().replace(b"\r\n", b",end\r\n")),
        ("BINARY", b"".join(data("BINARY")[at : at + 14] + b"\0\0" for at in (0, 14, 28))),
    ],
)
def test_a_surplus_column_is_a_warning(tmp_path, kind, rows):
    record = read(tmp_path, header(kind), rows)
    assert_is_the_record(record)
    assert "left out" in record.warnings[0]


@pytest.mark.parametrize(
    ("stray", "said"), [(b"2", "Start is 2 in row 2"), (b" ", "Start is empty in row 2")]
)
def test_a_stray_status_value_is_a_warning(tmp_path, stray, said):
    record = read(tmp_path, header(), data().replace(b"40,1,1", b"40,1," + stray))
    assert_is_the_record(record)
    assert said in record.warnings[0]


@pytest.mark.parametrize(
    ("unit", "side", "to_volts"), [("В/кВ", "S", 2200), ("kV/V", "S", 2200), ("V/kV", "P", 1000)]
)
def test_a_unit_for_each_side_of_the_transformer(tmp_path, unit, side, to_volts):
    head = header().replace("kV", unit).replace("100,1,S", f"220,100,{side}")
    channel = read(tmp_path, head, data()).analog_channels[0]
    assert (channel.si[0], channel.si[1] * channel.ratio, channel.rated_primary) == ("V", to_volts, 220e3)


def test_a_voltage_ratio_below_one_is_a_warning(tmp_path):
    head = header().replace("kV", "V").replace("100,1,S", "10,100,S")
    assert "ratio of 0.1" in read(tmp_path, head, data()).warnings[0]


def test_no_control_character_gets_into_a_name(tmp_path):
    record = read(tmp_path, header(name="U\x1ba").replace("CB", "C\x07B").replace("Rec", "\x9bRec"), data())
    assert (record.analog_channels[0].name, record.digital_channels[0], record.device) == (
        "U a",
        "C B",
        "Recorder",
    )
    assert ["control characters" in warning for warning in record.warnings] == [True] * 3


@pytest.mark.parametrize(
    "rows",
    [
        data().replace(b",", b";").replace(b"40", b"40,0"),
        data().replace(b",", b"\t"),
        data().replace(b",", b"\t,"),
        re.sub(rb"(-?\d+)", rb'"\1"', data()),
        data().replace(b"-", "−".encode()),
    ],
    ids=["semicolons", "tabs", "padded", "quoted", "minus sign"],
)
def test_data_saved_by_a_spreadsheet(tmp_path, rows):
    assert_is_the_record(read(tmp_path, header(), rows))


def stamped(folder, stamps, rates="1\n4000,1000"):
    rows = "".join(f"{n},{stamp},1,2,0,0\n" for n, stamp in enumerate(stamps, 1))
    return read(folder, header(rates=rates), rows.encode())


DUE = np.arange(1000) * 250


@pytest.mark.parametrize(
    "stamps",
    [
        DUE % 2**16,
        DUE.astype(np.int16).astype(np.uint32),
        (DUE + 900_000) % 10**6,
        np.r_[DUE[:300], DUE[:700]],
        DUE // 20_000 * 20_000,
        np.where(DUE == 50_000, 0, DUE),
        np.where(DUE == 50_000, 777_777, DUE),
        DUE * 1000,
        DUE * 0,
    ],
    ids=["wrap", "signed", "each second", "restart", "coarse", "one zero", "one wild", "wrong unit", "none"],
)
def test_odd_stamps_do_not_override_a_sound_rate(tmp_path, stamps):
    record = stamped(tmp_path, stamps)
    assert (record.breaks, record.rate_hz, record.duration_s) == ((), 4000, 0.25)


@pytest.mark.parametrize(
    ("stamps", "rates"),
    [
        (DUE + 3_000_000 * (DUE >= 100_000), "1\n4000,1000"),
        (DUE // 1000 * 1000 + 3_000_000 * (DUE >= 100_000), "1\n4000,1000"),
        (np.r_[DUE[:400], DUE[:600]], "2\n4000,400\n4000,1000"),
    ],
)
def test_a_real_pause_is_still_found(tmp_path, stamps, rates):
    assert stamped(tmp_path, stamps, rates).breaks == (400,)


def test_stamps_that_wrap_are_counted_on_where_there_is_no_rate(tmp_path):
    assert stamped(tmp_path, DUE % 2**16, "0\n0,1000").times_s == pytest.approx(DUE * 1e-6)


def test_what_we_write_opens_here_and_in_the_comtrade_package(tmp_path):
    analog = np.array([[1.5, np.nan], [-2.25, 0.001]], np.float32).astype(float)
    digital = np.array([[1] + [0] * 15 + [1], [0, 1] + [0] * 15], np.int8)
    channels = comtrade.AnalogChannel("甲,\nU", "V"), comtrade.AnalogChannel("I", "A")
    record = comtrade.Record(
        channels, tuple("abcdefghijklmnopq"), np.arange(2) / 4000, analog, digital, 4000, 50
    )
    comtrade.write(record, tmp_path / "r.cfg")
    ours, theirs = comtrade.read(tmp_path / "r.cfg"), other_reader.load(str(tmp_path / "r.cfg"))
    np.testing.assert_array_equal(ours.analog, analog)
    np.testing.assert_array_equal(np.transpose(theirs.analog), analog)
    assert ours.digital.tolist() == np.transpose(theirs.status).tolist() == digital.tolist()
    assert theirs.analog_channel_ids == ["甲; U", "I"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.cfg", "r.dat"]


def test_revision_1999_keeps_gaps_names_and_a_small_current_beside_a_large_one(tmp_path):
    analog = np.array([[2000, np.nan, 0], [-2000, 0.001, 0], [0.5, -0.002, 0]])
    channels = tuple(comtrade.AnalogChannel(name, "A") for name in "abc")
    record = comtrade.Record(
        channels,
        ("CB",),
        np.arange(3) / 4000,
        analog,
        np.int8([[1], [0], [1]]),
        4000,
        50,
        None,
        0,
        "Nord",
        "R1",
    )
    comtrade.write(record, tmp_path / "r.cfg", revision=1999)
    ours, theirs = comtrade.read(tmp_path / "r.cfg"), other_reader.load(str(tmp_path / "r.cfg"))
    assert (theirs.station_name, theirs.rec_dev_id, theirs.rev_year) == ("Nord", "R1", "1999")
    for values in (ours.analog, np.transpose(theirs.analog)):
        np.testing.assert_allclose(values[:, 0], analog[:, 0], atol=0.0101)
        np.testing.assert_allclose(values[:, 1:], analog[:, 1:], atol=2e-8)
    assert ours.digital.tolist() == np.transpose(theirs.status).tolist() == [[1], [0], [1]]
    assert (tmp_path / "r.cfg").read_text().split()[-2:] == ["ASCII", "1"]


@pytest.mark.parametrize(
    ("error_s", "code"), [(None, "F"), (16, "F"), (2, "B"), (1, "A"), (0.002, "8"), (1e-6, "4"), (0, "1")]
)
def test_time_quality(tmp_path, error_s, code):
    record = read(tmp_path, header(), data())
    comtrade.write(record, tmp_path / "w.cfg", time_quality=comtrade.time_quality_code(error_s))
    assert (tmp_path / "w.cfg").read_text().split()[-1] == f"{code},3"


def test_files_of_many_vendors():
    folder = shared("comtrade")
    for name, expected in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items():
        record = comtrade.read(folder / name)
        assert (len(record.analog_channels), len(record.digital_channels)) == (
            expected["analog"],
            expected["digital"],
        )
        names = [*(channel.name for channel in record.analog_channels), *record.digital_channels]
        assert any(expected["a_channel"] in found for found in names), name  # some are parts of names
        if "first_channel_peak" in expected:
            assert np.nanmax(np.abs(record.analog[:, 0])) == pytest.approx(
                expected["first_channel_peak"], 1e-5
            )
