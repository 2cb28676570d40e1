"""A plot plan, drawn as a draughtsman would: in millimetres, on a plant grid, with blocks."""

import ezdxf

ORIGIN = (1000, 2000)
# In metres from the origin.
TAGGED = {"TT-101": (20, 22), "PT-102": (44, 30), "FT-103": (70, 18), "LT-104": (104, 62)}
LABELLED = {"AT-201": (30, 74), "AT-202": (62, 80), "Δp-203": (126, 24)}
POLES = [(x, y) for x in range(10, 140, 15) for y in range(10, 90, 12)]


def at(x, y):
    return (ORIGIN[0] + x) * 1000, (ORIGIN[1] + y) * 1000


def plot_plan():
    document = ezdxf.new(units=4)
    space = document.modelspace()

    def on(layer, **more):
        return {"dxfattribs": {"layer": layer, **more}}

    bubble = document.blocks.new("BUBBLE")
    bubble.add_circle((0, 0), 1200)
    bubble.add_attdef("SERVICE", (0, -3000), height=800)
    bubble.add_attdef("TAG", (1500, 1500), height=1200)
    for tag, place in TAGGED.items():
        symbol = space.add_blockref("BUBBLE", at(*place), **on("INSTRUMENTS"))
        symbol.add_auto_attribs({"TAG": tag, "SERVICE": "Cooling water"})
    for tag, (x, y) in LABELLED.items():
        space.add_point(at(x, y), **on("INSTRUMENTS"))
        space.add_text(tag, height=1200, **on("TAGS")).set_placement(at(x + 1.5, y + 1))
    for place in POLES:
        space.add_circle(at(*place), 250, **on("MOUNTS"))
    fence = [at(0, 0), at(140, 0), at(140, 92), at(0, 92)]
    for start, end in zip(fence, fence[1:] + fence[:1], strict=True):
        space.add_line(start, end, **on("BOUNDARY"))
    space.add_circle(at(92, 50), 9000, **on("OBSTACLES"))
    space.add_hatch(**on("OBSTACLES")).paths.add_edge_path().add_arc(at(92, 50), 9000)
    space.add_mtext(
        "TK-1", **on("OBSTACLES", char_height=2500, attachment_point=5, insert=at(92, 50))
    )
    zone = [(*at(48, 40), 0), (*at(72, 40), 0.5), (*at(72, 62), 0), (*at(48, 62), 0)]
    space.add_lwpolyline(zone, format="xyb", close=True, **on("KEEP-OUT"))
    space.add_text("ZONE 1", height=2000, **on("KEEP-OUT")).set_placement(at(54, 50))
    for y in (3, 7):
        space.add_line(at(0, y), at(140, y), **on("ROADS"))
    space.add_lwpolyline(
        [at(12, 40), at(36, 40), at(36, 62), at(12, 62)], close=True, **on("WALLS")
    )
    space.add_text("PUMP HOUSE", height=2000, rotation=90, **on("NOTES")).set_placement(at(20, 41))
    document.layers.add("OLD").freeze()
    space.add_circle(at(120, 70), 15000, **on("OLD"))
    space.add_text("Sheet 1 of 1", height=5, **on("NOTES"))
    return document
