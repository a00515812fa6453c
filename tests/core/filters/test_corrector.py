from datetime import timedelta

import numpy as np
import pytest

from helpers import flights, initiator, labelled, observe, positions, radar, ring
from stonesoup_msab.core.filters import corrector


@pytest.mark.parametrize(
    "sensors",
    [positions(4, sigma=8.0, clutter=2e-5), positions(3, adapt=True), ring(3, radar), ring(5)],
)
@pytest.mark.parametrize("lag", [0, 0.4])
def test_the_driver_gives_the_same_compiled_as_in_python(sensors, lag, monkeypatch):
    scans = [(t + timedelta(seconds=lag), seen) for t, seen in observe(sensors, flights(12, 6))]
    driver, calls, results = corrector.compiled_driver(), [], []
    for choice in lambda *given: calls.append(1) or driver(*given), corrector._in_turns:
        monkeypatch.setattr(corrector, "compiled_driver", lambda choice=choice: choice)
        records = list(labelled(initiator(sensors), detector=scans).records())
        last = records[-1].estimates
        likelihoods = [record.log_normaliser for record in records]
        results.append(np.r_[likelihoods, last.existence, last.densities.mean.ravel()])
    assert len(calls) >= len(scans) and last.reported.sum() >= 8
    assert results[0] == pytest.approx(results[1], rel=1e-7, abs=1e-9)
