"""The ways in which a node can differ from the plan. docs/reference/monitoring.md explains each."""

from collections.abc import Iterable, Mapping
from enum import StrEnum


class Flag(StrEnum):
    """Users get the values, as plain strings."""

    NOT_HEARD = "not heard"
    SILENT = "silent"
    UNKNOWN_KEY = "unknown key"
    VERSION_1 = "version 1"
    RESCUED = "rescued"
    ON_BACKUP = "on backup"
    NO_LIVE_BACKUP = "no live backup"
    WEAK_LINK = "weak link"
    WEAK_BACKUP = "weak backup"
    OVERLOADED = "overloaded"
    FULL = "full"
    STALE_CONFIG = "stale config"
    READ_FAILS = "read fails"
    UNCERTAIN = "uncertain"
    LOW_BATTERY = "low battery"
    LOST_READINGS = "lost readings"
    NOT_IN_PLAN = "not in the plan"


# A node with one of these is out of touch.
OFFLINE = frozenset({Flag.NOT_HEARD, Flag.SILENT})
# A node with one of these does not send by its planned route.
OFF_ROUTE = OFFLINE | {Flag.ON_BACKUP, Flag.RESCUED}


def as_text(flags: Mapping[str, Iterable[Flag]]) -> dict[str, list[str]]:
    """Each node's flags, as users get them."""
    return {node: [flag.value for flag in raised] for node, raised in flags.items()}


def flag_of_refusal(reason: str) -> Flag | None:
    """The flag for the reason in a `refused` event, if there is one."""
    return next((flag for flag in Flag if flag == reason), None)
