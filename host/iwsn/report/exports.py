"""The heads, for spreadsheets and for maps."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from iwsn.plan.model import Plan
from iwsn.site.earth import with_degrees
from iwsn.site.places import Places
from iwsn.site.user_grid import UserGrid
from iwsn.text import printable, spreadsheet_cell

# A spreadsheet takes it for a number, and no formula, even with a minus sign.
_FIGURE = re.compile(r"-?[0-9]+(\.[0-9]+)?")


def _records(plan: Plan) -> list[dict[str, Any]]:
    """x, y and z are the plan's metres. A site in another unit or grid has its own figures too."""
    own = {} if plan.site.user_grid == UserGrid() else Places.of(plan.site).columns(plan.heads)
    own = {heading: column for heading, column in own.items() if heading not in ("lat", "lon")}
    return [
        {
            "id": head.id,
            "x": head.x,
            "y": head.y,
            "z": head.z,
            "lat": head.lat,
            "lon": head.lon,
            "mount": plan.mount_of(head.id),
            "load": plan.loads[head.id],
            "hops": plan.hops.get(head.id),
            "working": plan.choices[head.id][0],
            "redundant": ", ".join(plan.choices[head.id][1:]),
            **{heading: float(column[n]) if column[n] else None for heading, column in own.items()},
        }
        for n, head in enumerate(with_degrees(plan.site.crs, plan.heads))
    ]


def csv_text(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """With a byte-order mark, without which Excel misreads UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(headings)
    for row in rows:
        writer.writerow(
            spreadsheet_cell(v) if isinstance(v, str) and not _FIGURE.fullmatch(v) else v
            for v in row
        )
    return "\ufeff" + text.getvalue()


def heads_csv(plan: Plan) -> str:
    records = _records(plan)
    keys = records[0] if records else ()
    columns = [key for key in keys if any(record[key] is not None for record in records)]
    return csv_text(columns, ([record[key] for key in columns] for record in records))


def heads_geojson(plan: Plan) -> str:
    """In degrees if the site's place on Earth is known. Otherwise in its metres, and marked so."""
    axes = ("lon", "lat") if plan.site.crs else ("x", "y")
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [record[axis] for axis in axes]},
            "properties": {key: value for key, value in record.items() if value is not None},
        }
        for record in _records(plan)
    ]
    local = {} if plan.site.crs else {"units": "local metres"}
    return (
        json.dumps({"type": "FeatureCollection", **local, "features": features}, ensure_ascii=False)
        + "\n"
    )


def heads_kml(plan: Plan) -> str:
    """For a site with degrees. Viewers read a description as HTML, so none is given."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    for record in _records(plan):
        mark = SubElement(document, "Placemark")
        SubElement(mark, "name").text = printable(record["id"])
        data = SubElement(mark, "ExtendedData")
        for key in ("z", "load", "hops"):
            if record[key] is not None:
                SubElement(SubElement(data, "Data", name=key), "value").text = str(record[key])
        SubElement(
            SubElement(mark, "Point"), "coordinates"
        ).text = f"{record['lon']},{record['lat']}"
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"
