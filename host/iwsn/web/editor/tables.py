"""Writing sensors and mounting points as tables, with all else that the user's own table held."""

import codecs
import csv
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from iwsn.files import read_bytes
from iwsn.site.earth import with_degrees
from iwsn.site.model import positions
from iwsn.site.places import Places
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.units import METRES_PER, words
from iwsn.text import spreadsheet_cell
from iwsn.web.editor.draft import Node

_DELIMITERS = (",", ";", "\t")
_DESCRIPTIONS = ("service", "description", "desc", "beschreibung")


@dataclass
class TextTable:
    """A table as lines of text. Only the lines of nodes that have changed are written anew."""

    lines: list[str]
    heading_line: int
    # The line of each node, by its id in the file.
    line_of: dict[str, int]
    # The columns of id, x, y and perhaps z.
    index: dict[str, int]
    delimiter: str
    decimal_mark: str
    in_degrees: bool
    newline: str = "\n"
    # Without it, Excel misreads UTF-8.
    has_bom: bool = True

    @classmethod
    def as_written(cls, path: Path, table: PointTable) -> "TextTable | None":
        """The user's own file, if it is a plain one: UTF-8, with headings and a line to a row."""
        columns, content = table.columns, read_bytes(path)
        if columns.delimiter not in _DELIMITERS or not columns.headings or columns.rivals:
            return None
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            return None
        newline = "\r\n" if "\r\n" in text else "\n"
        lines = text.removesuffix(newline).split(newline)
        line_of = {
            name: row.number - 1 for name, row in zip(table.names, columns.rows, strict=True)
        }
        if not {"id", "x", "y"} <= columns.index.keys() or max(line_of.values()) >= len(lines):
            return None
        heading = columns.heading(columns.index["x"]).text
        above = [n for n in range(min(line_of.values())) if heading in lines[n]]
        if not above or any(line.count('"') % 2 for line in lines) or "\0" in text:
            return None
        has_bom = content.startswith(codecs.BOM_UTF8)
        style = (columns.delimiter or ",", _decimal_mark(table), table.in_degrees, newline, has_bom)
        return cls(lines, above[-1], line_of, dict(columns.index), *style)

    @classmethod
    def afresh(
        cls, table: PointTable | None, places: Places, in_degrees: bool, has_heights: bool
    ) -> "TextTable":
        """A plain table with the comments and the other columns of a source, and no places."""
        grid, mark = places.grid, _decimal_mark(table) if table else "."
        unit = f" ({grid.unit})" if grid.unit in METRES_PER else ""
        headings = ["id", *(("lon", "lat") if in_degrees else (f"x{unit}", f"y{unit}"))]
        upright = "height" if table and table.above_ground else "z"
        headings += [f"{upright} ({grid.height_unit})"] * has_heights
        index = dict(zip(("id", "x", "y", "z"), range(len(headings)), strict=False))
        made = cls([], 0, {}, index, ";" if mark == "," else ",", mark, in_degrees)
        spare = _other_columns(table) if table else {}
        remarks = table.columns.remarks if table else []
        made.lines = [f"# {' '.join(remark.lstrip('# ').split())}" for remark in remarks]
        made.heading_line = len(made.lines)
        made.lines.append(made._line([*headings, *spare]))
        for row, name in enumerate(table.names if table else ()):
            made.line_of[name] = len(made.lines)
            made.lines.append(made._line([""] * len(index) + [c[row] for c in spare.values()]))
        return made

    def with_nodes(self, nodes: Sequence[Node], before: Sequence[Node], places: Places) -> str:
        """The text for these nodes. `before` are those whose lines are right as they stand."""
        unchanged = {node.origin: node for node in before}
        lines: list[str | None] = list(self.lines)
        for line in self.line_of.values():
            lines[line] = None
        headings = self._cells(self.lines[self.heading_line])
        described = self._description_column(headings)
        for node, figures in zip(nodes, self._figures(nodes, places), strict=True):
            number, was = self.line_of.get(node.origin or ""), unchanged.get(node.origin)
            old = "" if number is None else self.lines[number]
            cells = dict(enumerate(self._cells(old)))
            if was is None or was.id != node.id:
                cells[self.index["id"]] = spreadsheet_cell(node.id)
            if was is None or (was.x, was.y, was.z) != (node.x, node.y, node.z):
                cells |= {self.index[axis]: figures[axis] for axis in figures.keys() & self.index}
            if node.description != (was.description if was else "") and (was or number is None):
                if described == len(headings):
                    headings.append("Description")
                    lines[self.heading_line] = self._line(headings)
                cells[described] = spreadsheet_cell(node.description)
            row = [cells.get(n, "") for n in range(max(len(headings), len(cells)))]
            line_text = old if node == was else self._line(row)
            if number is None:
                lines.append(line_text)
            else:
                lines[number] = line_text
        text = "".join(line + self.newline for line in lines if line is not None)
        return "\ufeff" * self.has_bom + text

    def move(self, old_folder: Path, new_folder: Path) -> None:
        """Mend the cells that name a measurement's file, which is looked for beside the table."""
        for number in self.line_of.values():
            if ".py" in self.lines[number]:
                cells = [
                    Path(os.path.relpath(old_folder / cell, new_folder)).as_posix()
                    if cell.endswith(".py") and (old_folder / cell).is_file()
                    else cell
                    for cell in self._cells(self.lines[number])
                ]
                self.lines[number] = self._line(cells)

    def _figures(self, nodes: Sequence[Node], places: Places) -> list[dict[str, str]]:
        points = [node.point for node in nodes]
        if self.in_degrees:
            xy = [[f"{p.lon:.8f}", f"{p.lat:.8f}"] for p in with_degrees(places.crs, points)]
        else:
            xy = [[_figure(x), _figure(y)] for x, y in places.figures(positions(points)).tolist()]
        heights = [_figure((node.z or 0.0) / places.grid.metres_per_height) for node in nodes]
        return [
            {axis: v.replace(".", self.decimal_mark) for axis, v in zip("xyz", row, strict=True)}
            for row in ([*pair, z] for pair, z in zip(xy, heights, strict=True))
        ]

    def _description_column(self, headings: list[str]) -> int:
        """Past the last one, if there is none."""
        names = ["".join(words(heading)) for heading in headings]
        return next((names.index(name) for name in _DESCRIPTIONS if name in names), len(headings))

    def _cells(self, line: str) -> list[str]:
        return next(csv.reader([line], delimiter=self.delimiter), [])

    def _line(self, cells: Sequence[str]) -> str:
        text = io.StringIO()
        csv.writer(text, delimiter=self.delimiter, lineterminator="").writerow(cells)
        return text.getvalue()


def _figure(value: float) -> str:
    return f"{round(value, 6) + 0.0:f}".rstrip("0").removesuffix(".")


def _decimal_mark(table: PointTable) -> str:
    columns = table.columns
    figures = columns.texts(columns.index["x"]) if "x" in columns.index else []
    has_commas = columns.delimiter != "," and any("," in f and "." not in f for f in figures)
    return "," if columns.decimal == "comma" or has_commas else "."


def _other_columns(table: PointTable) -> dict[str, list[str]]:
    """By heading. Other coordinates of the same places would go out of date, and are left out."""
    columns = table.columns
    rivals = {column for pair in columns.rivals for column in pair}
    found: dict[str, list[str]] = {}
    for column in columns.spare():
        texts = [" ".join(text.split()) for text in columns.texts(column)]
        heading = " ".join(columns.heading(column).text.split()) or f"column {column + 1}"
        if column not in rivals and any(texts) and texts != table.names:
            is_taken = heading.lower() in ("id", "x", "y", "z", "lat", "lon") or heading in found
            found[f"source column {column + 1}" if is_taken else heading] = [
                text if text.lstrip("+-")[:1].isdigit() else spreadsheet_cell(text)
                for text in texts
            ]
    return found
