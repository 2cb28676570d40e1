"""A file past a limit is refused by counting, before it is parsed.

The files here are damaged past their counted part, so any parser that ran would complain of that.
"""

import gzip
import io
import zipfile

import pytest

from iwsn.errors import InputError
from iwsn.site.readers.limits import MAX_FEATURES
from iwsn.site.readers.maps.dxf_file import MAX_ENTITIES
from iwsn.site.readers.sources import MAX_FILE_BYTES
from iwsn.site.readers.tables.sheets import MAX_CELLS, SPARE_ROWS

TOO_MANY = MAX_FEATURES + SPARE_ROWS + 1


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as kmz:
        for name, content in files.items():
            kmz.writestr(name, content)
    return packed.getvalue()


def workbook(sheet):
    return zipped({"xl/workbook.xml": "", "xl/worksheets/sheet1.xml": sheet})


PAST_LIMITS = {
    "a.kml": (lambda: b"<kml>" + b"</Placemark>" * TOO_MANY, "features"),
    "a.kmz": (lambda: zipped({"doc.kml": b"</Point>" * TOO_MANY}), "points"),
    "a.gpx": (lambda: b"<gpx>" + b"<wpt" * TOO_MANY, "features"),
    "a.geojson": (lambda: b'{"type":' + b'"Feature"' * TOO_MANY, "features"),
    "a.csv": (lambda: b"x,y\n" + b"1,b\n" * TOO_MANY, "rows"),
    "a.csv.gz": (lambda: gzip.compress(bytes(MAX_FILE_BYTES + 1), 1), "bytes"),
    "cells.xlsx": (lambda: workbook(b"</c>" * (MAX_CELLS + 9)), "cells"),
    "rows.xlsx": (lambda: workbook(b"</c></row>" * (TOO_MANY + 9)), "rows"),
    "a.dxf": (
        lambda: b"0\nSECTION\n2\nENTITIES\n" + b"0\nLINE\n" * (MAX_ENTITIES + 1) + b"0\nENDSEC\n",
        "entities",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PAST_LIMITS)
def test_a_file_past_a_limit_is_refused_unparsed(read, name):
    content, things = PAST_LIMITS[name]
    with pytest.raises(InputError, match=f"{name}: over the limit of .*{things}"):
        read(content(), name)
