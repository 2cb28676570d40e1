"""A random site, written in random conventions, is read right or refused."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Transformer

from iwsn.errors import InputError
from iwsn.site.load import load_site

pytestmark = pytest.mark.slow

UNITS = {"m": 1, "ft": 0.3048, "mm": 0.001, "cm": 0.01, "km": 1000, "yd": 0.9144}
SPELT = {"m": "metres", "ft": "feet", "mm": "mm", "cm": "cm", "km": "kilometres", "yd": "yards"}


def angle(value, letters, style):
    letter, size = letters[value < 0], abs(value)
    minutes, seconds = divmod(round(size * 3600, 4), 60)
    degrees, minutes = divmod(int(minutes), 60)
    return {
        "signed": f"{value:.8f}",
        "unsigned": f"{size:.8f}",
        "letter": f"{size:.8f}{letter}",
        "marks": f"{degrees}°{minutes}'{seconds:.4f}\"{letter}",
        "spaces": f"{degrees} {minutes:02} {seconds:07.4f} {letter}",
        "colons": f"{letter}{degrees}:{minutes:02}:{seconds:07.4f}",
    }[style]


def in_degrees(pick, degrees):
    """Columns east and north, each as a list of (heading, cells)."""
    style = pick(["signed", "letter", "marks", "spaces", "colons", "heading", "column"])
    names = pick([("lon", "lat"), ("Longitud", "Latitud"), ("GPS Long", "GPS Lat"), ("x", "y")])
    axes = []
    for name, values, letters in zip(names, degrees.T, ("EW", "NS"), strict=True):
        letter = letters[int(values[0] < 0)]
        cells = [
            angle(v, letters, "unsigned" if style in ("heading", "column") else style)
            for v in values.tolist()
        ]
        axes.append([(f"{name} (°{letter})" if style == "heading" else name, cells)])
        axes[-1] += [("/".join(letters), [letter] * len(cells))] * (style == "column")
    return axes, [], style != "heading"


def on_a_grid(pick, metres):
    unit = pick(list(UNITS))
    where = pick(
        ["headings", "one heading", "cells", "title", "column", *["nowhere"] * (unit == "m")]
    )
    names = pick([("x", "y"), ("Easting", "Northing"), ("E", "N"), ("X_COORD", "Y_COORD")])
    offset = pick([(0, 0), (1000, 5000), (500_000, 5_600_000)]) if unit != "mm" else (0, 0)
    axes = []
    for n, (name, values) in enumerate(zip(names, (metres + offset).T / UNITS[unit], strict=True)):
        stated = where == "headings" or (where == "one heading" and n)
        cells = [f"{value:.6f}{unit * (where == 'cells')}" for value in values]
        axes.append([(f"{name} [{unit}]" if stated else name, cells)])
    axes[1] += [("Coordinate units", [SPELT[unit]] * len(metres))] * (where == "column")
    return axes, [f"All coordinates in {SPELT[unit]}"] * (where == "title"), False


def written(seed):
    """A table's text, its names, and its sensors in metres east and north."""
    rng = random.Random(seed)
    pick = rng.choice
    count, size = rng.randint(3, 12), pick([20, 200, 1500])
    metres = np.array([(rng.uniform(0, size), rng.uniform(0, size)) for _ in range(count)])
    lon, lat = (pick([-1, 1]) * rng.uniform(1, most) for most in (179, 70))
    local = f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84"
    degrees = np.column_stack(
        Transformer.from_crs(local, 4326, always_xy=True).transform(*metres.T)
    )
    geographic = pick([True, False])
    axes, titles, may_lack_headings = (
        in_degrees(pick, degrees) if geographic else on_a_grid(pick, metres)
    )
    # Headings x and y with nothing else to go by mean east and north, in that order.
    columns = [column for axis in axes[:: pick([1, -1])] for column in axis]
    if geographic and axes[0][0][0] in ("lon", "Longitud") and pick([True, False]):
        mercator = Transformer.from_crs(4326, 3857, always_xy=True).transform(*degrees.T)
        columns += [(h, [f"{v:.3f}" for v in vs]) for h, vs in zip("XY", mercator, strict=True)]
        may_lack_headings = False
    names = [pick(["TT-{}", "{}", "Well_{}"]).format(n + 1) for n in range(count)]
    columns.insert(0, (pick(["Tag", "id", "Well Name", "PNr"]), names))
    delimiter, mark = pick([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")])
    rows = [
        delimiter.join(row).replace(".", mark) for row in zip(*(c for _, c in columns), strict=True)
    ]
    headed = not may_lack_headings or rng.random() < 0.7
    headings = [delimiter.join(heading for heading, _ in columns)] * headed
    return "\n".join([*titles, *headings, *rows]), names, metres, degrees if geographic else None


def is_read(path, seed):
    text, names, metres, degrees = written(seed)
    path.write_text(text, encoding=["utf-8", "utf-16"][seed % 2])
    try:
        sensors = load_site(path).sensors
    except InputError:
        return False
    found = np.array([(sensor.x, sensor.y) for sensor in sensors])
    assert [sensor.id for sensor in sensors] == names, text
    # The local north turns a little between two centres of projection.
    assert np.abs((found - found[0]) - (metres - metres[0])).max() < 1, text
    if degrees is not None:
        assert np.abs([(s.lon, s.lat) for s in sensors] - degrees).max() < 1e-6, text
    return True


@settings(max_examples=120, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_a_site_is_read_right_or_refused(tmp_path_factory, seed):
    is_read(tmp_path_factory.getbasetemp() / "any.csv", seed)


def test_refusal_is_the_exception(tmp_path):
    assert sum(is_read(tmp_path / "site.csv", seed) for seed in range(60)) >= 52
