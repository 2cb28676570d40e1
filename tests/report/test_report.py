"""The report and the install sheet, in a real browser."""

from dataclasses import replace

import pytest
from networks import HEADS, SENSORS, plan_of

from iwsn.deployment.folder import Deployment
from iwsn.report.report import report_page
from iwsn.site.model import FloorPlan
from iwsn.workflows.save import save_plan

HOSTILE = "</script><b>x</b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    picture = tmp_path_factory.mktemp("elsewhere") / "floor.svg"
    picture.write_text(
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 2 1"><rect width="2"/></svg>'
    )
    plan = plan_of(sensors=SENSORS | {HOSTILE: (35, 12, "H1", "H2")})
    plan = replace(
        plan,
        lower_bound=3,
        site=replace(plan.site, floor_plan=FloorPlan(picture, (40, -20, 120, 20))),
    )
    saved = save_plan(plan, tmp_path_factory.mktemp("report")).path
    picture.unlink()
    return saved


def centre(page, head):
    script = (
        "node => { const box = node.getBoundingClientRect(); "
        "return [box.x + box.width / 2, box.y + box.height / 2]; }"
    )
    return page.locator(f'[data-id="{head}"]').evaluate(script)


def test_a_click_on_a_head_shows_its_death(page, folder):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "report.html").as_uri())
    assert page.locator("#moved").get_attribute("d") == ""
    page.mouse.click(*centre(page, "H1"))
    rows = page.locator("#selection tr").all_inner_texts()
    assert [row.split("\t") for row in rows[1:]] == [
        ["H3", "H2", ""],
        *([sensor, "H2", "1 → 4 of 7"] for sensor in ("A1", "A2", HOSTILE)),
    ]
    assert "Every sensor still reaches a gateway" in page.inner_text("#selection")
    assert page.locator("#moved").get_attribute("d").count("M") == 4
    assert page.locator("b").count() == 0
    assert [url for url in requests if not url.startswith("data:")] == [
        (folder / "report.html").as_uri()
    ]


def test_the_map_zooms_about_the_pointer_with_the_floor_plan_in_place(page, folder):
    page.goto((folder / "report.html").as_uri())
    h1, h4 = centre(page, "H1"), centre(page, "H4")
    page.mouse.move(*h1)
    page.mouse.wheel(0, -277)
    page.wait_for_function(
        "x => document.querySelector('[data-id=H4]').getBoundingClientRect().x > x + 50", arg=h4[0]
    )
    assert centre(page, "H1") == pytest.approx(h1, abs=2)
    box = page.locator("#ground image").bounding_box()
    assert [box["x"], box["y"], box["x"] + box["width"], box["y"] + box["height"]] == pytest.approx(
        centre(page, "H1") + centre(page, "H4"), abs=2
    )


def test_the_panel_has_the_figures_and_finds_a_node(page, folder):
    page.goto((folder / "report.html").as_uri())
    panel = page.inner_text("aside")
    for text in (
        "3 (gap 1, 33.3%)",
        "mean 1.5, most 2",
        "Airtime, gateway",
        "H3\tH2\tredundant\t89.4 m\t89%",
    ):
        assert text in panel
    page.fill("#find", "δp")
    page.press("#find", "Enter")
    assert "3 hops to G1" in page.inner_text("#selection")


def test_a_broken_plan_shows_who_is_cut_off(page):
    page.set_content(
        report_page(plan_of(HEADS | {"H3": (120, 20, "H1", "H4"), "H4": (120, -20, "H1", "H3")}))
    )
    page.mouse.click(*centre(page, "H1"))
    assert "Sensors cut off: 3." in page.inner_text("#selection")
    assert "Fails the check" in page.inner_text("aside")


def test_the_install_sheet_lists_every_node_and_prints(page, folder):
    page.goto((folder / "install.html").as_uri())
    listed = page.locator(".nodes td:first-child").all_inner_texts()
    assert listed == list(Deployment(folder).plan.roles)
    assert page.locator("img").evaluate("picture => picture.naturalWidth") > 1000
    assert "H3\t120\t20\tH1\tH2\tC1, Δp-7" in page.inner_text("body")
    assert page.pdf().startswith(b"%PDF")


def test_the_report_can_be_made_again_from_the_folder_alone(iwsn, folder):
    before = (folder / "report.html").read_bytes()
    (folder / "report.html").unlink()
    iwsn("report", folder)
    assert (folder / "report.html").read_bytes() == before


def find(page, text):
    page.fill("#find", text)
    page.press("#find", "Enter")
    return page.locator("#selection h2").all_inner_texts()[:1]


def test_a_whole_name_wins_and_a_miss_is_said(page):
    names = ("TT-10", "TT-1", "1", "Température O'B")
    page.set_content(
        report_page(
            plan_of(sensors={name: (30 + n, 5, "H1", "H2") for n, name in enumerate(names)})
        )
    )
    assert find(page, "tt-1") == ["TT-1"]
    assert find(page, "1 ") == ["1"]
    assert find(page, "temperature o\u2019b") == ["Température O'B"]
    assert (find(page, "nobody"), page.inner_text("#found")) == ([], "No such node")
    find(page, "H3")
    page.click("#map", position={"x": 5, "y": 400})
    page.press("#find", "Enter")
    assert page.locator("#selection h2").first.inner_text() == "H3"


def test_a_name_far_down_the_panel_opens_its_details_in_view(page, folder):
    page.set_viewport_size({"width": 1280, "height": 500})
    page.goto((folder / "report.html").as_uri())
    page.locator("aside button.node").last.click()
    assert 0 <= page.locator("#selection h2").first.bounding_box()["y"] < 500


def test_the_keyboard_moves_the_map_and_picks(page, folder):
    page.goto((folder / "report.html").as_uri())
    page.evaluate("map.show({ ...map.view(), x: named.get('H3').x, y: named.get('H3').y })")
    for key in ("ArrowLeft", "ArrowRight", "+", "Enter"):
        page.press("#map", key)
    assert "If H3 dies" in page.inner_text("#selection")


def test_on_a_phone_a_swipe_on_the_map_scrolls_the_page(browser, folder):
    phone = browser.new_page(viewport={"width": 390, "height": 700}, has_touch=True, is_mobile=True)
    phone.goto((folder / "report.html").as_uri())
    session = phone.context.new_cdp_session(phone)
    for kind, y in [("touchStart", 380), *(("touchMove", y) for y in range(360, 150, -30))]:
        session.send(
            "Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": 200, "y": y}]}
        )
    phone.wait_for_function("scrollY > 50")
    phone.close()
