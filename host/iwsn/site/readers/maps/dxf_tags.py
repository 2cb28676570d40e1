"""The tags of a drawing's symbols: from their attributes, or from the text beside them."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import compress

import numpy as np
import shapely

from iwsn.arrays import Floats, Ints
from iwsn.site.readers.maps.dxf_texts import FUNCTION, LOOP, is_level
from iwsn.site.readers.maps.dxf_view import Text
from iwsn.site.readers.maps.layers import Feature
from iwsn.site.readers.tables.headings import Heading
from iwsn.site.readers.tables.names import likely_ids, usual_ids
from iwsn.site.readers.tables.sheets import Row, cell_text

_NEAREST_TEXTS = 8
# A tag stands within so many of its own heights of its symbol, unless symbols are far apart.
_REACH_IN_HEIGHTS = 12
_TAG_LAYER = re.compile(r"tag|label|name|number|pnt?no", re.IGNORECASE)
_LOOP_ATTRIBUTE = re.compile("loop|num|n[or]$|tag|bot|lower|seq")


def tagged(
    marks: list[Feature], elsewhere: Floats, on_layers: dict[str, list[Text]], layer: str
) -> list[Feature]:
    """A layer's marks with names. The text near each from each layer becomes a property too.

    `elsewhere` are the places of the other layers' symbols.
    """
    names = _from_attributes(marks)
    xy = shapely.get_coordinates([mark.shape for mark in marks])
    texts = _by_property(_unclaimed(on_layers, layer, xy, elsewhere))
    nearby = _beside_each(xy, texts)
    lacking = [n for n, name in enumerate(names) if not name]
    if lacking:
        # Symbols with a tag of their own must not take the text of a neighbour.
        matched = nearby
        if len(lacking) < len(marks):
            matched = _beside_each(xy[lacking], texts)
        for n, tag in zip(
            lacking, _best_layer(matched, f"text on {layer}", len(lacking)), strict=True
        ):
            names[n] = tag
    return [
        replace(
            mark,
            name=name,
            properties={heading: tags[n] for heading, (tags, _) in nearby.items()}
            | mark.properties,
        )
        for n, (mark, name) in enumerate(zip(marks, names, strict=True))
    ]


def _by_property(on_layers: dict[str, list[Text]]) -> dict[str, list[Text]]:
    """A surveyed point has its level beside it as well as its tag, often on the same layer."""
    texts = {}
    for layer, found in on_layers.items():
        levels = [text for text in found if is_level(text.label.text)]
        others = [text for text in found if not is_level(text.label.text)]
        texts[f"text on {layer}"] = others or levels
        texts[f"level on {layer}"] = levels if others else []
    return texts


def _from_attributes(marks: list[Feature]) -> list[str]:
    """Each kind of block has attributes of its own, so each is judged by itself."""
    names = [""] * len(marks)
    kinds: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for n, mark in enumerate(marks):
        if mark.properties:
            kinds[tuple(mark.properties)].append(n)
    for keys, alike in kinds.items():
        rows = [Row(n, list(marks[n].properties.values())) for n in alike]
        headings = [Heading.parse(key) for key in keys]
        usual = usual_ids(headings, rows)
        parts = [_column_of(pattern, rows) for pattern in (FUNCTION, LOOP)]
        if not _is_bubble(headings, parts, usual):
            parts = [usual[0] if usual else likely_ids(headings, rows, ())]
        for row in rows:
            names[row.number] = "-".join(cell_text(row.cells[c]) for c in parts if c is not None)
    return names


def _column_of(pattern: re.Pattern[str], rows: list[Row]) -> int | None:
    columns = range(len(rows[0].cells))
    return next(
        (c for c in columns if all(pattern.fullmatch(cell_text(r.cells[c])) for r in rows)), None
    )


def _is_bubble(headings: list[Heading], parts: list[int | None], usual: list[int]) -> bool:
    """Whether the tag is in two `parts`, letters and number, and not whole in the `usual` one."""
    letters, number = parts
    if letters is None or number is None or (usual and usual[0] not in parts):
        return False
    if usual and usual[0] == letters:
        is_namesake = headings[number].name == headings[letters].name
        return is_namesake or bool(_LOOP_ATTRIBUTE.search(headings[number].name))
    said = f"{headings[letters].name} {headings[number].name}"
    return bool(re.search("func|loop|letter|top|tag|inst|type", said))


def _unclaimed(
    on_layers: dict[str, list[Text]], own: str, xy: Floats, elsewhere: Floats
) -> dict[str, list[Text]]:
    """Without other layers' texts that stand much nearer to a symbol of another layer."""
    from scipy.spatial import KDTree

    trees, free = (KDTree(xy), KDTree(elsewhere)), {}
    for layer, texts in on_layers.items():
        if texts and layer != own:
            ours, theirs = (tree.query([text.anchor for text in texts])[0] for tree in trees)
            texts = list(compress(texts, ours <= 1.5 * theirs))
        free[layer] = texts
    return free


def _beside_each(xy: Floats, texts: dict[str, list[Text]]) -> dict[str, tuple[list[str], float]]:
    """For each layer that has texts for most of the places. The others hold no tags."""
    return {name: _beside(xy, found) for name, found in texts.items() if 2 * len(found) > len(xy)}


def _beside(xy: Floats, texts: list[Text]) -> tuple[list[str], float]:
    """For each place, the text that goes with it or none, and their usual distance.

    The least sum of squared distances is not fooled by tags that all stand to one side, and so
    nearer to the next symbol than to their own.
    """
    from scipy.spatial import KDTree

    count = len(xy)
    spacing = np.median(KDTree(xy).query(xy, k=2)[0][:, 1]) if count > 1 else 0.0
    heights = np.median([text.label.height for text in texts])
    reach = max(_REACH_IN_HEIGHTS * heights, spacing / 4, 1e-9)
    away, nearest = KDTree([text.anchor for text in texts]).query(
        xy, k=_NEAREST_TEXTS, distance_upper_bound=reach
    )
    chosen = nearest[:, 0]
    taken = chosen[chosen < len(texts)]
    if len(np.unique(taken)) < len(taken):
        chosen = _shared_out(away / reach, nearest, len(texts))
    distances = away[(nearest == chosen[:, None]) & np.isfinite(away)]
    tags = [texts[n].label.text if n < len(texts) else "" for n in chosen]
    return tags, float(np.median(distances)) if len(distances) else np.inf


def _shared_out(away: Floats, nearest: Ints, texts: int) -> Ints:
    """For each place, one of its `nearest` texts that no other has, or a number past the texts."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    count = len(away)
    place, rank = np.nonzero(np.isfinite(away))
    # Each place has a column of its own, which stands for no text and costs more than any.
    own = np.arange(count)
    costs = np.concatenate([1 + away[place, rank] ** 2, np.full(count, 2.01)])
    cells = np.concatenate([place, own]), np.concatenate([nearest[place, rank], own + texts])
    return np.asarray(min_weight_full_bipartite_matching(coo_array((costs, cells)).tocsr())[1])


def _best_layer(matched: dict[str, tuple[list[str], float]], own: str, count: int) -> list[str]:
    """The layer whose texts are most like tags: one for most symbols, all different, no heights."""

    def merit(layer: str) -> tuple[bool, int, float]:
        tags, distance = matched[layer]
        return layer == own or bool(_TAG_LAYER.search(layer)), len(names(tags)), -distance

    def names(tags: list[str]) -> set[str]:
        return {tag for tag in tags if tag and not is_level(tag)}

    apt = [layer for layer, (tags, _) in matched.items() if 2 * len(names(tags)) > count]
    return matched[max(apt, key=merit)][0] if apt else [""] * count
