"""Each way in which a drawing can show a sensor, a tag, a wall or an area."""

import io

import ezdxf
import numpy as np
import pytest
from ezdxf.acis import api as acis
from ezdxf.enums import TextEntityAlignment
from ezdxf.math import Vec2
from ezdxf.render import forms, mleader
from ezdxf.xclip import XClip

from iwsn.errors import InputError
from iwsn.site.load import load_site

PLACES = {"TT-11": (0, 0), "PT-12": (40, 5), "LT-13": (20, 30)}
ON_SENSORS = {"layer": "SENSORS"}


class Plan:
    """A drawing in metres, with a symbol TX that has no attributes."""

    def __init__(self, path):
        self.path, self.notes = path, []
        self.document = ezdxf.new(units=6, setup=False)
        self.space = self.document.modelspace()
        self.document.blocks.new("TX").add_circle((0, 0), 0.4)

    def text(self, text, x, y, into=None):
        where = self.space if into is None else into
        return where.add_text(text, height=0.3, dxfattribs=ON_SENSORS | {"insert": (x, y)})

    def with_sensors(self, into=None):
        for tag, place in PLACES.items():
            where = self.space if into is None else into
            where.add_blockref("TX", place, ON_SENSORS).add_attrib("TAG", tag, place)
        return self

    def lines(self, layer, *lines):
        for line in lines:
            self.space.add_lwpolyline(line, dxfattribs={"layer": layer})

    def site(self, **flags):
        self.document.saveas(self.path)
        return load_site(self.path, note=self.notes.append, **flags)

    def places(self, **flags):
        return {sensor.id: (sensor.x, sensor.y) for sensor in self.site(**flags).sensors}

    @property
    def said(self):
        return "\n".join(self.notes)


@pytest.fixture
def plan(tmp_path):
    return Plan(tmp_path / "plant.dxf")


def far_from_its_base(plan, tag, x, y):
    plan.document.blocks.new(tag).add_lwpolyline([(x - 1, y - 1), (x + 1, y - 1), (x, y + 1)])
    plan.space.add_blockref(tag, (0, 0), ON_SENSORS)
    plan.text(tag, x + 1, y)


def of_two_blocks(plan, tag, x, y):
    block = plan.document.blocks.new(tag)
    block.add_blockref("TX", (0, 0))
    block.add_blockref("TX", (0, 1.5))
    plan.space.add_blockref(tag, (x, y), ON_SENSORS)
    plan.text(tag, x + 1, y)


def with_terminals(plan, tag, x, y):
    block = plan.document.blocks.new(tag)
    block.add_lwpolyline([(-2, -1), (2, -1), (2, 1), (-2, 1)], close=True)
    for side in (-2, 2):
        block.add_point((side, 0))
    plan.space.add_blockref(tag, (x, y), ON_SENSORS)
    plan.text(tag, x + 1, y)


def ringed_point(plan, tag, x, y):
    plan.space.add_point((x, y), ON_SENSORS)
    plan.space.add_circle((x + 0.1, y), 1, ON_SENSORS)
    plan.text("104.25", x + 0.1, y)
    plan.text(tag, x + 1, y)


def exploded_bubble(plan, tag, x, y):
    plan.space.add_circle((x, y), 1, ON_SENSORS)
    plan.text(tag[:2], x, y + 0.3)
    plan.text(tag[3:], x, y - 0.3)


def attributes_of_one_name(plan, tag, x, y):
    symbol = plan.space.add_blockref("TX", (x, y), ON_SENSORS)
    for part in tag.split("-"):
        symbol.add_attrib("ID", part, (x, y))


def right_aligned_text(plan, tag, x, y):
    plan.text(tag, 0, 0).set_placement((x, y), align=TextEntityAlignment.TOP_RIGHT)


def multileader(plan, tag, x, y):
    leader = plan.space.add_multileader_mtext(dxfattribs=ON_SENSORS)
    leader.set_content(tag, char_height=0.5)
    leader.add_leader_line(mleader.ConnectionSide.left, [Vec2(x, y)])
    leader.build(Vec2(x + 9, y + 7))


def old_leader(plan, tag, x, y):
    plan.space.add_leader([(x, y), (x + 9, y + 7)], dimstyle="Standard", dxfattribs=ON_SENSORS)
    plan.text(tag, x + 9.2, y + 7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw",
    [
        far_from_its_base,
        of_two_blocks,
        with_terminals,
        ringed_point,
        exploded_bubble,
        attributes_of_one_name,
        right_aligned_text,
        multileader,
        old_leader,
    ],
)
def test_each_kind_of_symbol_gives_its_place_and_its_tag(plan, draw):
    plan.lines("ROADS", [(0, -5), (40, -5)])
    for tag, (x, y) in PLACES.items():
        draw(plan, tag, x, y)
    assert plan.places() == PLACES


def test_an_attribute_of_two_lines_is_read_whole(plan):
    plan.document.dxfversion = "AC1032"
    attribute = plan.space.add_blockref("TX", (0, 0)).add_attrib("TAG", "TT")
    attribute.embed_mtext(plan.space.add_mtext("TT\\P11"))
    assert list(plan.places()) == ["TT 11"]


def test_symbols_pasted_as_one_block_are_each_a_sensor(plan):
    block = plan.document.blocks.new("PASTED")
    for tag, (x, y) in PLACES.items():
        block.add_circle((x, y), 0.4, ON_SENSORS)
        plan.text(tag, x + 1, y, into=block)
    plan.space.add_blockref("PASTED", (0, 0), ON_SENSORS)
    assert plan.places() == PLACES


def test_a_tagged_skid_gives_way_to_its_instruments(plan):
    plan.with_sensors(into=plan.document.blocks.new("SKID"))
    plan.space.add_blockref("SKID", (0, 0), ON_SENSORS).add_attrib("TAG", "SK-7")
    assert plan.places() == PLACES
    assert "block SKID" in plan.said


def test_circles_count_beside_blocks(plan):
    plan.with_sensors().space.add_circle((10, 15), 0.4, ON_SENSORS)
    plan.text("FT-14", 11, 15)
    assert plan.places() == PLACES | {"FT-14": (10, 15)}
    assert "3 blocks and 1 circle" in plan.said


def test_an_array_is_scaled_with_the_block_around_it(plan):
    plan.document.blocks.new("ROW").add_blockref("TX", (0, 0)).grid((1, 3), (0, 40))
    plan.space.add_blockref("ROW", (5, 5), ON_SENSORS).set_scale(0.5)
    assert list(plan.places().values()) == [(5, 5), (25, 5), (45, 5)]


@pytest.mark.parametrize(("hide", "count"), [("freeze", 1), ("off", 4)])
def test_a_frozen_layer_hides_all_of_a_block_and_one_that_is_off_does_not(plan, hide, count):
    plan.with_sensors(into=plan.document.blocks.new("UNIT"))
    plan.space.add_blockref("UNIT", (0, 0), {"layer": "OLD"})
    plan.space.add_blockref("TX", (9, 9), ON_SENSORS).add_attrib("TAG", "FT-14")
    getattr(plan.document.layers.add("OLD"), hide)()
    assert len(plan.places()) == count
    assert ("frozen layer OLD" in plan.said) == (hide == "freeze")


@pytest.mark.parametrize(("inverted", "tags"), [(False, ["TT-11", "PT-12"]), (True, ["LT-13"])])
def test_what_is_clipped_away_is_left_out(plan, inverted, tags):
    plan.with_sensors(into=plan.document.blocks.new("UNIT"))
    clip = XClip(plan.space.add_blockref("UNIT", (0, 0)))
    clip.set_block_clipping_path([(-5, -5), (45, 15)])
    if inverted:
        clip.invert_clipping_path([(-50, -50), (90, 90)], ignore_acad_compatibility=True)
    assert list(plan.places()) == tags
    assert "clipped away" in plan.said


def test_a_height_left_at_zero_is_named(plan):
    for symbol in list(plan.with_sensors().space)[1:]:
        symbol.translate(0, 0, 312)
    plan.site()
    assert "(TT-11): the height is 0" in plan.said


def test_levels_beside_flat_symbols_are_their_heights(plan):
    for n, (x, y) in enumerate(PLACES.values()):
        plan.text(f"EL 10{n}.500", x + 1, y)
    assert [sensor.z for sensor in plan.with_sensors().site().sensors] == [100.5, 101.5, 102.5]


@pytest.mark.parametrize(
    ("stated", "encoding", "tag"),
    [
        ("ANSI_1252", "utf-8", "Süd-1"),
        ("DOS850", "cp850", "Süd-1"),
        ("ANSI_1251", "cp1251", "Юг-1"),
    ],
)
@pytest.mark.parametrize("loosely", [False, True])
def test_an_old_drawing_keeps_its_letters(site_from, stated, encoding, tag, loosely):
    document = ezdxf.new("R12")
    document.modelspace().add_text("PLACEHOLDER")
    document.write(stream := io.StringIO())
    text = stream.getvalue().replace("ANSI_1252", stated).replace("PLACEHOLDER", tag)
    # Only ezdxf's mending reader takes a section that lacks its end.
    text = text.replace("  0\nENDSEC\n", "", 1) if loosely else text
    assert site_from(text.encode(encoding), "old.dxf").sensors[0].id == tag


def test_what_cannot_be_read_is_named_with_its_layer(plan):
    solid = plan.with_sensors().space.add_3dsolid({"layer": "OBSTACLES"})
    acis.export_dxf(solid, [acis.body_from_mesh(forms.cube())])
    plan.document.add_xref_def("tanks.dwg", "TANKS")
    plan.space.add_blockref("TANKS", (0, 0), {"layer": "REFERENCES"})
    assert plan.site().layout.obstacles == ()
    assert "layer OBSTACLES: left out: 1 \u00d7 3DSOLID" in plan.said
    assert "reference to TANKS" in plan.said


@pytest.mark.parametrize("render", ["render_polyface", "render_mesh", "render_3dfaces"])
def test_a_body_of_faces_gives_its_footprint(plan, render):
    box = forms.cube(center=False).scale(6, 4, 3).translate(10, 10, 0)
    getattr(box, render)(plan.with_sensors().space, dxfattribs={"layer": "KEEP-OUT"})
    (zone,) = plan.site().layout.keep_out
    assert (zone.shape.bounds, zone.shape.area) == ((10, 10, 16, 14), 24)


def test_a_polylines_width_counts_for_keeping_out_and_not_for_a_boundary(plan):
    wide = {"const_width": 4}
    plan.space.add_lwpolyline([(0, 15), (30, 15)], dxfattribs=wide | {"layer": "KEEP-OUT"})
    fence = [(-5, -5), (45, -5), (45, 35), (-5, 35)]
    plan.space.add_lwpolyline(fence, close=True, dxfattribs=wide | {"layer": "BOUNDARY"})
    layout = plan.with_sensors().site().layout
    assert (layout.keep_out[0].shape.bounds, layout.boundary.area) == ((0, 13, 30, 17), 2000)


@pytest.mark.parametrize("layer", ["KEEP-OUT", "OBSTACLES"])
def test_lines_that_overshoot_their_corners_close(plan, layer):
    plan.lines(
        layer, *([(9, y), (21, y)] for y in (10, 20)), *([(x, 9), (x, 21)] for x in (10, 20))
    )
    layout = plan.with_sensors().site().layout
    assert [zone.shape.area for zone in layout.keep_out or layout.obstacles] == [100]


def test_gates_in_a_fence_are_closed_and_a_missing_side_is_not(plan):
    plan.lines("BOUNDARY", [(-5, 2), (-5, 35), (20, 35)], [(23, 35), (45, 35), (45, -5), (-5, -5)])
    assert plan.with_sensors().site().layout.boundary.area == 2000
    assert "closed, from (-5, -5) to (-5, 2), and 1 narrower" in plan.said
    plan.lines("OPEN", [(-5, 35), (-5, -5), (45, -5), (45, 35)])
    with pytest.raises(InputError, match=r"open between \(-5.00, 35.00\) and \(45.00, 35.00\)"):
        plan.site(boundary_layer="OPEN")


def two_faces(plan):
    plan.lines("OBSTACLES", [(10, -9), (10, 9), (15, 9)], [(10.3, -9), (10.3, 8.7), (15, 8.7)])


def multiline(plan):
    plan.space.add_mline(
        [(10, -9), (10, 9)], dxfattribs={"layer": "OBSTACLES", "scale_factor": 0.3}
    )


def two_rings(plan):
    for radius in (4, 3.8):
        plan.space.add_circle((15, 0), radius, {"layer": "OBSTACLES"})


def two_walls(plan):
    plan.lines("OBSTACLES", [(10, -9), (10, 9)], [(12, -9), (12, 9)], [(9, 9), (13, 9)])


@pytest.mark.parametrize(
    ("draw", "walls"), [(two_faces, 1), (multiline, 1), (two_rings, 1), (two_walls, 2)]
)
def test_a_link_is_weakened_once_by_each_wall(plan, draw, walls):
    draw(plan.with_sensors())
    layout = plan.site(obstacle_factor=0.5).layout
    assert layout.distances(np.array([[0, 0, 0]]), np.array([[30, 0, 0]])) == 30 * 2**walls


@pytest.mark.parametrize(("header", "is_doubted"), [(4, True), (5, False), (6, True)])
def test_a_floor_plans_size_is_said_and_checked(plan, site_from, header, is_doubted):
    plan.lines("WALLS", [(0, 0), (4000, 0), (4000, 2000)])
    plan.document.units = header
    plan.document.saveas(plan.path)
    site_from("id,x,y\nA,2,2\nB,38,18\n", notes=plan.notes, image=plan.path)
    assert "plant.dxf is drawn in" in plan.said
    assert ("give --drawing-units cm" in plan.said) == is_doubted


def test_blocks_that_multiply_are_refused_before_they_are_laid_out(plan):
    for level in range(9):
        block = plan.document.blocks.new(f"B{level}")
        for n in range(10):
            block.add_blockref(f"B{level - 1}" if level else "TX", (n, 0))
    plan.space.add_blockref("B8", (0, 0))
    with pytest.raises(InputError, match="over the limit of 1,000,000 entities"):
        plan.site()


def test_a_dwg_as_a_floor_plan_says_how_to_convert_it(site_from, tmp_path):
    (dwg := tmp_path / "plant.dwg").write_bytes(b"AC1032\0\0\0\0")
    with pytest.raises(InputError, match=r"DWG drawing\. Save it as DXF"):
        site_from("id,x,y\nA,0,0\nB,30,0\n", image=dwg)


@pytest.mark.parametrize("ending", ["  \r\n", "\r"])
def test_padded_lines_and_old_line_endings_change_nothing(plan, read, ending):
    plan.with_sensors().document.write(stream := io.StringIO())
    found = read(stream.getvalue().replace("\n", ending), "old.dxf")
    assert {tag: (x, y) for tag, x, y in found} == PLACES


def test_a_damaged_entity_and_an_unknown_one_are_named_and_stop_nothing(plan, read):
    on_obstacles = {"layer": "OBSTACLES"}
    plan.with_sensors().space.add_spline(dxfattribs=on_obstacles).control_points = [(0, 0)] * 4
    plan.space[-1].knots = [0, 1]
    plan.space.add_ray((0, 0), (1, 0), on_obstacles)
    plan.document.write(stream := io.StringIO())
    text = stream.getvalue().replace("\nRAY\n", "\nAEC_WALL\n")
    assert len(read(text, "odd.dxf", notes=plan.notes)) == 3
    assert "SPLINE (damaged" in plan.said
    assert "AEC_WALL (not read" in plan.said


def test_a_tagged_skid_gives_way_to_instruments_that_have_only_texts(plan):
    block = plan.document.blocks.new("SKID")
    for n in range(2):
        block.add_circle((4 * n, 0), 0.3)
        plan.text(f"TT-{n}", 4 * n + 0.5, 0, into=block)
    plan.space.add_blockref("SKID", (0, 0), ON_SENSORS).add_attrib("TAG", "SK-7")
    assert plan.places() == {"TT-0": (0, 0), "TT-1": (4, 0)}
