"""The page that a monitor serves: the report's map, with room for what the monitor knows."""

from iwsn.plan.model import Plan
from iwsn.report.html import asset, page, tag
from iwsn.report.link_quality import LinkQuality
from iwsn.report.report import map_scripts, plan_alerts, plan_sections

_SCRIPTS = ("wording.js", "browser.js", "chart.js", "detail.js", "alarms.js", "lists.js", "live.js")


def live_page(plan: Plan, name: str, edition: str) -> str:
    """The page loads itself again when its monitor names another `edition`."""
    quality = LinkQuality(plan)
    return page(
        name,
        tag("style", asset("live.css", __package__)),
        tag(
            "header",
            tag("h1", name),
            tag("p", "Connecting\u2026", id="pulse", role="status"),
            tag("p", id="headline"),
            id="live",
            data_edition=edition,
        ),
        tag(
            "aside",
            asset("lists.html", __package__),
            tag(
                "section",
                *plan_alerts(plan),
                tag("details", tag("summary", "The plan"), *plan_sections(plan, quality)),
                id="planned",
            ),
        ),
        asset("map.html"),
        asset("detail.html", __package__),
        *map_scripts(plan, quality),
        *(tag("script", asset(script, __package__)) for script in _SCRIPTS),
        kind="live",
    )
