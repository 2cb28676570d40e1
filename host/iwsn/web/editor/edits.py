"""The changes that the page can ask for. Each makes a new draft, or raises an InputError.

The page gives places in metres from its `origin`, and typed figures in the user's own unit.
"""

import csv
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.fields import MAX_NAME, Fields, is_name, is_number
from iwsn.site import earth
from iwsn.site.model import MAX_METRES, positions, unused_ids
from iwsn.site.readers.tables.sheets import tidy
from iwsn.site.readers.units import METRES_PER, words
from iwsn.site.terrain import Terrain
from iwsn.web.editor.draft import (
    BOUNDARY,
    GATEWAY,
    HEAD,
    MOUNT,
    OBSTACLE,
    ROLES,
    SENSOR,
    SHAPE_KINDS,
    Draft,
    Node,
    Pair,
    Picture,
    Shape,
)
from iwsn.web.editor.materials import RANGE_FACTORS
from iwsn.web.editor.model import Model, layout_of
from iwsn.web.editor.source import MAX_SENSORS

_PREFIXES = {SENSOR: "S", GATEWAY: "G", HEAD: "H", MOUNT: "M"}
_SHAPE_NOUNS = {"line": "Wall", "circle": "Tank", "polygon": "Building"}
_LENGTHS = ("sensor_range", "head_range")
SETTING_KEYS = (*_LENGTHS, "max_load", "period")
_TAG_HEADINGS = {"tag", "tags", "id", "name", "tagno", "tagnumber", "tagname", "instrument"}
_MOST_DESCRIPTION = 200
# Edits that leave every link as it is.
KEEPING_LINKS = ("describe", "tags", "move_picture", "remove_picture", "rename_shape")


class Edit:
    """One request, made on one draft."""

    def __init__(self, model: Model, draft: Draft, origin: Floats, request: Fields) -> None:
        self._model, self._draft, self._origin, self._request = model, draft, origin, request
        self._places = model.places(draft)

    def apply(self) -> Draft:
        edits: dict[str, Callable[[], Draft]] = {
            "add": self._add,
            "move": self._move,
            "place": self._place,
            "rename": self._rename,
            "describe": self._describe,
            "pin": self._pin,
            "remove": self._remove,
            "tags": self._tags,
            "draw": self._draw,
            "reshape": self._reshape,
            "rename_shape": self._rename_shape,
            "material": self._material,
            "remove_shape": lambda: self._with_shape(None),
            "set": self._set,
            "assign": self._assign,
            "scale": self._scale,
            "move_picture": self._move_picture,
            "remove_picture": lambda: replace(self._draft, picture=None),
        }
        return edits[self._request.choice("edit", list(edits))]()

    # Nodes.

    def _add(self) -> Draft:
        draft, role = self._draft, self._request.choice("role", ROLES)
        if len(draft.having(role)) >= MAX_SENSORS:
            raise InputError(f"The editor takes {MAX_SENSORS:,} nodes of a kind. Split the site.")
        taken = {node.id for node in draft.nodes} | {tag for tag, _ in draft.tags}
        if mounted := self._model.source.mounted:
            taken |= mounted.points.keys()  # A board that has the name may still be on.
        node = Node(role, next(unused_ids(_PREFIXES[role], taken)), *self._pair("at"))
        if role == SENSOR and draft.tags:
            (tag, description), *waiting = draft.tags
            node = node._replace(id=self._free_name(tag, role), description=description)
            draft = replace(draft, tags=tuple(waiting))
        if role == SENSOR and (others := draft.having(SENSOR)):
            node = node._replace(z=min(others, key=lambda other: _apart(node, other)).z)
        return replace(draft, nodes=(*draft.nodes, self._on_mount(node)))

    def _move(self) -> Draft:
        node, (x, y) = self._node(), self._pair("to")
        moved = node._replace(x=x, y=y)
        if node.role == HEAD and node.z is not None and self._draft.having(SENSOR):
            terrain = Terrain(self._model.site(self._draft))
            z = terrain.head_z_like(positions([node.point])[0], np.array([[x, y]]))
            moved = moved._replace(z=float(z[0]))
        return self._with_node(self._on_mount(moved))

    def _on_mount(self, node: Node) -> Node:
        """A head that is let go near a mounting point takes it."""
        mounts = self._draft.having(MOUNT) if node.role == HEAD else []
        nearest = min(mounts, key=lambda mount: _apart(node, mount), default=None)
        reach = self._request.number("snap") if self._request.has("snap") else 0.0
        if nearest is None or _apart(node, nearest) > reach:
            return node
        return node._replace(x=nearest.x, y=nearest.y, z=nearest.z)

    def _place(self) -> Draft:
        """At typed coordinates: the user's x and y, or else longitude and latitude."""
        places, node, figures = self._places, self._node(), np.array([self._numbers("figures")])
        metres = (
            places.metres(figures) if places.has_xy else earth.to_metres(places.crs or "", figures)
        )
        node = node._replace(x=_on_earth(metres[0, 0]), y=_on_earth(metres[0, 1]))
        if self._request.has("z"):
            z = _on_earth(self._request.number("z") * places.grid.metres_per_height)
            node = node._replace(z=round(z, 6))
        draft = self._with_node(node)
        if (
            node.role in (SENSOR, MOUNT) and node.z is not None
        ):  # A table has heights for all or none.
            nodes = (n._replace(z=n.z or 0.0) if n.role == node.role else n for n in draft.nodes)
            draft = replace(draft, nodes=tuple(nodes))
        return draft

    def _rename(self) -> Draft:
        node = self._node()
        if tidy(self._request.text("name")) == node.id:
            return self._draft
        name = self._free_name(self._request.text("name"), node.role)
        draft = self._with_node(node._replace(id=name))
        if node.role == MOUNT:
            return draft

        def renamed(other: str) -> str:
            return name if other == node.id else other

        choices = {renamed(n): tuple(map(renamed, heads)) for n, heads in draft.choices.items()}
        return replace(draft, choices=choices)

    def _free_name(self, text: str, role: str) -> str:
        name = tidy(text)
        if not (is_name(name) and name.isprintable()):
            raise InputError(f"Give a name of 1 to {MAX_NAME} characters, on one line.")
        for other in self._draft.nodes:
            if other.id == name and (other.role == MOUNT) == (role == MOUNT):
                raise InputError(f"A {other.role} is named {name} already. Give another name.")
        return name

    def _describe(self) -> Draft:
        return self._with_node(self._node()._replace(description=_line(self._request.text("text"))))

    def _pin(self) -> Draft:
        node, pinned = self._node(), self._request.values.get("pinned") is True
        return self._with_node(node._replace(pinned=pinned and node.role == HEAD))

    def _remove(self) -> Draft:
        return self._with_node(None)

    def _tags(self) -> Draft:
        """Rows pasted from a spreadsheet: a tag, and perhaps a description after a tab."""
        try:
            rows = list(csv.reader(self._request.text("text").splitlines(True), delimiter="\t"))
        except csv.Error as error:
            raise InputError(f"These are not rows of a spreadsheet ({error}).") from error
        cells = [filled for row in rows if (filled := [_line(c) for c in row if c.strip()])]
        if cells and "".join(words(cells[0][0])) in _TAG_HEADINGS:
            del cells[0]
        placed = {node.id for node in self._draft.nodes if node.role != MOUNT}
        tags = {tag: "".join(rest[:1]) for tag, *rest in cells if tag not in placed}
        if len(tags) > MAX_SENSORS:
            raise InputError(f"The editor takes {MAX_SENSORS:,} sensors. Paste fewer.")
        if cells and not tags:
            raise InputError("All of these tags are on the map already.")
        for tag in tags:
            self._free_name(tag, SENSOR)
        return replace(self._draft, tags=tuple(tags.items()))

    def _node(self) -> Node:
        wanted = self._request.text("role"), self._request.text("id")
        for node in self._draft.nodes:
            if (node.role, node.id) == wanted:
                return node
        raise InputError(f"There is no {wanted[0]} {wanted[1]} any more.")

    def _with_node(self, new: Node | None) -> Draft:
        old = self._node()
        nodes = (new if node is old else node for node in self._draft.nodes)
        return replace(self._draft, nodes=tuple(filter(None, nodes)))

    # Shapes.

    def _draw(self) -> Draft:
        kind = self._request.choice("kind", SHAPE_KINDS)
        form = self._request.choice("form", list(_SHAPE_NOUNS))
        shapes = [s for s in self._draft.shapes if not s.kind == kind == BOUNDARY]
        noun = _SHAPE_NOUNS[form] if kind == OBSTACLE else "Keep-out"
        name = next(unused_ids(f"{noun} ", {shape.name for shape in shapes}))
        shape = self._outlined(Shape(kind, "Boundary" if kind == BOUNDARY else name, form, ()))
        if kind == OBSTACLE:
            shape = shape._replace(range_factor=self._range_factor())
        return self._with_shapes((*shapes, shape))

    def _reshape(self) -> Draft:
        return self._with_shape(self._outlined(self._shape()))

    def _outlined(self, shape: Shape) -> Shape:
        """A circle is given by its centre and a point on its rim."""
        given = self._request.items("corners", _is_pair, "pairs of numbers")
        corners = tuple(self._on_site(corner) for corner in given)
        if shape.form != "circle":
            return shape._replace(corners=corners)
        if len(corners) != 2:
            raise InputError("A circle needs its centre and a point on its rim.")
        return shape._replace(corners=corners[:1], radius=round(math.dist(*corners), 2))

    def _rename_shape(self) -> Draft:
        if not (name := _line(self._request.text("name"))):
            raise InputError("Give the shape a name.")
        return self._with_shape(self._shape()._replace(name=name))

    def _material(self) -> Draft:
        return self._with_shape(self._shape()._replace(range_factor=self._range_factor()))

    def _range_factor(self) -> float:
        return RANGE_FACTORS[self._request.choice("material", list(RANGE_FACTORS))]

    def _shape(self) -> Shape:
        shapes = self._draft.shapes
        number = self._request.get("shape", lambda n: n in range(len(shapes)), "a shape's number")
        return shapes[int(number)]

    def _with_shape(self, new: Shape | None) -> Draft:
        old = self._shape()
        shapes = (new if shape is old else shape for shape in self._draft.shapes)
        return self._with_shapes(tuple(filter(None, shapes)))

    def _with_shapes(self, shapes: tuple[Shape, ...]) -> Draft:
        try:
            layout_of(shapes)
        except InputError as error:
            raise InputError("That shape has no size. Draw it with its corners apart.") from error
        return replace(self._draft, shapes=shapes)

    # Settings.

    def _set(self) -> Draft:
        key, value = self._request.choice("key", SETTING_KEYS), self._request.number("value")
        if key in _LENGTHS:
            value = round(value * METRES_PER[self._places.distance_unit], 3)
        value = int(value) if float(value).is_integer() else value
        draft = replace(self._draft, settings={**self._draft.settings, key: value})
        self._model.settings(draft)
        return draft

    def _assign(self) -> Draft:
        assignment = self._request.choice("assignment", ("nearest", "balanced"))
        return replace(self._draft, assignment=assignment)

    # The picture.

    def _scale(self) -> Draft:
        """Two places on the picture are a given length apart."""
        draft, request, picture = self._draft, self._request, self._picture()
        a, b = (np.array(self._numbers(key)) + self._origin for key in ("from", "to"))
        unit = request.choice("unit", list(METRES_PER))
        metres, drawn = request.number("length") * METRES_PER[unit], math.dist(a, b)
        if not (metres > 0 and drawn > 0):
            raise InputError("Click two different points, and give a length above 0.")
        # What was placed on the picture must grow with it. What was surveyed must not.
        together = request.values.get("together") is True
        centre = np.array(picture.bounds[:2]) if together else a
        factor = metres / drawn

        def scaled(corner: Pair) -> Pair:
            x, y = np.round(centre + (np.array(corner) - centre) * factor, 3).tolist()
            return _on_earth(x), _on_earth(y)

        bounds = (*scaled(picture.bounds[:2]), *scaled(picture.bounds[2:]))
        draft = replace(draft, picture=Picture(picture.file, bounds))
        if not (self._model.source.has_sensors or self._model.source.loaded):
            draft = replace(draft, unit=unit)
        if not together:
            return draft
        nodes = [(node, *scaled((node.x, node.y))) for node in draft.nodes]
        shapes = tuple(
            s._replace(corners=tuple(map(scaled, s.corners)), radius=round(s.radius * factor, 3))
            for s in draft.shapes
        )
        return replace(draft, nodes=tuple(n._replace(x=x, y=y) for n, x, y in nodes), shapes=shapes)

    def _move_picture(self) -> Draft:
        picture, shift = self._picture(), np.tile(self._numbers("by"), 2)
        x0, y0, x1, y1 = map(_on_earth, np.round(picture.bounds + shift, 3))
        return replace(self._draft, picture=picture._replace(bounds=(x0, y0, x1, y1)))

    def _picture(self) -> Picture:
        if self._draft.picture is None:
            raise InputError("There is no picture. Open one first.")
        return self._draft.picture

    # Figures.

    def _numbers(self, key: str) -> list[float]:
        numbers: list[float] = self._request.get(key, _is_pair, "a pair of numbers")
        return numbers

    def _pair(self, key: str) -> Pair:
        return self._on_site(self._numbers(key))

    def _on_site(self, from_origin: list[float]) -> Pair:
        """A click is good to a hundredth of the user's unit at best."""
        unit = self._places.grid.metres_per_unit
        step = min(0.01, unit / 100) if unit > 0.1 else unit
        x, y = np.round(np.round((self._origin + from_origin) / step) * step, 6).tolist()
        return _on_earth(x), _on_earth(y)


def _apart(a: Node, b: Node) -> float:
    return math.hypot(a.x - b.x, a.y - b.y)


def _is_pair(value: object) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(is_number, value))


def _on_earth(metres: float) -> float:
    if not abs(metres) <= MAX_METRES:
        raise InputError("That is no place on Earth. Check the figures.")
    return float(metres) + 0.0


def _line(text: str) -> str:
    """On one line, without what cannot be printed."""
    printing = "".join(c for c in " ".join(tidy(text).split()) if c.isprintable())
    return printing[:_MOST_DESCRIPTION]
