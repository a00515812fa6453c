"""Which of two copies of a detection a ``FreshFeeder`` keeps."""

import stonesoup_msab as msab
from helpers import at, positions, seen


def test_it_is_the_same_whatever_the_order_of_the_set():
    sensors = positions(1)
    scans = [
        (at(n), {seen(sensors[0], [n, 0], at(n), score=score) for score in (0.3, 0.2, 0.4)})
        for n in range(40)
    ]
    kept = [[d.metadata["score"] for d in scan] for _, scan in msab.FreshFeeder(scans, sensors)]
    assert kept == [kept[0]] * 40 and len(kept[0]) == 1
