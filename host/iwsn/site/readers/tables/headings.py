"""What a column's heading says: an axis, a unit, a side of the equator."""

import re
from dataclasses import dataclass
from functools import lru_cache

from iwsn.site.readers.tables.sheets import Row, cell_text
from iwsn.site.readers.units import DEGREES, QUALIFIERS, UNIT_NAMED, unit_among, words

# The kinds of coordinate, by pairs in order of preference.
PAIRS = (("x", "y"), ("easting", "northing"), ("lon", "lat"), ("e", "n"))
# A heading that is one of these, but for a unit and filler, is taken at its word.
_EXACT = {
    "x": "x",
    "y": "y",
    "easting": "easting east eastings rechtswert",
    "northing": "northing north northings hochwert",
    "lon": "lon long lng longitude",
    "lat": "lat latitude",
    "e": "e",
    "n": "n",
    "z": "z height elevation elev altitude alt",
}
# These may stand among other words, as in "Surface latitude", and give way to the exact ones.
_WITHIN = {
    "lon": "lon long lng longitude longitud longitudine lange laenge langengrad laengengrad "
    "lengtegraad dlugosc долгота 经度 経度",
    "lat": "lat latitude latitud latitudine breite breitengrad breedtegraad szerokosc широта "
    "纬度 緯度",
    "easting": "easting eastings rechtswert ostwert",
    "northing": "northing northings hochwert nordwert",
}
# And these only among the names of grids and datums, since "size x" is no place.
_ALONE = {
    "x": "x",
    "y": "y",
    "easting": "east este est ost leste rechts rw",
    "northing": "north norte nord hoch hw",
    "e": "e",
    "n": "n",
    "z": "z height elevation elev altitude alt hohe hoehe altura altitud cota elevacion elevacao "
    "hauteur hoogte quota altezza hojd korkeus высота 高程",
}
_FILLER = re.compile("coord(inates?)?|pos(ition)?|loc(ation)?|gps|utm|local")
_GRID = re.compile(
    r"(wgs|nad|navd|ngvd|etrs|osgb|gda|mga|utm|gk|lv|epsg|zone|egm|sp|spcs|fips)?\d*[ns]?|"
    r"[ck]o+r?d\w*|wert|lambert|ngf|grid|plant|site|map|world|state|plane|stateplane|bng|os|"
    r"point|centroid|collar|"
    r"cent(er|re)|ground|surface|ortho\w*|ellip\w*|a?[ms]sl|asl|agl|aod|ahd|nh?n|u|dms|ddm|"
    r"[xyz]|lat|lon|long|latitude|longitude|(east|north)ing|positive|negative|axis"
)
_TOWARDS = {
    word: letter
    for letter, known in {
        "n": "n north northing norte nord",
        "s": "s south southing sur sud",
        "e": "e east easting este est ost",
        "w": "w west westing oeste ouest",
    }.items()
    for word in known.split()
}


@dataclass(frozen=True)
class Heading:
    """`name` is the heading without case, spaces, unit and filler. `kind` is in PAIRS, or z."""

    text: str
    name: str
    words: tuple[str, ...]
    kind: str
    exact: bool
    unit: str | None
    unknown_unit: str | None
    # The compass letter towards which the figures grow, if the heading gives one.
    towards: str

    @property
    def is_angle(self) -> bool:
        return self.kind in ("lon", "lat")

    @staticmethod
    @lru_cache(maxsize=4096)
    def parse(text: str) -> "Heading":
        brackets = re.findall(r"[(\[](.*?)[)\]]", text[:200])
        parts = words(re.sub(r"[(\[].*?[)\]]", " ", text[:200]))
        inside = words(" ".join(brackets))
        trailing = _take_unit(parts)
        rest = [word for word in parts if not _FILLER.fullmatch(word)]
        name = re.sub(r"^(?:pos|coord|point)?([xyz])(?:pos|coord)?$", r"\1", "".join(rest))
        exact = next((kind for kind, known in _EXACT.items() if name in known.split()), "")
        kind, own = (exact, name) if exact else _loose_kind(rest)
        found = (*parts, *trailing, *inside)
        unit = unit_among(trailing) or unit_among(inside)
        if kind in ("x", "y") and "wgs84" in found and not unit and "utm" not in found:
            unit = DEGREES
        odd = [w for w in inside if not (_GRID.fullmatch(w) or w in _TOWARDS or w in QUALIFIERS)]
        unknown = brackets[0] if odd and not unit else None
        others = [word for word in (*rest, *inside) if word != own]
        towards = _towards(others, own, text) if kind != "z" else ""
        return Heading(text, name, found, kind, bool(exact), unit, unknown, towards)


def headings_of(row: Row, delimiter: str | None) -> list[Heading]:
    texts = [cell_text(cell) for cell in row.cells]
    if delimiter == " ":
        texts = texts[1:] if texts[0] == "#" else texts
        # The space in "x (ft)" does not start a column.
        texts = re.sub(r"\0(?=[(\[])", " ", "\0".join(texts)).split("\0")
    return [Heading.parse(text) for text in texts]


def compass_letter(text: str) -> str:
    return _TOWARDS.get(text.strip(".").casefold(), "")


def _take_unit(parts: list[str]) -> list[str]:
    """Remove the unit that ends a heading, as in "x in US feet", and return it."""
    if len(parts) == 1 and (joined := re.fullmatch(r"([xyz]|\w+ing|elev)(ft|feet|mm|m)", parts[0])):
        parts[:] = joined.groups()
    if len(parts) > 2 and parts[-1] == "us" and UNIT_NAMED.get(parts[-2]) == "ft":
        parts[-2:] = ["usft"]
    if len(parts) < 2 or parts[-1] not in UNIT_NAMED:
        return []
    taken = [parts.pop()]
    while len(parts) > 1 and parts[-1] in {*QUALIFIERS, "in"} - {"s"}:
        taken.insert(0, parts.pop())
    return taken


def _loose_kind(parts: list[str]) -> tuple[str, str]:
    """The kind of coordinate, and the word that shows it."""
    if parts and parts[0].isdecimal():
        return "", ""
    within = [
        (kind, word)
        for kind, known in _WITHIN.items()
        for word in parts
        if re.sub(r"(\d+|dd|deg)$", "", word) in known.split()
    ]
    if within:
        return within[0] if len({kind for kind, _ in within}) == 1 else ("", "")
    for kind, known in _ALONE.items():
        for word in parts:
            stem = re.sub(r"^(utm|[ck]oord|pos)|(utm|[ck]oord\w*|pos|wert|collar|坐标)$", "", word)
            others = (other for other in parts if other != word)
            if stem in known.split() and all(_GRID.fullmatch(w) or w in _TOWARDS for w in others):
                return kind, word
    return "", ""


def _towards(others: list[str], own: str, text: str) -> str:
    if "negative" in others or re.search(r"-\s*[SW]\b|\b[SW]\s*=?\s*-", text):
        return ""  # It only spells out the usual signs.
    if "u" in others or "utm" in text.lower():
        others = [word for word in others if len(word) > 1]  # "U.S. feet", "UTM 33 S"
    letters = {_TOWARDS[word] for word in others if word in _TOWARDS}
    if "o" in others:  # Ost in German, but oeste and ouest.
        letters.add("e" if own.startswith(("lang", "laeng")) else "w")
    return letters.pop() if len(letters) == 1 else ""
