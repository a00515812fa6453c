import numpy as np
import pytest

from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.reporting.arrivals import Arrivals


@pytest.mark.parametrize("axes", [2, 3])
def test_even_arrivals_give_their_rate_over_their_volume(axes):
    sides, every = np.array([40.0, 10, 2])[:axes], np.arange(axes)
    prior = Prior(np.zeros(axes), np.eye(axes), every, every, (every, 0 * sides, sides))
    shares = np.random.default_rng(0).random((20_000, axes))
    inner = shares[(np.abs(shares - 0.5) < 0.4).all(1)] * sides
    log_density = Arrivals(shares * sides, 50).log_intensity(inner, prior)
    density = np.exp(log_density + prior.log_gaussian(inner))
    assert density.mean() == pytest.approx(20_000 / 50 / sides.prod(), rel=0.04)
