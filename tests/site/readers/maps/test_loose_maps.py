"""Map files with tracks, blanks, links and no code page, which other programs open all the same."""

import gzip
import io
import zipfile

import numpy as np
import pytest
import shapely
from pyogrio import raw

from iwsn.site.load import load_site


def mark(name, geometry):
    return f"<Placemark><name>{name}</name>{geometry}</Placemark>"


def point(name, corner):
    return mark(name, f"<Point><coordinates>{corner}</coordinates></Point>")


def link(target):
    return f"<NetworkLink><Link><href>{target}</href></Link></NetworkLink>"


A, B = point("A", "10,50"), point("B", "10.001,50,")


@pytest.mark.parametrize(
    "other",
    [
        "<gx:Track><gx:coord>10 50 0</gx:coord><gx:coord>10.1 50 0</gx:coord></gx:Track>",
        "<LineString><coordinates>10,50</coordinates></LineString>",
        "<LineString><coordinates>10,50, 10.1,50, 10.2,50,</coordinates></LineString>",
        "<Model/>",
    ],
)
def test_what_is_no_point_in_a_kml_is_left_out_by_name(read, other):
    notes = []
    found = read(f"<kml>{A}{B}{mark('Walk', other)}</kml>", "a.kml", notes=notes)
    assert [name for name, *_ in found] == ["A", "B"]
    assert "left out: Walk" in " ".join(notes)


def test_a_kmz_is_followed_to_the_files_inside_it_and_no_further(read):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as kmz:
        kmz.writestr("doc.kml", f"<kml>{link('in/a%201.kml')}{link('far.kml')}</kml>")
        kmz.writestr("in/a 1.kml", f"<kml>{A}{link('../b.kml')}{link('../doc.kml')}</kml>")
        kmz.writestr("b.kml", f"<kml>{B}</kml>")
        kmz.writestr("old.kml", f"<kml>{point('C', '10,50.001')}</kml>")
    notes = []
    assert [name for name, *_ in read(packed.getvalue(), "a.kmz", notes=notes)] == ["A", "B"]
    assert "far.kml" in " ".join(notes)
    assert "old.kml" in " ".join(notes)


def test_a_track_of_one_point_does_not_stop_a_gpx(read):
    marks = "".join(f'<wpt lat="50" lon="10.00{n}"><name>W{n}</name></wpt>' for n in (1, 2))
    track = '<trk><trkseg><trkpt lat="50" lon="10"/></trkseg></trk>'
    assert len(read(f'<gpx version="1.1">{marks}{track}</gpx>', "a.gpx")) == 2


@pytest.mark.parametrize("encoding", ["UTF-8", "ISO-8859-1"])
def test_a_shapefile_with_no_code_page_keeps_its_letters(tmp_path, encoding):
    names = ["Süd 1", "Süd 2"]
    shapes = shapely.to_wkb(shapely.points([(10, 50), (10.001, 50)]))
    path, fields = tmp_path / "a.shp", [np.array(names, dtype=object)]
    raw.write(
        path, shapes, fields, ["name"], geometry_type="Point", crs="EPSG:4326", encoding=encoding
    )
    path.with_suffix(".cpg").unlink()
    assert [sensor.id for sensor in load_site(path).sensors] == names


def test_a_gzipped_table_is_read(read):
    assert read(gzip.compress(b"id,x,y\nA,0,0\nB,30,0\n"), "a.csv.gz")[1] == ("B", 30, 0)
