"""What a sound plan may still have wrong with it, for every command and sheet that shows one."""

import shapely

from iwsn.plan.capacity import capacity_warnings
from iwsn.plan.model import Plan
from iwsn.site.model import positions
from iwsn.text import listing


def plan_warnings(plan: Plan) -> list[str]:
    return [*capacity_warnings(plan), *keep_out_warnings(plan), *_tables_of_no_node(plan)]


def keep_out_warnings(plan: Plan) -> list[str]:
    """The planner keeps heads out of such an area, but sensors and gateways stand where given."""
    nodes = (*plan.site.sensors, *plan.site.gateways)
    x, y, _ = positions(nodes).T
    warnings = []
    for zone in plan.site.layout.keep_out:
        inside = [nodes[n].id for n in shapely.intersects_xy(zone.shape, x, y).nonzero()[0]]
        if inside:
            warnings.append(
                f"{listing(inside, 40)} {'is' if len(inside) == 1 else 'are'} inside the keep-out "
                f"area {zone.name!r}. If that is a hazardous zone, an ordinary board is not "
                "certified for it: mount the board outside, or in equipment approved for the zone."
            )
    return warnings


def _tables_of_no_node(plan: Plan) -> list[str]:
    unknown = [node for node in plan.site.nodes if node not in plan.roles]
    if not unknown:
        return []
    return [f"[nodes] has settings for {listing(unknown)}, which the plan lacks. Check the ids."]
