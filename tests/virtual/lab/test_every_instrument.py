"""One site.toml with every kind of instrument, from the plan to the store, in real MicroPython."""

from dataclasses import replace

import pytest
from rigs import PATIENCE_S, flash_one, flashed_lab
from sites import quick_plan

from iwsn import InputError, Monitor, load_site, read_readings, save_plan, update_nodes
from iwsn.monitor.source import wait_until
from iwsn.site.instruments import Instrument
from iwsn.virtual.lab.console import obey

pytestmark = pytest.mark.slow

SITE = """
sensors.file = "list.csv"
rules.max_load = 12
network.period = 1
gateways = [{id = "G1", x = 0, y = 10}]

[instruments]
TT-1 = {measurement = "Pt100", wires = 3}
TT-2 = {measurement = "Type K"}
TT-3 = {measurement = "ds18b20", period = 2}
"AT 4" = {measurement = "sht4x"}
ET-5 = {measurement = "voltage", divider = 11}
ZS-7 = {measurement = "contact", sleep = "deep", period = "1 h"}
FQ-8 = {measurement = "pulse", scale = 0.01, unit = "m3", rate_per = "h"}

[instruments.PT-6]
measurement = "4-20ma"
range = "0-10 bar"
adc = "ads1115"
supply_pin = 25
warm_up = "200 ms"

[instruments.FT-9]
measurement = "modbus"
address = 3
pins = [25, 26, 27]
values.flow = {register = 30001, type = "float32", word_order = "little", unit = "m3/h"}
values.total = {register = 40011, type = "uint32", scale = 0.001, unit = "m3"}
"""
# What is typed to the lab, and the values and units that must then reach the store.
VALUES = {
    "TT-1": (["-40"], {"temperature": (pytest.approx(-40, abs=0.04), "°C")}),
    "TT-2": (["812.5"], {"temperature": (812.5, "°C")}),
    "TT-3": (["36.5"], {"temperature": (36.5, "°C")}),
    "AT 4": (["18", "humidity 61"], {"temperature": (18, "°C"), "humidity": (61, "%")}),
    "ET-5": (["24.2"], {"voltage": (24.2, "V")}),
    "PT-6": (["7.5"], {"value": (7.5, "bar"), "current": (16, "mA")}),
    "ZS-7": (["1"], {"state": (1, "")}),
    "FQ-8": (["rate 180"], {"rate": (pytest.approx(180, rel=0.05), "m3/h")}),
    "FT-9": (
        ["flow 12.5", "total 4000000.001"],
        {"flow": (12.5, "m3/h"), "total": (4000000.001, "m3")},
    ),
}
FAULTS = {
    "TT-1": ("short", "short circuit"),
    "TT-2": ("", "open circuit"),
    "TT-3": ("", "no DS18B20 on pin 4"),
    "AT 4": ("noise", "CRC errors from the SHT4x"),
    "ET-5": ("over", "over range"),
    "PT-6": ("", "open circuit"),
    "FQ-8": ("chatter", "pulses too fast to count"),
    "FT-9": ("", "no reply from address 3"),
}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    rows = "".join(f"{tag},{3 * place},0\n" for place, tag in enumerate(VALUES))
    (folder / "list.csv").write_text("tag,x,y\n" + rows)
    (folder / "site.toml").write_text(SITE, encoding="utf-8")
    deployment = save_plan(quick_plan(load_site(folder / "site.toml")), folder / "plant")
    with flashed_lab(deployment) as lab, Monitor(deployment, [lab.ports["G1"]]) as monitor:
        yield deployment, lab, monitor


def until_stored(running, nodes, is_right):
    """Wait until the newest stored reading of each node has been right."""
    deployment, _, monitor = running
    wrong = dict.fromkeys(nodes)

    def all_right():
        stored = read_readings(deployment, list(wrong))
        for node, newest in {e["node"]: e for e in stored if e["event"] == "reading"}.items():
            wrong[node] = newest
            if is_right(node, newest):
                del wrong[node]
        return not wrong

    assert wait_until(monitor, all_right, PATIENCE_S), wrong


def has_its_values(node, reading):
    wanted = VALUES[node][1]
    return wanted == {name: (reading["values"][name], reading["units"][name]) for name in wanted}


def test_each_kind_reaches_the_store_with_its_value_and_its_unit(running):
    _, lab, _ = running
    for node, (settings, _) in VALUES.items():
        for setting in settings:
            obey(lab, f"set {node} {setting}")
    until_stored(running, VALUES, has_its_values)


def test_a_contact_wakes_its_board_from_deep_sleep(running):
    _, lab, monitor = running
    for state in (0, 1, 0):
        assert wait_until(monitor, lambda: lab.boards["ZS-7"].rtc.asleep, PATIENCE_S)
        obey(lab, f"set ZS-7 {state}")
        until_stored(running, ["ZS-7"], lambda _, reading, state=state: reading["value"] == state)


def test_each_kinds_fault_gives_null_with_its_reason_until_it_is_mended(running):
    _, lab, _ = running

    def has_failed(node, reading):
        is_null = None in reading["values"].values()
        return is_null and reading.get("reason", "").startswith(FAULTS[node][1])

    for node, (fault, _) in FAULTS.items():
        obey(lab, f"break {node} {fault}")
    until_stored(running, FAULTS, has_failed)
    for node in FAULTS:
        obey(lab, f"mend {node}")
    until_stored(running, FAULTS, lambda _, reading: "reason" not in reading)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("set TT-1 warm", "'warm' is no number"),
        ("set TT-1 nan", "cannot measure"),
        ("set TT-1 humidity 4", "no value 'humidity'"),
        ("set FT-9 total -1", "no room for -1"),
        ("set ZS-7 2", "Give 0 or 1"),
        ("break TT-2 flood", "It can have open"),
        ("break G1", "G1 has no virtual instrument"),
        ("mend TT1", "Did you mean 'TT-1'"),
        ("hello", 'type "off NODE"'),
    ],
)
def test_the_console_says_what_is_wrong_with_a_command(running, line, message):
    with pytest.raises(InputError, match=message):
        obey(running[1], line)


def test_a_pin_that_the_chip_lacks_is_refused_by_radio_and_by_cable_and_the_board_goes_on(running):
    deployment, lab, monitor = running
    site, boot = deployment.plan.site, monitor.view.nodes["TT-3"].reading.boot
    instruments = {**site.instruments, "TT-3": Instrument("ds18b20", (7,), period=2)}
    plan = replace(deployment.plan, site=replace(site, instruments=instruments))
    changed = save_plan(plan, deployment.path)
    [result] = update_nodes(monitor, changed, ["TT-3"])
    assert (result.outcome, monitor.view.nodes["TT-3"].reading.boot) == ("failed", boot)
    assert "pin 7, which is wired to the flash" in result.reason
    assert "wired to the flash" in str(flash_one(changed, "TT-3", lab.ports["TT-3"]).error)
    until_stored(running, ["TT-3"], lambda _, new: new["boot"] > boot and new["value"] == 36.5)
