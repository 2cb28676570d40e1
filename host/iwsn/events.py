"""What happens in a network. Users get each event as a dict: see docs/reference/events.md.

Times are Unix seconds on the host's clock, to the millisecond.
"""

import math
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from types import UnionType
from typing import Any, ClassVar, NamedTuple, get_args, get_origin

Plain = dict[str, Any]
Value = float | None
MAX_VALUES = 8


class Quantity(NamedTuple):
    """What one of a reading's values is."""

    name: str
    unit: str = ""


@dataclass(frozen=True, slots=True)
class AnyReading:
    """The fields that a `Reading` and a `Current` share.

    `quantities` names the `values`, or is empty where read() returns a bare number.
    """

    node: str
    boot: int
    seq: int
    head: str | None
    values: tuple[Value, ...]
    time: float
    queued: int
    received: float
    delay_ms: int
    rerouted: bool = False
    time_estimated: bool = False
    lab: bool = False
    rescued: bool = False
    quantities: tuple[Quantity, ...] = ()
    # Why a value is None, in the instrument's words, such as "open circuit".
    reason: str | None = None
    # Why the values may not mean what the plan says.
    uncertain: str | None = None
    # What the board sent, if the host has corrected the values.
    raw: tuple[Value, ...] = ()
    description: str | None = None

    @property
    def value(self) -> Value:
        return self.values[0]

    @property
    def quantity_of_each_value(self) -> tuple[Quantity, ...]:
        """As `quantities`, but a bare number has one too, with no name."""
        return self.quantities or (Quantity(""),)


@dataclass(frozen=True, slots=True)
class Reading(AnyReading):
    """Each comes once, and in order. `queued` more wait behind it."""

    kind: ClassVar[str] = "reading"


@dataclass(frozen=True, slots=True)
class Current(AnyReading):
    """A glimpse of a reading that is yet to come, with `queued` others before it."""

    kind: ClassVar[str] = "current"


@dataclass(frozen=True, slots=True)
class Gap:
    """Readings that will never come. The first was taken at `time`, and the last before `until`."""

    kind: ClassVar[str] = "gap"
    node: str
    boot: int
    seq: int
    lost: int
    received: float
    time: float | None = None
    until: float | None = None
    cause: str | None = None
    estimated: bool = False
    lab: bool = False


@dataclass(frozen=True, slots=True)
class Status:
    kind: ClassVar[str] = "status"
    node: str
    boot: int
    stale: bool
    reset_cause: str
    queued: int
    free_kb: int
    overflow: int
    retries: int
    radio_errors: int
    forged: int
    replayed: int
    foreign: int
    received: float
    delay_ms: int
    # Of a node that has parents.
    head: str | None = None
    live: list[str] | None = None
    rssi: int | None = None
    # The "rssi" and the "loss" of the link to each parent that it has heard.
    links: dict[str, dict[str, float]] | None = None
    # Of a head.
    load: int | None = None
    peak_load: int | None = None
    turned_away: bool | None = None
    going_silent: bool | None = None
    rerouted: bool = False
    rescued: bool = False
    lab: bool = False
    battery: float | None = None


@dataclass(frozen=True, slots=True)
class Drift:
    """A node's flags have changed. None at all means that it is well again."""

    kind: ClassVar[str] = "drift"
    node: str
    flags: list[str]
    head: str | None
    received: float
    lab: bool = False


@dataclass(frozen=True, slots=True)
class Refused:
    """A message in a node's name was not believed. At most one a minute is reported."""

    kind: ClassVar[str] = "refused"
    node: str
    reason: str
    received: float


@dataclass(frozen=True, slots=True)
class Port:
    kind: ClassVar[str] = "port"
    port: str
    connected: bool
    received: float
    node: str | None = None


@dataclass(frozen=True, slots=True)
class Assignment:
    """What the board on a port says of itself. Its firmware chooses the fields of `state`."""

    kind: ClassVar[str] = "assignment"
    state: Plain
    port: str
    received: float


@dataclass(frozen=True, slots=True)
class StoreState:
    """The store has stopped taking readings, because of `error`, or takes them again."""

    kind: ClassVar[str] = "store"
    error: str | None
    received: float


@dataclass(frozen=True, slots=True)
class ClockState:
    """The computer's clock is doubted because of `error`, or is believed again.

    From this event on, times are `step` seconds later than they would have been.
    """

    kind: ClassVar[str] = "clock"
    error: str | None
    received: float
    step: float = 0.0


@dataclass(frozen=True, slots=True)
class OutputState:
    """An output takes no events because of `error`, or takes them again."""

    kind: ClassVar[str] = "output"
    output: str
    error: str | None
    received: float


@dataclass(frozen=True, slots=True)
class NewPlan:
    """The folder has changed. The monitor follows it, unless there is an `error`."""

    kind: ClassVar[str] = "plan"
    error: str | None
    received: float


@dataclass
class Verdict:
    """A drill's outcome for one head. It has passed if there is no reason to fail it."""

    kind: ClassVar[str] = "drill"
    head: str
    failover_ms: int = 0
    lost: int = 0
    peak_load: int = 0
    # Each node that left the head, and where it went.
    moved: dict[str, str] = field(default_factory=dict)
    # The sensors whose readings cross the head, and those of them that went unheard without it.
    affected: int = 0
    stranded: list[str] = field(default_factory=list)
    outage_s: float = 0.0
    # From the end of the outage until the last node was back.
    return_s: float | None = None
    reasons: list[str] = field(default_factory=list)
    links_at_fault: list[str] = field(default_factory=list)
    received: float = 0.0
    lab: bool = False

    @property
    def passed(self) -> bool:
        return not self.reasons

    @property
    def drilled(self) -> bool:
        """Whether the node was really taken out. If not, the figures were never measured."""
        return self.outage_s > 0


# A node, a kind of alarm, and the name of the value or the output that it is about, or "".
AlarmKey = tuple[str, str, str]


@dataclass(frozen=True, slots=True)
class Alarm:
    """An alarm starts or ends at `time`. Users get its `condition` under the name "kind"."""

    kind: ClassVar[str] = "alarm"
    node: str
    condition: str
    active: bool
    time: float
    received: float
    priority: str
    message: str
    advice: str | None = None
    # The nodes whose troubles it explains, and those of them that it leaves with no route.
    affected: list[str] = field(default_factory=list)
    cut_off: list[str] = field(default_factory=list)
    name: str = ""
    value: float | None = None
    unit: str = ""
    limit: float | None = None
    # At its end, when it started.
    began: float | None = None
    # It was over before its readings arrived.
    past: bool = False
    shelved: bool = False
    # It still stands, now that its time on the shelf is up.
    reminder: bool = False
    lab: bool = False

    @property
    def key(self) -> AlarmKey:
        return self.node, self.condition, self.name


# The store keeps these. The others only say how things are at the moment.
Kept = Reading | Gap | Drift | Verdict | Alarm
# These are about the monitor itself.
HostState = StoreState | ClockState | OutputState | NewPlan
Event = Kept | Current | Status | Refused | Port | Assignment | HostState
_KINDS: dict[str, type[Event]] = {kind.kind: kind for kind in get_args(Event)}


def sent_at(event: AnyReading | Status) -> float:
    return event.received - event.delay_ms / 1000


@cache
def _defaults(kind: str) -> Plain:
    return {each.name: each.default for each in fields(_KINDS[kind])}


def to_plain(event: Event) -> Plain:
    """The event as users get it. A field that does not apply is left out."""
    plain: Plain = {"event": event.kind}
    for name, default in _defaults(event.kind).items():
        if (value := getattr(event, name)) is not default or isinstance(event, Verdict):
            plain[name] = value
    match event:
        case AnyReading():
            del plain["values"]
            plain["value"] = event.value
            if raw := plain.pop("raw", ()):
                plain["raw"] = raw[0]
            if named := plain.pop("quantities", ()):
                plain["values"] = {q.name: v for q, v in zip(named, event.values, strict=True)}
                plain["units"] = dict(named)
            if named and raw:
                plain["raw_values"] = {q.name: v for q, v in zip(named, raw, strict=True)}
        case Status() if event.live is not None:
            plain["head"] = event.head
        case Assignment():
            plain |= plain.pop("state")
        case Verdict():
            plain |= {"passed": event.passed, "drilled": event.drilled}
        case Alarm():
            plain = {"kind" if name == "condition" else name: plain[name] for name in plain}
    return plain


def from_plain(plain: Plain) -> Event:
    """The reverse of `to_plain`. Raises ValueError for anything that it cannot have made."""
    try:
        kind, given = _KINDS[plain["event"]], dict(plain)
        if issubclass(kind, AnyReading):
            named, units = plain.get("values", {}), plain.get("units", {})
            given["values"] = tuple(named.values()) or (plain["value"],)
            given["quantities"] = tuple(Quantity(name, units.get(name, "")) for name in named)
            if "raw" in plain:
                given["raw"] = tuple(plain.get("raw_values", {}).values()) or (plain["raw"],)
        elif kind is Assignment:
            given["state"] = {k: plain[k] for k in plain if k not in ("event", "port", "received")}
        elif kind is Alarm:
            given["condition"] = plain["kind"]
        found = {}
        for each in fields(kind):
            if each.name in given and _fits(given[each.name], each.type):
                found[each.name] = given[each.name]
            elif each.name in given or each.default is each.default_factory is MISSING:
                raise ValueError(f"no valid {each.name}")
        return kind(**found)
    except (KeyError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError("not an event") from error


def _fits(value: Any, wanted: Any) -> bool:
    origin, inner = get_origin(wanted), get_args(wanted)
    if origin is UnionType:
        return any(_fits(value, choice) for choice in inner)
    if origin in (list, tuple):
        return isinstance(value, origin) and all(_fits(item, inner[0]) for item in value)
    if wanted is float:
        return type(value) in (int, float) and math.isfinite(value)
    return isinstance(value, origin or wanted)
