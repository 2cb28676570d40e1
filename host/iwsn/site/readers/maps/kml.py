"""KML, with each folder as a layer."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import shapely
from defusedxml import DefusedXmlException, ElementTree

from iwsn.errors import InputError
from iwsn.site.readers.maps.layers import Feature, Layer, Layers
from iwsn.site.readers.system import Evidence
from iwsn.site.readers.tables.sheets import Cell, tidy


def read_kml(text: str, path: Path) -> Layers:
    try:
        root = ElementTree.fromstring(_with_prefixes_bound(text.lstrip()))
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{path}: not valid KML ({error}). Save it again.") from error
    folder_of = {
        mark: (folder.findtext("{*}name") or "").strip()
        for folder in root.iterfind(".//{*}Folder")
        for mark in folder.iterfind("{*}Placemark")
    }
    evidence = Evidence(east_first=True, usually_degrees=True)
    layers: list[Layer] = []
    for number, mark in enumerate(root.iterfind(".//{*}Placemark"), 1):
        try:
            shapes = list(_shapes(mark))
        except (ValueError, IndexError, shapely.errors.ShapelyError) as error:
            raise InputError(
                f"{path}, feature {number}: its coordinates are not lon,lat numbers. Correct them."
            ) from error
        shape = shapes[0] if len(shapes) == 1 else shapely.GeometryCollection(shapes)
        name = (mark.findtext("{*}name") or "").strip()
        # A folder that is interrupted by another becomes two layers, which keeps the file's order.
        if not layers or layers[-1].name != folder_of.get(mark, ""):
            layers.append(Layer(folder_of.get(mark, ""), [], evidence))
        properties = {"name": name} | _properties(mark)
        layers[-1].features.append(Feature(f"feature {number}", shape, name, properties))
    if not layers and root.find(".//{*}NetworkLink") is not None:
        raise InputError(f"{path}: it only links to another KML file. Save that one.")
    return Layers(str(path), layers, together=True)


def _with_prefixes_bound(text: str) -> str:
    """Many exports use xsi: or gx: without declaring it, which Google Earth forgives."""
    root = re.search(r"<(?:\w+:)?kml\b([^>]*)", text)
    if not root:
        return text
    used = {*re.findall(r"<(\w+):\w", text), *re.findall(r"\s(\w+):\w+=", text)} - {"xml", "xmlns"}
    unbound = sorted(prefix for prefix in used if f"xmlns:{prefix}" not in root[1])
    added = "".join(f' xmlns:{prefix}="{prefix}"' for prefix in unbound if prefix[0].isalpha())
    return text[: root.start(1)] + added + text[root.start(1) :]


def _properties(mark: Element) -> dict[str, Cell]:
    simple = {data.get("name", ""): data.text for data in mark.iterfind(".//{*}SimpleData")}
    plain = {
        data.get("name", ""): data.findtext("{*}value") for data in mark.iterfind(".//{*}Data")
    }
    found: dict[str, Cell] = {key: tidy(text or "") for key, text in (simple | plain).items()}
    # A point on the ground may still have an altitude written, which the user can ask for.
    corner = (mark.findtext("{*}Point/{*}coordinates") or "").split(",")
    if len(corner) == 3 and float(corner[2]):
        found.setdefault("altitude", float(corner[2]))
    return found


def _shapes(mark: Element) -> Iterator[shapely.Geometry]:
    def corners(element: Element) -> list[list[float]]:
        text = re.sub(r"\s*,\s*", ",", element.findtext(".//{*}coordinates") or "")
        rows = [[float(value) for value in corner.split(",")] for corner in text.split()]
        if not rows or not all(len(row) in (2, 3) for row in rows):
            raise ValueError(text)
        return rows

    for point in mark.iterfind(".//{*}Point"):
        # By default a point lies on the ground, whatever altitude is written.
        aloft = (point.findtext("{*}altitudeMode") or "").strip() in (
            "absolute",
            "relativeToGround",
        )
        (corner,) = corners(point)
        yield shapely.Point(corner if aloft else corner[:2])
    for line in mark.iterfind(".//{*}LineString"):
        yield shapely.LineString([corner[:2] for corner in corners(line)])
    for polygon in mark.iterfind(".//{*}Polygon"):
        rings = [
            *polygon.iterfind("{*}outerBoundaryIs"),
            *polygon.iterfind("{*}innerBoundaryIs/{*}LinearRing"),
        ]
        outer, *holes = ([corner[:2] for corner in corners(ring)] for ring in rings)
        yield shapely.Polygon(outer, holes)
