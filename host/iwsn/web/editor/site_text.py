"""Changing a site.toml and nothing else in it: its comments, its order and its spacing stay."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import tomlkit
from tomlkit.items import AoT, Table

from iwsn.site.settings.sections import SECTIONS

Record = Mapping[str, Any]

# tomlkit counts the comments above a table to the table before it, and would remove them with
# that. So a table is emptied and marked, and its heading and its mark are taken out of the text.
_MARK = "removed-by-the-editor"
_REMOVED = re.compile(rf"^[ \t]*\[.*\n((?:[ \t]*(?:#.*)?\n)*)[ \t]*{_MARK} = true\n?", re.M)
_MOST_PAIRS_ON_A_LINE = 4


class SiteText:
    def __init__(self, text: str) -> None:
        self._newline = "\r\n" if "\r\n" in text else "\n"
        self._document: Any = tomlkit.parse(text.replace("\r\n", "\n"))

    def __str__(self) -> str:
        return _REMOVED.sub(r"\1", tomlkit.dumps(self._document)).replace("\n", self._newline)

    def get(self, key: str) -> Any:
        """The value of a key of a plain table, or None."""
        return self._document.get(_section_of(key), {}).get(key)

    def set(self, key: str, value: Any) -> None:
        """A key of a plain table. None removes it."""
        name = _section_of(key)
        if value is None:
            self._document.get(name, {}).pop(key, None)
        elif self.get(key) != value:
            self._document.setdefault(name, tomlkit.table())[key] = _item(value)

    def set_table(self, name: str, record: Record | None) -> None:
        """Replace the keys of a table such as [boundary]. None removes the table."""
        if record is not None:
            _fill(self._document.setdefault(name, tomlkit.table()), record)
        elif name in self._document:
            _remove(self._document, name)

    def set_records(
        self, name: str, old: Mapping[int, Record | None], new: Sequence[Record]
    ) -> None:
        """In a list such as [[gateways]], change or remove tables by number, and add others."""
        if not (old or new):
            return
        records = self._document.get(name)
        if records is None:
            self._document[name] = records = tomlkit.aot()
        for number, record in sorted(old.items(), reverse=True):
            if record is None:
                _remove(records, number)
            else:
                _fill(records[number], record)
        for record in new:
            table = tomlkit.table() if isinstance(records, AoT) else tomlkit.inline_table()
            _fill(table, record)
            if isinstance(table, Table):
                table.trivia.indent = "\n"
            records.append(table)

    def own_table(self, section: str, node: str) -> Any:
        """A node's table under [instruments] or [nodes], or None."""
        found = self._document.get(section, {}).get(node)
        return found if isinstance(found, dict) else None

    def set_own_table(self, section: str, node: str, record: Record | None) -> None:
        if record is not None:
            parent = self._document.setdefault(section, tomlkit.table(is_super_table=True))
            _fill(parent.setdefault(node, tomlkit.table()), record)
        elif self.own_table(section, node) is not None:
            _remove(self._document[section], node)

    def rename_own_tables(self, section: str, names: Mapping[str, str]) -> None:
        """All at once, since two nodes may have exchanged their names."""
        found = {old: table for old in names if (table := self.own_table(section, old)) is not None}
        for old in found:
            del self._document[section][old]
        for old, table in found.items():
            if isinstance(table, Table):
                table.invalidate_display_name()
            self._document[section][names[old]] = table


def _section_of(key: str) -> str:
    return next(name for name, settings in SECTIONS.items() if key in settings)


def _fill(table: Any, record: Record) -> None:
    for key in [key for key in table if key not in record]:
        del table[key]
    for key, value in record.items():
        if table.get(key) != value:
            table[key] = _item(value)


def _remove(parent: Any, key: str | int) -> None:
    table = parent[key]
    is_flat = isinstance(table, Table) and not any(isinstance(v, Table) for v in table.values())
    if is_flat and not table.is_super_table():
        _fill(table, {_MARK: True})
    else:
        del parent[key]


def _item(value: Any) -> Any:
    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _item(each) for key, each in value.items()})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_item, value))
        is_long = len(value) > _MOST_PAIRS_ON_A_LINE and isinstance(value[0], list | tuple)
        return array.multiline(is_long)
    return int(value) if isinstance(value, float) and value.is_integer() else value
