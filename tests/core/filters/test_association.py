import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from oracles import marginals
from stonesoup_msab.core.filters.association import propagate
from stonesoup_msab.core.numerics.arrays import sum_of_others
from stonesoup_msab.core.numerics.matching import assignment_prices


def both(odds):
    track, detection = np.nonzero(odds)
    found = np.zeros(odds.shape)
    found[track, detection] = odds[track, detection] * propagate(
        odds[track, detection], track, detection, *odds.shape
    )
    found /= 1 + found.sum(1, keepdims=True)
    exact = marginals([[(1, ()), *((weight, [j]) for j, weight in enumerate(row))] for row in odds])
    return found, np.array(exact)[:, 1:]


@pytest.mark.parametrize("scale", [1, 1e30])
def test_marginals_are_exact_without_loops(scale):
    found, exact = both(
        scale * np.array([[5.0, 2, 0, 0], [0, 3, 0.5, 0], [0, 0, 7, 1], [0, 0, 2, 0]])
    )
    assert found == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_marginals_with_loops_are_within_a_tenth(seed):
    found, exact = both(np.random.default_rng(seed).exponential(2, (4, 5)))
    assert found == pytest.approx(exact, abs=0.1)


def test_a_dominant_row_does_not_wipe_out_the_sum_of_the_others():
    assert sum_of_others(np.array([1e40, 2, 3]), np.zeros(3, int), 1).tolist() == [5, 1e40, 1e40]


@pytest.mark.parametrize("seed", range(5))
def test_a_columns_worth_is_what_the_best_matching_loses_without_it(seed):
    gain = np.random.default_rng(seed).uniform(1, 10, (4, 4 + seed % 2))

    def best(matrix):
        return matrix[linear_sum_assignment(matrix, maximize=True)].sum()

    row, column = (grid.ravel() for grid in np.indices(gain.shape))
    matched, loss = assignment_prices(row, column, gain.ravel())
    assert gain.ravel()[matched].sum() == pytest.approx(best(gain))
    assert loss == pytest.approx(
        [best(gain) - best(np.delete(gain, j, 1)) for j in column[matched]], abs=0.02
    )
