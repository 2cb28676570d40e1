"""What a user can say outright about a table, where the file itself leaves it open."""

import codecs
from dataclasses import dataclass

from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.site.readers.units import SPELLINGS


@dataclass(frozen=True, kw_only=True)
class TableFormat:
    """A column is given by its heading or its number from 1. In degrees, x is the longitude."""

    id_column: str | None = None
    x_column: str | None = None
    y_column: str | None = None
    z_column: str | None = None
    units: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    layer: str | None = None

    def __post_init__(self) -> None:
        if self.units is not None and self.units not in SPELLINGS:
            raise InputError(f"units is {self.units!r}. {suggestion(self.units, SPELLINGS)}")
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"decimal is {self.decimal!r}. Choose point or comma.")
        try:
            b"a ".decode(codecs.lookup(self.encoding or "ascii").name, "ignore")
        except (LookupError, ValueError) as error:
            raise InputError(f"encoding {self.encoding!r} is not known. Try cp1252.") from error
