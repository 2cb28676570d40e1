"""A table as people save it gives the same sensors as a clean one, or a message with the cause."""

import io
import json
import zipfile

import openpyxl
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from iwsn.errors import InputError
from iwsn.site.load import load_site

CLEAN = "id,x,y\nTT-1,1250.5,-20.25\nDruck-Ä,1310.125,14\n007,1288,60.75\n"
ROWS = [("TT-1", 1250.5, -20.25), ("Druck-Ä", 1310.125, 14), ("007", 1288, 60.75)]


def workbook(sheets):
    book = openpyxl.Workbook()
    saved = io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def old_workbook(rows):
    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("List")
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            sheet.write(r, c, cell)
    book.save(saved)
    return saved.getvalue()


def open_document(rows):
    def cell(value):
        kind = (
            f'"string"><text:p>{value}</text:p>'
            if isinstance(value, str)
            else f'"float" office:value="{value}">'
        )
        return f"<table:table-cell office:value-type={kind}</table:table-cell>"

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"'
        for n in ("office", "table", "text")
    )
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="List">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return saved.getvalue()


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "stated separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "grouped thousands": "id;x;y\nTT-1;1.250,5;-20,25\nDruck-Ä;1.310,125;14\n007;1.288;60,75\n",
    "quoted thousands": CLEAN.replace("1250.5", '"1,250.5"').replace("1288", '"1,288"'),
    "unicode minus": CLEAN.replace(",-", ",\u2212"),
    "decomposed accent": CLEAN.replace("Ä", "A\u0308"),
    "title and empty rows": "Instrument list, rev. 3\n\n" + CLEAN.replace("\n", "\n,,\n"),
    "comments": "# survey\n" + CLEAN + "# end\n",
    "repeated headings": CLEAN.replace("007", "id,x,y\n007"),
    "no headings": CLEAN.removeprefix("id,x,y\n"),
    "other names": CLEAN.replace("id,x,y", "TAG No.,Easting (m),NORTHING [m]"),
    "row of units": CLEAN.replace("id,x,y", "id,x,y\n,m,m"),
    "other order": 'N,Notes,E,Name\n-20.25,"a, b\nc",1250.5,TT-1\n'
    "14,,1310.125,Druck-Ä\n60.75,3,1288,007\n",
    "xlsx": workbook({"Cover": [["Plant"]], "List": [["Title"], [], ["id", "x", "y"], *ROWS]}),
    "xls": old_workbook([("id", "x", "y"), *ROWS]),
    "ods": open_document([("id", "x", "y"), *ROWS]),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_way_of_saving_reads_alike(read, content):
    assert read(content) == ROWS


REFUSED = {
    "blank": ("id,x,y\nA,1,2\nB,,4\n", "row 3: x is blank"),
    "nan": ("id,x,y\nA,1,2\nB,3,NaN\n", "row 3: y is 'NaN'"),
    "overflow": ("id,x,y\nA,1,2\nB,1e999,4\n", "row 3: x is '1e999'"),
    "some heights": ("id,x,y,z\nA,1,2,3\nB,3,4,\n", "row 3: z is blank"),
    "repeated tag": ("id,x,y\nA,1,2\nB,3,4\nA,5,6\n", "'A' in row 2, row 4"),
    "repeated number": ("1 2 3\n2 4 5\n2 6 7\n3 8 9\n", "'2' in row 2, row 3"),
    "missing tag": ("id,x,y\nA,1,2\n,3,4\n", "row 3: give a tag"),
    "unquoted decimal commas": ("id,x,y\nA,1,5,2,5\n", "row 2: 5 cells where 3"),
    "short aligned row": ("id x y z\nA 1 2 3\nB 4 5\n", "row 3: 3 cells where 4"),
    "bad first row": ("A,oops,2\nB,3,4\nC,5,6\n", "row 1"),
    "thousands or decimals": ('id,x,y\nA,"1,200",980\n', "--decimal"),
    "two marks": ("id;x;y\nA;1,5;2.25\n", "row 2: y is '2.25'"),
    "stray quote": ('id,x,y\n"A,1,2\nB,3,4\nC",5,6\n', "stray quote"),
    "unknown headings": ("sensor,a,b\nA,1,2\n", "--x-column"),
    "two x": ("id,x,X,y\nA,1,2,3\n", "could each be x"),
    "unknown unit": ("id,x (furlongs),y\nA,1,2\n", "unit in 'x \\(furlongs\\)'"),
    "mixed units": ("id,x (ft),y (m)\nA,1,2\n", "disagree on the unit"),
    "tags or x": ("100,20,3\n250,40,3\n400,25,3\n", "not clear"),
    "degrees as x and y": ("id,x,y\nA,8.10041,50.20033\nB,8.10102,50.20071\n", "look like degrees"),
    "degrees without headings": ("A 50.20033 8.10041\nB 50.20071 8.10102\n", "look like degrees"),
    "swapped degrees": ("id,lat,lon\nA,-105.1,40.6\n", "swapped"),
    "slipped mark": ("id,x,y\nA,1,2\nB,9,4\nC,5,16\nD,21500,3\n", "row 5 \\(D\\).*--allow-far"),
    "no fix": ("id,lat,lon\nA,50.2,8.1\nB,50.2003,8.1\nC,0,0\n", "row 4 \\(C\\)"),
    "total": ("id,x,y\nA,1,2\nB,3,4\nTotal,4,6\n", "row 4 \\(Total\\).*sum"),
    "cyrillic": ("id,x,y\nЩит,1,2\n".encode("cp1251"), "line 2.*--encoding"),
    "damaged utf-8": ("id,x,y\nÄ,1,2\nB".encode() + b"\xe9,3,4\n", "line 3"),
    "binary": (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 200)), "a picture"),
    "empty": ("", "no rows"),
    "two sheets": (workbook({n: [["id", "x", "y"], ["A", 1, 2]] for n in "PQ"}), "--sheet"),
    "cut workbook": (workbook({"P": ROWS})[:900], "damaged"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_doubt_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "flags", "expected"),
    [
        ("tag,x (ft),y (ft),height\nA,100,-50,10\n", {}, ("A", 30.48, -15.24, 3.048)),
        ("tag,x_mm,y_mm\nA,1500,250\n", {}, ("A", 1.5, 0.25)),
        ("tag,x,y\nA,100,50\n", {"units": "ft"}, ("A", 30.48, 15.24)),
        ("p,q,r\nA,1,2\n", {"id_column": "p", "x_column": "R", "y_column": "2"}, ("A", 2, 1)),
        ("100,20,3\n", {"x_column": "1", "y_column": "2", "z_column": "3"}, ("S1", 100, 20, 3)),
        ("id,x,y,z\nA,1,2,\n", {}, ("A", 1, 2)),
        ("id,x,y,z\nA,1,2,3\n", {"z_column": "none"}, ("A", 1, 2)),
        ('id,x,y\nA,"1,200",980\n', {"decimal": "point"}, ("A", 1200, 980)),
        ('id,x,y\nA,"1,200",980\n', {"decimal": "comma"}, ("A", 1.2, 980)),
        ("id,x,y\nЩит,1,2\n".encode("cp1251"), {"encoding": "cp1251"}, ("Щит", 1, 2)),
        ("Area,Heliostat Id,x,y\n,7,1,2\n", {}, ("7", 1, 2)),
        ("1.5 2\n", {}, ("S1", 1.5, 2)),
        (
            workbook({"P": [["id", "x", "y"], [101, 1, 2]], "Q": ROWS}),
            {"sheet": "P"},
            ("101", 1, 2),
        ),
    ],
)
def test_units_and_flags(read, content, flags, expected):
    assert read(content, **flags) == [expected]


def test_what_is_assumed_is_said(read):
    notes = []
    read("1 5 6\n2 7 8\n3 6 6\n4 400 9\n", notes=notes)
    assert "names from column 1, x from column 2, y from column 3, in metres (assumed)" in notes[1]
    assert "The site is 395 m by 3 m" in notes[1]
    assert "row 4 (4)" in notes[2]


def kml(*marks):
    body = "".join(
        f"<Placemark><name>{n}</name><Point><coordinates>{c}</coordinates></Point></Placemark>"
        for n, c in marks
    )
    return f'<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{body}</Folder></kml>'


def zipped(text):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("doc.kml", text)
    return saved.getvalue()


MARKS = (("A", "-70.5,-33.25,0"), ("B", "-70.499,-33.25,0"))
FEATURES = [
    {
        "type": "Feature",
        "properties": {"id": None, "Tag": name},
        "geometry": {"type": "Point", "coordinates": [lon, -33.25]},
    }
    for name, lon in (("A", -70.5), ("B", -70.499))
]


@pytest.mark.parametrize(
    "content",
    [
        "name,Long,Lat\nA,-70.5,-33.25\nB,-70.499,-33.25\n",
        "name;lat;lon\nA;33°15'S;70°30'W\nB;33°15'0\"S;70°29'56.4\"W\n",
        json.dumps({"type": "FeatureCollection", "features": FEATURES}),
        kml(*MARKS),
        zipped(kml(*MARKS)),
    ],
    ids=["csv", "minutes and seconds", "geojson", "kml", "kmz"],
)
def test_degrees_become_true_metres(read, content):
    # A thousandth of a degree of longitude, at this latitude on WGS 84.
    assert read(content) == [("A", 0, 0), ("B", pytest.approx(93.19, abs=0.01), 0)]


def test_a_site_on_the_date_line_stays_small(read):
    (_, x0, _), (_, x1, _) = read("id,lon,lat\nA,179.9995,-17\nB,-179.9995,-17\n")
    assert x1 - x0 == pytest.approx(106.5, abs=0.1)


def test_kml_entities_are_not_expanded(read):
    text = '<?xml version="1.0"?><!DOCTYPE kml [<!ENTITY a "aaaa">]><kml>&a;</kml>'
    with pytest.raises(InputError, match="not valid KML"):
        read(text)


@pytest.mark.slow
@given(st.text('xyid,;"\n\t 019.-e#°{[<', max_size=60))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text, encoding="utf-8")
    try:
        assert load_site(path).sensors
    except InputError as error:
        assert "any.csv" in str(error)


def test_the_real_workbook_is_the_real_table(shared):
    assert load_site(shared / "sites/ps10.xlsx") == load_site(shared / "sites/ps10.csv")
