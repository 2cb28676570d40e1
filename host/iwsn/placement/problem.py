"""A site as sparse arrays: the form that every solver works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from iwsn.arrays import Flags, Floats, Ints
from iwsn.errors import InputError
from iwsn.placement.spots import MAX_PAIRS
from iwsn.site.layout import Layout
from iwsn.site.model import Rules, Site, positions

# Rounding must not put a distance that equals the range out of range, nor split an exact tie.
EPSILON_M = 1e-7
NOBODY = -1
_PAIRS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Neighbours:
    """For each of some places, the others in its range, nearest first, as compressed rows."""

    start: Ints
    index: Ints
    distance: Floats

    @classmethod
    def within(cls, reach: float, rows: Floats, columns: Floats, layout: Layout) -> "Neighbours":
        """The columns at an effective distance of at most `reach` from each row.

        If both are the same array, a place is not its own neighbour.
        """
        tree = KDTree(columns)
        sample = rows[:: max(1, len(rows) // 200)]
        each = tree.query_ball_point(sample, reach, return_length=True).sum() / max(1, len(sample))
        if each * len(rows) > 1.5 * MAX_PAIRS:
            raise InputError(
                f"a range of {reach:g} m gives about {each * len(rows):,.0f} links, over the limit "
                f"of {MAX_PAIRS:,}. Use a coarser grid, fewer mounting points or a shorter range."
            )
        step = max(1, int(_PAIRS_AT_ONCE / (each + 1)))
        counts = [np.zeros(1, np.int64)]
        indices = [np.empty(0, np.int32)]
        distances = [np.empty(0)]
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            pairs = KDTree(part).sparse_distance_matrix(
                tree, reach + EPSILON_M, output_type="ndarray"
            )
            row, column, distance = pairs["i"], pairs["j"], pairs["v"]
            if layout.obstacles:
                distance = layout.distances(part[row], columns[column])
            keep = distance <= reach + EPSILON_M
            if rows is columns:
                keep &= row + first != column
            row = row[keep]
            column = column[keep]
            distance = distance[keep]
            order = np.lexsort((column, np.round(distance / EPSILON_M), row))
            counts.append(np.bincount(row, minlength=len(part)))
            indices.append(column[order].astype(np.int32))
            distances.append(distance[order])
        return cls(
            np.concatenate(counts).cumsum(), np.concatenate(indices), np.concatenate(distances)
        )

    def __getitem__(self, row: int) -> Ints:
        return self.index[self.start[row] : self.start[row + 1]]

    @cached_property
    def counts(self) -> Ints:
        return np.diff(self.start)

    @property
    def rows(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.counts), dtype=np.int32), self.counts)

    def matrix(self, columns: int) -> csr_array:
        """A sparse matrix with a 1 for each neighbour."""
        ones = np.ones(len(self.index), dtype=np.float32)
        # Copied, because scipy sorts the indices of a matrix in place when it sees fit.
        return csr_array((ones, self.index, self.start), (len(self.counts), columns), copy=True)


@dataclass(frozen=True)
class Solution:
    """The spots that hold heads, and each sensor's choices among them, working head first."""

    heads: Ints
    choices: Ints


@dataclass(frozen=True)
class Problem:
    """Where heads may go, and which of those spots each sensor reaches."""

    site: Site
    model: str
    assignment: str
    # The site's fixed heads come first.
    spots: Floats
    reach: Neighbours

    @classmethod
    def build(cls, site: Site, model: str, assignment: str, spots: Floats) -> "Problem":
        sensors = positions(site.sensors)
        reach = Neighbours.within(site.rules.sensor_range, sensors, spots, site.layout)
        return cls(site, model, assignment, spots, reach)

    def only(self, keep: Flags) -> "Problem":
        """The same problem with fewer spots."""
        if keep.all():
            return self
        return self.build(self.site, self.model, self.assignment, self.spots[keep])

    @property
    def rules(self) -> Rules:
        return self.site.rules

    @property
    def field(self) -> bool:
        return self.model == "field"

    @property
    def fixed(self) -> int:
        return len(self.site.fixed_heads)

    @cached_property
    def sensors(self) -> Floats:
        return positions(self.site.sensors)

    @cached_property
    def gateways(self) -> Floats:
        """The gateways that count as links. The paper's model has none."""
        return positions(self.site.gateways if self.field else ())

    def links(self, places: Floats) -> tuple[Neighbours, Neighbours]:
        """What heads at these places would reach: each other, and the gateways."""
        reach, layout = self.rules.head_range, self.site.layout
        return (
            Neighbours.within(reach, places, places, layout),
            Neighbours.within(reach, places, self.gateways, layout),
        )

    def sensor_ids(self, indices: Ints) -> list[str]:
        return [self.site.sensors[index].id for index in indices]
