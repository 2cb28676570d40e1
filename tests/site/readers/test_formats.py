"""GIS files, map files, oversized tables, and the formats that are not read."""

import io
import json
import struct
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
import shapely
import xlwt
from pyogrio import raw
from pyproj import Transformer

from iwsn.errors import InputError
from iwsn.site.load import load_site

PLACES = np.array([(-97.7, 30.3), (-97.699, 30.3), (-97.7, 30.3005)])
A_TO_B = 96.195


def write_layer(path, crs, shapes=None, layer=None, **properties):
    project = Transformer.from_crs(4326, crs, always_xy=True).transform
    shapes = shapely.points(PLACES) if shapes is None else np.array(shapes)
    shapes = shapely.transform(shapes, project, interleaved=False)
    properties = properties or {"name": list("ABC")[: len(shapes)]}
    raw.write(
        path,
        shapely.to_wkb(shapes),
        [np.array(v, dtype=object if isinstance(v[0], str) else None) for v in properties.values()],
        list(properties),
        crs=f"EPSG:{crs}",
        layer=layer,
        geometry_type=shapes[0].geom_type,
    )
    return path


def assert_right(site):
    a, b, _ = sorted(site.sensors, key=lambda sensor: sensor.id)
    assert (a.id, b.id) == ("A", "B")
    assert np.hypot(b.x - a.x, b.y - a.y) == pytest.approx(A_TO_B, rel=1e-3)
    assert b.x - a.x > 90


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["shp", "gpkg", "fgb", "geojson"])
@pytest.mark.parametrize("crs", [4326, 4269, 32614, 2277, 3857])
def test_every_format_in_every_system_gives_true_metres(tmp_path, suffix, crs):
    assert_right(load_site(write_layer(tmp_path / f"wells.{suffix}", crs)))


def test_gpx_gives_its_waypoints_and_not_its_track(site_from):
    marks = "".join(
        f'<wpt lat="{lat}" lon="{lon}"><ele>150</ele><name>{name}</name></wpt>'
        for name, (lon, lat) in zip("ABC", PLACES, strict=True)
    )
    track = '<trk><trkseg><trkpt lat="30" lon="-97"/><trkpt lat="31" lon="-97"/></trkseg></trk>'
    text, notes = f'<?xml version="1.0"?><gpx version="1.1">{marks}{track}</gpx>', []
    assert_right(site_from(text.encode("utf-16"), "walk.gpx", notes))
    assert "--z-column 'ele'" in notes[0]
    assert site_from(text, "walk.gpx", z_column="ele").sensors[0].z == 150


def test_a_zipped_shapefile_needs_no_index(tmp_path):
    write_layer(tmp_path / "w.shp", 2277, Id=[0, 0, 0], WELL_NAME=list("ABC"))
    with zipfile.ZipFile(zipped := tmp_path / "wells!.zip", "w") as archive:
        for suffix in ("shp", "dbf", "prj"):
            archive.write(tmp_path / f"w.{suffix}", f"export/W.{suffix.upper()}")
        archive.writestr("__MACOSX/export/._W.SHP", "")
    assert_right(load_site(zipped))


def test_a_shapefile_without_its_system_takes_the_users(tmp_path):
    path, notes = write_layer(tmp_path / "w.shp", 2277), []
    path.with_suffix(".prj").unlink()
    load_site(path, note=notes.append)
    assert "name it with --crs" in notes[0]
    assert_right(load_site(path, crs="EPSG:2277"))


def test_layers_are_chosen_and_brought_into_one_system(tmp_path):
    path = write_layer(tmp_path / "plant.gpkg", 2277, layer="wells")
    write_layer(path, 32614, layer="poles")
    write_layer(path, 4326, [shapely.Point(PLACES[1]).buffer(1e-4)], layer="keep_out")
    with pytest.raises(InputError, match="Choose with --layer, from: wells, poles"):
        load_site(path)
    with pytest.raises(InputError, match="Did you mean 'wells'"):
        load_site(path, layer="wels")
    site = load_site(path, layer="Wells", mounts_layer="poles")
    assert_right(site)
    b = site.sensors[1]
    assert (site.mounts[1].x, site.mounts[1].y) == pytest.approx((b.x, b.y), abs=0.01)
    assert site.layout.keep_out[0].shape.centroid.distance(shapely.Point(b.x, b.y)) < 0.01


def test_a_file_that_states_its_unit_is_not_overruled(tmp_path):
    with pytest.raises(InputError, match="disagree on the unit"):
        load_site(write_layer(tmp_path / "w.gpkg", 2277), units="m")


def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch):
    path = write_layer(tmp_path / "w.gpkg", 4326)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"pip install '\.\[gis\]'"):
        load_site(path)


@pytest.mark.parametrize("suffix", ["shp", "gpkg"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, suffix):
    path = write_layer(tmp_path / f"w.{suffix}", 4326)
    path.write_bytes(path.read_bytes()[:140])
    with pytest.raises(InputError, match=f"w.{suffix}"):
        load_site(path)


def test_kml_names_come_from_its_data_and_its_folders_are_layers(site_from):
    marks = "".join(
        f'<Placemark><name>Untitled</name><ExtendedData><Data name="Tag"><value>{name}</value>'
        f"</Data></ExtendedData><gx:x/><Point><coordinates>{lon},{lat}</coordinates></Point>"
        "</Placemark>"
        for name, (lon, lat) in zip("ABC", PLACES, strict=True)
    )
    folders = "".join(f"<Folder><name>{name}</name>{marks}</Folder>" for name in ("New", "Old"))
    text = f'<kml><Document xsi:schemaLocation="a b">{folders}</Document></kml>'
    assert_right(site_from(text, "a.kml", layer="New"))


def test_a_name_among_the_properties_beats_a_row_count(site_from):
    features = [
        {
            "id": n,
            "properties": {"WELL_NAME": name},
            "geometry": shapely.Point(xy).__geo_interface__,
        }
        for n, (name, xy) in enumerate(zip("ABC", PLACES, strict=True))
    ]
    assert_right(site_from(json.dumps({"type": "FeatureCollection", "features": features})))


NOT_READ = {
    "plant.dwg": (b"AC1032\0\0\0\0", "DWG drawing.*Save it as DXF"),
    "plant.pdf": (b"%PDF-1.7\n", "a PDF"),
    "wells.dbf": (b"\x03", "Give the .shp"),
    "wells.mdb": (b"\0\1\0\0Standard Jet DB\0", "Access database"),
    "wells.csv.gz": (b"\x1f\x8b\x08", "cannot unpack it"),
    "net.inp": (b"[TITLE]\r\n\r\n[JUNCTIONS]\r\n", r"EPANET.*\[COORDINATES\]"),
    "survey.xml": (b'<?xml version="1.0"?><LandXML/>', "LandXML"),
    "list.xls": (b"<html><table>", "web page"),
    "layer.json": (b'{"spatialReference": {}, "features": []}', "Esri JSON"),
    "unknown.bin": (b"\0\0\1\0\0\0\2\0\0\0\0\7" * 20, "binary file"),
}


@pytest.mark.parametrize("name", NOT_READ)
def test_a_format_that_is_not_read_is_named(read, name):
    content, message = NOT_READ[name]
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(content, name)


ROWS = [("id", "x", "y"), ("A", 0, 0), ("B", 30, 40)]


def with_stray(cell, value):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in ROWS:
        book.active.append(row)
    book.active[cell] = value
    book.save(saved)
    return saved.getvalue()


def test_a_stray_cell_does_not_make_a_workbook_vast(read):
    assert read(with_stray("XFD1048576", " ")) == ROWS[1:]
    with pytest.raises(InputError, match="row 1048576: x is blank"):
        read(with_stray("XFD1048576", "oops"))


@pytest.mark.slow
def test_an_old_workbook_that_cannot_fit_in_memory_is_refused(read):
    book, saved = xlwt.Workbook(), io.BytesIO()
    for name in "ABCDEF":
        sheet = book.add_sheet(name)
        sheet.write(0, 0, "x")
        sheet.write(65535, 255, "x")
    book.save(saved)
    with pytest.raises(InputError):
        read(saved.getvalue())


def test_an_old_workbook_whose_last_record_is_short_is_read(read):
    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("List")
    for r, row in enumerate(ROWS + [(f"S{n}", n, n) for n in range(200)]):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell)
    book.save(saved)
    data = bytearray(saved.getvalue())
    entry = data.find("Workbook".encode("utf-16-le"))
    struct.pack_into("<I", data, entry + 120, len(book.get_biff_data()) - 1)
    assert read(bytes(data))[:2] == ROWS[1:]


def test_a_very_wide_table_is_refused(read):
    with pytest.raises(InputError, match="2,000 columns"):
        read(("1.5," * 14_000 + "\n") * 20)
