"""What kind of file this is, by its content, and the reader for that kind."""

import re
from collections.abc import Callable
from pathlib import Path

from iwsn.errors import InputError
from iwsn.files import read_bytes
from iwsn.site.model import MAX_SENSORS
from iwsn.site.readers.archives import Archive, is_archive
from iwsn.site.readers.decoding import Note, decode
from iwsn.site.readers.maps import dxf
from iwsn.site.readers.maps.geojson import read_json
from iwsn.site.readers.maps.gis import read_gis, read_zipped
from iwsn.site.readers.maps.kml import read_kml
from iwsn.site.readers.maps.layers import Layers
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.sheets import Sheet
from iwsn.site.readers.tables.text import text_sheet
from iwsn.site.readers.tables.workbook import OLD_EXCEL, workbook_sheets
from iwsn.text import listing

MAX_FILE_BYTES = 60_000_000
Source = Layers | list[Sheet]

_AS_TABLE = "Export the points as CSV"
_AS_GIS = "Export it from a GIS as GeoPackage or GeoJSON"
_PICTURE = "Give a table of the sensors; a PNG, JPEG or SVG can lie under the map as --floor-plan"
_GIS = {rb"\0\0\x27\x0a": ".shp", rb"SQLite format 3\0.{52}GP": ".gpkg", rb"fgb\x03": ".fgb"}
# By how they begin: what they are, and what to do.
_NOT_READ = {
    rb"AC10\d\d\0": ("an AutoCAD DWG drawing", "Save it as DXF"),
    rb"%PDF-": ("a PDF", "Ask for the drawing as DXF, or the list as a spreadsheet"),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": ("a picture", _PICTURE),
    rb"SQLite format 3\0": ("an SQLite database, and no GeoPackage", _AS_TABLE),
    rb".{4}Standard (Jet|ACE) DB": ("an Access database", _AS_TABLE),
    rb"PAR1.*\0": ("a Parquet file", _AS_TABLE),
    rb"\x89HDF|CDF[\x01\x02]": ("an HDF or NetCDF file", _AS_TABLE),
    rb"LASF.*\0": ("a LAS point cloud", _AS_TABLE),
    rb"MATLAB \d": ("a MATLAB file", _AS_TABLE),
    rb"\x1f\x8b|7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ": ("a compressed file", "Unpack it first"),
    rb"ISO-10303-21": ("an IFC or STEP model", "Export a plan view as DXF"),
    rb"\{\\rtf": ("an RTF document", _AS_TABLE),
    rb"(?i)!table\s|version\s+\d+\s+charset": ("a MapInfo file", _AS_GIS),
    rb"(?i)(\s*;[^\n]*\n)*\s*\[(TITLE|OPTIONS|JUNCTIONS)\]\s*$": (
        "an EPANET or SWMM model",
        "Copy the rows under [COORDINATES] to a file of their own, and give their --units",
    ),
}
_BY_SUFFIX = {
    **dict.fromkeys((".dbf", ".shx", ".prj", ".cpg"), ("a part of a shapefile", "Give the .shp")),
    **dict.fromkeys((".dgn", ".rvt", ".nwd", ".dwf"), ("a CAD program's own file", "Export a DXF")),
    **dict.fromkeys((".qgs", ".qgz", ".aprx", ".mxd"), ("a GIS project", "Give one of its layers")),
    **dict.fromkeys((".doc", ".docx", ".odt", ".numbers"), ("a document", _AS_TABLE)),
    **dict.fromkeys((".gdb", ".gdbtable"), ("a file geodatabase", _AS_GIS)),
}
_XML_NOT_READ = {
    "landxml": ("LandXML", _AS_TABLE),
    "workbook": ("an Excel 2003 XML workbook", "Save it as xlsx"),
    "html": ("a web page", "If it is a download that failed, fetch it again; or save it as xlsx"),
    "svg": ("a picture", _PICTURE),
    "osm": ("OpenStreetMap XML", _AS_GIS),
    "featurecollection": ("GML", _AS_GIS),
}


def open_source(
    path: Path, told: TableFormat, is_headed: Callable[[Sheet], bool], note: Note
) -> Source:
    """A file's layers or sheets. `is_headed` helps to find a text table's delimiter."""
    if path.suffix.lower() in _BY_SUFFIX:
        raise _not_read(path, *_BY_SUFFIX[path.suffix.lower()])
    data = read_bytes(path, MAX_FILE_BYTES)
    start = data[:4000]
    if is_archive(data):
        return _unpacked(data, path, told, note)
    if data.startswith(OLD_EXCEL):
        return workbook_sheets(data, path, told.sheet)
    for signature, suffix in _GIS.items():
        if re.match(signature, start, re.DOTALL):
            return read_gis(data, path, suffix, told.encoding)
    if is_drawing(data):
        return dxf.read_dxf(data, path)
    for signature, (kind, advice) in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL | re.MULTILINE):
            raise _not_read(path, kind, advice)
    bare = re.sub(rb"[\s\x00\xef\xbb\xbf\xfe\xff]", b"", start)
    if re.match(rb"(?i)<(\?xml|!--|!DOCTYPE|html|table|svg|gpx|(\w+:)?kml)", bare):
        return _xml(data, path, told, note)
    text = decode(data, path, told.encoding, note)
    if bare.startswith((b'{"', b'[{"')) or path.suffix.lower() in (".geojson", ".json"):
        return read_json(text, path)
    if text.count("\n") > 5 * MAX_SENSORS:
        raise InputError(f"{path}: over the limit of {5 * MAX_SENSORS:,} lines. Split the site.")
    return [text_sheet(text, path, is_headed)]


def is_drawing(data: bytes) -> bool:
    opening = rb"(\xef\xbb\xbf)?(\s*999\r?\n.*\n)*\s*0\s*\n\s*SECTION\s"
    return data.startswith(dxf.BINARY) or bool(re.match(opening, data[:4000]))


def _not_read(path: Path, kind: str, advice: str) -> InputError:
    return InputError(f"{path} is {kind}, which iwsn does not read. {advice}.")


def _unpacked(data: bytes, path: Path, told: TableFormat, note: Note) -> Source:
    archive = Archive(data, path)
    if documents := archive.ending(".kml"):
        if len(documents) > 1:
            note(f"{path} holds several KML files. Only the main one is read.")
        main = "doc.kml" if "doc.kml" in documents else documents[0]
        return _xml(archive.read(main), path, told, note)
    if archive.ending(".shp", ".gpkg"):
        return read_zipped(archive, path, told.encoding)
    if archive.ending("workbook.xml", "workbook.bin", "content.xml"):
        return workbook_sheets(data, path, told.sheet)
    if archive.ending(".gdbtable"):
        raise _not_read(path, *_BY_SUFFIX[".gdb"])
    raise _not_read(path, f"a zip of {listing(archive.names, 3)}", "Unpack it first")


def _xml(data: bytes, path: Path, told: TableFormat, note: Note) -> Layers:
    declared = re.search(rb"encoding=[\"']([\w-]+)", data[:200])
    encoding = told.encoding or (declared[1].decode() if declared else None)
    known = TableFormat(encoding=encoding).encoding if "utf" not in str(encoding).lower() else None
    text = decode(data, path, known, note)
    root = re.search(r"<(?:\w+:)?(\w+)", re.sub(r"(?s)<!--.*?-->", "", text[:20_000]))
    name = root[1].lower() if root else "kml"
    if name == "gpx":
        return read_gis(re.sub(r"^\s*<\?xml.*?\?>\s*", "", text).encode(), path, ".gpx", None)
    if name in ("kml", "document", "folder", "placemark"):
        return read_kml(text, path)
    other = (f"XML of <{name}>", _AS_TABLE)
    raise _not_read(path, *_XML_NOT_READ.get(name.replace("table", "html"), other))
