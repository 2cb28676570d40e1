"""The live page, in a real browser."""

from urllib.parse import urlsplit

import pytest
from monitored import NOW, Monitored, reading, status
from networks import SENSORS, deploy, plan_of, tiny_plan
from playwright.sync_api import expect
from rigs import Running, flashed_lab

from iwsn.events import Current, Gap, Quantity

MARKUP = "</script><img src=x onerror=alert(1)>&#" + "x" * 60
CLIMATE = (Quantity("temperature", "°C"), Quantity("<b>wet</b>", "<i>%"))
PLAN = plan_of(sensors=SENSORS | {MARKUP: (20, -15, "H2", "H1")}, period=10)

expect.set_options(timeout=30_000)


@pytest.fixture
def monitor(tmp_path):
    """A1 has 50 minutes of readings, with a spike, a gap, and a while in which one value failed."""
    with Monitored(tmp_path, PLAN) as running:
        events = [
            reading("A1", n, NOW - 2990 + 10 * n, *values, quantities=CLIMATE)
            for n in [*range(100), *range(130, 300)]
            for values in [(95 if n == 50 else 20.5, None if 200 <= n < 210 else 40)]
        ]
        events.append(Gap("A1", 1, 100, 30, NOW, NOW - 1990, NOW - 1690, "overflow"))
        events.append(reading(MARKUP, 0, NOW, 1, 2, quantities=CLIMATE))
        running.hear(events)
        yield running


def click_on_the_map(page, *ends):
    """On a node, or half way between two."""
    places = page.evaluate("(ids) => ids.map((id) => map.onScreen(named.get(id)))", ends)
    x, y = (sum(axis) / len(ends) for axis in zip(*places, strict=True))
    page.locator("#map").click(position={"x": x, "y": y})


def visit(page, monitor, address=""):
    page.goto(monitor.url + address)
    expect(page.locator("#headline")).to_contain_text("sensors")


def test_a_click_on_a_sensor_shows_its_values_its_gaps_and_its_csv(page, monitor):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    visit(page, monitor)
    click_on_the_map(page, "A1")
    expect(page.locator("#detail-values")).to_have_text("temperature 20.5 °C · <b>wet</b> 40 <i>%")
    expect(page.locator("figcaption strong")).to_have_text(
        ["temperature (°C)", "<b>wet</b> (<i>%)"]
    )
    expect(page.locator(".readout")).to_have_text(
        ["min 20.5, mean 20.8, max 95 °C", "40 <i>%, 10 failed"]
    )
    expect(page.locator("#gaps")).to_contain_text("30 readings lost")
    expect(page.locator("#charts .gap")).to_have_count(2)
    assert [line.get_attribute("d").count("M") for line in page.locator(".line").all()] == [2, 3]

    page.get_by_role("button", name="10 min").click()
    expect(page.locator("#charts .gap")).to_have_count(0)
    with page.expect_download() as started:
        page.get_by_role("link", name="Download CSV").click()
    rows = started.value.path().read_text("utf-8-sig").splitlines()
    assert (len(rows), rows[-1].endswith(",299,H1,20.5,0,0,20.5,40,,,,")) == (61, True)
    monitor.hear([reading("A1", 300, NOW + 10, -4, 40, quantities=CLIMATE)], after=10)
    expect(page.locator(".readout").first).to_contain_text("min -4,")
    assert all(url.startswith(monitor.url) for url in asked)


def test_an_uncertain_value_is_marked_in_the_list_and_in_its_trend(page, monitor):
    doubt = "the range has changed, and the board is not updated yet"
    monitor.hear([reading("B1", 0, NOW - 1, 5.03125, uncertain=doubt, raw=(5.1,))])
    visit(page, monitor)
    expect(page.locator("#value-rows .uncertain")).to_have_text("5.031 (uncertain)")
    click_on_the_map(page, "B1")
    expect(page.locator("#detail-facts")).to_contain_text(f"{doubt} · before correction: 5.1")
    expect(page.locator("#detail")).to_contain_text("Uncertain: 1 reading from")


def test_a_click_on_a_link_shows_its_quality(page, monitor):
    for n, dbm in enumerate((-55, -70, -85)):
        links = {"H2": {"rssi": dbm, "loss": n / 10}}
        monitor.hear([status(PLAN, "H4", NOW - 1200 + 600 * n, links=links)])
    visit(page, monitor)
    click_on_the_map(page, "H4", "H2")
    expect(page.locator("#detail-title")).to_have_text("H4 → H2")
    expect(page.locator(".readout")).to_have_text(
        ["min -85, mean -70, max -55 dBm", "min 0, mean 10, max 20 %", "100 %"]
    )
    expect(page.locator("#charts")).to_contain_text("limit -80 dBm")
    expect(page.locator("#detail-links")).to_contain_text("H2 (working, in use, -85 dBm)")
    page.get_by_role("button", name="Link to H1").click()
    expect(page.locator("#trend-note")).to_have_text("Nothing is stored for this span.")


def test_a_backlog_never_looks_current(page, monitor):
    monitor.hear([reading("B1", 0, NOW - 900, 1, received=NOW, queued=89)])
    visit(page, monitor, "#node=B1")
    row = page.locator("#value-rows tr", has_text="B1")
    expect(row.locator(".old")).to_have_text("1")
    expect(row).to_contain_text("15 min")
    expect(page.locator("#detail-facts")).to_contain_text("89 readings still to come")
    monitor.hear([reading("B1", 90, NOW, 3, kind=Current, queued=89)])
    expect(row.locator(".value:not(.old)")).to_have_text("3")
    expect(page.locator("#charts .newest")).to_have_count(1)


def test_the_keyboard_reaches_a_spike_and_keeps_its_place_while_the_lists_change(page, monitor):
    def tab_to(target):
        for _ in range(40):
            page.keyboard.press("Tab")
            if target.evaluate("(element) => element === document.activeElement"):
                return
        pytest.fail("Tab does not reach it")

    monitor.hear_statuses()
    visit(page, monitor)
    sensor = page.locator("#attention").get_by_role("button", name="A1")
    tab_to(sensor)
    monitor.hear_statuses(but=["H3"], after=600, C1={"head": "H4"}, **{"Δp-7": {"head": "H4"}})
    expect(page.locator(".concern").first).to_contain_text("H3headfor 10 min")
    assert page.locator("#moved").get_attribute("d").count("M") == 2
    expect(sensor).to_be_focused()
    page.keyboard.press("Enter")
    chart = page.get_by_role("slider", name="temperature")
    expect(chart).to_be_visible()
    tab_to(chart)
    for key in ["Home", "PageUp", "PageUp", *["ArrowRight"] * 10]:
        page.keyboard.press(key)
    expect(page.locator(".readout").first).to_contain_text(": 95 °C")
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="10 min")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("#charts .gap")).to_have_count(0)
    expect(page.locator(".readout").first).to_contain_text(": 95 °C")
    page.keyboard.press("Escape")
    expect(page.locator("#detail")).to_be_hidden()
    expect(sensor).to_be_focused()


def test_on_a_phone_a_long_tag_of_markup_stays_text_and_fits(page, monitor):
    page.set_viewport_size({"width": 340, "height": 640})
    visit(page, monitor)
    page.get_by_label("Filter by tag").fill("<IMG")
    page.locator("#value-rows button").click()
    expect(page.locator("#detail-title")).to_have_text(MARKUP)
    expect(page.locator("#charts svg")).to_have_count(2)
    expect(page.locator("#detail-title")).to_be_in_viewport()
    assert page.locator("img, b, i").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_an_open_page_follows_a_new_plan_and_outlives_its_monitor(page, tmp_path):
    with Monitored(tmp_path, PLAN) as monitor:
        monitor.hear([reading("A1", 0, NOW, 7)])
        visit(page, monitor, "#node=A1&span=600")
        with monitor.turn:
            monitor.view.follow(plan_of(sensors=SENSORS | {"NEW": (9, 9, "H1", "H2")}), NOW)
        expect(page.locator("#value-rows")).to_contain_text("NEW")
        expect(page.locator(".readout")).to_have_text("7")
    expect(page.locator("#pulse")).to_contain_text("The monitor does not answer. This page shows")
    assert page.title().startswith("No monitor")
    with Monitored(tmp_path, PLAN, str(urlsplit(monitor.url).port)) as monitor:
        expect(page.locator("#pulse")).to_have_text("Live")
        expect(page.locator("#detail-values.old")).to_have_text("7")
        with monitor.turn:
            page.clock.install()
            while "stalled" not in page.locator("#pulse").inner_text():
                page.clock.fast_forward(2000)
                assert page.evaluate("performance.now()") < 3_600_000
        expect(page.locator("#pulse")).to_have_text("Live")


def test_a_replay_shows_values_and_says_why_it_has_no_trends(page, tmp_path):
    with Monitored(tmp_path, PLAN, replay=True) as monitor:
        monitor.hear([reading("A1", 0, NOW, 7)])
        visit(page, monitor, "#node=A1")
        expect(page.locator("#detail-values")).to_have_text("7")
        expect(page.locator("#trend-note")).to_contain_text("A replay has no store")
        expect(page.locator("#controls")).to_be_hidden()


def test_the_command_serves_a_lab_network_through_a_heads_death(page, tmp_path):
    deployment = deploy(tmp_path, tiny_plan())
    with (
        flashed_lab(deployment) as lab,
        Running("monitor", tmp_path, "--port", lab.ports["G1"], "--web", 0) as monitor,
    ):
        url = monitor.wait_for_message("live map").split()[-1]
        assert url.startswith("http://127.0.0.1:")
        page.goto(url + "#node=A1")
        expect(page.locator("#calm")).to_have_text("Nothing. Every node is as planned.")
        expect(page.locator("#trend-note")).to_contain_text("from the lab")
        lab.power_off("H1")
        expect(page.locator(".cause h3")).to_have_text(["H1: dead"])
        expect(page.locator("#detail-links")).to_contain_text("H2 (redundant, in use")
        expect(page.locator("#detail-values:not(.old)")).not_to_be_empty()
        assert page.locator("#charts .line").first.get_attribute("d").count("M") == 1
    expect(page.locator("#pulse")).to_contain_text("does not answer")
