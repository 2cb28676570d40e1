"""Which column holds what: by the user's word, by the headings, or by the look of the cells."""

import re
import unicodedata
from dataclasses import dataclass, field

from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.numbers import looks_numeric
from iwsn.site.readers.sheets import Row, Sheet, cell_text
from iwsn.site.readers.table_format import DEGREES, UNIT_NAMED, TableFormat

_ROWS_ABOVE_HEADINGS = 50
# In order of preference. Headings are compared in lower case, without spaces or punctuation.
_X_AND_Y = (
    ("x", "y"),
    ("easting east eastings rechtswert", "northing north northings hochwert"),
    ("lon long lng longitude", "lat latitude"),
    ("e", "n"),
)
_Z = "z height elevation elev altitude alt"
_IDS = (
    "tag tagno tagnumber tagname tagid instrumenttag sensortag",
    "id sensorid nodeid deviceid moteid assetid instrumentid pointid",
    "name sensorname nodename devicename assetname instrumentname pointname",
    "sensor node device instrument mote point label mac",
)
_ID_ENDINGS = ("tag", "id", "name", "no nr number")
_FILLER = {
    "coord",
    "coordinate",
    "coordinates",
    "pos",
    "position",
    "loc",
    "location",
    "gps",
    "utm",
    "local",
}
_NAME_THEM = "Name them with --x-column and --y-column, by heading or by number."


@dataclass
class Columns:
    """Where id, x, y and z are, the rows of data, and the units that the headings state."""

    index: dict[str, int]
    rows: list[Row]
    units: dict[str, str] = field(default_factory=dict)
    # "Height" says that z is measured from the ground, where "elevation" and "z" do not.
    above_ground: bool = False
    width: int = 0
    headed: bool = False


def words(text: str) -> list[str]:
    """In lower case, split at punctuation and where a capital follows a small letter."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+|°", spaced.casefold())


@dataclass(frozen=True)
class Heading:
    text: str
    name: str
    unit: str | None
    unknown_unit: str | None

    @classmethod
    def parse(cls, text: str) -> "Heading":
        bracket = re.search(r"[(\[](.*?)[)\]]", text)
        parts = words(re.sub(r"[(\[].*?[)\]]", " ", text))
        stated = words(bracket[1]) if bracket else []
        if len(parts) > 1 and parts[-1] in UNIT_NAMED:
            stated = [parts.pop()]
            parts = parts[:-1] if parts[-1] == "in" and len(parts) > 1 else parts
        units = [
            UNIT_NAMED[word] for word in ("".join(stated), *reversed(stated)) if word in UNIT_NAMED
        ]
        name = "".join(word for word in parts if word not in _FILLER)
        name = re.sub(r"^(?:pos|coord|point)?([xyz])(?:pos|coord)?$", r"\1", name)
        return cls(
            text, name, units[0] if units else None, bracket[1] if bracket and not units else None
        )


def find_columns(sheet: Sheet, told: TableFormat, note: Note) -> Columns:
    given = {role: getattr(told, f"{role}_column") for role in ("id", "x", "y", "z")}
    named = {role: name for role, name in given.items() if name is not None}
    for position, row in enumerate(sheet.rows[:_ROWS_ABOVE_HEADINGS]):
        headings = _headings(row, sheet.delimiter)
        if index := _match(headings, named, sheet, row, told):
            _refuse_data_above(sheet, position, index)
            columns = Columns(index, sheet.rows[position + 1 :], width=len(headings), headed=True)
            _read_headings(columns, headings, sheet, told, note)
            return columns
    return _without_headings(sheet, named, note)


def id_heading(headings: list[str], given: str | None, where: str) -> str | None:
    """Which of a map file's properties names its features, if any does."""
    if given is not None and given not in headings:
        raise InputError(f"{where}: no property {given!r}. {suggestion(given, headings)}")
    usual = (h for names in _IDS for h in headings if Heading.parse(h).name in names.split())
    return given or next(usual, None)


def _headings(row: Row, delimiter: str | None) -> list[Heading]:
    texts = [cell_text(cell) for cell in row.cells]
    if delimiter == " ":
        texts = texts[1:] if texts[0] == "#" else texts
        # The space in "x (ft)" does not start a column.
        texts = re.sub(r"\0(?=[(\[])", " ", "\0".join(texts)).split("\0")
    return [Heading.parse(text) for text in texts]


def _match(
    headings: list[Heading], named: dict[str, str], sheet: Sheet, row: Row, told: TableFormat
) -> dict[str, int] | None:
    """The columns by role, if this row is the headings."""

    def called(names: str) -> list[int]:
        return [i for i, heading in enumerate(headings) if heading.name in names.split()]

    def given(name: str) -> list[int]:
        same = [i for i, h in enumerate(headings) if h.text.casefold() == name.casefold()]
        if name.isdecimal():
            return [int(name) - 1] if 0 < int(name) <= len(headings) else []
        return same or called(Heading.parse(name).name)

    found = {role: given(name) for role, name in named.items()}
    for x_names, y_names in _X_AND_Y:
        x = found.get("x", called(x_names))
        y = found.get("y", called(y_names))
        if (
            x
            and y
            and not any(looks_numeric(headings[i].text) or not headings[i].text for i in x + y)
        ):
            break
    else:
        return None
    if {"x", "y"} <= {r for r, name in named.items() if name.isdecimal()} and row.holds_numbers:
        return None
    found = {
        "id": next(filter(None, map(called, _IDS)), []),
        "x": x,
        "y": y,
        "z": called(_Z),
    } | found
    if told.z_column == "none":
        del found["z"]
    for role, matches in found.items():
        if len(matches) > 1:
            rivals = " and ".join(f"{headings[i].text!r} (no. {i + 1})" for i in matches)
            raise InputError(
                f"{sheet.name}, row {row.number}: {rivals} could each be {role}. "
                f"Choose with --{role}-column."
            )
        if not matches and role in named:
            advice = suggestion(named[role], [heading.text for heading in headings])
            raise InputError(f"{sheet.name}, row {row.number}: no column {named[role]!r}. {advice}")
    return {role: matches[0] for role, matches in found.items() if matches}


def _refuse_data_above(sheet: Sheet, position: int, index: dict[str, int]) -> None:
    for row in sheet.rows[:position]:
        if all(looks_numeric(row.cell(index[axis])) for axis in "xy"):
            raise InputError(
                f"{sheet.name}, row {row.number}: coordinates above the headings in row "
                f"{sheet.rows[position].number}. Move the headings to the top."
            )


def _read_headings(
    columns: Columns, headings: list[Heading], sheet: Sheet, told: TableFormat, note: Note
) -> None:
    """Take the units from the headings or a row beneath them, and find ids under any heading."""
    index = columns.index
    axes = [axis for axis in "xyz" if axis in index]
    beneath = {}
    if columns.rows:
        beneath = {
            a: UNIT_NAMED.get(cell_text(columns.rows[0].cell(index[a])).strip("()[]").lower())
            for a in axes
        }
        if beneath["x"] and beneath["y"]:
            del columns.rows[0]
    for axis in axes:
        heading = headings[index[axis]]
        if heading.unknown_unit and not told.units:
            raise InputError(
                f"{sheet.name}: the unit in {heading.text!r} is not known. Give --units."
            )
        angle = axis != "z" and heading.name in " ".join(_X_AND_Y[2]).split()
        if unit := heading.unit or beneath.get(axis) or (DEGREES if angle else None):
            columns.units[axis] = unit
    columns.above_ground = "z" in index and headings[index["z"]].name == "height"
    # Tables that were joined repeat their headings.
    columns.rows = [
        row for row in columns.rows if row.cell(index["x"]) != headings[index["x"]].text
    ]
    if "id" not in index and (column := _likely_ids(columns, headings)) is not None:
        index["id"] = column
        note(
            f"{sheet.name}: names are taken from {headings[column].text!r}. "
            "--id-column changes that."
        )


def _likely_ids(columns: Columns, headings: list[Heading]) -> int | None:
    """A column like "Heliostat Id"; or else the first with a different word in most rows."""
    cells = {
        column: [row.cell(column) for row in columns.rows]
        for column in range(len(headings))
        if column not in columns.index.values()
    }
    for ending in _ID_ENDINGS:
        for column, found in cells.items():
            parts = words(headings[column].text)
            if parts and parts[-1] in ending.split() and 2 * len(set(found) - {""}) > len(found):
                return column
    return next((column for column, found in cells.items() if _mostly_distinct_names(found)), None)


def _mostly_distinct_names(cells: list[str | float]) -> bool:
    return 2 * len({cell for cell in cells if cell and not looks_numeric(cell)}) > len(cells)


def _without_headings(sheet: Sheet, named: dict[str, str], note: Note) -> Columns:
    first = next((i for i, row in enumerate(sheet.rows) if row.holds_numbers), None)
    rows = sheet.rows[first or 0 :]
    for row in sheet.rows[:first][:_ROWS_ABOVE_HEADINGS]:
        texts = [cell_text(cell) for cell in row.cells if cell != ""]
        sentence = (
            sheet.delimiter == " "
            and len(texts) != len(rows[0].cells)
            and not looks_numeric(texts[0])
        )
        title = len(texts) == 1 and not looks_numeric(texts[0])
        if not (title or sentence or texts[0].startswith("#")):
            raise InputError(
                f"{sheet.name}, row {row.number}: {', '.join(texts[:12])} is neither coordinates "
                f"nor headings that name them. {_NAME_THEM}"
            )
    if first is None:
        raise InputError(
            f"{sheet.name}: no rows with coordinates. Give a table with x and y columns."
        )
    if missing := [
        name for name in named.values() if name != "none" and not (name.isdecimal() and int(name))
    ]:
        raise InputError(
            f"{sheet.name}: no headings, so no column {missing[0]!r}. Give its number from 1."
        )
    index = {role: int(name) - 1 for role, name in named.items() if name != "none"}
    if not {"x", "y"} <= index.keys():
        index = _guess(sheet, [row for row in rows if row.holds_numbers], index)
    if named.get("z") == "none":
        index.pop("z", None)
    roles = ", ".join(f"{role} in column {column + 1}" for role, column in sorted(index.items()))
    skipped = f", and starts at row {rows[0].number}" if first else ""
    note(f"{sheet.name} has no headings{skipped}. Reading {roles}.")
    return Columns(
        index, rows, width=max(rows[0].width, sorted(r.width for r in rows)[len(rows) // 2])
    )


def _guess(sheet: Sheet, rows: list[Row], index: dict[str, int]) -> dict[str, int]:
    width = sorted(row.width for row in rows)[len(rows) // 2]
    columns = {c: [row.cell(c) for row in rows] for c in range(width) if c not in index.values()}
    numeric = [c for c, cells in columns.items() if 2 * sum(map(looks_numeric, cells)) >= len(rows)]
    names = [
        c for c, cells in columns.items() if c not in numeric and _mostly_distinct_names(cells)
    ]
    doubt = False
    if "id" not in index and len(numeric) > 2 and not (names and names[0] < numeric[0]):
        texts = [cell_text(cell) for cell in columns[numeric[0]]]
        if all(text.isdecimal() for text in texts if looks_numeric(text)):
            numbers = [int(text) for text in texts if text.isdecimal()]
            # Whole numbers that do not count up may be tags or may be x.
            doubt = len(numeric) == 3 and (
                max(numbers) - min(numbers) >= 2 * len(rows) or 2 * len(set(numbers)) <= len(rows)
            )
            names = [numeric.pop(0)]
    axes = [axis for axis in "xyz" if axis not in index]
    if doubt or not len(axes) - ("z" in axes) <= len(numeric) <= len(axes):
        raise InputError(
            f"{sheet.name}: without headings, it is not clear which of its {width} columns are the "
            f"coordinates. Add a row such as id,x,y. Or: {_NAME_THEM}"
        )
    return ({"id": names[0]} if names else {}) | dict(zip(axes, numeric, strict=False)) | index
