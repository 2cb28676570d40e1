"""A site and its plan as the editor holds them. Every edit makes a new draft, so undo is a list.

A draft may be incomplete or break rules. Its places are in the site's metres.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from iwsn.site.model import Area, Point

SENSOR, GATEWAY, HEAD, MOUNT = ROLES = ("sensor", "gateway", "head", "mount")
# The kinds of shape are spelt as their tables in site.toml.
OBSTACLE, KEEP_OUT, BOUNDARY = SHAPE_KINDS = ("obstacles", "keep_out", "boundary")

Pair = tuple[float, float]


class Node(NamedTuple):
    """`origin` is its id in the site's files, which a new node lacks and a renamed one keeps."""

    role: str
    id: str
    x: float
    y: float
    z: float | None = None
    description: str = ""
    pinned: bool = False
    origin: str | None = None

    @classmethod
    def of(cls, role: str, point: Point) -> "Node":
        return cls(role, point.id, point.x, point.y, point.z)

    @property
    def point(self) -> Point:
        return Point(self.id, self.x, self.y, self.z)


class Shape(NamedTuple):
    """`form` is polygon, line or circle. `origin` numbers its table among its kind in site.toml."""

    kind: str
    name: str
    form: str
    # A circle has only its centre.
    corners: tuple[Pair, ...]
    radius: float = 0.0
    width: float = 0.0
    range_factor: float = 0.0
    origin: int | None = None

    def record(self, corners: list[list[float]] | None = None) -> dict[str, Any]:
        """As site.toml has it, perhaps with the corners in degrees."""
        pairs = corners or [list(corner) for corner in self.corners]
        record: dict[str, Any] = {
            "name": self.name,
            self.form: [*pairs[0], self.radius] if self.form == "circle" else pairs,
        }
        record |= {"width": self.width} if self.width else {}
        return record | ({"range_factor": self.range_factor} if self.kind == OBSTACLE else {})


class Picture(NamedTuple):
    """Until it `is_scaled`, its bounds are a guess."""

    file: str
    bounds: Area
    is_scaled: bool = True


@dataclass(frozen=True)
class Draft:
    nodes: tuple[Node, ...] = ()
    shapes: tuple[Shape, ...] = ()
    picture: Picture | None = None
    # Those keys of site.toml that have been set here.
    settings: Mapping[str, float] = field(default_factory=dict)
    # The unit that the user chose for a site that has no table yet.
    unit: str | None = None
    # The tags that wait to be placed, each with its description.
    tags: tuple[tuple[str, str], ...] = ()
    # These are a Plan's. The last two hold only for a plan as the planner made it.
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    assignment: str = "nearest"
    lower_bound: int | None = None
    search: Mapping[str, Any] = field(default_factory=dict)

    def having(self, role: str) -> list[Node]:
        return [node for node in self.nodes if node.role == role]

    def to_json(self) -> dict[str, Any]:
        return vars(self)

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> "Draft":
        """Raises KeyError, TypeError or ValueError for a record that `to_json` did not make."""
        draft = cls(**record)
        shapes = (Shape(*shape) for shape in draft.shapes)
        picture = Picture(*draft.picture) if draft.picture else None
        return replace(
            draft,
            nodes=tuple(Node(*node) for node in draft.nodes),
            shapes=tuple(s._replace(corners=tuple((x, y) for x, y in s.corners)) for s in shapes),
            picture=picture and picture._replace(bounds=_area(*picture.bounds)),
            tags=tuple((tag, description) for tag, description in draft.tags),
            choices={node: tuple(heads) for node, heads in dict(draft.choices).items()},
        )


def _area(x0: float, y0: float, x1: float, y1: float) -> Area:
    return x0, y0, x1, y1


def merged(before: Draft, mine: Draft, theirs: Draft) -> Draft:
    """My changes since `before`, made again on a site whose files have become `theirs`.

    Where both have changed the same thing, mine wins.
    """
    old, new = ({_key(node): node for node in draft.nodes} for draft in (before, theirs))
    nodes = {}
    for node in mine.nodes:
        was, other = old.get(_key(node)), new.pop(_key(node), None)
        if other and was:
            kept = (a if a != b else c for a, b, c in zip(node, was, other, strict=True))
            node = Node._make(kept)
        elif node == was:
            continue  # They have deleted it.
        elif not other:
            node = node._replace(origin=None)
        nodes[node.role, node.id] = node
    for key, node in new.items():
        if key not in old:
            nodes.setdefault((node.role, node.id), node)

    # A shape has no id, and its number may have changed. It is known by what it is.
    were, are = ({s._replace(origin=None) for s in draft.shapes} for draft in (before, mine))
    shapes = [s for s in theirs.shapes if s._replace(origin=None) not in were - are]
    present = {shape._replace(origin=None) for shape in shapes}
    drawn = [s._replace(origin=None) for s in mine.shapes]
    shapes += [shape for shape in drawn if shape not in were and shape not in present]
    if any(shape.kind == BOUNDARY and shape.origin is None for shape in shapes):
        shapes = [shape for shape in shapes if shape.kind != BOUNDARY or shape.origin is None]
    picture = theirs.picture if mine.picture == before.picture else mine.picture
    return replace(mine, nodes=tuple(nodes.values()), shapes=tuple(shapes), picture=picture)


def rebased(step: Draft, saved: Draft, first: Draft) -> Draft:
    """An earlier step, once the `saved` draft has become the files that give `first`."""
    in_files = {(node.role, node.id) for node in first.nodes if node.origin}
    name_now = {(node.role, node.origin or node.id): node.id for node in saved.nodes}
    nodes = []
    for node in step.nodes:
        name = name_now.get((node.role, node.origin or node.id), "")
        nodes.append(node._replace(origin=name if (node.role, name) in in_files else None))
    written = {shape._replace(origin=None): shape for shape in first.shapes}
    shapes = [written.get(new := shape._replace(origin=None), new) for shape in step.shapes]
    picture = first.picture if step.picture == saved.picture else step.picture
    return replace(step, nodes=tuple(nodes), shapes=tuple(shapes), picture=picture, unit=None)


def _key(node: Node) -> tuple[str, str]:
    return node.role, node.origin or node.id
