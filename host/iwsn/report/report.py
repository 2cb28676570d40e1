"""The report, with its map."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from iwsn.plan.capacity import capacity_warnings
from iwsn.plan.check import check_plan
from iwsn.plan.model import Plan
from iwsn.plan.summary import summary
from iwsn.report.air_panel import air_sections
from iwsn.report.air_record import AirRecord
from iwsn.report.html import Markup, asset, page, table, tag
from iwsn.report.link_quality import LinkQuality
from iwsn.report.links_panel import links_sections, simulation_notice, survey_section
from iwsn.report.map_data import map_data
from iwsn.report.work import WorkItem, work_section
from iwsn.text import counted

_MOST_FAULTS = 20
_MAP_SCRIPTS = ("network.js", "viewport.js", "map.js", "panel.js")


def report_page(
    plan: Plan,
    quality: LinkQuality | None = None,
    tasks: Sequence[WorkItem] = (),
    air: AirRecord | None = None,
) -> str:
    quality = quality or LinkQuality(plan)
    title = f"{counted(len(plan.heads), 'head')} for {counted(len(plan.site.sensors), 'sensor')}"
    panel = tag(
        "aside",
        tag("h1", title),
        *plan_alerts(plan),
        *simulation_notice(quality),
        *work_section(list(tasks), to_tick=False),
        tag("section", id="selection", aria_live="polite"),
        *plan_sections(plan, quality),
        *air_sections(plan, air),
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
    return [*map_drawing_scripts(map_data(quality)), tag("script", asset("report.js"))]


def map_drawing_scripts(data: Mapping[str, Any]) -> list[Markup]:
    """What draws map.html from these data, and leaves it to the page what a click does."""
    # With "<" escaped, no name can close the script element.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return [
        tag("script", Markup(text), id="plan", type="application/json"),
        *(tag("script", asset(name)) for name in _MAP_SCRIPTS),
    ]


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
