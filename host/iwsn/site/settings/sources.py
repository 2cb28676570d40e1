"""Where a setting's value came from."""

from collections.abc import Mapping
from enum import StrEnum

from iwsn.fields import Fields


class Source(StrEnum):
    """From the weakest to the strongest. The values are stored in plan.json."""

    DEFAULT = "default"
    # For a plan that does not say: one of an earlier release, or one made through the library.
    PLAN = "plan"
    FILE = "file"
    FLAG = "flag"
    INSTRUMENTS = "instruments"
    ROW = "row"
    OWN_TABLE = "own"

    @property
    def words(self) -> str:
        return _WORDS[self]


_WORDS = {
    Source.DEFAULT: "the default",
    Source.PLAN: "the plan",
    Source.FILE: "site.toml",
    Source.FLAG: "a flag",
    Source.INSTRUMENTS: "[instruments] in site.toml",
    Source.ROW: "the sensor table",
    Source.OWN_TABLE: "the node's own table in site.toml",
}


def read_sources(record: Fields) -> Mapping[str, Source]:
    """The sources in a record of plan.json, by key."""
    table = record.table("sources")
    return {key: Source(table.choice(key, list(Source))) for key in table.values}
