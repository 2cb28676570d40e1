"""The sheet to install from: a checklist to print, and the same as tables for a spreadsheet."""

import base64
from collections import defaultdict
from collections.abc import Sequence

from iwsn.plan.battery import lives
from iwsn.plan.model import Plan
from iwsn.plan.warnings import keep_out_warnings
from iwsn.report.exports import csv_text
from iwsn.report.html import Markup, page, table, tag
from iwsn.report.link_quality import LinkQuality
from iwsn.report.links_panel import simulation_notice
from iwsn.report.parts_list import PARTS_HEADINGS, parts_list
from iwsn.report.wiring import instrument_wiring, radio_wiring
from iwsn.report.work import WorkItem, work_section
from iwsn.site.model import Point
from iwsn.site.places import Places
from iwsn.site.rhythm import rhythm_of

Columns = dict[str, list[str]]
_BOX = "\u2610"


def install_sheet(
    plan: Plan,
    quality: LinkQuality | None = None,
    tasks: Sequence[WorkItem] = (),
    map_png: bytes | None = None,
) -> str:
    """What has changed, the map, the parts, and every node with its place and its wiring."""
    body = [
        tag("h1", "Install sheet"),
        *work_section(list(tasks), to_tick=True),
        *(tag("p", text, class_="alert") for text in keep_out_warnings(plan)),
        *simulation_notice(quality or LinkQuality(plan)),
        tag("h2", "The network"),
        tag("p", _about(plan)),
    ]
    if map_png:
        source = f"data:image/png;base64,{base64.b64encode(map_png).decode()}"
        body.append(Markup(f'<img alt="Map of the network" src="{source}">'))
    body += [tag("h2", "Parts"), tag("div", table(PARTS_HEADINGS, parts_list(plan)), id="parts")]
    to_do = defaultdict(list)
    for task in tasks:
        to_do[task.node].append(task.action.lower())
    for title, points in _groups(plan).items():
        columns = _columns(plan, points)
        if tasks:
            columns["To do"] = [", ".join(to_do[point.id]) or "nothing" for point in points]
        body += [tag("h2", f"{title} ({len(points):,})"), _checklist(columns)]
    return page("Install sheet", *body)


def nodes_csv(plan: Plan) -> str:
    points = list(plan.points.values())
    columns = _columns(plan, points)
    columns = {"id": columns.pop("Write on it"), "role": list(plan.roles.values())} | columns
    headings = [heading[0].lower() + heading[1:] for heading in columns]
    return csv_text(headings, zip(*columns.values(), strict=True))


def parts_csv(plan: Plan) -> str:
    return csv_text([heading.lower() for heading in PARTS_HEADINGS], parts_list(plan))


def _groups(plan: Plan) -> dict[str, Sequence[Point]]:
    return {"Gateways": plan.site.gateways, "Heads": plan.heads, "Sensors": plan.site.sensors}


def _about(plan: Plan) -> str:
    network, grid = plan.site.network, Places.of(plan.site).grid_name
    if plan.model != "field":
        return "A paper-model plan: it is for study, and cannot be flashed."
    sentences = [
        f"{network.radio_name} on channel {network.radio_channel}, "
        f"a reading every {network.period:g} s.",
        radio_wiring(network),
        f"Places are on the grid {grid}, and degrees are WGS 84." if grid else "",
    ]
    return " ".join(filter(None, sentences))


def _columns(plan: Plan, points: Sequence[Point]) -> Columns:
    """Those that say something of any of these nodes."""
    names = [point.id for point in points]
    sensors = {name for name in names if plan.roles[name] == "sensor"}
    members = defaultdict(list)
    for sensor in plan.site.sensors:
        members[plan.choices[sensor.id][0]].append(sensor.id)
    days = lives(plan.site) if sensors else {}
    columns = {
        "Write on it": names,
        "Description": [plan.description_of(name) for name in names],
        "Mounting point": [plan.mount_of(name) or "" for name in names],
        **Places.of(plan.site).columns(points),
        "Working": ["".join(plan.choices.get(name, ())[:1]) for name in names],
        "Redundant": [", ".join(plan.choices.get(name, ())[1:]) for name in names],
        "Sensors": [", ".join(members[name]) for name in names],
        "Wiring": [_wiring(plan, name) if name in sensors else "" for name in names],
        "Battery, estimated": [f"{days[n]:,.0f} days" if n in days else "" for n in names],
    }
    return {heading: column for heading, column in columns.items() if any(column)}


def _wiring(plan: Plan, sensor: str) -> str:
    network, rhythm = plan.site.network, rhythm_of(plan.site, sensor)
    sleep_pin = rhythm.sleep and "sleep_pin" in network.radio_kind.pin_keys and network.sleep_pin
    battery_pin = plan.site.settings_of(sensor).network.battery_pin
    facts = [
        instrument_wiring(plan, sensor),
        battery_pin is not None and f"battery's divider on GPIO {battery_pin}",
        sleep_pin and f"the module's SLEEP_RQ on GPIO {sleep_pin}",
        rhythm.period != network.period and f"every {rhythm.period:g} s",
        rhythm.sleep and f"sleep: {rhythm.sleep}",
    ]
    return ", ".join(fact for fact in facts if isinstance(fact, str) and fact)


def _checklist(columns: Columns) -> Markup:
    to_fill = {"Board MAC": tag("span", class_="blank"), "Flashed": _BOX, "Mounted": _BOX}
    rows = [(*row, *to_fill.values()) for row in zip(*columns.values(), strict=True)]
    return tag("div", table([*columns, *to_fill], rows), class_="nodes")
