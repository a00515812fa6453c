"""Doubled rows, frozen sensors and standing targets."""

from datetime import timedelta

import stonesoup_msab as msab
from helpers import at, position, positions, seen


def kept(sensors, *outputs):
    """How many detections pass in each scan. Each output gives a sensor's x values in a scan."""
    scans = [
        (at(k), {seen(s, [x, 0], at(k)) for s, own in zip(sensors, outputs) for x in own(k)})
        for k in range(8)
    ]
    feeder = msab.FreshFeeder(scans, sensors)
    return [len(scan) for _, scan in feeder], feeder


def test_a_doubled_detection_passes_once():
    counts, feeder = kept(positions(2), lambda k: [k, k, 50], lambda k: [k])
    assert counts == [3] * 8 and feeder.doubled == {"s0": 8} and not feeder.frozen


def test_a_frozen_sensor_does_not_look_until_it_thaws():
    counts, feeder = kept(
        positions(2), lambda k: [3, 53] if 3 < k < 7 else [k, 50 + k], lambda k: [k]
    )
    assert counts == [3, 3, 3, 3, 1, 1, 1, 3] and feeder.frozen == {"s0": 6}
    assert [bool(scan.idle) for _, scan in feeder] == [count == 1 for count in counts]


def test_standing_targets_may_repeat_themselves():
    assert kept(positions(1), lambda k: [100, 200, min(k, 3)])[0] == [3] * 8
    assert kept(positions(2), lambda k: [min(k, 3)], lambda k: [min(k, 3)])[0] == [2] * 8
    assert kept(positions(1), lambda k: [100, 200])[0] == [2] * 8


def test_one_repeated_detection_is_left_out_only_if_another_sensor_covers_it():
    outputs = lambda k: [min(k, 3)], lambda k: [k]
    assert kept(positions(2), *outputs)[0] == [2] * 4 + [1] * 4
    narrow = position("s1", field_of_view=msab.FieldOfView([[0, -1], [9, -1], [9, 9]]))
    assert kept([position("s0"), narrow], *outputs)[0] == [2] * 8


def test_a_turning_sensor_is_frozen_when_its_whole_turn_repeats():
    sensors = [position("r", period=timedelta(seconds=4))]
    scans = [
        (at(k), {seen(sensors[0], [100 * (k % 4) + min(k // 4, 2), 0], at(k))}) for k in range(24)
    ]
    counts = [len(scan) for _, scan in msab.FreshFeeder(scans, sensors)]
    assert counts[:12] == [1] * 12 and counts[16:] == [0] * 8


def test_the_copy_that_is_kept_does_not_depend_on_the_order_of_the_set():
    sensors = positions(1)
    scans = [
        (at(n), {seen(sensors[0], [n, 0], at(n), score=score) for score in (0.3, 0.2, 0.4)})
        for n in range(40)
    ]
    kept = [[d.metadata["score"] for d in scan] for _, scan in msab.FreshFeeder(scans, sensors)]
    assert kept == [kept[0]] * 40 and len(kept[0]) == 1
