"""How quickly the editor answers, in real Chromium.

    python tools/bench_editor.py              200 sensors at random, with some walls
    python tools/bench_editor.py TABLE...     those sites too

"Release" runs from letting go of a dragged head until the page has drawn its new links and faults.
Frames are counted while the pointer moves once a frame, to pan the map or to drag a head.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
from editor_driver import Driver, chromium, editing

from iwsn.placement.options import Listener
from iwsn.workflows.planning import prepare

RELEASES = 15
FRAMES = 120
_SIDE_M = 400

_TIME_THE_RELEASE = """() => addEventListener("pointerup", () => {
  const [began, revision] = [performance.now(), state.revision];
  window.took = new Promise((resolve) => {
    const isDrawn = () => state.revision > revision && document.body.ariaBusy === "false";
    const stop = () => resolve(performance.now() - began);
    const look = () => requestAnimationFrame(isDrawn() ? stop : look);
    look();
  });
}, { once: true, capture: true })"""

# The browser's own mouse holds the button down, and the page moves it once in each frame.
_TIME_THE_FRAMES = """async ([x, y, count]) => {
  const times = [];
  for (let n = 0; n <= count; n++) {
    times.push(await new Promise(requestAnimationFrame));
    const at = { clientX: x + 90 * Math.sin(n / 15), clientY: y + 60 * Math.sin(n / 10) };
    byId("map").dispatchEvent(new PointerEvent("pointermove", { ...at, pointerId: 1, buttons: 1 }));
  }
  return times.slice(1).map((time, n) => time - times[n]);
}"""


def random_site(folder: Path) -> Path:
    random = np.random.default_rng(0)
    places = random.uniform(0, _SIDE_M, (200, 2)).round(1).tolist()
    rows = "".join(f"S{n},{x},{y}\n" for n, (x, y) in enumerate(places, 1))
    (folder / "sensors.csv").write_text("id,x,y\n" + rows)
    walls = "".join(
        f"[[obstacles]]\nline = [[{x}, {y}], [{x + 30}, {y}]]\nrange_factor = 0.5\n"
        for x, y in random.integers(0, _SIDE_M, (10, 2)).tolist()
    )
    (folder / "200-sensors.toml").write_text(f'[sensors]\nfile = "sensors.csv"\n{walls}')
    return folder / "200-sensors.toml"


def time_releases(editor: Driver) -> tuple[list[float], float]:
    """Each release's milliseconds, and this process's processor time for a drag, on average."""
    page, random = editor.page, np.random.default_rng(1)
    heads, times, began = page.evaluate("heads.map(({ id }) => id)"), [], time.process_time()
    for head in random.choice(heads, RELEASES).tolist():
        x, y = editor.place_of(head) + random.choice([-1, 1], 2) * random.uniform(15, 40, 2)
        editor.lift(head, (x, y))
        page.evaluate(_TIME_THE_RELEASE)
        editor.let_go()
        times.append(page.evaluate("took"))
        editor.press("undo")
    return times, 1000 * (time.process_time() - began) / RELEASES


def time_frames(editor: Driver, start: tuple[float, float]) -> list[float]:
    editor.page.mouse.move(*start)
    editor.page.mouse.down()
    frames: list[float] = editor.page.evaluate(_TIME_THE_FRAMES, [*start, FRAMES])
    editor.page.keyboard.press("Escape")
    editor.let_go()
    return frames


def spread(times: list[float]) -> str:
    median, high = statistics.median(times), np.percentile(times, 95)
    return f"median {median:.0f} ms, 95% within {high:.0f} ms, most {max(times):.0f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path, nargs="*")
    tables = parser.parse_args().tables
    with tempfile.TemporaryDirectory() as scratch, chromium() as page:
        for source in [random_site(Path(scratch)), *tables]:
            job = prepare(source, Path(scratch, source.stem), {"time_limit": 3})
            plan = job.save(job.solve(Listener())).plan
            print(f"{source.name}: {len(plan.site.sensors)} sensors, {len(plan.heads)} heads")
            with editing(page, None, job.folder) as editor:
                times, processor_ms = time_releases(editor)
                print(f"  release      {spread(times)}")
                print(f"  processor    {processor_ms:.0f} ms in Python for a drag and its undo")
                head = editor.on_screen(editor.place_of(plan.heads[len(plan.heads) // 2].id))
                print(f"  drag frames  {spread(time_frames(editor, head))}")
                box = page.locator("#map").bounding_box() or {"x": 0, "y": 0}
                print(f"  pan frames   {spread(time_frames(editor, (box['x'] + 20, 400)))}")
                editor.lift(plan.heads[0].id, editor.place_of(plan.heads[-1].id))
                editor.let_go()
                began = time.monotonic()
                editor.press("fix")
                said = page.inner_text("#messages")
                print(f"  fix          {time.monotonic() - began:.1f} s: {said}")


if __name__ == "__main__":
    main()
