"""Which column names the points."""

import re
from collections.abc import Collection

from iwsn.site.readers.numbers import looks_numeric
from iwsn.site.readers.tables.headings import Heading
from iwsn.site.readers.tables.sheets import Cell, Row

# In order of preference.
_USUAL = (
    "tag tagno tagnumber tagname tagid instrumenttag sensortag",
    "id sensorid nodeid deviceid moteid assetid instrumentid pointid",
    "name sensorname nodename devicename assetname instrumentname pointname",
    "sensor node device instrument mote point label mac",
)
_LAST_WORDS = ("tag", "id", "name", "no nr number")
_RUN_TOGETHER = re.compile(
    r"\w+(tag|name)|(loc|well|site|station)id|p|pn?t|(pn?t?|point|punkt)(n[or]?|num\w*)"
)
# A GIS counts its rows in these.
_COUNTERS = {"fid", "objectid", "ogcfid", "oid", "gid"}
_SAMPLE_ROWS = 500


def usual_ids(headings: list[Heading], rows: list[Row]) -> list[int]:
    """The columns with the best of the usual headings, passing over any that never changes."""
    ranks = [[c for c, h in enumerate(headings) if h.name in names.split()] for names in _USUAL]
    varied = [found for found in ranks if any(varies([r.cell(c) for r in rows]) for c in found)]
    return next(filter(None, varied + ranks), [])


def varies(cells: Collection[Cell]) -> bool:
    return len(set(cells) - {""}) >= min(2, len(cells))


def likely_ids(headings: list[Heading], rows: list[Row], taken: Collection[int]) -> int | None:
    """A column like "Heliostat Id"; or else the first with a different word in most rows."""
    sample = rows[:: len(rows) // _SAMPLE_ROWS + 1]
    cells = {
        column: found
        for column in range(len(headings))
        if column not in taken
        and 2 * len(set(found := [row.cell(column) for row in sample]) - {""}) > len(sample)
    }
    own = [column for column in cells if headings[column].name not in _COUNTERS]
    ranks = [
        *([c for c in own if set(headings[c].words[-1:]) & set(w.split())] for w in _LAST_WORDS),
        [c for c in own if _RUN_TOGETHER.fullmatch(headings[c].name)],
    ]
    worded = (column for column, found in cells.items() if mostly_distinct_names(found))
    return next((columns[0] for columns in ranks if columns), next(worded, None))


def mostly_distinct_names(cells: list[Cell]) -> bool:
    return 2 * len({cell for cell in set(cells) if cell and not looks_numeric(cell)}) > len(cells)
