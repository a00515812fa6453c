"""The best one-to-one matching on a list of pairs, and what each matched column is worth."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from .arrays import Floats, Ints, segment_max

_MOST_MOVES = 30  # Longer chains of displaced rows change a column's worth very little.
_SMALL = 20_000  # Cells, up to which a dense table is quicker than building a sparse one.
_STEPS_A_NAT = 1e3  # Gains are rounded to this, far finer than any that matters.


def best_matching(row: Ints, column: Ints, gain: Floats) -> Ints:
    """The pairs of the matching with the most gain. A row may stay unmatched, for no gain."""
    if not len(gain):
        return row
    row, column = (np.unique(side, return_inverse=True)[1] for side in (row, column))
    rows, columns = row.max() + 1, column.max() + 1
    if rows * columns <= _SMALL:
        table = np.zeros((rows, columns))
        table[row, column] = np.maximum(gain, 0)
        partner = np.full(rows, -1)
        np.put(partner, *linear_sum_assignment(table, maximize=True))
        return ((partner[row] == column) & (gain > 0)).nonzero()[0]
    # Whole numbers above zero: the solver takes zero for no pair, and near-ties slow it.
    steps = np.rint(np.append(gain, np.zeros(rows)) * _STEPS_A_NAT)
    costs = csr_matrix(
        (
            steps.max() + 1 - steps,
            (np.append(row, np.arange(rows)), np.append(column, columns + np.arange(rows))),
        )
    )
    return (min_weight_full_bipartite_matching(costs)[1][row] == column).nonzero()[0]


def assignment_prices(row: Ints, column: Ints, gain: Floats) -> tuple[Ints, Floats]:
    """The best matching's pairs, and the gain that it would lose without each one's column."""
    matched = best_matching(row, column, gain)
    others = np.setdiff1d(np.arange(len(gain)), matched, assume_unique=True)
    loss = np.zeros(column.max(initial=0) + 1)
    loss[column[matched]] = gain[matched]
    # A displaced row goes unmatched, or moves to another column and displaces its row in turn.
    for _ in range(_MOST_MOVES):
        fallback = segment_max(
            gain[others] - loss[column[others]], row[others], row.max(initial=0) + 1, 0.0
        )
        lower = gain[matched] - fallback[row[matched]]
        if (lower > loss[column[matched]] - 0.01).all():
            break
        loss[column[matched]] = lower
    return matched, loss[column[matched]]
