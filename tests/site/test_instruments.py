"""What each sensor measures, from site.toml and from an instrument list's columns."""

import pytest
from sites import quick_plan

from iwsn import Deployment, InputError, load_site, save_plan
from iwsn.site.instruments import Instrument, Range
from iwsn.site.settings.spellings import range_in

LIST = """Tag,x,y,Measurement,Pins,Range,Period,Sleep
PT-1,0,0,4-20 mA,GPIO34,0-10 bar,5,no
TT-2,30,0,DS18B20,4,-55 to 125 °C,2 min,Deep
AT-3,0,30,SHT31,SCL=22 SDA=21,,,light
XT-4,30,30,,,,,
"""


@pytest.fixture
def load(tmp_path):
    def site(text, table="id,x,y\nA,0,0\nB,30,0\n", **flags):
        (tmp_path / "list.csv").write_text(table, encoding="utf-8")
        (tmp_path / "site.toml").write_text(f'sensors.file = "list.csv"\n{text}', encoding="utf-8")
        return load_site(tmp_path / "site.toml", **flags)

    return site


def test_an_instrument_list_gives_each_sensor_its_own(site_from):
    assert site_from(LIST).instruments == {
        "PT-1": Instrument("4-20ma", (34,), Range(0, 10, "bar"), 5, "none"),
        "TT-2": Instrument("ds18b20", (4,), None, 120, "deep"),
        "AT-3": Instrument("sht3x", (21, 22), sleep="light"),
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0-10 bar", Range(0, 10, "bar")),
        ("-50--10°C", Range(-50, -10, "°C")),
        ("\u22121 \u2026 +2,5 bar g", Range(-1, 2.5, "bar g")),
        ("0..120 m3/h", Range(0, 120, "m3/h")),
        ("0 kPa to 600 kPa", Range(0, 600, "kPa")),
        ("100 - 0 %", Range(100, 0, "%")),
        ("±5 mbar", Range(-5, 5, "mbar")),
        ("0-1,000 psi", None),
        ("0 mbar - 2 bar", None),
        ("2024-01-05", None),
        ("5 km", None),
        ("3-3", None),
    ],
)
def test_ranges_as_lists_write_them(text, expected):
    assert range_in(text) == expected


def test_a_sensors_own_table_beats_its_row_which_beats_the_defaults(load):
    site = load(
        '[instruments]\nmeasurement = "4-20ma"\npins = 35\nrange = [0, 100, "%"]\nperiod = 60\n'
        '[instruments.B]\nperiod = "1 h"\n[instruments.C]\nmeasurement = "sht3x"\n',
        "id,x,y,LRV,URV,Unit,period (min)\nA,0,0,-1,5,bar,\nB,30,0,,,,2\nC,0,30,,,,3\n",
    )
    assert site.instruments == {
        "A": Instrument("4-20ma", (35,), Range(-1, 5, "bar"), 60),
        "B": Instrument("4-20ma", (35,), Range(0, 100, "%"), 3600),
        "C": Instrument("sht3x", period=180),
    }


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("range", "1.5", "2"),
        ("range", "1-2 km", "2-3 km"),
        ("period", "2024-01-05", "2024-02-05"),
        ("period", "2019", "2023"),
        ("period", "45321", "45322"),
        ("period", "Q1", "4"),
        ("pins", "8", "14"),
        ("sleep", "yes", "7.5"),
    ],
)
def test_a_column_of_something_else_is_left_alone_with_a_note(site_from, heading, first, second):
    notes = []
    site = site_from(f"id,x,y,{heading}\nA,0,0,{first}\nB,30,0,{second}\n", notes=notes)
    assert site.instruments == {}
    assert f"'{heading}' is not used" in notes[-1]


def test_a_column_of_process_variables_leaves_the_measurement_to_site_toml(load):
    table, notes = "id,x,y,measurement\nA,0,0,pressure\nB,30,0,flow\n", []
    site = load('instruments.A.measurement = "4-20ma"', table, note=notes.append)
    assert site.instruments["A"] == Instrument("4-20ma")
    assert "'flow' is not understood" in site.instruments["B"].problem
    assert "'measurement' is not used" in notes[-2]


def test_the_user_hears_that_a_sensors_own_table_beats_its_row(load):
    notes = []
    load("instruments.A.period = 60", "id,x,y,period\nA,0,0,5\nB,30,0,5\n", note=notes.append)
    assert "A: its own table in site.toml wins over this row's period" in notes[-1]


def test_a_loop_whose_range_is_not_understood_is_not_scaled_by_the_default(load):
    notes = []
    site = load(
        '[instruments]\nmeasurement = "4-20ma"\nrange = "0-6 bar"',
        "id,x,y,range\nA,0,0,0-10 bar\nB,30,0,see sheet\n",
        note=notes.append,
    )
    assert site.instruments["B"] == Instrument("4-20ma")
    assert "row 3 ('see sheet')" in notes[-1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[instruments]\nmeasurement = "pt10"', "measurement is 'pt10'. Give .*ds18b20"),
        ('[instruments]\nmeasurement = "lost.py"', "There is no"),
        ('[instruments]\nmeasurement = "sht3x"\npins = [4]', "give SDA and SCL"),
        ('[instruments]\nrange = "0-10 bar"', "no sensor uses"),
        ("[instruments]\nperiod = 0", "period is 0"),
        ("[instruments]\npin = 4", "Did you mean 'pins'"),
        ('[instruments.a]\nsleep = "deep"', "no sensor 'a'. Did you mean 'A'"),
        ('[instruments.A]\nrange = "0-10 bar"', "only for 4-20ma"),
    ],
)
def test_a_bad_setting_in_site_toml_is_refused(load, text, message):
    with pytest.raises(InputError, match=f"site.toml.*{message}"):
        load(text)


def test_the_folder_keeps_the_instruments_and_their_files(load, tmp_path):
    (own := tmp_path / "level.py").write_text("def read():\n    return 1\n")
    site = load('[instruments."XT-4"]\nmeasurement = "level.py"', LIST)
    save_plan(quick_plan(site), tmp_path / "out")
    own.unlink()
    kept = dict(Deployment(tmp_path / "out").plan.site.instruments)
    assert kept.pop("XT-4").measurement.read_text().startswith("def read")
    assert kept == {name: site.instruments[name] for name in ("PT-1", "TT-2", "AT-3")}
