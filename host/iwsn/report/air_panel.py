"""What the report says of air that changes: the channels, the links over time, and the routes."""

import base64

import numpy as np

from iwsn.plan.availability import USABLE_DELIVERY, availability
from iwsn.plan.model import Plan
from iwsn.radio.history import LinkHistory
from iwsn.report.air_record import AirRecord
from iwsn.report.html import Markup, tag
from iwsn.text import counted, duration


def air_sections(plan: Plan, record: AirRecord | None) -> list[Markup]:
    if record is None:
        return []
    from iwsn.report import air_plots  # matplotlib is slow to import.

    sections = []
    if record.hours:
        png = air_plots.draw_channels(record.hours, record.channel, simulated=record.simulated)
        fine = f"From {record.source}: the links that were ever heard between this plan's nodes."
        sections += [
            tag("h2", "Channels"),
            _picture("channels", "Quality by channel and hour", png),
            tag("p", f"{fine} Grey was not measured.", class_="fine"),
        ]
    if history := record.history:
        png = air_plots.draw_links(history, simulated=record.simulated)
        fine = f"From {record.source}, with the weakest first. Grey was not measured."
        if len(history.links) > air_plots.MOST_LINKS:
            fine += f" These are {air_plots.MOST_LINKS} of the {len(history.links):,} links."
        sections += [
            tag("h2", "Planned links over time"),
            *(_routes(plan, history) if plan.model == "field" else []),
            _picture("link-history", "Each planned link over time", png),
            tag("p", fine, class_="fine"),
        ]
    return sections


def _routes(plan: Plan, history: LinkHistory) -> list[Markup]:
    found = availability(plan, history)
    text = (
        f"If the air stays as it was in these {duration(history.edges[-1])}, expect a sensor to "
        f"have a route in {_share(found.all_alive)} of hours, and in {_share(found.without_it)} "
        f"without the worst head to lose, {found.worst_head}."
    )
    fine = (
        f"A route is a chain of planned links that deliver {USABLE_DELIVERY:.0%} both ways. "
        "Readings wait while there is none. A plan made from these same hours does a little worse "
        "in later ones."
    )
    if unmeasured := int(np.isnan(history.delivery).all(axis=1).sum()):
        fine += f" This counts {counted(unmeasured, 'unmeasured link')} as always usable."
    return [tag("p", text, id="availability"), tag("p", fine, class_="fine")]


def _share(share: float) -> str:
    """Rounded down, so that only a route in every hour reads as 100%."""
    return f"{np.floor(1000 * share + 1e-6) / 10:g}%"


def _picture(name: str, description: str, png: bytes) -> Markup:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return Markup(f'<img id="{name}" class="plot" alt="{description}" src="{source}">')
