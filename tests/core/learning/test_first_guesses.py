"""Clusters among chance candidates, and grids, against how they were made."""

import numpy as np
import pytest

from stonesoup_msab.core.learning.clusters import fit_cluster
from stonesoup_msab.core.learning.tracklets import grid_step


def candidates(seed, share, rows=600, width=4, side=200.0):
    """Even chance candidates, and in a share of the rows one from N((3, -1), diag(1, 2)²)."""
    rng = np.random.default_rng(seed)
    errors, true = rng.uniform(-side / 2, side / 2, (rows, width, 2)), rng.random(rows) < share
    errors[true, 0] = rng.normal([3, -1], [1, 2], (true.sum(), 2))
    return errors, np.full((rows, width), np.log(side**2 / width)), true


@pytest.mark.parametrize("share", [0.15, 0.9])
def test_a_cluster_is_found_among_chance_within_its_standard_errors(share):
    errors, log_odds, true = candidates(0, share)
    cluster, error = fit_cluster(errors, log_odds, np.full(2, 1e-3)), true.sum() ** -0.5
    assert (np.abs(cluster.mean - [3, -1]) < 4 * error * cluster.sigma).all()
    assert cluster.sigma == pytest.approx([1, 2], rel=3 * error)
    assert cluster.size == pytest.approx(true.sum(), rel=0.1) and cluster.gain > true.sum()


@pytest.mark.parametrize("seed", range(3))
def test_chance_alone_gains_next_to_nothing(seed):
    assert fit_cluster(*candidates(seed, 0)[:2], np.full(2, 1e-3)).gain < 12


def test_a_grid_shows_its_step_and_unrounded_values_show_none():
    values = np.random.default_rng(0).normal(1000, 5, 200)
    assert grid_step(np.rint(4 * values) / 4) == 0.25 and grid_step(values) == 0
