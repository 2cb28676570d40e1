"""The estimate of a battery's life."""

from dataclasses import replace

import pytest
from networks import deploy, plan_of, tiny_plan

from iwsn.plan.battery import AWAKE_MA, RADIO_MA, SLEEP_UA, battery_summary, life_days, lives
from iwsn.report.install_sheet import install_sheet
from iwsn.site.instruments import Instrument
from iwsn.site.network import NetworkSettings
from iwsn.site.rhythm import Rhythm
from iwsn.virtual.simulator.simulator import Simulation


@pytest.mark.slow
@pytest.mark.parametrize("radio", ["espnow", "xbee"])
@pytest.mark.parametrize(("sleep", "send_every"), [("light", 1), ("deep", 1), ("light", 3)])
def test_the_estimate_follows_the_simulated_firmware(tmp_path, radio, sleep, send_every):
    plan = tiny_plan(period=20, radio=radio, sleep=sleep, send_every=send_every, sleep_pin=6)
    network = Simulation(deploy(tmp_path, plan), sleep_drift=0)
    board = network.boards["A1"]
    network.poll(200)
    awake, on = board.awake.ms, board.radio.on.ms
    network.poll(360)
    awake, on = (board.awake.ms - awake) / 360_000, (board.radio.on.ms - on) / 360_000
    mean_ma = on * RADIO_MA + (awake - on) * AWAKE_MA + SLEEP_UA[sleep] / 1000
    days = 1 / (24 * mean_ma / 2400 + 0.02 / 30)
    assert lives(plan.site) == {"A1": pytest.approx(days, rel=0.1)}


def test_the_users_currents_and_cell_count():
    given = NetworkSettings(battery_mah=1000, sleep_ua=10_000, awake_ma=10, radio_ma=10)
    assert life_days(given, Rhythm(60, "deep")) == pytest.approx(1000 / 10 / 24, rel=0.01)


def test_an_xbee_that_cannot_sleep_counts():
    assert life_days(NetworkSettings("xbee"), Rhythm(600, "deep")) < 6


@pytest.mark.parametrize(("period", "suits"), [(10, "light"), (600, "deep")])
@pytest.mark.parametrize("sleep", ["light", "deep"])
def test_it_says_which_sleep_suits_the_period(period, suits, sleep):
    rows = dict(battery_summary(plan_of(period=period, sleep=sleep).site))
    assert rows["Battery life"].startswith("an estimate for 6 sleepers")
    assert rows["Sleep"].startswith(f"{suits} sleep suits a period of {period} s")


def test_each_sleeper_has_its_own_estimate_and_the_others_none():
    plan = plan_of(period=60)
    assert battery_summary(plan.site) == []
    own = {"A1": Instrument("ds18b20", sleep="light"), "B1": Instrument(sleep="light")}
    plan = replace(plan, site=replace(plan.site, instruments=own))
    days = lives(plan.site)
    assert list(days) == ["A1", "B1"]
    assert days["A1"] < days["B1"] / 2
    assert f"<td>{days['A1']:.0f} days" in install_sheet(plan)
