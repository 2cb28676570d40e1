"""GeoJSON, KML and KMZ, as named shapes in degrees."""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import shapely
from defusedxml import DefusedXmlException, ElementTree

from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import parse_json
from iwsn.site.earth import reprojected
from iwsn.site.readers.columns import id_heading
from iwsn.site.readers.decoding import Note, decode
from iwsn.site.readers.sheets import cell_text, open_archive
from iwsn.site.readers.table_format import TableFormat


@dataclass(frozen=True)
class Feature:
    number: int
    name: str
    shape: shapely.Geometry


def read_features(data: bytes, path: Path, told: TableFormat, note: Note) -> list[Feature] | None:
    """The features in the file, or None if its content is of another kind."""
    if data.startswith(b"PK\x03\x04"):
        archive = open_archive(data, path)
        documents = sorted(name for name in archive.namelist() if name.lower().endswith(".kml"))
        if not documents:
            return None
        if len(documents) > 1:
            note(f"{path} holds several KML files. Only the main one is read.")
        try:
            data = archive.read("doc.kml" if "doc.kml" in documents else documents[0])
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
            raise InputError(f"{path}: cannot unpack it ({error}). Save it as KML.") from error
    start = re.sub(rb"[\s\x00\xef\xbb\xbf\xfe\xff]", b"", data[:400])
    if re.match(rb"<(\?xml|!--|!DOCTYPE|(\w+:)?kml)", start):
        declared = re.search(rb"encoding=[\"']([\w-]+)", start)
        encoding = told.encoding or (declared[1].decode() if declared else None)
        known = (
            None
            if not encoding or "utf" in encoding.lower()
            else TableFormat(encoding=encoding).encoding
        )
        return list(_kml(decode(data, path, known, note), path))
    if start.startswith(b'{"') or path.suffix.lower() in (".geojson", ".json"):
        return _geojson(
            Fields(parse_json(decode(data, path, told.encoding, note), path), str(path)), told
        )
    return None


def _geojson(top: Fields, told: TableFormat) -> list[Feature]:
    if top.text("type") == "FeatureCollection":
        records = top.tables("features")
    else:
        records = [top if top.has("geometry") else Fields({"geometry": top.values}, top.where)]
    properties = [record.table("properties").values for record in records]
    filled = dict.fromkeys(
        key for values in properties for key in values if values[key] not in (None, "")
    )
    key = id_heading(list(filled), told.id_column, top.where)
    crs = top.table("crs").table("properties")
    features = []
    for number, (record, values) in enumerate(zip(records, properties, strict=True), 1):
        name: Any = values.get(key) if key else record.values.get("id")
        try:
            shape = shapely.from_geojson(json.dumps(record.table("geometry", required=True).values))
        except shapely.errors.ShapelyError as error:
            raise record.error(
                "geometry",
                "is not valid GeoJSON",
                "Give its coordinates as finite numbers, without quotes",
            ) from error
        if crs.has("name"):
            shape = top.build(reprojected, crs=crs.text("name"), shape=shape)
        text = "" if name is None else cell_text(name) if isinstance(name, float) else str(name)
        features.append(Feature(number, text.strip(), shape))
    return features


def _kml(text: str, path: Path) -> Iterator[Feature]:
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{path}: not valid KML ({error}). Save it again.") from error
    for number, mark in enumerate(root.iterfind(".//{*}Placemark"), 1):
        try:
            shapes = list(_kml_shapes(mark))
        except (ValueError, IndexError, shapely.errors.ShapelyError) as error:
            raise InputError(
                f"{path}, feature {number}: its coordinates are not lon,lat numbers. Correct them."
            ) from error
        shape = shapes[0] if len(shapes) == 1 else shapely.GeometryCollection(shapes)
        yield Feature(number, (mark.findtext("{*}name") or "").strip(), shape)


def _kml_shapes(mark: Element) -> Iterator[shapely.Geometry]:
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
