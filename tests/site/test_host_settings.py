"""The settings that the host applies to a sensor's values, and the record that resolves them."""

from dataclasses import FrozenInstanceError
from datetime import UTC, datetime

import pytest

from iwsn.deployment.configs import node_configs
from iwsn.errors import InputError
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import plan_to_json, read_plan
from iwsn.site.calibration import calibration_from
from iwsn.site.load import load_site
from iwsn.site.model import Point
from iwsn.site.resolved import ValueSettings
from iwsn.site.settings.sources import Source

EVERYTHING = """
[instruments]
alarm_high = {humidity = 80}
alarm_delay = "2 min"
[instruments.A]
measurement = "sht3x"
description = "Store room"
offset = -0.5
calibration = {humidity = [[90, 88], [10, 11]]}
calibrated_at = 2025-03-14T09:30:00Z
alarm_low_low = 0
alarm_low = 5
alarm_high = 30
alarm_high_high = 35
deadband = {temperature = 0.5, humidity = 2}
"""


@pytest.fixture
def load(tmp_path):
    def site(text, table="id,x,y\nA,0,0\nB,30,0\n", **flags):
        (tmp_path / "list.csv").write_text(table, encoding="utf-8")
        (tmp_path / "site.toml").write_text(f'sensors.file = "list.csv"\n{text}', encoding="utf-8")
        return load_site(tmp_path / "site.toml", gateways=[(9, 9)], **flags)

    return site


def plan_of(site):
    return Plan(site, (Point("H1", 5, 5),), {"A": ("H1",), "B": ("H1",), "H1": ("G1",)})


def first_value(site, sensor="A"):
    return site.settings_of(sensor).value("", is_first=True)


def test_a_plain_number_is_for_the_first_value_and_a_table_for_any(load):
    settings = load(EVERYTHING).settings_of("A")
    assert settings.description == "Store room"
    assert settings.instrument.calibrated_at == datetime(2025, 3, 14, 9, 30, tzinfo=UTC)
    assert settings.value("temperature", True) == ValueSettings(-0.5, None, 5, 30, 0, 35, 0.5, 120)
    assert settings.value("humidity", False) == ValueSettings(
        calibration=((10, 11), (90, 88)), alarm_high=80, deadband=2
    )


def test_they_are_kept_with_the_plan_and_reach_no_config(load, tmp_path):
    plan = plan_of(load(EVERYTHING))
    (tmp_path / "plan.json").write_text(plan_to_json(plan), encoding="utf-8")
    assert read_plan(tmp_path / "plan.json").site.settings_of("A") == plan.site.settings_of("A")
    assert node_configs(plan) == node_configs(plan_of(load("")))


@pytest.mark.parametrize(
    "headings",
    [
        "alarm_low_low,alarm_low,alarm_high,alarm_high_high",
        "Low Low Alarm,Low Alarm,High Alarm,High High Alarm",
        "LoLo,Lo,Hi,HiHi",
        "ALL (bar),AL (bar),AH (bar),AHH (bar)",
        "PALL,PAL,PAH,PAHH",
    ],
)
def test_limits_are_found_under_the_usual_headings(load, headings):
    site = load("", f"Tag,x,y,Service,{headings}\nA,0,0,Feed pump,0,2,8.5,9\nB,30,0,,,,,\n")
    assert first_value(site) == ValueSettings(None, None, 2, 8.5, 0, 9)
    assert site.settings_of("A").description == "Feed pump"
    assert first_value(site, "B") == ValueSettings()


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        ("1,800 mbar", "it is in mbar, and the sensor reads bar"),
        ("9,8", "alarm_low is 9, above alarm_high at 8"),
    ],
)
def test_a_limit_in_a_table_that_cannot_be_right_is_left_out_with_a_warning(load, cells, warning):
    notes = []
    table = f"id,x,y,Measurement,Range,Alarm low,Alarm high\nA,0,0,4-20ma,0-10 bar,{cells}\n"
    site = load("", f"{table}B,30,0,4-20ma,0-10 bar,1,8 barg\n", note=notes.append)
    assert first_value(site).alarm_high is None
    assert first_value(site, "B").alarm_high == 8
    assert warning in notes[-1]


def test_corrections_count_only_in_rows_that_name_a_measurement(load):
    site = load(
        "instruments.measurement = 'ds18b20'",
        "id,x,y,Measurement,Offset,Calibration\nA,0,0,4-20ma,0.1,4.1=4; 19.8=20\nB,30,0,,12,1=2\n",
    )
    assert first_value(site) == ValueSettings(0.1, ((4.1, 4), (19.8, 20)))
    assert first_value(site, "B") == ValueSettings()


@pytest.mark.parametrize("heading", ["Station", "Chainage (m)"])
def test_a_surveyors_offset_is_no_correction(load, heading):
    notes = []
    table = f"id,x,y,Measurement,{heading},Offset\nA,0,0,ds18b20,100,2.5\nB,30,0,ds18b20,130,-4\n"
    assert first_value(load("", table, note=notes.append)) == ValueSettings()
    assert any("'Offset' is not used" in note for note in notes)


@pytest.mark.parametrize(
    "line",
    [
        'offset = "high"',
        "offset = nan",
        "offset = {}",
        "calibration = [[4, 4], [4, 5]]",
        "calibration = [[4, 4], [12, 20], [20, 12]]",
        'calibrated_at = "14/03/2025"',
        "deadband = -1",
        "alarm_low = 9\nalarm_high = 8",
    ],
)
def test_a_wrong_one_in_site_toml_is_refused_with_the_sensors_name(load, line):
    with pytest.raises(InputError, match=f"instruments, A: {line.split()[0]} is"):
        load(f"[instruments.A]\n{line}")


@pytest.mark.parametrize(
    ("written", "read", "true"),
    [
        ([21.5, 21], 30, 29.5),
        ([[5, 4], [21, 20]], 1, 0),
        ([[0, 0], [10, 20], [20, 30]], 5, 10),
        ([[0, 0], [10, 20], [20, 30]], 30, 40),
        ("0 -> 0, 10 -> 20", 5, 10),
        ("0.5=0,10.5=20", 5.5, 10),
        ("[[0, 0], [10, 20]]", 5, 10),
    ],
)
def test_a_calibration_is_a_line_through_its_pairs(written, read, true):
    assert calibration_from(written).apply(read) == pytest.approx(true)


def test_a_nodes_record_names_the_source_of_each_setting(load):
    site = load(
        "network.queue = 64\n[instruments]\nsleep = 'light'\n[instruments.A]\noffset = 1\n"
        "[nodes.H1]\nrescue = false",
        "id,x,y,Period\nA,0,0,5\nB,30,0,\n",
        period=30,
    )
    a, b = site.settings_of("A"), site.settings_of("B")
    assert (a.network.period, b.network.period) == (5, 30)
    assert dict(a.sources) == {
        "queue": Source.FILE,
        "sleep": Source.INSTRUMENTS,
        "period": Source.ROW,
        "offset": Source.OWN_TABLE,
    }
    assert (b.source("period"), b.source("channel")) == (Source.FLAG, Source.DEFAULT)
    assert [node for node, c in node_configs(plan_of(site)).items() if "rescue" in c] == ["H1"]
    with pytest.raises(FrozenInstanceError):
        a.network = b.network


@pytest.mark.parametrize("opt_out", ['"none"', "false"])
def test_a_sensor_on_mains_opts_out_of_the_networks_battery_pin(load, opt_out):
    site = load(f"network.battery_pin = 35\n[instruments.B]\nbattery_pin = {opt_out}")
    configs = node_configs(plan_of(site))
    assert configs["A"]["battery"]["pin"] == 35
    assert "battery" not in configs["B"]
