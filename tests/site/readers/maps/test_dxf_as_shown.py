"""Generated drawings, read as GDAL reads them and as ezdxf's own renderer shows them."""

import random

import ezdxf
import numpy as np
import pytest
import shapely
from ezdxf.addons.drawing import Frontend, RenderContext, recorder
from ezdxf.xclip import XClip
from pyogrio import raw
from scipy.spatial import KDTree

from iwsn.site.readers.maps.layers import Purpose
from iwsn.site.readers.points import Files
from iwsn.site.readers.table_format import TableFormat


def nested_drawing(seed, *, stretched, arrays, clips, flips=True, bases=True):
    """Blocks three deep, each turned, scaled and perhaps mirrored, with base points of their own.

    Each symbol is a small circle around a point, which the other readers give as its place.
    """
    rng, document = random.Random(seed), ezdxf.new(units=6)

    def somewhere(reach=100):
        return rng.uniform(-reach, reach), rng.uniform(-reach, reach)

    def insert(into, name, layer):
        scale = rng.uniform(0.5, 2)
        placing = {
            "layer": layer,
            "rotation": rng.uniform(0, 360),
            "xscale": scale * rng.choice([1, -1]),
            "yscale": (rng.uniform(0.5, 2) if stretched else scale) * rng.choice([1, -1]),
            "extrusion": (0, 0, rng.choice([1, 1, -1]) if flips else 1),
        }
        return into.add_blockref(name, somewhere(), placing)

    centre = rng.choice([(0, 0), somewhere()])
    symbol = document.blocks.new("LEVEL0")
    symbol.add_circle(centre, 0.2)
    symbol.add_point(centre, {"layer": "CENTRES"})
    for level in (1, 2):
        block = document.blocks.new(f"LEVEL{level}", base_point=somewhere() if bases else (0, 0))
        block.add_lwpolyline([somewhere() for _ in range(3)], dxfattribs={"layer": "WALLS"})
        for _ in range(3):
            insert(block, f"LEVEL{level - 1}", "SENSORS" if level == 1 else "0")
    for _ in range(2):
        outermost = insert(document.modelspace(), "LEVEL2", "PLANT")
        if arrays:
            outermost.grid((2, rng.randint(1, 3)), somewhere(300))
        if clips:
            XClip(outermost).set_block_clipping_path([(-900, -900), (900, -900), somewhere(50)])
    return document


def as_we_read(path):
    files = Files(None, lambda text: None)
    told = TableFormat(layer="SENSORS", id_column="none", z_column="none")
    places = files.points(path, told, "S", "--layer").xy
    walls, _ = files.shapes(path, "WALLS", None, Purpose.CENTRE_LINES)
    return places, shapely.union_all([wall.shape for wall in walls])


def as_gdal_reads(path):
    _, _, wkb, _ = raw.read(path)
    parts = shapely.from_wkb(wkb)
    for _ in range(4):  # Each block is a collection in another.
        parts = shapely.get_parts(parts)
    corners = shapely.get_num_coordinates(parts)
    return shapely.get_coordinates(parts[corners == 1]), shapely.union_all(parts[corners == 3])


def as_ezdxf_renders(path):
    document, backend = ezdxf.readfile(path), recorder.Recorder()
    Frontend(RenderContext(document), backend).draw_layout(document.modelspace())
    places, walls = [], []
    for record, properties in backend.player().recordings():
        if properties.layer == "CENTRES":
            places.append(tuple(record.points.vertices()[0]))
        elif properties.layer == "WALLS":
            drawn = record.path.sub_paths() if hasattr(record, "path") else [record.points]
            walls += [shapely.LineString(line.vertices()) for line in drawn]
    return np.array(places), shapely.union_all(walls)


def assert_alike(ours, theirs):
    assert len(ours[0]) == len(theirs[0]) > 0
    assert KDTree(ours[0]).query(theirs[0])[0].max() < 1e-4
    assert ours[1].length == pytest.approx(theirs[1].length)
    assert ours[1].hausdorff_distance(theirs[1]) < 1e-4


@pytest.mark.parametrize("seed", range(8))
def test_nested_blocks_stand_where_gdal_has_them(tmp_path, seed):
    """Flips and base points alternate, since GDAL errs where they meet. The last test has that."""
    path, flips = tmp_path / "plant.dxf", seed < 4
    drawn = nested_drawing(
        seed, stretched=True, arrays=seed % 2, clips=False, flips=flips, bases=not flips
    )
    drawn.saveas(path)
    assert_alike(as_we_read(path), as_gdal_reads(path))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_nested_blocks_show_as_ezdxf_renders_them(tmp_path, seed):
    path = tmp_path / "plant.dxf"
    nested_drawing(seed, stretched=False, arrays=seed % 2, clips=seed >= 4).saveas(path)
    assert_alike(as_we_read(path), as_ezdxf_renders(path))


def test_a_flipped_block_inside_one_with_a_base_point_is_as_worked_by_hand(tmp_path):
    document = ezdxf.new(units=6)
    document.blocks.new("TX").add_point((0, 0))
    skid = document.blocks.new("SKID", base_point=(30, 0))
    skid.add_blockref("TX", (10, 20), {"extrusion": (0, 0, -1)})
    document.modelspace().add_blockref("SKID", (100, 200))
    document.saveas(path := tmp_path / "plant.dxf")
    files = Files(None, lambda text: None)
    # From below, x runs the other way: 100 - 10 - 30. GDAL 3.12 flips the 30 too, and gives 120.
    assert files.points(path, TableFormat(), "S", "--layer").xy.tolist() == [[60, 220]]
