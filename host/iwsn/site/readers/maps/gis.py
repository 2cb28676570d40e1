"""Shapefiles, GeoPackage, FlatGeobuf and GPX, through pyogrio."""

import importlib
import re
import tempfile
import warnings
from pathlib import Path, PurePosixPath
from typing import Any

import shapely

from iwsn.errors import InputError
from iwsn.files import read_bytes
from iwsn.site.readers.archives import MAX_UNPACKED_BYTES
from iwsn.site.readers.limits import MAX_FEATURES, Limit, over_limit, refuse_past
from iwsn.site.readers.maps.layers import NO_LINE, Feature, Layer, Layers
from iwsn.site.readers.source_file import SourceFile
from iwsn.site.readers.system import Evidence
from iwsn.site.readers.tables.sheets import as_cell
from iwsn.site.readers.units import unit_of_length

_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".gpkg-wal")
# Where a .dbf may name its code page.
_LANGUAGE_BYTE = 29
# A GPS logs thousands of these on the way between the places that were marked.
_ON_THE_WAY = ("route_points", "track_points")


def gis_library(name: str, path: Path | str) -> Any:
    """pyogrio or ezdxf, or else what to install."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"{path}: GIS and CAD files need {name.split('.')[0]}. In the checkout, run "
            "pip install '.[gis]'. Or export the points as CSV, GeoJSON or KML."
        ) from error


def read_gpx(file: SourceFile) -> Layers:
    marks = Limit(MAX_FEATURES, "features", (b"<wpt", b"<rtept", b"<trkpt"))
    refuse_past([marks], [file.data], file.path)
    in_utf8 = re.sub(r"^\s*<\?xml.*?\?>\s*", "", file.xml_text()).encode()
    return Layers(str(file.path), _layers({".gpx": in_utf8}, ".gpx", "", file))


def read_gis(suffix: str, file: SourceFile) -> Layers:
    """A file of the kind that `suffix` stands for, with the files that belong beside it."""
    path = file.path
    parts = {suffix: file.data} | {
        other.suffix.lower(): read_bytes(other, MAX_UNPACKED_BYTES)
        for ending in (_COMPANIONS if suffix in (".shp", ".gpkg") else ())
        for other in (path.with_suffix(ending), path.with_suffix(ending.upper()))
        if other.is_file()
    }
    return Layers(str(path), _layers(parts, suffix, path.stem, file))


def read_zipped(file: SourceFile) -> Layers:
    archive = file.archive
    layers = []
    for main in map(PurePosixPath, archive.ending(".shp", ".gpkg")):
        parts = {
            part.suffix.lower(): archive.read(name)
            for name in archive.ending(main.suffix.lower(), *_COMPANIONS)
            if str((part := PurePosixPath(name)).with_suffix("")).lower()
            == str(main.with_suffix("")).lower()
        }
        layers += _layers(parts, main.suffix.lower(), main.stem, file)
    return Layers(str(file.path), layers)


def _encoding(parts: dict[str, bytes], suffix: str, file: SourceFile) -> str | None:
    """A shapefile with no .cpg is in UTF-8 if it can be, since no code page is so by chance."""
    if suffix == ".gpx":
        return None
    table = parts.get(".dbf", b"")
    records = table[int.from_bytes(table[8:10], "little") :]
    if file.told.encoding or parts.get(".cpg", b"").strip() or records.isascii():
        return file.told.encoding
    if "\ufffd" not in records.decode("utf-8", "replace"):
        return "utf-8"
    if not table[_LANGUAGE_BYTE]:
        file.note(
            f"{file.path} names no code page, and was read as Latin-1. If its names look wrong, "
            "use --encoding."
        )
    return None


def _layers(parts: dict[str, bytes], suffix: str, stem: str, file: SourceFile) -> list[Layer]:
    """GDAL reads meaning into paths and may write beside a file, so it is given a plain copy."""
    path, encoding = file.path, _encoding(parts, suffix, file)
    pyogrio = gis_library("pyogrio", path)
    pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": suffix == ".shp" and ".shx" not in parts})
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for ending, content in parts.items():
            Path(folder, f"copy{ending}").write_bytes(content)
        copy = Path(folder, f"copy{suffix}")
        try:
            layers = []
            for name, geometry in pyogrio.list_layers(copy):
                if geometry is not None:
                    meta, _, shapes, columns = pyogrio.raw.read(
                        copy,
                        layer=name,
                        encoding=encoding,
                        datetime_as_string=True,
                        max_features=MAX_FEATURES + 1,
                    )
                    label = stem if suffix == ".shp" else str(name)
                    layers.append(_layer(label, meta, shapes, columns, path))
        except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
            reason = str(error).replace(str(copy), path.name).split(";")[0]
            raise InputError(f"{path}: cannot read it ({reason}). Export it again.") from error
    if (
        parts.get(".prj", b"").strip()
        and layers
        and not any(x.evidence.crs or x.evidence.level for x in layers)
    ):
        raise InputError(f"{path}: its .prj file cannot be read. Delete that, and give --crs.")
    return [layer for layer in layers if layer.features]


def _layer(name: str, meta: dict[str, Any], wkb: Any, columns: list[Any], path: Path) -> Layer:
    if len(wkb) > MAX_FEATURES:
        raise over_limit(f"{path}, layer {name}", MAX_FEATURES, "features")
    values = {str(k): column.tolist() for k, column in zip(meta["fields"], columns, strict=True)}
    features = [
        Feature(
            f"feature {n + 1}",
            shapely.Point() if wkb[n] is None else NO_LINE if shape is None else shape,
            properties={key: as_cell(column[n]) for key, column in values.items()},
        )
        for n, shape in enumerate(shapely.from_wkb(wkb, on_invalid="fix"))
    ]
    return Layer(name, features, _evidence(meta["crs"]), hidden=name in _ON_THE_WAY)


def _evidence(crs: str | None) -> Evidence:
    evidence = Evidence(east_first=True, zero_is_no_height=True)
    if not crs or re.match(r'\w+\["Undefined', crs, re.IGNORECASE):
        return evidence
    if not crs.startswith(("LOCAL_CS", "ENGCRS")):
        evidence.crs = crs
    # A plant's own grid has a unit, and no place on Earth.
    elif size := re.search(r'UNIT\["[^"]*",\s*(\d+\.?\d*)', crs):
        evidence.level[unit_of_length(float(size[1])) or f"{size[1]} m"] = "the file"
    return evidence
