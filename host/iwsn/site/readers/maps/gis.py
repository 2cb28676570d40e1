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
from iwsn.site.model import MAX_SENSORS
from iwsn.site.readers.archives import MAX_UNPACKED_BYTES, Archive
from iwsn.site.readers.maps.layers import Feature, Layer, Layers
from iwsn.site.readers.system import Evidence
from iwsn.site.readers.tables.sheets import as_cell
from iwsn.site.readers.units import unit_of_length

_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".gpkg-wal")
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


def read_gis(data: bytes, path: Path, suffix: str, encoding: str | None) -> Layers:
    """A file of the kind that `suffix` stands for, with the files that belong beside it."""
    parts = {suffix: data} | {
        other.suffix.lower(): read_bytes(other, MAX_UNPACKED_BYTES)
        for ending in (_COMPANIONS if suffix in (".shp", ".gpkg") else ())
        for other in (path.with_suffix(ending), path.with_suffix(ending.upper()))
        if other.is_file()
    }
    return Layers(str(path), _layers(parts, suffix, path.stem, path, encoding))


def read_zipped(archive: Archive, path: Path, encoding: str | None) -> Layers:
    layers = []
    for main in map(PurePosixPath, archive.ending(".shp", ".gpkg")):
        parts = {
            part.suffix.lower(): archive.read(name)
            for name in archive.ending(main.suffix.lower(), *_COMPANIONS)
            if str((part := PurePosixPath(name)).with_suffix("")).lower()
            == str(main.with_suffix("")).lower()
        }
        layers += _layers(parts, main.suffix.lower(), main.stem, path, encoding)
    return Layers(str(path), layers)


def _layers(
    parts: dict[str, bytes], suffix: str, stem: str, path: Path, encoding: str | None
) -> list[Layer]:
    """GDAL reads meaning into paths and may write beside a file, so it is given a plain copy."""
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
                        copy, layer=name, encoding=encoding, datetime_as_string=True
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
    if len(wkb) > MAX_SENSORS:
        raise InputError(f"{path}, layer {name}: over the limit of {MAX_SENSORS:,} features.")
    values = {str(k): column.tolist() for k, column in zip(meta["fields"], columns, strict=True)}
    features = [
        Feature(
            f"feature {n + 1}",
            shapely.Point() if shape is None else shape,
            properties={key: as_cell(column[n]) for key, column in values.items()},
        )
        for n, shape in enumerate(shapely.from_wkb(wkb))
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
