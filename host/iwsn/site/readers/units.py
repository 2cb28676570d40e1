"""Units of length, and the words in which files state them."""

import re
import unicodedata

DEGREES = "deg"
METRES_PER = {
    "m": 1.0,
    "mm": 0.001,
    "cm": 0.01,
    "km": 1000.0,
    "in": 0.0254,
    "ft": 0.3048,
    "usft": 1200 / 3937,
    "yd": 0.9144,
}
FEET = {"ft", "usft"}
# The first spelling is the one for messages.
SPELLINGS = {
    "m": "metres meter meters metre metros metri",
    "mm": "millimetres millimeters millimetre millimeter",
    "cm": "centimetres centimeters centimetre centimeter",
    "km": "kilometres kilometers kilometre kilometer",
    "in": "inches inch",
    "ft": "feet foot ift pies pieds fuss",
    "usft": "ftus sft footus usfeet",
    "yd": "yards yard",
    DEGREES: "degrees ° degree dd decimaldegrees grad grados degres",
}
UNIT_NAMED = {word: unit for unit, known in SPELLINGS.items() for word in (unit, *known.split())}
# Words that may stand in a unit's name, as in "US survey feet".
QUALIFIERS = {"us", "u", "s", "survey", "international", "intl", "int", "decimal", "dec"}

_HEIGHT = re.compile(r"z|elev\w*|heights?|alt|altitudes?|levels?|vert\w*|hohen?")
_POSITION = re.compile(
    r"x|y|xy|xyz|\w*[ck]oord\w*|positions?|(east|north)ings?|horiz\w*|linear|map|grid"
)
# A title may as well give the unit of something else.
_OTHER_QUANTITY = re.compile(
    r"(depth|range|pressure|length|diameter|temperature|cable|error|rainfall|stroke|size)s?|"
    r"accuracy|precision|thickness|vibration"
)
_UNIT_WORDS = {"unit", "units", "uom", "einheit", "dimensions", "distances", "masse"}
_ROUND = str.maketrans("[]", "()")
# What may follow a unit that is meant as one.
_AFTER = {")", "above", "and", "except", "for", "from", "only", "unless", "uno", "u"}


def words(text: str) -> list[str]:
    """In lower case without accents, split at punctuation and at a capital after a small letter."""
    if not text.isascii():
        decomposed = unicodedata.normalize("NFKD", text.replace("º", "°"))
        text = "".join(c for c in decomposed if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+|°", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def unit_name(unit: str) -> str:
    return "US survey feet" if unit == "usft" else SPELLINGS.get(unit, unit).split()[0]


def unit_of_length(metres: float | None) -> str | None:
    return next((u for u, size in METRES_PER.items() if abs((metres or 0) / size - 1) < 1e-7), None)


def unit_among(found: list[str]) -> str | None:
    """The unit that some words name. "In" is a unit only if nothing else is."""
    units = [UNIT_NAMED[word] for word in ("".join(found), *reversed(found)) if word in UNIT_NAMED]
    unit = next((unit for unit in units if unit != "in"), units[0] if units else None)
    return "usft" if unit == "ft" and {"us", "survey"} & set(found) else unit


def unit_alone(text: str) -> str | None:
    """The unit, if the text names one and says nothing else."""
    found = words(text)
    return unit_among(found) if all(w in UNIT_NAMED or w in QUALIFIERS for w in found) else None


def speaks_of(found: list[str]) -> set[str]:
    """Whether some words are about positions ('xy'), heights ('z'), both or neither."""
    patterns = {"xy": _POSITION, "z": _HEIGHT}
    return {axes for axes, known in patterns.items() if any(map(known.fullmatch, found))}


def units_in_title(title: str) -> list[tuple[str, str]]:
    """The lengths that a line of prose states, each with 'xy' or 'z' for what it is about."""
    stated = []
    for clause in re.split(r"[;,]|(?<!Ft)(?<!FT)(?<!U\.S)\.\s+(?=[A-Z])", title[:1000]):
        pieces = re.split(r"([()])", re.sub(r"ft ?US", "usft", clause).translate(_ROUND))
        found = [word for piece in pieces for word in words(piece) or re.findall(r"[()]", piece)]
        start = 0
        for position, word in enumerate(found):
            subject, after = found[start:position], found[position + 1 : position + 2]
            if UNIT_NAMED.get(word, DEGREES) == DEGREES or not _is_meant(
                word, subject, after, clause
            ):
                continue
            start = position + 1
            if not any(map(_OTHER_QUANTITY.fullmatch, subject)):
                unit = unit_among([*QUALIFIERS.intersection(found), word]) or word
                stated += [(axes, unit) for axes in sorted(speaks_of(subject) or {"xy"})]
    return stated


def _is_meant(word: str, subject: list[str], after: list[str], clause: str) -> bool:
    """Not flow "meters", a tank "yard", a "30 ft" mast, "Ft." Worth or the tag "FT"."""
    before = next((word for word in reversed(subject) if word not in QUALIFIERS), "(")
    # A datum's or a zone's number is no length: "NAD 83 feet", "FIPS 4203 feet".
    if re.search(r"(?<!nad )(?<!zone )\b\d{1,3}$", " ".join(subject)):
        return False
    if word == "feet" or UNIT_NAMED[word] == "usft" or {"survey", "us"} & set(subject[-1:]):
        return UNIT_NAMED[word] in FEET or not after
    if not set(after) <= _AFTER or word == "yard" or (word == "in" and before != "("):
        return False
    said_of = bool(speaks_of(subject) or _UNIT_WORDS.intersection(subject))
    set_apart = before == "(" or (len(word) == 2 and not after)
    return before in ("in", "en") or said_of or (set_apart and word in clause)
