"""The table of file formats: how each is known, and its reader or else what to do instead."""

import gzip
import io
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, NoReturn

from iwsn.errors import InputError
from iwsn.files import read_bytes
from iwsn.site.model import MAX_SENSORS
from iwsn.site.readers.archives import is_archive
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.limits import over_limit
from iwsn.site.readers.maps.dxf import read_dxf
from iwsn.site.readers.maps.dxf_file import DWG, DWG_ADVICE, is_drawing
from iwsn.site.readers.maps.geojson import read_json
from iwsn.site.readers.maps.gis import read_gis, read_gpx, read_zipped
from iwsn.site.readers.maps.kml import read_kml, read_kmz
from iwsn.site.readers.maps.layers import Layers
from iwsn.site.readers.source_file import SourceFile
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.k7 import is_k7, read_k7
from iwsn.site.readers.tables.sheets import Sheet
from iwsn.site.readers.tables.text import read_text
from iwsn.site.readers.tables.workbook import OLD_EXCEL, read_workbook
from iwsn.text import listing

__all__ = ["FORMATS", "MAX_FILE_BYTES", "Source", "is_drawing", "open_source"]

MAX_FILE_BYTES = 60_000_000
Source = Layers | list[Sheet]
Test = Callable[[SourceFile], bool]


class Format(NamedTuple):
    """`read` is its reader or, for a format that is not read, the advice to give."""

    name: str
    fits: Test
    read: Callable[[SourceFile], Source] | str


def _starts(signature: bytes) -> Test:
    return lambda file: file.starts(signature)


def _named(*suffixes: str) -> Test:
    return lambda file: file.is_named(*suffixes)


def _zip_with(*endings: str) -> Test:
    return lambda file: file.holds(*endings)


def _xml_of(*roots: str) -> Test:
    return lambda file: file.xml_root in roots


def _is_json(file: SourceFile) -> bool:
    return file.squeezed_start.startswith((b'{"', b'[{"')) or file.is_named(".geojson", ".json")


def _read_gzipped(file: SourceFile) -> Source:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(file.data)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{file.path}: cannot unpack it ({error}). Copy it again.") from error
    if len(data) > MAX_FILE_BYTES:
        raise over_limit(file.path, MAX_FILE_BYTES, "bytes, once unpacked")
    if data.startswith(_GZIP):
        _refuse(file.path, "compressed twice", _UNPACK)
    return _read(replace(file, data=data))


def _refuse_zip(file: SourceFile) -> NoReturn:
    _refuse(file.path, f"a zip of {listing(file.archive.names, 3)}", _UNPACK)


def _refuse_xml(file: SourceFile) -> NoReturn:
    _refuse(file.path, f"XML of <{file.xml_root}>", _AS_TABLE)


_GZIP = b"\x1f\x8b"
_EPANET = rb"(?i)(\s*;[^\n]*\n)*\s*\[(TITLE|OPTIONS|JUNCTIONS)\]\s*$"
_AS_TABLE = "Export the points as CSV"
_AS_GIS = "Export it from a GIS as GeoPackage or GeoJSON"
_UNPACK = "Unpack it first"
_PICTURE = "Give a table of the sensors; a PNG, JPEG or SVG can lie under the map as --floor-plan"

# The first that fits a file is taken, so the particular comes before the general.
FORMATS = (
    Format("a part of a shapefile", _named(".dbf", ".shx", ".prj", ".cpg"), "Give the .shp"),
    Format("a CAD program's own file", _named(".dgn", ".rvt", ".nwd", ".dwf"), "Export a DXF"),
    Format("a GIS project", _named(".qgs", ".qgz", ".aprx", ".mxd"), "Give one of its layers"),
    Format("a document", _named(".doc", ".docx", ".odt", ".numbers"), _AS_TABLE),
    Format("a file geodatabase", _named(".gdb", ".gdbtable"), _AS_GIS),
    # Packed files.
    Format("KMZ", _zip_with(".kml"), read_kmz),
    Format("zipped GIS files", _zip_with(".shp", ".gpkg"), read_zipped),
    Format("a workbook", _zip_with("workbook.xml", "workbook.bin", "content.xml"), read_workbook),
    Format("a file geodatabase", _zip_with(".gdbtable"), _AS_GIS),
    Format("a zip", lambda file: is_archive(file.data), _refuse_zip),
    Format("a gzipped file", _starts(_GZIP), _read_gzipped),
    Format("a compressed file", _starts(rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ"), _UNPACK),
    Format("a tar archive", _starts(rb".{257}ustar[\0 ]"), _UNPACK),
    # Files with a signature.
    Format("an old workbook", _starts(re.escape(OLD_EXCEL)), read_workbook),
    Format("a shapefile", _starts(rb"\0\0\x27\x0a"), partial(read_gis, ".shp")),
    Format("a GeoPackage", _starts(rb"SQLite format 3\0.{52}GP"), partial(read_gis, ".gpkg")),
    Format("FlatGeobuf", _starts(rb"fgb\x03"), partial(read_gis, ".fgb")),
    Format("DXF", lambda file: is_drawing(file.data), read_dxf),
    Format("an AutoCAD DWG drawing", _starts(DWG), DWG_ADVICE),
    Format("a PDF", _starts(rb"%PDF-"), "Ask for the drawing as DXF, or the list as a spreadsheet"),
    Format("a picture", _starts(rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*"), _PICTURE),
    Format("an SQLite database, and no GeoPackage", _starts(rb"SQLite format 3\0"), _AS_TABLE),
    Format("an Access database", _starts(rb".{4}Standard (Jet|ACE) DB"), _AS_TABLE),
    Format("a Parquet file", _starts(rb"PAR1.*\0"), _AS_TABLE),
    Format("an HDF or NetCDF file", _starts(rb"\x89HDF|CDF[\x01\x02]"), _AS_TABLE),
    Format("a LAS point cloud", _starts(rb"LASF.*\0"), _AS_TABLE),
    Format("a MATLAB file", _starts(rb"MATLAB \d"), _AS_TABLE),
    Format("an IFC or STEP model", _starts(rb"ISO-10303-21"), "Export a plan view as DXF"),
    Format("an RTF document", _starts(rb"\{\\rtf"), _AS_TABLE),
    Format("a MapInfo file", _starts(rb"(?i)!table\s|version\s+\d+\s+charset"), _AS_GIS),
    Format(
        "an EPANET or SWMM model",
        _starts(_EPANET),
        "Copy the rows under [COORDINATES] to a file of their own, and give their --units",
    ),
    # XML.
    Format("KML", _xml_of("kml", "document", "folder", "placemark"), read_kml),
    Format("GPX", _xml_of("gpx"), read_gpx),
    Format("LandXML", _xml_of("landxml"), _AS_TABLE),
    Format("an Excel 2003 XML workbook", _xml_of("workbook"), "Save it as xlsx"),
    Format(
        "a web page",
        _xml_of("html", "table"),
        "If it is a download that failed, fetch it again; or save it as xlsx",
    ),
    Format("a picture", _xml_of("svg"), _PICTURE),
    Format("OpenStreetMap XML", _xml_of("osm"), _AS_GIS),
    Format("GML", _xml_of("featurecollection"), _AS_GIS),
    Format("XML", lambda file: file.xml_root is not None, _refuse_xml),
    # Other text.
    Format("a k7 trace", is_k7, read_k7),
    Format("JSON", _is_json, read_json),
    Format("a table", lambda file: True, read_text),
)


def open_source(
    path: Path,
    told: TableFormat,
    is_headed: Callable[[Sheet], bool],
    note: Note,
    most_rows: int = MAX_SENSORS,
) -> Source:
    """A file's layers or sheets. `is_headed` helps to find a text table's delimiter."""
    # A file geodatabase is a folder, and is known by its name alone.
    data = b"" if path.suffix.lower() == ".gdb" else read_bytes(path, MAX_FILE_BYTES)
    return _read(SourceFile(path, data, told, is_headed, most_rows, note))


def _read(file: SourceFile) -> Source:
    found = next(candidate for candidate in FORMATS if candidate.fits(file))
    if isinstance(found.read, str):
        _refuse(file.path, found.name, found.read)
    return found.read(file)


def _refuse(path: Path, kind: str, advice: str) -> NoReturn:
    raise InputError(f"{path} is {kind}, which iwsn does not read. {advice}.")
