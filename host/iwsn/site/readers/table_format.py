"""What a user can say outright about a table, where the file itself leaves it open."""

import codecs
from dataclasses import dataclass
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.site.readers.units import SPELLINGS
from iwsn.site.settings.declaration import Topic, check_settings, setting
from iwsn.site.settings.kinds import choice, text


def _column(example: str, about: str) -> Any:
    kind = text("a heading, or a number from 1")
    return setting(None, kind, about, example=f'"{example}"', flag=Topic.TABLE)


@dataclass(frozen=True, kw_only=True)
class TableFormat:
    """A column is given by its heading or its number from 1. In degrees, x is the longitude."""

    id_column: str | None = _column("Tag", "A heading, or a number from 1; 'none' numbers them.")
    x_column: str | None = _column("East", "A heading, or a number from 1.")
    y_column: str | None = _column("North", "A heading, or a number from 1.")
    z_column: str | None = _column("Level", "The same; 'none' ignores heights.")
    units: str | None = setting(
        None,
        text("a unit of length, or deg", "UNIT"),
        "Of the file: m, mm, cm, km, in, ft, usft, yd or deg.",
        example='"ft"',
        flag=Topic.TABLE,
    )
    decimal: str | None = setting(
        None, choice("point", "comma"), "The decimal mark.", example='"comma"', flag=Topic.TABLE
    )
    encoding: str | None = setting(
        None,
        text("a code page"),
        "The table's code page, such as cp1251.",
        example='"cp1251"',
        flag=Topic.TABLE,
    )
    sheet: str | None = setting(
        None,
        text("a name, or a number from 1"),
        "Which sheet of a workbook.",
        example='"Instruments"',
        flag=Topic.TABLE,
    )
    layer: str | None = setting(
        None,
        text("a layer's name"),
        "The sensors' layer. Any layer setting takes several: 'TT,PT-*'.",
        example='"INSTRUMENTS"',
        flag=Topic.DRAWING,
    )

    def __post_init__(self) -> None:
        check_settings(self)
        if self.units is not None and self.units not in SPELLINGS:
            raise InputError(f"units is {self.units!r}. {suggestion(self.units, SPELLINGS)}")
        try:
            b"a ".decode(codecs.lookup(self.encoding or "ascii").name, "ignore")
        except (LookupError, ValueError) as error:
            raise InputError(f"encoding {self.encoding!r} is not known. Try cp1252.") from error
