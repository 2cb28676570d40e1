"""The heads, for spreadsheets and for maps."""

import csv
import io
import json
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from iwsn.plan.model import Plan
from iwsn.site.earth import with_degrees
from iwsn.text import printable, spreadsheet_cell


def _records(plan: Plan) -> list[dict[str, Any]]:
    return [
        {
            "id": head.id,
            "x": head.x,
            "y": head.y,
            "z": head.z,
            "lat": head.lat,
            "lon": head.lon,
            "mount": plan.mount_names.get((head.x, head.y, head.z or 0.0)),
            "load": plan.loads[head.id],
            "hops": plan.hops.get(head.id),
            "working": plan.choices[head.id][0],
            "redundant": ", ".join(plan.choices[head.id][1:]),
        }
        for head in with_degrees(plan.site.crs, plan.heads)
    ]


def heads_csv(plan: Plan) -> str:
    """With a byte-order mark, without which Excel misreads UTF-8."""
    records, text = _records(plan), io.StringIO()
    columns = (
        list(dict.fromkeys(key for key in records[0] if any(r[key] is not None for r in records)))
        if records
        else []
    )
    writer = csv.writer(text)
    writer.writerow(columns)
    for record in records:
        writer.writerow(
            spreadsheet_cell(v) if isinstance(v := record[c], str) else v for c in columns
        )
    return "\ufeff" + text.getvalue()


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
