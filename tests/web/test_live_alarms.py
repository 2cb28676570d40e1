"""The live page's alarms, and finding one's way about it, in a real browser."""

import json
import time
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import Request, urlopen

import pytest
from alarmed import alarm, with_limits
from monitored import NOW, Monitored, reading
from networks import SENSORS, plan_of
from playwright.sync_api import expect

from iwsn.monitor.alarms.desk import AlarmDesk

LONG, ACCENTED = "PT-4711-BOILER-FEED-A", "Température O'B"
MORE = {LONG: (20, -15, "H2", "H1"), ACCENTED: (25, 15, "H1", "H2")}
PLAN = with_limits(plan_of(sensors=SENSORS | MORE, period=10), alarm_high=4, alarm_high_high=6)
DEAD = alarm("H3", affected=["C1", "Δp-7", "D1"], advice="Go to <b>H3</b>.")

expect.set_options(timeout=30_000)


@pytest.fixture
def monitor(tmp_path):
    """H3 has just died, and A1 is high."""
    with Monitored(tmp_path, PLAN) as running:
        away = {"head": "H4", "live": ["H4"]}
        running.hear_statuses(H3={"load": 2}, C1=away, **{"Δp-7": away}, B1={"stale": True})
        readings = [reading("A1", n, NOW - 990 + 10 * n, 3 + n / 50) for n in range(100)]
        running.hear([*readings, DEAD, alarm("A1", "high", NOW - 60, priority="low")])
        yield running


def visit(page, monitor, address=""):
    page.goto(monitor.url + address)
    expect(page.locator("#headline")).to_contain_text("sensors")


def stored(monitor):
    with AlarmDesk(monitor.folder, []) as desk:
        return {record.start.node: record for record in desk.open()}


def post(monitor, order, **headers):
    request = Request(f"{monitor.url}alarms", json.dumps(order).encode(), headers)
    try:
        return urlopen(request).status
    except HTTPError as error:
        return error.code


def test_a_change_needs_the_token_which_only_this_computer_is_given(monitor):
    def state(**headers):
        return json.load(urlopen(Request(f"{monitor.url}state", headers=headers)))

    assert state(Forwarded="for=192.0.2.7")["token"] is None
    token, order = {"X-Iwsn-Token": state()["token"]}, {"ids": [state()["alarms"][0]["id"]]}
    assert post(monitor, order) == post(monitor, order, Origin="http://example", **token) == 403
    for bad in ([], {"ids": 1}, {"ids": [99]}, order | {"seconds": 1e9}, order | {"seconds": "1"}):
        assert post(monitor, bad, **token) == 400
    assert stored(monitor)["H3"].acknowledged is None
    assert post(monitor, order, **token) == 200
    assert stored(monitor)["H3"].acknowledged_by == "the page at 127.0.0.1"


@pytest.mark.slow
def test_the_cause_leads_and_can_be_acknowledged_and_shelved(page, monitor):
    visit(page, monitor, "#node=H3")
    expect(page.locator(".cause h3")).to_have_text(["H3: dead", "A1: high"])
    expect(page.locator(".concern h3")).to_have_text(["stale config (1)"])
    expect(page.locator("#headline")).to_contain_text("3 of 4 heads")
    expect(page.locator('.dead[data-id="H3"]')).to_have_count(1)
    expect(page.locator("#detail-facts")).to_contain_text("never drilled")
    assert "load" not in page.locator("#detail-facts").inner_text()
    expect(page.locator("#drills")).to_contain_text("4 of 4 heads have not passed")
    card = page.locator(".cause", has_text="Go to <b>H3</b>.")
    card.get_by_role("button", name="Acknowledge").click()
    expect(card).to_contain_text("acknowledged")
    card.get_by_label("Time on the shelf").select_option("8 hours")
    card.get_by_role("button", name="Shelve for").click()
    expect(page.locator(".cause h3")).to_have_text(["A1: high", "H3: dead"])
    assert stored(monitor)["H3"].shelved_until == pytest.approx(time.time() + 8 * 3600, abs=600)
    page.locator("#value-rows").get_by_role("button", name="A1").click()
    expect(page.locator("#detail-values.beyond")).to_have_text("4.98 (high)")
    expect(page.locator("#charts .limit-label")).to_have_text(["high 4", "high-high 6"])
    with page.expect_download() as started:
        page.get_by_role("link", name="Download table").click()
    assert "A1" in started.value.path().read_text("utf-8-sig").splitlines()[0]


@pytest.mark.slow
def test_back_and_escape_close_a_trend_and_give_back_the_view_and_the_focus(page, monitor):
    visit(page, monitor)
    view = page.evaluate("map.view()")
    page.locator("#value-rows").get_by_role("button", name="C1").click()
    assert page.evaluate("map.view()") != view
    page.go_back()
    expect(page.locator("#detail")).to_be_hidden()
    assert page.evaluate("map.view()") == view
    page.locator("#value-rows").get_by_role("button", name="A1").click()
    page.get_by_label("Filter by tag").fill("temperature o\u2019b")
    expect(page.locator("#value-rows .tag")).to_have_text([ACCENTED])
    page.keyboard.press("Escape")
    expect(page.locator("#detail")).to_be_hidden()
    expect(page.get_by_label("Filter by tag")).to_be_focused()
    page.get_by_label("Filter by tag").fill("boiler")
    one_line = page.locator("#value-rows .tag button").bounding_box()["height"]
    assert one_line < 30


@pytest.mark.slow
def test_without_a_monitor_a_failure_is_said_and_a_new_one_keeps_the_view(page, tmp_path):
    with Monitored(tmp_path, PLAN) as monitor:
        monitor.hear([reading("A1", 0, NOW, 7)])
        visit(page, monitor, "#node=A1&span=600")
        expect(page.locator(".readout")).to_have_text("7")
        page.get_by_label("Filter by tag").fill("a")
        page.get_by_label("Zoom in").click()
    view = page.evaluate("map.view()")
    page.get_by_role("button", name="7 days").click()
    expect(page.locator("#trend-note")).to_contain_text("cannot be loaded")
    assert (page.locator("#charts path").count(), page.locator(".readout").inner_text()) == (0, "")
    page.get_by_role("link", name="Download CSV").click()
    expect(page.locator("#csv-note")).to_contain_text("cannot be downloaded")
    with page.expect_event("load"):
        again = Monitored(tmp_path, PLAN, str(urlsplit(monitor.url).port))
    with again:
        expect(page.locator(".readout")).to_have_text("7")
        expect(page.get_by_label("Filter by tag")).to_have_value("a")
        assert page.evaluate("map.view()") == view
