"""A drawing's texts as a person reads them: a leader's at its arrow, and a bubble's two as one."""

import re
from collections import Counter

import numpy as np

from iwsn.arrays import Floats
from iwsn.site.readers.maps.dxf_view import Text
from iwsn.site.readers.numbers import as_level

# An ISA bubble has its function letters above and its loop number below.
FUNCTION, LOOP = re.compile(r"[A-Z]{1,5}"), re.compile(r"(?!\d+\.\d\d)\d[\w.-]*")
_DECIMAL = re.compile(r"[+\u00b1-]?\d*[.,']\d*[\d\" -]* ?[a-z]{0,2}")
# In heights of the text: how far a bubble's number is from its letters, and a text from its leader.
_BUBBLE_REACH = 3
_LEADER_REACH = 3


def is_level(text: str) -> bool:
    """Such as 101.20, +4,5 m or EL 103.500."""
    level = as_level(text)
    return isinstance(level, float) or bool(_DECIMAL.fullmatch(level) and re.search(r"\d", level))


def at_their_arrows(texts: list[Text], pointers: list[Floats]) -> list[Text]:
    """Each text that stands at a leader's tail, anchored at its tip instead."""
    from scipy.spatial import KDTree

    if not (texts and pointers):
        return texts
    tips, tails = np.array(pointers).transpose(1, 0, 2)
    anchors = np.array([text.anchor for text in texts])
    away, leader = KDTree(tails).query(anchors)
    nearest_text = KDTree(anchors).query(tails)[1]
    moved = list(texts)
    for n, text in enumerate(texts):
        reach = (_LEADER_REACH + len(text.label.text)) * text.label.height
        if away[n] <= reach and nearest_text[leader[n]] == n:
            x, y = tips[leader[n]].tolist()
            moved[n] = text._replace(anchor=(x, y))
    return moved


def possible_tags(texts: list[Text]) -> list[Text]:
    """With bubbles joined, and without the letters that every symbol of a kind has in it."""
    texts = _with_bubbles_joined(texts)
    in_symbols = Counter(text.label.text for text in texts if text.in_symbol)
    return [text for text in texts if not (text.in_symbol and in_symbols[text.label.text] > 1)]


def _with_bubbles_joined(texts: list[Text]) -> list[Text]:
    from scipy.spatial import KDTree

    letters, numbers = (
        [n for n, text in enumerate(texts) if pattern.fullmatch(text.label.text)]
        for pattern in (FUNCTION, LOOP)
    )
    if not (letters and numbers):
        return texts
    anchors = np.array([text.anchor for text in texts])
    away, nearest = KDTree(anchors[numbers]).query(anchors[letters])
    joined = dict(enumerate(texts))
    for top, distance, found in zip(letters, away, nearest, strict=True):
        bottom, label = numbers[found], texts[top].label
        turn = np.radians(label.angle)
        rise = (anchors[top] - anchors[bottom]) @ (-np.sin(turn), np.cos(turn))
        if bottom in joined and distance <= _BUBBLE_REACH * label.height and rise > 0:
            whole = label._replace(text=f"{label.text}-{joined.pop(bottom).label.text}")
            x, y = anchors[[top, bottom]].mean(axis=0).tolist()
            joined[top] = Text(whole, (x, y))
    return list(joined.values())
