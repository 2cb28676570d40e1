"""KML and KMZ, with each folder as a layer."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ParseError

import shapely
from defusedxml import DefusedXmlException, ElementTree

from iwsn.errors import InputError
from iwsn.site.readers.limits import MAX_CORNERS, MAX_FEATURES, Limit, refuse_past
from iwsn.site.readers.maps.layers import NO_LINE, Feature, Layer, Layers
from iwsn.site.readers.source_file import SourceFile
from iwsn.site.readers.system import Evidence
from iwsn.site.readers.tables.sheets import Cell, tidy
from iwsn.text import listing

_LIMITS = (
    Limit(MAX_FEATURES, "features", (b"</Placemark>", b"</kml:Placemark>")),
    Limit(MAX_FEATURES, "points", (b"</Point>",)),
    # A corner has one comma or two.
    Limit(2 * MAX_CORNERS, "coordinates", (b",",)),
    Limit(5_000_000, "XML elements", (b"</", b"/>")),
)


def read_kml(file: SourceFile) -> Layers:
    refuse_past(_LIMITS, [file.data], file.path)
    root = _parsed(file)
    return _layers([root], _links(root), file)


def read_kmz(file: SourceFile) -> Layers:
    """The main KML file, and those inside the same KMZ that it links to."""
    documents = file.archive.ending(".kml")
    refuse_past(_LIMITS, chain(*map(file.archive.pieces, documents)), file.path)
    at_top = [name for name in documents if "/" not in name]
    wanted = ["doc.kml" if "doc.kml" in documents else (at_top or documents)[0]]
    roots, outside = [], []
    for name in wanted:  # The list grows as links are found.
        roots.append(_parsed(replace(file, data=file.archive.read(name))))
        for link in _links(roots[-1]):
            target = posixpath.normpath(posixpath.join(posixpath.dirname(name), unquote(link)))
            if target not in documents:
                outside.append(link)
            elif target not in wanted:
                wanted.append(target)
    if unlinked := [name for name in documents if name not in wanted]:
        file.note(f"{file.path}: left out, as {wanted[0]} has no link there: {listing(unlinked)}.")
    return _layers(roots, outside, file)


def _parsed(file: SourceFile) -> Element:
    try:
        root: Element = ElementTree.fromstring(_with_prefixes_bound(file.xml_text().lstrip()))
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{file.path}: not valid KML ({error}). Save it again.") from error
    return root


def _links(root: Element) -> list[str]:
    found = (link.findtext(".//{*}href") or "" for link in root.iterfind(".//{*}NetworkLink"))
    return [link.strip().replace("\\", "/") for link in found]


def _layers(roots: list[Element], unfollowed: list[str], file: SourceFile) -> Layers:
    """`unfollowed` are the links to files elsewhere, which are never fetched."""
    path, root = file.path, Element("all")
    root.extend(roots)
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
    if unfollowed and not layers:
        raise InputError(f"{path}: it only links to another KML file. Save that one.")
    if unfollowed:
        file.note(f"warning: {path}: links to other files are left out: {listing(unfollowed)}.")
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
    if len(corner) == 3 and corner[2].strip() and float(corner[2]):
        found.setdefault("altitude", float(corner[2]))
    return found


def _shapes(mark: Element) -> Iterator[shapely.Geometry]:
    def corners(element: Element) -> list[list[float]]:
        text = (element.findtext(".//{*}coordinates") or "").strip()
        # A last comma stands for an altitude left blank, unless spaces follow every comma.
        if not re.fullmatch(r"([^\s,]+,[^\s,]+,(\s+|$))+", text):
            text = re.sub(r"\s*,\s*", ",", text)
        rows = [
            [float(value) for value in corner.rstrip(",").split(",")] for corner in text.split()
        ]
        if not all(len(row) in (2, 3) for row in rows):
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
        yield _line([corner[:2] for corner in corners(line)])
    for track in mark.iterfind(".//{*}Track"):
        steps = [(step.text or "").split()[:2] for step in track.iterfind("{*}coord")]
        yield _line([[float(value) for value in step] for step in steps if step])
    for ring in mark.iterfind("{*}LinearRing"):
        yield _line([corner[:2] for corner in corners(ring)])
    if mark.find("{*}Model") is not None:
        yield NO_LINE
    for polygon in mark.iterfind(".//{*}Polygon"):
        rings = [
            *polygon.iterfind("{*}outerBoundaryIs"),
            *polygon.iterfind("{*}innerBoundaryIs/{*}LinearRing"),
        ]
        outer, *holes = ([corner[:2] for corner in corners(ring)] for ring in rings)
        yield shapely.Polygon(outer, holes) if len(outer) > 2 else NO_LINE


def _line(corners: list[list[float]]) -> shapely.Geometry:
    return shapely.LineString(corners) if len(corners) > 1 else NO_LINE
