"""A plot plan as the source of a whole site."""

import ezdxf
import numpy as np
import pytest
from drawings import LABELLED, ORIGIN, POLES, TAGGED, plot_plan

from iwsn.errors import InputError
from iwsn.site.load import load_site

SENSORS = {tag: (ORIGIN[0] + x, ORIGIN[1] + y) for tag, (x, y) in (TAGGED | LABELLED).items()}


@pytest.fixture
def load(tmp_path):
    def site(document, fmt="asc", **flags):
        document.saveas(tmp_path / "plant.dxf", fmt=fmt)
        return load_site(tmp_path / "plant.dxf", **flags)

    return site


def places(site):
    return {sensor.id: (sensor.x, sensor.y) for sensor in site.sensors}


@pytest.mark.parametrize("fmt", ["asc", "bin"])
def test_layers_give_sensors_mounts_and_shapes(load, fmt):
    notes = []
    site = load(plot_plan(), fmt, note=notes.append)
    assert places(site) == SENSORS
    assert {sensor.z for sensor in site.sensors} == {None}
    assert len(site.mounts) == len(POLES)
    assert site.layout.boundary.area == pytest.approx(140 * 92)
    (zone,), (tank,) = site.layout.keep_out, site.layout.obstacles
    # The bulge of 0.5 on a chord of 22 m reaches 5.5 m out.
    assert (zone.name, zone.shape.bounds[2]) == ("ZONE 1", pytest.approx(1077.5, abs=0.05))
    assert (tank.name, tank.shape.area) == ("TK-1", pytest.approx(np.pi * 81, rel=0.01))
    assert "--obstacle-layer OBSTACLES,WALLS" in " ".join(notes)


def test_the_sensors_are_on_the_one_layer_that_is_nothing_else(load):
    document = plot_plan()
    for entity in document.modelspace().query("*[layer=='INSTRUMENTS']"):
        entity.dxf.layer = "FIELD"
    assert places(load(document)) == SENSORS


def test_flags_choose_and_drop_layers(load):
    site = load(plot_plan(), mounts_layer="none", obstacle_layer="wall*", obstacle_factor=0.5)
    assert site.mounts == ()
    assert [(o.shape.area, o.range_factor) for o in site.layout.obstacles] == [(24 * 22, 0.5)]


def test_the_sketch_holds_what_is_in_view_near_the_site(load):
    lines, labels = load(plot_plan()).drawing.sketch()
    corners = np.vstack(lines)
    assert [*corners.min(axis=0), *corners.max(axis=0)] == [1000, 2000, 1140, 2092]
    assert not any(np.ptp(line, axis=0).round().tolist() == [30, 30] for line in lines)
    assert ("PUMP HOUSE", 1020, 2041, 2, 90) in labels
    assert "Sheet 1 of 1" not in [label.text for label in labels]


def test_a_drawing_serves_a_table_of_sensors(tmp_path):
    plot_plan().saveas(tmp_path / "plant.dxf")
    (tmp_path / "list.csv").write_text("id,x,y\nA,1020,2050\nB,1100,2020\n")
    (tmp_path / "site.toml").write_text(
        'sensors.file = "list.csv"\nfloor_plan.image = "plant.dxf"\n'
        '[[obstacles]]\nlayer = "WALLS"\nrange_factor = 0.6\n'
        '[[keep_out]]\nfile = "plant.dxf"\nlayer = "ROADS"\nwidth = 2\n'
    )
    site = load_site(tmp_path / "site.toml")
    # A stands in the pump house, so that is walls and not a solid.
    assert [(o.shape.area, o.shape.length) for o in site.layout.obstacles] == [(0, 92)]
    assert len(site.layout.keep_out) == 2
    assert site.drawing.metres_per_unit == 0.001


def test_tags_to_one_side_go_to_their_own_symbols_and_heights_are_no_tags(load):
    document = ezdxf.new(units=6)
    for n in range(6):
        document.modelspace().add_circle((4 * n, 0), 0.5, dxfattribs={"layer": "I"})
        for layer, text, shift in (("A", f"TT-{n}", 2.5), ("B", f"10{n}.25", 0.2)):
            attributes = {"layer": layer, "insert": (4 * n + shift, 1), "height": 0.5}
            document.modelspace().add_text(text, dxfattribs=attributes)
    assert places(load(document)) == {f"TT-{n}": (4 * n, 0) for n in range(6)}
    assert load(document, z_column="text on B").sensors[1].z == 101.25


def test_bubbles_inside_a_turned_skid_are_found_with_their_tags(load):
    document = ezdxf.new(units=2)
    bubble, skid = document.blocks.new("ISA"), document.blocks.new("SKID")
    for tag in ("FUNCTION", "LOOP"):
        bubble.add_attdef(tag, (0, 0))
    for x, function in ((0, "TT"), (100, "PT")):
        skid.add_blockref("ISA", (x, 0)).add_auto_attribs({"FUNCTION": function, "LOOP": "101"})
    document.modelspace().add_blockref("SKID", (50, 0), dxfattribs={"rotation": 90})
    assert places(load(document)) == {"TT-101": (15.24, 0), "PT-101": (15.24, 30.48)}


def test_a_mirrored_symbol_stays_where_it_is_seen(load):
    document = ezdxf.new(units=6)
    document.modelspace().add_circle((-30, 5), 1, dxfattribs={"extrusion": (0, 0, -1)})
    assert places(load(document)) == {"S1": (30, 5)}


def test_a_header_that_kept_its_templates_unit_is_doubted(load):
    document = ezdxf.new(units=4)
    for place in ((0, 0), (900, 400)):
        document.modelspace().add_point(place)
    with pytest.raises(InputError, match=r"only 0\.9 m across.*millimetres"):
        load(document)
    assert places(load(document, units="m"))["S2"] == (900, 400)


def test_a_block_that_holds_itself_is_refused(load):
    document = ezdxf.new(units=6)
    document.blocks.new("LOOP").add_blockref("LOOP", (1, 1))
    document.modelspace().add_blockref("LOOP", (0, 0))
    with pytest.raises(InputError, match="over the limit"):
        load(document)


def test_a_drawing_that_is_cut_short_is_refused(tmp_path):
    plot_plan().saveas(path := tmp_path / "plant.dxf")
    path.write_bytes(path.read_bytes()[:-9000])
    with pytest.raises(InputError, match="cut short"):
        load_site(path)
