"""A sensor's read.py: its declared values, and its settings."""

import ast
from dataclasses import replace

import pytest
from networks import deploy, tiny_plan

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError
from iwsn.site.instruments import Instrument, Range
from iwsn.virtual.simulator.simulator import Simulation

CLIMATE = 'VALUES = {"temperature": "°C", "humidity": "%"}\ndef read():\n    return {}\n'


def with_source(tmp_path, source, **network):
    (tmp_path / "probe.py").write_text(source, encoding="utf-8")
    deployment = deploy(tmp_path / "d", tiny_plan(**network))
    deployment.set_measurement(tmp_path / "probe.py")
    return deployment


def with_instrument(tmp_path, instrument, **network):
    plan = tiny_plan(**network)
    return deploy(tmp_path, replace(plan, site=replace(plan.site, instruments={"A1": instrument})))


def readings(network, seconds):
    return [event for event in network.poll(seconds) if event["event"] == "reading"]


def test_values_come_by_name_with_their_units_and_fail_one_by_one(tmp_path):
    network = Simulation(with_source(tmp_path, CLIMATE, period=1))
    results = iter(
        [
            {"humidity": 40, "temperature": 21.3},
            {"temperature": None, "humidity": 41},
            {"temperature": 2.5, "humidity": "wet"},
            {"humidity": 42, "other": 1},
            7,
        ]
    )
    network.boards["A1"].read = lambda: next(results)
    found = readings(network, 12)
    assert [tuple(e["values"].values()) for e in found[:6]] == [
        *((21.3, 40), (None, 41), (2.5, None), (None, 42), (7, None), (None, None))
    ]
    assert (found[0]["value"], list(found[0]["values"])) == (21.3, ["temperature", "humidity"])
    assert found[0]["units"] == {"temperature": "°C", "humidity": "%"}


def test_eight_values_of_an_earlier_boot_fit_an_xbee_and_keep_their_own_names(tmp_path):
    units = {name: name.upper() for name in "abcdefgh"}
    deployment = with_source(tmp_path, f"VALUES = {units}\nread = dict\n", period=2, radio="xbee")
    network = Simulation(deployment)
    board = network.boards["A1"]
    board.read = lambda: dict(zip(units, range(8), strict=True))
    network.host_present = False
    network.poll(10)
    board.node.close()
    changed = Deployment(with_source(tmp_path, CLIMATE, period=2, radio="xbee").path)
    board.files.contents["/iwsn-a/config.json"] = changed.release("A1").files["config.json"]
    board.read = lambda: {"humidity": 1}
    network.power_on("A1")
    network.host_present = True
    found = readings(network, 20)
    assert (found[0]["units"], list(found[0]["values"].values())) == (units, list(range(8)))
    assert found[-1]["values"] == {"temperature": None, "humidity": 1}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (dict.fromkeys("abcdefghi", ""), "9 names. Give at most 8"),
        ('{"a": "x", "a": "y"}', "'a' twice"),
        ('{"a": UNIT}', "must be plain text"),
        ('{"a": "x", **more}', "must be plain text"),
        ('{"a\\n": "x"}', "printable"),
    ],
)
def test_a_wrong_declaration_is_refused_with_its_line(tmp_path, values, message):
    with pytest.raises(InputError, match=f"probe.py, line 2: VALUES.*{message}"):
        with_source(tmp_path, f"import time\nVALUES = {values}\nread = dict\n")


@pytest.mark.parametrize("values", ["[1, 2]", "{1: 2}", '{"low": 1, "high": 2}', "{}"])
def test_a_file_may_have_a_values_of_its_own(tmp_path, values):
    source = f"VALUES = {values}\ndef read():\n    return 1\n"
    assert with_source(tmp_path, source).measurement("A1").units == {}


def test_the_file_is_not_run(tmp_path):
    source = f"open({str(tmp_path / 'ran')!r}, 'w')\n{CLIMATE}"
    assert len(with_source(tmp_path, source).measurement("A1").units) == 2
    assert not (tmp_path / "ran").exists()


def test_an_instruments_settings_reach_its_file_as_text(tmp_path):
    unit = '"}; import os #'
    loop = Instrument("4-20ma", (35,), Range(-1, 10, unit), period=60, sleep="deep")
    deployment = with_instrument(tmp_path, loop)
    tree = ast.parse(deployment.release("A1").files["read.py"])
    given = {
        ast.unparse(line.targets[0]): ast.literal_eval(line.value)
        for line in tree.body
        if isinstance(line, ast.Assign)
        and ast.unparse(line.targets[0]) in ("PINS", "RANGE", "VALUES")
    }
    assert given == {"PINS": (35,), "RANGE": (-1, 10), "VALUES": {"value": unit, "current": "mA"}}
    config = deployment.board_config("A1")
    assert (config["period"], config["network_period"], config["sleep"]) == (60, 0.5, "deep")


def test_a_pin_that_the_radio_uses_is_refused(tmp_path):
    deployment = with_instrument(tmp_path, Instrument("ds18b20", (5,)), radio="xbee")
    with pytest.raises(InputError, match="A1: its measurement is on pin 5, which is the rx_pin"):
        deployment.release("A1")
