from itertools import permutations

import numpy as np
import pytest
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.types.state import State

from helpers import T0
from stonesoup_msab.core.reporting.scores import Comparison, LabelledPoints, clear_mot, gospa, ospa2


def compared(truth, tracks, cutoff):
    return [
        Comparison.of(
            *(
                LabelledPoints(list(side), np.reshape(list(side.values()), (-1, 1)))
                for side in pair
            ),
            cutoff,
        )
        for pair in zip(truth, tracks)
    ]


@pytest.mark.parametrize("order, power", [(1, 0), (2, 0), (2, 1.5)])
def test_ospa2_is_its_definition_by_brute_force(order, power):
    rng = np.random.default_rng(0)
    truth, tracks = (
        [
            {n: rng.uniform(0, 12) for n in range(count) if k == 0 or rng.random() < 0.7}
            for k in range(4)
        ]
        for count in (3, 4)
    )

    def base(i, j):
        steps = [k for k in range(4) if i in truth[k] or j in tracks[k]]
        gaps = [min(abs(truth[k].get(i, 1e9) - tracks[k].get(j, -1e9)), 10) for k in steps]
        return np.average(np.power(gaps, order), weights=np.add(steps, 1.0) ** power)

    best = min(sum(map(base, range(3), chosen)) for chosen in permutations(range(4), 3))
    *_, last = ospa2(compared(truth, tracks, 10), 10, order, 4, power)
    assert last == pytest.approx(((best + 10**order) / 4) ** (1 / order))


def test_a_switch_costs_only_while_it_is_in_the_window():
    scans = compared([{0: 0}] * 5, [{"a": 0}] * 2 + [{"b": 0}] * 3, 10)
    assert list(ospa2(scans, 10, 1, 2)) == [0, 0, 7.5, 0, 0]


@pytest.mark.parametrize("order", [1, 2])
def test_gospa_agrees_with_stone_soups(order):
    truth, tracks = {0: 0.0, 1: 10.0, 2: 50.0}, {0: 1.0, 1: 13.0, 2: 30.0, 3: 90.0}
    stock, _ = GOSPAMetric(p=order, c=5).compute_gospa_metric(
        *([State([x], timestamp=T0) for x in side.values()] for side in (tracks, truth))
    )
    assert gospa(compared([truth], [tracks], 5)[0], 5, order) == pytest.approx(
        stock.value["distance"]
    )


def test_clear_mot_keeps_a_pair_within_the_gate_and_counts_each_kind_of_error():
    tracks = [{"a": 0.5}, {"a": 0.9, "b": 0.0}, {}, {"b": 0.0}]
    errors = clear_mot(compared([{0: 0.0}] * 4, tracks, 1.0), 1.0)
    assert errors == (4, 1, 1, 1) and errors.mota == 0.25
