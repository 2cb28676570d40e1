"""The editor's page in a real browser, and the server behind it."""

import http.client
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from networks import SENSORS, deploy, plan_of
from playwright.sync_api import expect

from iwsn.deployment.folder import Deployment
from iwsn.site.load import load_site
from iwsn.web.editor.server import EditorServer
from iwsn.web.editor.start import open_session

sys.path.append(str(Path(__file__).parents[3] / "tools"))
import sample_plant
from editor_driver import editing

MARKUP = "</script><b>x</b>"


@pytest.mark.slow
def test_from_a_picture_to_a_saved_plan_through_a_fault(page, iwsn, tmp_path):
    folder, asked = tmp_path / "plant", []
    page.on("request", lambda request: asked.append(urlsplit(request.url).hostname))
    with editing(page, sample_plant.draw_plant(tmp_path / "plant.png"), folder) as editor:
        width = page.evaluate("state.picture.bounds[2]")
        editor.click((0, 0), (width, 0))
        page.fill("#scale-length", "120")
        editor.answer("Set the scale")
        page.click("#paste-tags")
        page.fill("#tags-text", f"TT-1\tInlet\nTT-2\t{MARKUP}\nTT-3\nTT-4")
        editor.answer("Place them")
        editor.click((20, 20), (30, 60), (70, 25), (60, 55))
        editor.press("tool-gateway")
        editor.click((50, 40))
        editor.press("tool-keepOut")
        editor.click((100, 5), (115, 5), (115, 30), (100, 5))
        editor.press("tool-select")
        editor.press("make-plan")
        expect(page.locator("#verdict")).to_have_text("2 heads, passes the check")

        editor.lift("H1", (111, 12))
        page.wait_for_function("() => byId('sound').getAttribute('d')")
        editor.let_go()
        expect(page.locator("#faults")).to_contain_text("it is in keep-out area 'Keep-out 1'")
        expect(page.locator("#faults")).to_contain_text("m away, over 50 m")
        assert page.locator("#bad").get_attribute("d")
        editor.press("save")
        assert not (folder / "plan.json").exists()

        other = editor.place_of("H2")
        editor.press("fix")
        expect(page.locator("#verdict")).to_have_text("2 heads, passes the check")
        assert editor.place_of("H2") == other
        editor.press("undo")
        expect(page.locator("#verdict")).to_contain_text("faults")
        editor.press("redo")

        editor.press("tool-kill")
        editor.click(other)
        expect(page.locator("#selection")).to_contain_text("If H2 dies")
        assert page.locator("#moved").get_attribute("d")
        editor.press("save")
        expect(page.locator("#saved")).to_have_text("Saved")
    assert "passed" in iwsn("check", folder).stdout
    site = load_site(folder / "site.toml")
    assert site.sensors == Deployment(folder).plan.site.sensors
    assert (site.sensors[2].x, site.sensors[2].y) == pytest.approx((70, 25), abs=0.5)
    assert site.settings_of("TT-2").description == MARKUP
    assert set(asked) <= {"127.0.0.1", None}


@pytest.mark.slow
def test_the_keyboard_alone_places_names_moves_and_pins(page, tmp_path):
    folder = deploy(tmp_path, plan_of(sensors=SENSORS | {MARKUP: (35, 12, "H1", "H2")})).path
    with editing(page, None, folder) as editor:

        def keys(*names):
            for name in names:
                page.keyboard.press(name)
                editor.settle()

        keys("s", "ArrowLeft", "Enter", "F2", *"New", "Enter")
        assert editor.place_of("New")[0] < 62.5
        keys("Escape", "Escape", "/", *"h3", "Enter", "ArrowUp", "i")
        assert editor.place_of("H3")[1] > 20
        assert page.evaluate("state.pinned") == ["H3"]
        keys("w", "Enter", "ArrowRight", "Enter", "Enter")
        assert page.evaluate("state.shapes.map((shape) => shape.name)") == ["Wall 1"]
        keys("Control+z", "Control+z", "Control+z", "v", "/", "<", "Enter")
        assert editor.place_of("H3") == (120, 20)
        assert (page.input_value("#chosen-name"), page.locator("b").count()) == (MARKUP, 0)
        keys("Delete")
        page.reload()
        editor.settle()
        assert page.evaluate("sensors.map((sensor) => sensor.id)") == [*SENSORS, "New"]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    server = EditorServer(open_session(None, tmp_path_factory.mktemp("empty")))
    server.start()
    yield urlsplit(server.url)
    server.close()


def status_of(served, method, path, body=None, **headers):
    connection = http.client.HTTPConnection(served.netloc, timeout=30)
    connection.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
    status = connection.getresponse().status
    connection.close()
    return status


def test_every_request_needs_the_token_and_this_computers_own_page(served):
    token = {"X_Iwsn_Token": served.query.removeprefix("token=")}
    assert served.hostname == "127.0.0.1"
    assert status_of(served, "GET", f"/?{served.query}") == 200
    assert status_of(served, "POST", "/state", "{}", **token) == 200
    refused = [
        status_of(served, "GET", "/"),
        status_of(served, "GET", f"/?{served.query}", Host="plant.example"),
        status_of(served, "POST", "/state", "{}"),
        status_of(served, "POST", "/save", "{}", Origin="http://plant.example", **token),
    ]
    assert refused == [403] * 4
    assert status_of(served, "POST", "/picture", Content_Length="50000001", **token) == 400
    assert status_of(served, "POST", "/picture", b"\x89PNG and no more", **token) == 400


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it is ended by a POSIX signal")
def test_the_command_prints_its_address_and_ends_on_ctrl_c(tmp_path):
    picture = sample_plant.draw_plant(tmp_path / "plant.png")
    command = [sys.executable, "-m", "iwsn", "edit", picture, "-o", tmp_path / "out"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        address = urlsplit(run.stdout.readline().strip())
        status = status_of(address, "GET", f"/?{address.query}")
        run.send_signal(signal.SIGINT)
        said = run.communicate(timeout=120)[1]
    assert (status, run.returncode) == (200, 0)
    assert "kept as a draft" in said
