"""Make the manual's pictures of the editor, the report, the install sheet and the live page.

python tools/manual_pictures.py              writes them to docs/
python tools/manual_pictures.py --only live  writes only live.png; "editor" writes the other three
python tools/manual_pictures.py --all DIR    writes a picture of every state of the editor there
"""

import argparse
import itertools
import tempfile
from collections.abc import Callable
from contextlib import closing
from functools import partial
from importlib.resources import files
from pathlib import Path

import sample_plant as plant
from editor_driver import Driver, chromium, editing
from playwright.sync_api import Page

from iwsn import PlanOptions, Simulation, load_site, plan_site, save_plan
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord, changing_inventory
from iwsn.virtual.simulator.storing_host import StoringHost
from iwsn.web.live.server import LiveMap

Shoot = Callable[[str], None]
_IN_THE_MANUAL = {
    "dragging": "editor.png",
    "report": "report.png",
    "install": "install.png",
    "live": "live.png",
}


def draw_the_site(editor: Driver, scratch: Path, shoot: Shoot) -> None:
    page = editor.page
    shoot("empty")
    page.set_input_files("#picture-file", plant.draw_plant(scratch / "plant.png"))
    page.wait_for_selector("#tool-scale[aria-pressed=true]")
    shoot("picture")
    guess = page.evaluate("state.picture.bounds[2]") / plant.WIDTH_M
    editor.click((5 * guess, 5 * guess), (235 * guess, 5 * guess))
    page.fill("#scale-length", "230")
    shoot("scale")
    editor.answer("Set the scale")
    page.click("#paste-tags")
    page.fill("#tags-text", plant.tag_list())
    shoot("paste")
    editor.answer("Place them")
    places = [(x, y) for x, y, _ in plant.SENSORS.values()]
    editor.click(*places[:6])
    shoot("placing")
    editor.click(*places[6:])
    editor.press("tool-gateway")
    editor.click(plant.GATEWAY)
    editor.press("tool-tank")
    page.select_option("#material", "Steel")
    for x, y, radius in plant.TANKS.values():
        editor.click((x, y), (x + radius, y))
    editor.press("tool-wall")
    page.select_option("#material", "Brick")
    editor.click((75, 140), (75, 95), (20, 95))
    shoot("wall")
    editor.press("finish")
    editor.press("tool-keepOut")
    editor.click((90, 8), (100, 8), (100, 152), (90, 152), (90, 8))
    editor.press("tool-select")
    editor.click((75, 120))
    shoot("shape")
    page.keyboard.press("Escape")


def plan_and_mend(editor: Driver, shoot: Shoot) -> None:
    page = editor.page
    page.click("#make-plan")
    page.wait_for_function("() => state.hasPlan", timeout=240_000)
    shoot("planning")
    editor.settle()
    shoot("planned")
    head = page.evaluate("named.get('PT-402').choices[0].id")
    editor.press("tool-kill")
    editor.click(editor.place_of(head))
    shoot("killed")
    editor.press("tool-select")
    editor.click(editor.place_of(head))
    x, y = editor.place_of(head)
    editor.lift(head, (x + 14, y + 42))
    page.wait_for_function("() => byId('sound').getAttribute('d')")
    shoot("dragging")
    editor.let_go()
    shoot("faults")
    editor.press("save")
    shoot("refused")
    editor.press("pin")
    editor.press("fix")
    shoot("fixed")
    editor.press("save")
    shoot("saved")


def change_the_mounted_network(editor: Driver, folder: Path, shoot: Shoot) -> None:
    page = editor.page
    editor.press("tool-sensor")
    editor.click((15, 62))
    editor.press("tool-select")
    if page.is_enabled("#fix"):
        editor.press("fix")
    shoot("mounted")
    with (folder / "site.toml").open("a") as site:
        site.write("# Checked on the walk-round.\n")
    editor.press("save")
    shoot("changed-meanwhile")
    editor.answer("Take in the changes")
    editor.press("save")
    shoot("stale")
    editor.answer("Save")
    page.set_viewport_size({"width": 700, "height": 900})
    shoot("narrow")
    page.set_viewport_size({"width": 1360, "height": 800})


def the_editor_and_its_papers(page: Page, scratch: Path, shoot: Shoot) -> None:
    folder = scratch / "north-works"
    with editing(page, None, folder) as editor:
        draw_the_site(editor, scratch, shoot)
        plan_and_mend(editor, shoot)
    with changing_inventory(folder) as boards:  # As if a board had been flashed for each node.
        nodes = Deployment(folder).plan.points
        boards |= {f"board {n}": BoardRecord(node, "stamp") for n, node in enumerate(nodes)}
    with editing(page, None, folder) as editor:
        change_the_mounted_network(editor, folder, shoot)
    page.goto((folder / "report.html").as_uri())
    shoot("report")
    page.goto((folder / "install.html").as_uri())
    shoot("install")


def the_live_page(page: Page, scratch: Path, shoot: Shoot) -> None:
    """The demo's site in the simulator, with a dead head and the boiler's pressure too high."""
    folder = scratch / "water-works"
    site = load_site(Path(str(files("iwsn") / "demo_site/site.toml")))
    deployment = save_plan(plan_site(site, PlanOptions(iterations=80_000)), folder)
    network = Simulation(deployment, host=partial(StoringHost, folder=folder))
    network.instrument("PT-301").set(14)
    network.poll(15)
    network.instrument("PT-301").set(22)
    network.power_off(deployment.plan.choices["PT-301"][0])
    network.poll(15)
    with closing(LiveMap(network.view, "127.0.0.1:0", folder)) as live:
        live.refresh(network.now)
        page.goto(live.url)
        page.get_by_text("is dead").first.wait_for()
        shoot("live")
        page.goto("about:blank")


def main() -> None:
    scenes = {"editor": the_editor_and_its_papers, "live": the_live_page}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", type=Path, metavar="DIR")
    parser.add_argument("--only", choices=scenes)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, chromium() as page:
        numbers = itertools.count(1)
        page.on("pageerror", lambda error: print("error in the page:", error.stack))

        def shoot(name: str) -> None:
            if options.all:
                page.screenshot(path=options.all / f"{next(numbers):02}-{name}.png")
            elif name in _IN_THE_MANUAL:
                page.screenshot(path=Path(__file__).parents[1] / "docs" / _IN_THE_MANUAL[name])

        for name, scene in scenes.items():
            if options.only in (None, name):
                scene(page, Path(scratch), shoot)


if __name__ == "__main__":
    main()
