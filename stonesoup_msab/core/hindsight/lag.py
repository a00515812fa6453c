"""Hindsight over a recording of any length: a window that slides, and ids that carry on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import count

import numpy as np

from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.numerics.arrays import MISS, Floats, Ints, distinct_rows, segment_argmax
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.reporting.report import out_of_view_timeout

from .revision import SmoothedScan, revise_window
from .window import Hits, ScanContext, TrackBeliefs, Window


@dataclass(frozen=True)
class FilteredScan:
    """One scan, and the filter's account of it. The tracks of its hits are the filter's labels."""

    frame: ScanContext
    hits: Hits
    shown: Ints  # the labels that were reported
    continued_ids: Mapping[int, int]
    identities: Mapping[int, str]  # by label

    @classmethod
    def of(cls, record: ScanRecord, prior: Prior, out_of_view: timedelta) -> FilteredScan:
        now, scan, probabilities = record.estimates, record.scan, record.probabilities
        reported = np.isin(np.arange(len(scan)), now.tuples[now.reported])
        # Each track reports its own likeliest tuple, so two may have the same detection.
        row, sensor = np.nonzero(now.tuples >= 0)
        best = segment_argmax(probabilities[row, sensor], now.tuples[row, sensor], len(scan))
        row, sensor = row[best[best >= 0]], sensor[best[best >= 0]]
        tuples = np.full(now.tuples.shape, MISS)
        tuples[row, sensor] = now.tuples[row, sensor]
        hits = Hits(0 * now.labels, now.labels, tuples, now.densities.mean, probabilities)
        away = (
            record.interval.length / out_of_view_timeout(out_of_view, scan)
            if record.interval
            else 0.0
        )
        arrivals = record.report.arrivals
        frame = ScanContext(
            scan, record.interval, record.undetected, prior, reported, away, arrivals
        )
        return cls(
            frame,
            hits.take(np.unique(row)),
            now.labels[now.reported],
            record.report.continued_ids,
            record.report.identities,
        )


@dataclass(frozen=True)
class SettledTracks:
    """What the scans that are final leave to the later ones. Tracks are numbered from 0."""

    beliefs: TrackBeliefs
    labels: Ints  # of each, the filter's label that had its last detection; or -1


def advance(
    settled: SettledTracks, scans: Sequence[FilteredScan], final: int, modes: Floats
) -> tuple[list[SmoothedScan], SettledTracks, Ints]:
    """The first ``final`` scans, revised with all; what they leave, and those tracks' numbers."""
    frames = [replace(scan.frame, arrivals=scans[-1].frame.arrivals) for scan in scans]
    number = _track_numbers(settled.labels, scans)
    names = {
        number[label]: name
        for scan in scans
        for label, name in scan.identities.items()
        if label in number
    }
    ongoing = names.keys() & {number[label] for label in scans[-1].shown.tolist()}
    window = Window(
        frames, settled.beliefs, modes, np.array([*names], int), np.array([*ongoing], int)
    )
    smoothed = revise_window(window, filter_associations(settled.labels, scans))[:final]
    if names or any(scan.frame.scan.said.named.any() for scan in scans):
        smoothed = [replace(revision, identities=names) for revision in smoothed]
    owner = {label: n for n, label in enumerate(settled.labels.tolist())}
    for scan, revision in zip(scans, smoothed):
        label = np.full(len(scan.frame.scan) + 1, -1)
        label[scan.hits.tuples] = scan.hits.track[:, None]
        had = label[revision.hits.tuples.max(1)].tolist()
        for latest, track in zip(had, revision.hits.track.tolist()):
            owner.pop(latest, None)
            owner[latest] = track
    labels, left = {track: label for label, track in owner.items()}, smoothed[-1].filtered
    return (
        smoothed,
        SettledTracks(
            replace(left, track=np.arange(len(left))),
            np.array([labels.get(track, -1) for track in left.track.tolist()], int),
        ),
        left.track,
    )


def _track_numbers(labels: Ints, scans: Sequence[FilteredScan]) -> dict[int, int]:
    """The track of each label that is among ``labels``, or was reported."""
    number = {label: n for n, label in enumerate(labels.tolist()) if label >= 0}
    fresh = count(len(labels))
    for scan in scans:
        for label in (label for label in scan.shown.tolist() if label not in number):
            source = scan.continued_ids.get(label)
            number[label] = number[source] if source in number else next(fresh)
    return number


def filter_associations(labels: Ints, scans: Sequence[FilteredScan]) -> Hits:
    """The detections of every track that the filter has ever reported, from its first scan on.

    Tracks that have these ``labels`` come first.
    """
    number = _track_numbers(labels, scans)
    hits = Hits.join(
        [replace(scan.hits, frame=scan.hits.frame + n) for n, scan in enumerate(scans)]
    )
    track = np.array([number.get(label, -1) for label in hits.track.tolist()], int)
    # A track may have been detected in the same scans as the one whose id it continues.
    hits = replace(hits, track=track).take(track >= 0).take(np.arange((track >= 0).sum())[::-1])
    return hits.take(distinct_rows(np.column_stack([hits.frame, hits.track]))[0]).in_order()
