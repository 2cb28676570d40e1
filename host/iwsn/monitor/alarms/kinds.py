"""The kinds of alarm, and how urgent each is. docs/reference/alarms.md lists them."""

from enum import StrEnum

# The monitor's own alarms bear this in place of a node's id.
MONITOR = "monitor"


class Priority(StrEnum):
    """The most urgent first."""

    HIGH = "high"
    MEDIUM = "medium"
    LOW = "low"


class Kind(StrEnum):
    """What an alarm is about. The values are the `condition` of its event."""

    DEAD = "dead"
    DEAF = "deaf"
    LOST_REDUNDANCY = "lost_redundancy"
    LOST_LINKS = "lost_links"
    INSTRUMENT = "instrument"
    UNCERTAIN = "uncertain"
    LOW_BATTERY = "low_battery"
    LOST_READINGS = "lost_readings"
    LOW_LOW = "low_low"
    LOW = "low"
    HIGH = "high"
    HIGH_HIGH = "high_high"
    STORE = "store"
    OUTPUT = "output"
    CLOCK = "clock"
    PLAN = "plan"

    @property
    def words(self) -> str:
        """A limit's name in a sentence."""
        return self.replace("_", "-")


# The worse come first.
LIMIT_KINDS = (Kind.HIGH_HIGH, Kind.LOW_LOW, Kind.HIGH, Kind.LOW)
# A node with one of these carries nothing.
OUT_KINDS = (Kind.DEAD, Kind.DEAF)
MONITOR_KINDS = (Kind.STORE, Kind.OUTPUT, Kind.CLOCK, Kind.PLAN)

# A death is of high priority as well, if it keeps other nodes' readings from arriving.
PRIORITIES = {
    **dict.fromkeys((Kind.DEAF, Kind.LOW_LOW, Kind.HIGH_HIGH, Kind.STORE), Priority.HIGH),
    **dict.fromkeys((Kind.DEAD, Kind.INSTRUMENT, Kind.LOW, Kind.HIGH), Priority.MEDIUM),
}


def priority_of(kind: Kind) -> Priority:
    return PRIORITIES.get(kind, Priority.LOW)


def urgency(priority: str) -> int:
    """A key that sorts the most urgent first."""
    return list(Priority).index(Priority(priority))
