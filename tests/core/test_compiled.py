"""The compiled kernels, against their plain forms in NumPy."""

import numpy as np
import pytest

from stonesoup_msab.core.filters.mixtures import likely_children
from stonesoup_msab.core.numerics import arrays, linalg

RNG = np.random.default_rng(0)
VALUES, SEGMENT = RNG.random(40), RNG.integers(0, 6, 40)


@pytest.mark.parametrize("size", [1, 2, 3, 8])
def test_small_matrices(size):
    root, vector = (
        RNG.normal(size=(5, size, size)) * np.logspace(-3, 3, size)[:, None],
        RNG.normal(size=size),
    )
    covar = root @ root.swapaxes(1, 2)
    inverse, log_det = linalg.invert(covar)
    assert inverse == pytest.approx(np.linalg.inv(covar), rel=1e-6)
    assert log_det == pytest.approx(np.linalg.slogdet(covar)[1])
    assert linalg.sandwich(root[0], covar) == pytest.approx(root[0] @ covar @ root[0].T)
    assert linalg.quadratic(covar, vector) == pytest.approx(vector @ covar @ vector)


@pytest.mark.parametrize("size", [2, 4])
def test_a_matrix_that_rounding_has_made_singular_has_a_finite_inverse(size):
    inverse, log_det = linalg.invert(np.full((size, size), 1e20))
    assert np.isfinite(inverse).all() and np.isfinite(log_det)


def test_segments():
    rows = [np.flatnonzero(number == SEGMENT) for number in range(6)]
    assert arrays.segment_max(VALUES, SEGMENT, 7, -1.0).tolist() == [
        *(VALUES[r].max() for r in rows),
        -1,
    ]
    assert arrays.segment_argmax(VALUES, SEGMENT, 7).tolist() == [
        *(r[VALUES[r].argmax()] for r in rows),
        -1,
    ]
    assert arrays.sum_of_others(VALUES, SEGMENT, 6) == pytest.approx(
        np.bincount(SEGMENT, VALUES)[SEGMENT] - VALUES
    )
    assert arrays.sum_of_others(np.array([1e30, 1.0]), np.zeros(2, int), 1).tolist() == [1, 1e30]


def test_each_track_keeps_its_heaviest_children():
    owner, weight, miss = np.arange(6), np.ones(6), np.full(6, 0.3)
    log_odds, kept, parent, after = likely_children(
        np.full(6, 50.0), owner, weight, miss, SEGMENT, VALUES, 4
    )
    mass, track = np.append(miss, VALUES), np.append(owner, SEGMENT)
    assert log_odds == pytest.approx(50 + np.log(np.bincount(track, mass)))
    assert kept.tolist() == np.flatnonzero(arrays.segment_rank(mass, track) < 4).tolist()
    assert after == pytest.approx(mass[kept] / np.bincount(parent, mass[kept])[parent])
