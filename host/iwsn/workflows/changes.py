"""What planning again has changed: the settings, and what must be done to the network."""

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from iwsn.deployment.configs import node_configs
from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError
from iwsn.files import read_bytes
from iwsn.plan.model import Plan
from iwsn.plan.summary import whereabouts
from iwsn.site.differences import Difference, differences
from iwsn.site.instruments import Instrument
from iwsn.site.model import Site
from iwsn.site.resolved import HOST_SIDE

Row = tuple[str, str]

_MOST_SETTINGS_LISTED = 60


@dataclass(frozen=True)
class Changes:
    """What it takes to get from one plan to the next."""

    heads_to_add: list[str]
    nodes_to_remove: list[str]
    new_nodes: list[str]
    nodes_to_reflash: list[str]

    @classmethod
    def between(cls, old: Plan, new: Plan) -> "Changes":
        before, after = node_configs(old), node_configs(new)
        added = [node for node in after if node not in before]

        def differs(node: str) -> bool:
            return before[node] != after[node] or _on_board(old, node) != _on_board(new, node)

        return cls(
            [node for node in added if new.roles[node] == "head"],
            [node for node in before if node not in after],
            [node for node in added if new.roles[node] != "head"],
            [node for node in after if node in before and differs(node)],
        )

    def by_the_boards(self, deployment: Deployment) -> "Changes":
        """With the nodes to update as the record of flashed boards has them.

        That knows of earlier changes that never reached a board, and of one that is now undone.
        """
        # A computer without the keys cannot tell. The two plans then have the last word.
        with contextlib.suppress(InputError):
            status, changed = deployment.status(), set(self.nodes_to_reflash)
            stale = [
                node
                for node, state in status.items()
                if state == "stale" or (state == "unflashed" and node in changed)
            ]
            return replace(self, nodes_to_reflash=stale)
        return self

    def rows(self, plan: Plan) -> list[Row]:
        heads = [("Head to add", f"{h} at {whereabouts(plan, h)}") for h in self.heads_to_add]
        lists = {
            "New nodes": self.new_nodes,
            "Nodes to update": self.nodes_to_reflash,
            "Nodes to remove": self.nodes_to_remove,
        }
        return (heads or [("Heads to add", "none")]) + [
            (heading, f"{len(ids)}: {', '.join(ids)}" if ids else "none")
            for heading, ids in lists.items()
        ]


def _on_board(plan: Plan, node: str) -> tuple[Instrument, bytes]:
    """Those of a sensor's own settings that go into its read.py, and the file that it is from."""
    # The period, the sleep and the battery's pin are in its config.
    left_out: dict[str, Any] = dict.fromkeys((*HOST_SIDE, "period", "sleep", "battery_pin"))
    instrument = replace(plan.site.settings_of(node).instrument, **left_out)
    file = instrument.measurement
    if not isinstance(file, Path):
        return instrument, b""
    return replace(instrument, measurement=Path()), read_bytes(file) if file.is_file() else b""


def changed_settings(old: Plan, new: Plan) -> list[Difference]:
    of_the_search = [
        Difference(key, getattr(old, key), getattr(new, key))
        for key in ("model", "assignment")
        if getattr(old, key) != getattr(new, key)
    ]
    return of_the_search + differences(_as_judged(old), _as_judged(new))


def _as_judged(plan: Plan) -> Site:
    """The site with its thresholds spelled out where links are measured, as plan.json has it."""
    if not plan.site.links:
        return plan.site
    good = plan.links.thresholds
    rules = replace(plan.site.rules, min_delivery=good.delivery, min_rssi=good.rssi)
    return replace(plan.site, rules=rules)


def settings_rows(old: Plan, new: Plan) -> list[Row]:
    changed = [str(difference) for difference in changed_settings(old, new)]
    if len(changed) > _MOST_SETTINGS_LISTED:
        changed[_MOST_SETTINGS_LISTED:] = [f"and {len(changed) - _MOST_SETTINGS_LISTED:,} more"]
    return [("Setting changed", text) for text in changed] or [("Settings changed", "none")]
