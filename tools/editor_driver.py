"""Working the editor in Chromium as a user does, with places in the site's own metres."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from iwsn.web.editor.server import EditorServer
from iwsn.web.editor.start import open_session

Place = tuple[float, float]
_PATIENCE_MS = 240_000


@contextlib.contextmanager
def chromium(width: int = 1360, height: int = 800) -> Iterator[Page]:
    names = ("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        found = next(filter(None, map(shutil.which, names)), None)
        browser = playwright.chromium.launch(executable_path=found)
        yield browser.new_page(viewport={"width": width, "height": height})
        browser.close()


@contextlib.contextmanager
def editing(page: Page, source: Path | None, folder: Path) -> Iterator["Driver"]:
    server = EditorServer(open_session(source, folder))
    server.start()
    try:
        page.goto(server.url)
        yield Driver(page).settle()
    finally:
        page.goto("about:blank")
        server.close()


class Driver:
    """Places are from the page's origin, which for a picture is its lower left corner."""

    def __init__(self, page: Page) -> None:
        self.page = page

    def settle(self) -> "Driver":
        """Wait until every action has been answered, and any search has ended."""
        idle = "() => document.body.ariaBusy === 'false' && !state.search"
        self.page.wait_for_function(idle, timeout=_PATIENCE_MS)
        return self

    def on_screen(self, place: Place) -> Place:
        x, y = self.page.evaluate(
            """(place) => {
              const box = byId("map").getBoundingClientRect();
              const [x, y] = map.onScreen(fromPair(place));
              return [box.x + x, box.y + y];
            }""",
            list(place),
        )
        return x, y

    def place_of(self, node: str) -> Place:
        x, y = self.page.evaluate("(id) => toPair(named.get(id))", node)
        return x, y

    def click(self, *places: Place) -> None:
        for place in places:
            self.page.mouse.click(*self.on_screen(place))
        self.settle()

    def press(self, button: str) -> None:
        self.page.click(f"#{button}")
        self.settle()

    def answer(self, button: str) -> None:
        """Press a button of the open dialog, and wait for what follows from that."""
        revision = self.page.evaluate("state.revision")
        self.page.locator("dialog[open]").get_by_role("button", name=button).click()
        self.page.wait_for_function("(n) => state.revision > n", arg=revision, timeout=_PATIENCE_MS)
        self.settle()

    def lift(self, node: str, to: Place) -> None:
        """Drag a node, and keep hold of it."""
        self.page.mouse.move(*self.on_screen(self.place_of(node)))
        self.page.mouse.down()
        self.page.mouse.move(*self.on_screen(to), steps=4)

    def let_go(self) -> None:
        self.page.mouse.up()
        self.settle()
