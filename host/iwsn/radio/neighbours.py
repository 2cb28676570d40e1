"""The good links between two sets of radios, as sparse arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from iwsn.arrays import Flags, Floats, Ints
from iwsn.errors import InputError
from iwsn.radio.links import Links, Radios

# This keeps a search under 4 GB.
MAX_PAIRS = 40_000_000
# Rounding must not put a distance that equals the range out of range, nor split an exact tie.
EPSILON_M = 1e-7
EPSILON_STRAIN = 1e-9
_PAIRS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Neighbours:
    """For each of some radios, the others that it links with, best first, as compressed rows."""

    start: Ints
    index: Ints
    strain: Floats

    @classmethod
    def of(cls, links: Links, rows: Radios, columns: Radios) -> "Neighbours":
        """If rows and columns are one object, a radio is not its own neighbour."""
        reach = links.horizon(sensors=bool(rows.is_sensor.any()))
        tree = KDTree(columns.xyz)
        each = mean_company(rows.xyz, tree, reach)
        if each * len(rows) > 1.5 * MAX_PAIRS:
            raise InputError(
                f"a range of {reach:g} m gives about {each * len(rows):,.0f} links, over the limit "
                f"of {MAX_PAIRS:,}. Use a coarser grid, fewer mounting points or a shorter range."
            )
        step = max(1, int(_PAIRS_AT_ONCE / (each + 1)))
        counts = [np.zeros(1, np.int64)]
        indices = [np.empty(0, np.int32)]
        strains: list[Floats] = [np.empty(0)]
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            row, column, strain = links.good_pairs(part, columns, tree, EPSILON_M)
            order = np.lexsort((column, np.round(strain / EPSILON_STRAIN), row))
            if rows is columns:
                order = order[(row + first != column)[order]]
            counts.append(np.bincount(row[order], minlength=len(part)))
            indices.append(column[order].astype(np.int32))
            strains.append(strain[order])
        start = np.concatenate(counts).cumsum()
        return cls(start, np.concatenate(indices), np.concatenate(strains))

    def __getitem__(self, row: int) -> Ints:
        return self.index[self.start[row] : self.start[row + 1]]

    @cached_property
    def counts(self) -> Ints:
        return np.diff(self.start)

    @property
    def rows(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.counts), dtype=np.int32), self.counts)

    def only(self, entries: Flags) -> "Neighbours":
        start = np.concatenate([[0], entries.cumsum()])[self.start]
        return Neighbours(start, self.index[entries], self.strain[entries])

    def matrix(self, columns: int) -> csr_array:
        """A sparse matrix with a 1 for each neighbour."""
        ones = np.ones(len(self.index), dtype=np.float32)
        # Copied, because scipy sorts the indices of a matrix in place when it sees fit.
        return csr_array((ones, self.index, self.start), (len(self.counts), columns), copy=True)


def mean_company(places: Floats, tree: KDTree, reach: float) -> float:
    """About how many of the tree's points are within reach of each place."""
    sample = places[:: max(1, len(places) // 200)]
    return float(
        tree.query_ball_point(sample, reach, return_length=True).sum() / max(1, len(sample))
    )
