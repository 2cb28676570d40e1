"""GeoJSON, and JSON that is a plain list of records."""

import json
from typing import Any

import shapely

from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import parse_json
from iwsn.site.readers.limits import MAX_CORNERS, MAX_FEATURES, Limit, over_limit, refuse_past
from iwsn.site.readers.maps.layers import FEATURE_ID, NO_LINE, Feature, Layer, Layers
from iwsn.site.readers.source_file import SourceFile
from iwsn.site.readers.system import Evidence
from iwsn.site.readers.tables.sheets import MAX_CELLS, Cell, Row, Sheet, as_cell, too_large

_GEOMETRIES = "Point LineString Polygon MultiPoint MultiLineString MultiPolygon GeometryCollection"
# A feature holds its geometry and its properties, and those may hold an object or two.
_OBJECTS_PER_ROW = 5


def read_json(file: SourceFile) -> Layers | list[Sheet]:
    limits = [
        Limit(MAX_FEATURES, "features", (b'"Feature"',)),
        Limit(MAX_CORNERS, "corners", (b"[",)),
        Limit(_OBJECTS_PER_ROW * file.most_rows, "objects", (b"{",)),
    ]
    refuse_past(limits, [file.data], file.path)
    text, path = file.text(), file.path
    values = parse_json(f'{{"": {text}}}' if text.lstrip().startswith("[") else text, path)
    if values.get("type") in ("FeatureCollection", "Feature", *_GEOMETRIES.split()):
        return _geojson(Fields(values, str(path)))
    if "spatialReference" in values or values.get("type") == "Topology":
        kind = "TopoJSON" if "type" in values else "Esri JSON"
        raise InputError(f"{path}: {kind} is not read. Export it as GeoJSON.")
    if any(isinstance(found, list) and len(found) > file.most_rows for found in values.values()):
        raise over_limit(path, file.most_rows, "records")
    sheets = [
        _records(f"{path}, {key}" if key else str(path), key, records)
        for key, records in values.items()
        if isinstance(records, list) and records and all(isinstance(r, dict) for r in records)
    ]
    if not sheets:
        raise InputError(f"{path}: this is neither GeoJSON nor a list of records. Save it as one.")
    return sheets


def _records(name: str, title: str, records: list[dict[str, Any]]) -> Sheet:
    flat = [_flattened(record) for record in records]
    keys: list[Cell] = list({key: None for record in flat for key in record})
    if len(keys) * len(flat) > MAX_CELLS:
        raise too_large(name)
    rows = [Row(n, [r.get(str(key), "") for key in keys]) for n, r in enumerate(flat, 1)]
    return Sheet(name, [Row(0, keys), *filter(None, rows)], title=title)


def _flattened(record: dict[str, Any]) -> dict[str, Cell]:
    """With {"position": {"x": 1}} as "position x"."""
    flat: dict[str, Cell] = {}
    for key, value in record.items():
        inner = value if isinstance(value, dict) else {"": value}
        flat |= {f"{key} {name}".strip(): as_cell(cell) for name, cell in inner.items()}
    return flat


def _geojson(top: Fields) -> Layers:
    if top.text("type") == "FeatureCollection":
        records = top.tables("features")
    else:
        records = [top if top.has("geometry") else Fields({"geometry": top.values}, top.where)]
    features = []
    for number, record in enumerate(records, 1):
        try:
            shape = _shape(record.table("geometry", required=True).values)
        except shapely.errors.ShapelyError as error:
            raise record.error(
                "geometry",
                "is not valid GeoJSON",
                "Give its coordinates as finite numbers, without quotes",
            ) from error
        values = record.table("properties").values | {FEATURE_ID: record.values.get("id")}
        properties = {key: as_cell(value) for key, value in values.items()}
        features.append(Feature(f"feature {number}", shape, properties=properties))
    evidence = Evidence(crs=_crs(top), east_first=True, usually_degrees=True)
    return Layers(top.where, [Layer(str(top.values.get("name", "")), features, evidence)])


def _shape(geometry: dict[str, Any]) -> shapely.Geometry:
    corners = geometry.get("coordinates")
    if geometry.get("type") == "LineString" and isinstance(corners, list) and len(corners) < 2:
        return NO_LINE
    return shapely.from_geojson(json.dumps(geometry))


def _crs(top: Fields) -> str | None:
    stated = top.table("crs").table("properties")
    name = stated.text("name") if stated.has("name") else None
    name = f"EPSG:{stated.values['code']}" if stated.has("code") else name
    return None if name is None or name.upper().endswith(("CRS84", ":4326")) else name
