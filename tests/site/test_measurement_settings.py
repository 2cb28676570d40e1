"""A measurement's own settings: refused when wrong in site.toml, and a warning in a table."""

import pytest
from sites import quick_plan

from iwsn import Deployment, InputError, load_site, save_plan
from iwsn.plan.battery import lives
from iwsn.site.settings.spellings import measurement_in, pins_in

PLAIN = "id,x,y\nA,0,0\nB,30,0\n"


@pytest.fixture
def load(tmp_path):
    def site(text="", table=PLAIN):
        (tmp_path / "list.csv").write_text(table, encoding="utf-8")
        (tmp_path / "site.toml").write_text(f'sensors.file = "list.csv"\n{text}', encoding="utf-8")
        site.warnings = warnings = []
        note = lambda text: warnings.append(text) if text.startswith("warning") else None  # noqa: E731
        return load_site(tmp_path / "site.toml", note=note)

    return site


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("pt100", "Pt100|PT-100|RTD|RTD Pt100|Pt100, 3-wire|4 wire RTD|Pt 100 class A"),
        ("pt1000", "Pt1000|PT 1000 (2-wire)|RTD Pt1000"),
        ("thermocouple-k", "Type K|K-type|TC-K|T/C type K|Thermocouple K|Type K thermocouple"),
        ("thermocouple-t", "Type T|thermocouple-t|TC T"),
        ("modbus", "Modbus|Modbus RTU|RS-485|RS485 Modbus"),
        ("sht4x", "SHT40|SHT45"),
        ("voltage", "Voltage|0-10 V|0..5 VDC"),
        ("contact", "Dry contact|DI|Limit switch|Digital input"),
        ("pulse", "Pulse|Pulse counter|S0"),
        (None, "K|T|Pressure|Pt500|Type X|Modbus TCP|Temperature"),
    ],
)
def test_measurements_as_lists_spell_them(name, spellings):
    assert {measurement_in(text) for text in spellings.split("|")} == {name}


def test_labelled_pins_are_put_in_order():
    assert pins_in("CS=5 MISO=19 MOSI=23 SCK=18") == (18, 23, 19, 5)
    assert pins_in("DE 27, RX 26, TX 25") == (25, 26, 27)
    assert pins_in("CS=5 SDA=21") is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('measurement = "pt100"\nwires = 5', "wires is 5. Give 2, 3 or 4"),
        ('measurement = "pt100"\npins = [4]', "give SCK, SDI, SDO and CS"),
        ('measurement = "pt1000"\nreference_ohms = 430', "from 3500 to 10000"),
        ('measurement = "sht4x"\nwires = 3', "sht4x has no setting 'wires'"),
        ("wires = 3", "wires is for a shipped measurement"),
        ('measurement = "4-20ma"\nchannel = 1', 'channel is only for adc = "ads1115"'),
        ('measurement = "4-20ma"\nshunt_ohms = 250', "from 10 to 115"),
        ('measurement = "modbus"', "register is missing"),
        ('measurement = "modbus"\nregister = 1\naddress = 248', "address is 248"),
        ('measurement = "modbus"\nregister = 70000', "past 65535"),
        ('measurement = "modbus"\nregister = 30001\nfunction = 3', "not of the function"),
        ('measurement = "modbus"\nvalues.a = {register = 1, type = "flaot32"}', "'a'.*'float32'"),
        ('measurement = "modbus"\nvalues.a = {registre = 1}', "Did you mean 'register'"),
        ('measurement = "modbus"\nvalues = [{register = 1}, {register = 2}]', "is taken"),
        ('measurement = "modbus"\nvalues = 3', "holds no tables"),
        (
            'measurement = "modbus"\n' + "".join(f"values.v{n}.register = {n}\n" for n in range(9)),
            "9 values. Give 1 to 8",
        ),
        ('measurement = "pulse"\nscale = 0', "scale is 0"),
        ('measurement = "pulse"\nsleep = "deep"', "needs a node that stays awake"),
        ('measurement = "contact"\nsupply_pin = 25', "Remove its supply_pin"),
        ('measurement = "sht4x"\nsupply_pin = 21', "among its pins"),
        ('measurement = "sht4x"\nwarm_up = 2', "Give its supply_pin"),
        ('measurement = "sht4x"\nsupply_pin = 25\nwarm_up = 10', "the period 10 s"),
    ],
)
def test_a_wrong_setting_in_site_toml_is_refused_and_names_the_sensor(load, text, message):
    with pytest.raises(InputError, match=f"site.toml.*B: .*{message}"):
        load(f"[instruments.B]\n{text}")


def test_a_tables_columns_count_in_the_rows_that_have_such_a_setting(load):
    site = load(
        "[instruments]\nmains_hz = 60\nbaud = 19200",
        "Tag,x,y,Measurement,Type,Slave ID,Register,Data type,Scale,Unit,Channel,Warm-up\n"
        "A,0,0,Modbus RTU,Flow meter,3,30011,INT32,0.01,m3/h,,\n"
        'B,30,0,"Pt100, 3-wire",Thermometer,,,,,°C,,\n'
        "C,0,30,4-20 mA,Analyser,,,,,,2,45 s\n",
    )
    a, b, c = site.instruments.values()
    assert a.setup.registers == (("value", 3, 4, 10, "i", False, False),)
    assert (a.setup.settings["baud"], a.values["value"].unit) == (19200, "m3/h")
    assert b.setup.settings == {"wires": 3, "reference_ohms": 430, "mains_hz": 60}
    assert (c.options, c.problem, load.warnings) == ({}, None, [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("heading", "cells", "reason"),
    [
        ("Wires", "Pt100,5", "wires is 5"),
        ("Pins", "Pt100,4", "give SCK"),
        ("Pins", "DS18B20,see drawing", "pins 'see drawing' is not understood"),
        ("Register", "Modbus,", "register is missing"),
        ("Register", "Modbus,tbd", "register is 'tbd'"),
        ("Sleep", "Pulse,deep", "stays awake"),
        ("Remark", "Coriolis,", "measurement 'Coriolis' is not understood"),
    ],
)
def test_a_wrong_cell_warns_and_its_sensor_only_gives_the_reason(
    load, tmp_path, heading, cells, reason
):
    good = "DS18B20," + "25" * (heading == "Pins")
    site = load(table=f"id,x,y,Measurement,{heading}\nA,0,0,{good}\nB,30,0,{cells}\n")
    assert any("row 3, B: " in text and reason in text for text in load.warnings)
    assert site.instruments["A"].problem is None
    save_plan(quick_plan(site), tmp_path / "out")
    names = {}
    exec(Deployment(tmp_path / "out").release("B").files["read.py"], names)
    with pytest.raises(OSError, match=f"wrong setting: .*{reason}"):
        names["read"]()


def test_a_pulse_meter_stays_awake_in_a_network_that_sleeps_and_is_told_so(load):
    site = load('[network]\nsleep = "deep"\n[instruments.B]\nmeasurement = "pulse"')
    assert list(lives(site)) == ["A"]
    assert "B: pulse needs a node that stays awake" in load.warnings[0]


def test_the_battery_estimate_counts_a_switched_supply_and_its_warm_up(load):
    def days(more):
        text = '[network]\nsleep = "light"\nperiod = 600\n[instruments]\nmeasurement = "4-20ma"\n'
        return lives(load(text + more))["A"]

    def mean_ma(more):
        return 2400 / 24 / days(more)

    added = mean_ma('supply_pin = 25\nwarm_up = "6 s"\nsupply_ma = 90') - mean_ma("")
    assert added == pytest.approx(90 * 6.02 / 600)


def test_the_folder_keeps_the_options(load, tmp_path):
    site = load('[instruments.B]\nmeasurement = "modbus"\nvalues = [{name = "a", register = 1}]')
    save_plan(quick_plan(site), tmp_path / "out")
    assert Deployment(tmp_path / "out").plan.site.instruments == site.instruments


def test_a_thermocouple_of_no_stated_type_is_not_taken_as_k_in_silence(load):
    site = load(table="id,x,y,Measurement\nA,0,0,T/C\nB,30,0,Type K\n")
    assert site.instruments["A"].measurement == "thermocouple-k"
    assert ["'T/C' is taken as thermocouple-k" in text for text in load.warnings] == [True]
