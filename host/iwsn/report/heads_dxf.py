"""The heads and their links as a DXF, in the coordinates of the plant's own drawing."""

import io
from importlib.util import find_spec

import numpy as np

from iwsn.plan.model import Plan
from iwsn.site import earth
from iwsn.site.model import positions
from iwsn.site.readers.maps.dxf import UNITS
from iwsn.site.readers.units import unit_of_length
from iwsn.text import printable

# Each layer's colour, by AutoCAD's numbers.
_LAYERS = {"IWSN-HEADS": 30, "IWSN-GATEWAYS": 3, "IWSN-WORKING": 5, "IWSN-REDUNDANT": 9}
_SYMBOLS = {
    "head": [(-1, -1), (1, -1), (1, 1), (-1, 1)],
    "gateway": [(-1.5, 0), (0, -1.5), (1.5, 0), (0, 1.5)],
}


def can_write_dxf() -> bool:
    return find_spec("ezdxf") is not None


def heads_dxf(plan: Plan) -> str:
    """To insert at 0,0. Each head and gateway is a block with the attributes TAG and WORKING."""
    from ezdxf.filemanagement import new

    site, drawing = plan.site, plan.site.drawing
    assert drawing
    xyz = positions(list(plan.points.values()))
    size = max(np.ptp(xyz[:, :2], axis=0).max() / 150, 0.1) / drawing.metres_per_unit
    if drawing.crs and site.crs:
        degrees = earth.to_degrees(site.crs, xyz[:, :2])
        xyz[:, :2] = earth.to_metres(earth.in_metres(drawing.crs), degrees)
    place = dict(zip(plan.points, (xyz / drawing.metres_per_unit).round(6).tolist(), strict=True))

    codes = {unit: code for code, unit in UNITS.items()}
    document = new(units=codes.get(unit_of_length(drawing.metres_per_unit) or "", 0))
    space = document.modelspace()
    for name, colour in _LAYERS.items():
        document.layers.add(name, color=colour)
    for role, corners in _SYMBOLS.items():
        block = document.blocks.new(f"IWSN-{role.upper()}")
        block.add_lwpolyline(np.array(corners) * size, close=True)
        block.add_attdef("TAG", (1.5 * size, 1.2 * size), height=1.5 * size)
        block.add_attdef("WORKING", (0, 0), height=size).is_invisible = True
    for node, role in plan.roles.items():
        choices = plan.choices.get(node, ())
        for rank, choice in enumerate(choices):
            layer = "IWSN-REDUNDANT" if rank else "IWSN-WORKING"
            space.add_line(place[node], place[choice], dxfattribs={"layer": layer})
        if role in _SYMBOLS:
            name = f"IWSN-{role.upper()}"
            symbol = space.add_blockref(name, place[node], dxfattribs={"layer": f"{name}S"})
            symbol.add_auto_attribs({"TAG": _plain(node), "WORKING": _plain("".join(choices[:1]))})
    corners = np.array(list(place.values()))[:, :2]
    span = np.ptp(corners, axis=0).max() + 10 * size
    document.set_modelspace_vport(span, (corners.min(axis=0) + corners.max(axis=0)) / 2)
    text = io.StringIO()
    document.write(text)
    return text.getvalue()


def _plain(name: str) -> str:
    """CAD reads %% and ^ as the starts of codes."""
    return printable(name).replace("\n", " ").replace("^", "^ ").replace("%%", "%%%%%%")
