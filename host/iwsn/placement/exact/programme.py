"""A linear or integer programme that grows by rows, solved by HiGHS."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from iwsn.arrays import Flags, Floats, Ints

# A variable below this is taken as zero.
NEGLIGIBLE = 1e-4
# A row that is broken by less than this would hardly raise the bound.
LEAST_SHORTFALL = 0.02
_OPTIMAL, _INFEASIBLE = 0, 2


class UndecidedError(Exception):
    """HiGHS found neither an optimum nor that there is none, so nothing may be concluded."""


class Row(NamedTuple):
    """The sum of the variables, each times its weight, must be at least `least`."""

    weights: Floats | Flags | Ints
    least: float

    @classmethod
    def at_most(cls, weights: Floats | Flags | Ints, most: float) -> "Row":
        return cls(-weights.astype(np.float64), -most)

    def is_broken_by(self, values: Floats) -> bool:
        return bool(self.weights @ values < self.least - LEAST_SHORTFALL)


class Programme:
    """The least cost of variables between their limits that obey all the rows."""

    def __init__(self, costs: Floats, least: ArrayLike = 0, most: ArrayLike = 1) -> None:
        self._costs, self._limits = costs, Bounds(least, most)
        # The rows' columns, weights and demands, under a key that is the same for equal weights.
        self._rows: dict[bytes, tuple[Ints, Floats, float]] = {}

    def add(self, rows: Iterable[Row]) -> int:
        """Add the rows that ask for something new, and count them."""
        added = 0
        for row in rows:
            columns = np.flatnonzero(row.weights)
            weights = row.weights[columns].astype(np.float64)
            key = columns.tobytes() + weights.tobytes()
            if key not in self._rows or self._rows[key][2] < row.least:
                self._rows[key] = columns, weights, row.least
                added += 1
        return added

    def solve(self, *, whole: bool) -> Floats | None:
        """The best values, in whole numbers if so asked. None if no values obey the rows."""
        columns, weights, demands = zip(*self._rows.values(), strict=True)
        if not len(self._costs):
            return np.empty(0) if max(demands) <= 0 else None
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        entries = np.concatenate(weights), np.concatenate(columns).astype(np.int32), starts
        result = milp(
            self._costs,
            constraints=LinearConstraint(
                csr_array(entries, (len(demands), len(self._costs))), demands
            ),
            integrality=np.full(len(self._costs), whole),
            bounds=self._limits,
            options={"mip_rel_gap": 0},
        )
        if result.status == _INFEASIBLE:
            return None
        if result.status != _OPTIMAL:
            raise UndecidedError(result.message)
        return np.asarray(np.round(result.x) if whole else result.x)
