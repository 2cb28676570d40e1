"""The report, with its map, and the sheet to install from."""

import base64
import json
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from iwsn.files import read_bytes
from iwsn.plan.battery import lives
from iwsn.plan.capacity import capacity_warnings
from iwsn.plan.check import check_plan
from iwsn.plan.model import Plan
from iwsn.plan.summary import summary, whereabouts
from iwsn.report.html import Markup, asset, page, table, tag
from iwsn.report.link_quality import LinkQuality
from iwsn.report.links_panel import links_sections, survey_section
from iwsn.site.instruments import PINS_OF, Instrument
from iwsn.site.layout import outlines
from iwsn.site.pictures import picture_type
from iwsn.text import counted, printable

_MOST_FAULTS = 20


def report_page(plan: Plan, quality: LinkQuality | None = None) -> str:
    quality = quality or LinkQuality(plan)
    title = f"{counted(len(plan.heads), 'head')} for {counted(len(plan.site.sensors), 'sensor')}"
    panel = tag(
        "aside",
        tag("h1", title),
        *plan_alerts(plan),
        tag("section", id="selection", aria_live="polite"),
        *plan_sections(plan, quality),
    )
    return page(title, asset("map.html"), panel, *map_scripts(plan, quality), kind="report")


def plan_alerts(plan: Plan) -> list[Markup]:
    faults = [f"Fails the check. {fault}" for fault in check_plan(plan)[:_MOST_FAULTS]]
    return [tag("p", text, class_="alert") for text in faults + capacity_warnings(plan)]


def plan_sections(plan: Plan, quality: LinkQuality) -> list[Markup]:
    return [
        *survey_section(quality),
        tag("h2", "Plan"),
        table((), summary(plan)),
        tag("h2", "Loads"),
        _bars(Counter(plan.loads.values()), "sensor"),
        *(
            [tag("h2", "Hops to a gateway"), _bars(Counter(plan.hops.values()), "hop")]
            if plan.hops
            else []
        ),
        *links_sections(quality),
    ]


def map_scripts(plan: Plan, quality: LinkQuality) -> list[Markup]:
    """What draws map.html, and describes a picked node in the element called `selection`."""
    # With "<" escaped, no name can close the script element.
    data = json.dumps(_map_data(plan, quality), separators=(",", ":")).replace("<", "\\u003c")
    return [
        tag("script", Markup(data), id="plan", type="application/json"),
        *(tag("script", asset(name)) for name in ("map.js", "report.js")),
    ]


def _map_data(plan: Plan, quality: LinkQuality) -> dict[str, Any]:
    site, layout = plan.site, plan.site.layout
    number = {node: n for n, node in enumerate(plan.points)}
    # Browsers draw in single precision, which UTM's millions of metres would exhaust.
    origin = np.array([site.sensors[0].x, site.sensors[0].y])
    x0, y0 = origin.tolist()
    shapes = [("boundary", "boundary", layout.boundary)] if layout.boundary else []
    shapes += [("keep-out", zone.name, zone.shape) for zone in layout.keep_out]
    shapes += [("obstacle", obstacle.name, obstacle.shape) for obstacle in layout.obstacles]
    links = [(node, choice) for node in plan.points for choice in plan.choices.get(node, ())]
    grade_of = dict(zip(plan.planned_links, quality.grades, strict=True))
    measured = {
        plan.planned_links[link]: quality.figures(link)
        for link in np.flatnonzero(quality.verdicts.measured).tolist()
    }
    data = {
        "field": plan.model == "field",
        "maxLoad": site.rules.max_load,
        "nodes": [
            [
                p.id,
                plan.roles[p.id],
                round(p.x - x0, 2),
                round(p.y - y0, 2),
                [number[c] for c in plan.choices.get(p.id, ())],
                whereabouts(plan, p.id),
            ]
            for p in plan.points.values()
        ],
        # These two follow the order of the nodes' choices.
        "grades": "".join(str(grade_of[link]) for link in links),
        "figures": {n: measured[link] for n, link in enumerate(links) if link in measured},
        "shapes": [
            {
                "kind": kind,
                "name": name,
                "area": is_area,
                "lines": [(line - origin).round(2).tolist() for line in lines],
            }
            for kind, name, shape in shapes
            for lines, is_area in outlines(shape)
        ],
    }
    if site.drawing:
        lines, labels = site.drawing.sketch()
        data["drawing"] = {
            "lines": [(line - origin).round(2).tolist() for line in lines],
            "labels": [
                [printable(text), round(x - x0, 2), round(y - y0, 2), height, angle]
                for text, x, y, height, angle in labels
                if text not in plan.points
            ],
        }
    if picture := site.floor_plan:
        kind = picture_type(picture.image).replace("svg", "svg+xml")
        source = f"data:image/{kind};base64,{base64.b64encode(read_bytes(picture.image)).decode()}"
        data["floor"] = {"source": source, "bounds": (picture.bounds - np.tile(origin, 2)).tolist()}
    return data


def _bars(counts: Counter[int], noun: str) -> Markup:
    most = max(counts.values(), default=1)
    rows = [
        (
            counted(value, noun),
            tag("span", class_="bar", style=f"width:{count / most * 9:.2f}em"),
            counted(count, "head"),
        )
        for value, count in sorted(counts.items())
    ]
    return table((), rows)


def install_sheet(plan: Plan) -> str:
    """A checklist to print: every node, where it goes and what it links to."""
    network, instruments = plan.site.network, plan.site.instruments
    members = defaultdict(list)
    for sensor in plan.site.sensors:
        members[plan.choices[sensor.id][0]].append(sensor.id)
    blanks = ("", "\u2610", "\u2610")
    to_fill = ("Board MAC", "Flashed", "Mounted")

    def row(node: str) -> tuple[str, ...]:
        working, *redundant = plan.choices[node]
        return node, whereabouts(plan, node), working, ", ".join(redundant)

    radio = (
        f"{network.radio_name} on channel {network.radio_channel}, "
        f"a reading every {network.period:g} s."
    )
    if not network.radio_kind.uses_wifi:
        radio += (
            f" Wire GPIO {network.tx_pin} to the module's DIN, "
            f"and GPIO {network.rx_pin} to its DOUT."
        )
    columns = {
        "Instrument": {sensor: _wiring(each) for sensor, each in instruments.items()},
        "Battery, estimated": {s: f"{days:,.0f} days" for s, days in lives(plan.site).items()},
    }
    more = {heading: column for heading, column in columns.items() if column}
    links = ("Write on it", "Where (m or degrees)", "Working", "Redundant")
    return page(
        "Install sheet",
        tag("h1", "Install sheet"),
        tag(
            "p",
            radio
            if plan.model == "field"
            else "A paper-model plan: it is for study, and cannot be flashed.",
        ),
        tag("h2", f"Gateways ({len(plan.site.gateways)})"),
        table(
            (*links[:2], *to_fill),
            [(g.id, whereabouts(plan, g.id), *blanks) for g in plan.site.gateways],
        ),
        tag("h2", f"Heads ({len(plan.heads):,})"),
        table(
            (*links, "Sensors", *to_fill),
            [(*row(h.id), ", ".join(members[h.id]) or "none", *blanks) for h in plan.heads],
        ),
        tag("h2", f"Sensors ({len(plan.site.sensors):,})"),
        table(
            (*links, *more, *to_fill),
            [
                (*row(s.id), *(column.get(s.id, "") for column in more.values()), *blanks)
                for s in plan.site.sensors
            ],
        ),
    )


def _wiring(instrument: Instrument) -> str:
    name = getattr(instrument.measurement, "name", instrument.measurement)
    uses = PINS_OF.get(str(name), ("pin",) * len(instrument.pins))
    facts = [
        name,
        *(f"{use} on GPIO {pin}" for use, pin in zip(uses, instrument.pins, strict=False)),
        instrument.range,
        instrument.period and f"every {instrument.period:g} s",
        instrument.sleep and f"sleep: {instrument.sleep}",
    ]
    return ", ".join(str(fact) for fact in facts if fact)
