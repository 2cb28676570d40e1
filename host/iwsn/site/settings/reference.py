"""docs/reference/settings.md, from the declarations. tools/write_reference.py writes it."""

from collections.abc import Iterable

from iwsn.site.instruments import Instrument
from iwsn.site.settings.declaration import Setting, declared
from iwsn.site.settings.sections import SECTIONS

_OPENING = """# Settings

These are the keys of site.toml's plain tables. A flag of `iwsn plan` overrides the key beside it.
[Sites](sites.md) explains the file, with its gateways and shapes.

<!-- Made from the declarations by `python tools/write_reference.py`. Do not edit. -->
"""
_INSTRUMENTS = """
## `[instruments]`

A sensor takes each of these from its own table, such as `[instruments."TT-101"]`; else from its row
in the sensor table, under one of the headings given; else from `[instruments]`.
A plain offset, calibration or alarm setting is for the first value. A table by name, such as
`alarm_high = {humidity = 80}`, is for any.

"""


def reference() -> str:
    page = _OPENING
    for name, settings in SECTIONS.items():
        rows = [_row(s, f"`{s.option}`" if s.flag else "") for s in settings.values()]
        page += f"\n## `[{name}]`\n\n" + _table("Flag", rows)
    own = ", ".join(f"`{key}`" for key, each in SECTIONS["network"].items() if each.per_node)
    page += (
        f'\nOne node can have its own value for these, in a table such as `[nodes."H1"]`: {own}.\n'
    )
    rows = [_row(s, s.column.headings if s.column else "") for s in declared(Instrument).values()]
    return page + _INSTRUMENTS + _table("Headings", rows)


def _row(setting: Setting, elsewhere: str) -> tuple[str, ...]:
    return f"`{setting.key}`", elsewhere, setting.about, setting.kind.wanted, setting.default_text


def _table(elsewhere: str, rows: Iterable[tuple[str, ...]]) -> str:
    headings = ("Key", elsewhere, "Meaning", "Values", "Default")
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, ("---",) * 5, *rows))
