"""Time and memory to read large drawings, and to refuse files that are past a limit.

python tools/bench_readers.py [--megabytes 5 10 20] [--only drawings|refusals]
"""

import argparse
import io
import os
import random
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from pathlib import Path

import openpyxl  # type: ignore[import-untyped]
from ezdxf.filemanagement import new as new_drawing
from measure import print_table

# Each file is read in a process of its own, which prints the number of sensors or the refusal.
_READ = """
import sys, iwsn
try:
    print(f"{len(iwsn.load_site(sys.argv[1]).sensors):,} sensors")
except iwsn.InputError as error:
    print(str(error).split(": ", 1)[1].split(". ")[0])
"""
_BAYS_PER_MB = 262
_MARKS_PER_MB = 3170
_BAY_M = 30


def plot_plan(path: Path, megabytes: float) -> None:
    """Bays with a tagged symbol, a skid, a tank, a keep-out area, two-faced walls and pipes."""
    rng, document = random.Random(1), new_drawing(units=6)
    space, symbol = document.modelspace(), document.blocks.new("TX")
    symbol.add_circle((0, 0), 0.5)
    symbol.add_line((0, 0.5), (0, 1))
    skid = document.blocks.new("SKID")
    for n in range(10):
        skid.add_line((n / 2, 0), (n / 2, 3))
    bays = round(megabytes * _BAYS_PER_MB)
    for bay in range(bays):
        x, y = (_BAY_M * n for n in divmod(bay, int(bays**0.5)))
        instrument = space.add_blockref("TX", (x + 2, y + 2), {"layer": "INSTRUMENTS"})
        instrument.add_attrib("TAG", f"TT-{bay}", (x + 3, y + 2))
        space.add_blockref("SKID", (x + 5, y + 20), {"layer": "PLANT", "rotation": bay})
        space.add_circle((x + 20, y + 20), 4, {"layer": "OBSTACLES"})
        space.add_text(f"TK-{bay}", dxfattribs={"layer": "NOTES", "insert": (x + 20, y + 20)})
        for face in (10, 10.2):
            space.add_line((x + face, y), (x + face, y + 12), {"layer": "OBSTACLES"})
        bulged = [(x + 15, y, 0), (x + 25, y, 0.4), (x + 25, y + 8, 0), (x + 15, y + 8, 0)]
        space.add_lwpolyline(bulged, "xyb", close=True, dxfattribs={"layer": "KEEP-OUT"})
        for _ in range(16):
            start, end = ((x + rng.uniform(0, _BAY_M), y + rng.uniform(0, _BAY_M)) for _ in "ab")
            space.add_line(start, end, {"layer": "PIPES"})
    document.saveas(path)


def survey(path: Path, megabytes: float) -> None:
    """Circles at random, each with its tag as a text beside it, among notes on fifty layers."""
    rng, document = random.Random(1), new_drawing(units=6)
    space, count = document.modelspace(), round(megabytes * _MARKS_PER_MB)
    for n in range(count):
        x, y = (rng.uniform(0, 10 * count**0.5) for _ in "xy")
        space.add_circle((x, y), 0.5, {"layer": "SENSORS"})
        space.add_text(f"TT-{n}", height=1, dxfattribs={"layer": "TAGS", "insert": (x + 1.5, y)})
        if n % 4 == 0:
            space.add_text("note", dxfattribs={"layer": f"N{n // 4 % 50}", "insert": (x, y - 3)})
    document.saveas(path)


def _write(path: Path, pieces: Iterable[str]) -> None:
    with path.open("w") as file:
        file.writelines(pieces)


def _zip(path: Path, name: str, pieces: Iterable[str], others: dict[str, bytes]) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for other, content in others.items():
            archive.writestr(other, content)
        with archive.open(name, "w") as file:
            for piece in pieces:
                file.write(piece.encode())


def _workbook(path: Path, rows: int, columns: int) -> None:
    openpyxl.Workbook().save(empty := io.BytesIO())
    sheet = "xl/worksheets/sheet1.xml"
    with zipfile.ZipFile(empty) as book:
        others = {name: book.read(name) for name in book.namelist() if name != sheet}
    thousand = f"<row>{'<c><v>1</v></c>' * columns}</row>" * 1000
    pieces = ["<worksheet><sheetData>", *[thousand] * (rows // 1000), "</sheetData></worksheet>"]
    _zip(path, sheet, pieces, others)


def _array(path: Path) -> None:
    document = new_drawing(units=6)
    document.blocks.new("TX").add_circle((0, 0), 1)
    document.modelspace().add_blockref("TX", (0, 0)).grid((30_000, 30_000), (5, 5))
    document.saveas(path)


_MARKS = "<Placemark><Point><coordinates>8.5,47.3</coordinates></Point></Placemark>" * 1000
_FEATURE = '{"type":"Feature","geometry":{"type":"Point","coordinates":[8.5,47.3]}}'
_DXF_POINT = "0\nPOINT\n8\nS\n10\n1.5\n20\n2.5\n"
PAST_LIMITS: dict[str, Callable[[Path], None]] = {
    "290 MB of points.kmz": lambda p: _zip(p, "doc.kml", ["<kml>", *[_MARKS] * 3970, "</kml>"], {}),
    "11 million cells.xlsx": lambda p: _workbook(p, 110_000, 100),
    "a million rows.xlsx": lambda p: _workbook(p, 1_000_000, 9),
    "1.9 million rows.csv": lambda p: _write(p, ["x,y\n", "1000.25,2000.25\n" * 1_900_000]),
    "800,000 features.geojson": lambda p: _write(
        p, ['{"type":"FeatureCollection","features":[', f"{_FEATURE}," * 800_000, _FEATURE, "]}"]
    ),
    "2 million points.dxf": lambda p: _write(
        p, ["0\nSECTION\n2\nENTITIES\n", _DXF_POINT * 2_000_000, "0\nENDSEC\n0\nEOF\n"]
    ),
    "an array of 900 million.dxf": _array,
}


def measured(path: Path, make: Callable[[Path], None]) -> list[str]:
    # A child starts with its parent's peak memory, so the file is made in another.
    if not (maker := os.fork()):
        make(path)
        os._exit(0)
    os.waitpid(maker, 0)
    started = os.times().elapsed
    with subprocess.Popen([sys.executable, "-c", _READ, path], stdout=subprocess.PIPE) as process:
        assert process.stdout
        result = process.stdout.read().decode().strip()
        _, _, usage = os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss / (1024**2 if sys.platform == "darwin" else 1024)
    seconds = os.times().elapsed - started, usage.ru_utime + usage.ru_stime
    size = f"{path.stat().st_size / 1e6:.1f}"
    return [path.name, size, *(f"{s:.1f}" for s in seconds), f"{megabytes:.0f}", result]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=float, nargs="+", default=[5, 10, 20])
    parser.add_argument("--only", choices=["drawings", "refusals"])
    options = parser.parse_args()
    makers: dict[str, Callable[[Path], None]] = {}
    if options.only != "refusals":
        for draw, size in product((plot_plan, survey), options.megabytes):
            makers[f"{draw.__name__} {size:g}.dxf"] = partial(draw, megabytes=size)
    if options.only != "drawings":
        makers |= PAST_LIMITS
    with tempfile.TemporaryDirectory() as folder:
        rows = [measured(Path(folder, name), make) for name, make in makers.items()]
    print_table(["File", "MB", "Seconds", "Processor s", "Peak MB", "Result"], rows)


if __name__ == "__main__":
    main()
