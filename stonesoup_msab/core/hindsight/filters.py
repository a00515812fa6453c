"""Two filters over given detections, forwards and backwards (Fraser and Potter, 1969).

Their product is the smoothed state. Apart, they judge any change to the past: one says where a
target is going, and the other where one has come from.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.birth.base import Interval
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.hybrid import Hybrid, shares
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, log, segment_max
from stonesoup_msab.core.numerics.linalg import FLAT, apply, dot, identity, sandwich, transpose
from stonesoup_msab.core.reporting.handover import LinkScore
from stonesoup_msab.core.sensors.innovations import Innovations
from stonesoup_msab.core.sensors.scan import PreparedScan

from .window import Hits, ScanContext, TrackBeliefs, Window, log_dying, log_unseen

LONGEST_GAP = 100
"""Scans for which a track is followed beyond its last detection, to be joined to another."""

_BEFORE_BIRTH = 20  # And before its first, to find earlier ones.
_VAGUE = 1e7  # The backward filter's first variances, over the forward one's last.
_RNG = np.random.default_rng(0)  # Gaussians draw nothing from it.


@dataclass(frozen=True)
class OneFilter:
    """One filter's beliefs at each scan, without that scan's detections and with them."""

    before: list[TrackBeliefs]
    after: list[TrackBeliefs]
    total: Floats  # by track, the log weight of all the ways in which it may have existed


@dataclass(frozen=True)
class TwoFilters:
    """The forward and the backward filter over a window, with the detections that they took."""

    forward: OneFilter
    backward: OneFilter
    hits: list[Hits]  # by scan
    first: Ints  # by track, the scan of its first detection; -1 if that was before the window
    last: Ints  # and of its last


@dataclass(frozen=True)
class _Likelihoods:
    """Each tuple as one whitened measurement of the state, linearised at its hit's point."""

    hits: Hits
    log_peak: Floats  # (H,), of pD g / κ over its detections, times 1 − pD over its misses
    residual: Floats  # (H, D), with D at most n
    jacobian: Floats  # (H, D, n)

    @classmethod
    def of(cls, scan: PreparedScan, hits: Hits) -> _Likelihoods:
        (count, size), detected = hits.point.shape, hits.tuples >= 0
        if not count:
            return cls(hits, np.zeros(0), hits.point, np.zeros((0, size, size)))
        points = hits.point[:, scan.observed]
        residual, slope = scan.linearise_tuples(points, hits.tuples)
        # However many detections a tuple has, a rotation leaves all that they say in p rows.
        root = np.linalg.qr(np.concatenate([slope, residual[..., None]], 2), "r")
        said, misfit = np.split(root, [len(scan.observed)], 1)
        jacobian = np.zeros((*said.shape[:2], size))
        jacobian[..., scan.observed] = said[..., :-1]
        log_peak = np.append(scan.log_peak, 0.0)[hits.tuples].sum(1) - (misfit**2).sum((1, 2)) / 2
        log_peak += detected @ scan.coverage.log_hit + scan.coverage.log_all_missed(
            points, detected
        )
        return cls(hits, log_peak, said[..., -1], jacobian)


def run_two_filters(window: Window, hits: Hits) -> TwoFilters:
    """Run the forward and the backward filter over these associations."""
    seen, first, last = _prepared(window, hits)
    forward = _forwards(window, seen, first, last)
    backward = _backwards(window, seen, first, last, forward)
    return TwoFilters(forward, backward, [scan.hits for scan in seen], first, last)


def _prepared(window: Window, hits: Hits) -> tuple[list[_Likelihoods], Ints, Ints]:
    """Each scan's likelihoods, and each track's first and last scan."""
    frames, earlier = window.frames, window.earlier
    count = max(hits.track.max(initial=-1), earlier.track.max(initial=-1)) + 1
    first = -segment_max(-hits.frame, hits.track, count, -len(frames)).astype(int)
    last = segment_max(hits.frame, hits.track, count, -1).astype(int)
    first[earlier.track] = -1
    by_frame = hits.by_frame(len(frames))
    return (
        [_Likelihoods.of(frame.scan, tuples) for frame, tuples in zip(frames, by_frame)],
        first,
        last,
    )


def _forwards(window: Window, seen: list[_Likelihoods], first: Ints, last: Ints) -> OneFilter:
    now, before, after, total = window.earlier, [], [], np.full(len(first), -np.inf)
    for number, (frame, likelihoods) in enumerate(zip(window.frames, seen)):
        now = _only(
            now,
            (now.run < LONGEST_GAP)
            | (last[now.track] >= number)
            | np.isin(now.track, window.ongoing),
        )
        if frame.interval and len(now):
            ending = now.alive + log_unseen(now.run, now.missed, frame) + log_dying(frame)
            now = replace(
                now.with_densities(now.density.predict(frame.interval.motion, _RNG)),
                alive=now.alive - frame.interval.decay_of(now.density),
                gone=np.logaddexp(now.gone, ending),
            )
        if len(new := np.flatnonzero(first == number)):
            now = _with(now, window.newborn(new))
        before.append(now)
        now = _updated(now, frame, likelihoods)
        if len(new):
            rows = now.find(new)
            born = now.take(rows).density
            now.alive[rows] += frame.log_born(born.mean, born.covar)
        after.append(now)
        total[now.track] = np.logaddexp(
            now.gone, now.alive + log_unseen(now.run, now.missed, frame)
        )
    return OneFilter(before, after, total)


def _backwards(
    window: Window, seen: list[_Likelihoods], first: Ints, last: Ints, forward: OneFilter
) -> OneFilter:
    now, total = window.earlier.take(np.arange(0)), np.full(len(first), -np.inf)
    before, after = [now] * len(seen), [now] * len(seen)
    for number in reversed(range(len(seen))):
        frame = window.frames[number]
        now = _only(now, (now.run < _BEFORE_BIRTH) | (first[now.track] <= number))
        if len(new := np.flatnonzero(last == number)):
            ends = forward.after[number]
            now = _with(now, _vague(ends.take(ends.find(new)), forward.total[new]))
        before[number], now = now, _updated(now, frame, seen[number])
        if len(rows := np.flatnonzero(now.run == 0)):
            gone = now.gone.copy()
            gone[rows] = np.logaddexp(gone[rows], log_starting(window, frame, now.take(rows)))
            now = replace(now, gone=gone)
        after[number], total[now.track] = now, now.gone
        if frame.interval and len(now):
            now = _rewound(now, frame.interval)
    return OneFilter(before, after, total)


def _only(beliefs: TrackBeliefs, kept: Bools) -> TrackBeliefs:
    return beliefs if kept.all() else beliefs.take(kept)


def _with(beliefs: TrackBeliefs, more: TrackBeliefs) -> TrackBeliefs:
    both = TrackBeliefs.join([beliefs, more])
    return both.take(both.track.argsort())


def _updated(now: TrackBeliefs, frame: ScanContext, seen: _Likelihoods) -> TrackBeliefs:
    """The beliefs after one scan: a Kalman update of each mode, for the tracks it detected."""
    scan, hits, rows = frame.scan, seen.hits, now.track.searchsorted(seen.hits.track)
    missed = now.missed
    if len(rows) < len(now):
        points = (now.modes[:, None] @ now.mean)[:, 0, scan.observed]
        missed = missed + frame.log_missed(points)
    later = replace(now, run=now.run + 1, missed=missed)
    if not len(rows):
        return later
    prior = now.take(rows)
    each = np.arange(len(rows)).repeat(prior.modes.shape[1])
    parts, jacobian = prior.density.parts, seen.jacobian[each]
    residual = seen.residual[each] - apply(jacobian, parts.mean - hits.point[each])
    innovations = Innovations.of_residuals(residual, jacobian, parts.covar, seen.log_peak[each])
    mean, covar = innovations.update(parts.mean, parts.covar)
    modes, gain = _reweighted(prior.modes, innovations.log_ratio.reshape(prior.modes.shape))
    classes = prior.classes
    if scan.classes:
        classes, agreement = _reweighted(classes, scan.classes.of_tuples(hits.tuples))
        gain = gain + agreement
    alive = prior.alive + log_unseen(prior.run, prior.missed, frame) + gain
    moments = mean.reshape(prior.mean.shape), covar.reshape(prior.covar.shape)
    new = TrackBeliefs(
        prior.track, modes, *moments, classes, alive, prior.gone, 0 * prior.run, 0 * gain
    )
    return later.replaced(rows, new)


def _reweighted(weights: Floats, log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Bayes' rule on each row: the new weights, and the log of what they summed to."""
    if weights.shape[1] == 1:
        return weights, log_likelihood[:, 0]
    log_weight = log(weights) + log_likelihood
    total = np.logaddexp.reduce(log_weight, 1)
    return shares(np.exp(log_weight - total[:, None])), total


def _vague(ends: TrackBeliefs, total: Floats) -> TrackBeliefs:
    """A likelihood that is level over these last states, as high as all that may follow them."""
    density, (modes, classes) = ends.density, ends.density.shape
    variance = _VAGUE * (np.einsum("kii->ki", density.covar) + FLAT)
    level = Gaussians(density.mean, variance[:, :, None] * identity(variance.shape[1]))
    height = np.log(2 * np.pi * variance).sum(1) / 2 + np.log(modes * classes)
    even = np.full(modes, 1 / modes)
    return TrackBeliefs.of(ends.track, Hybrid.of(level, even, classes), total - ends.alive + height)


def _rewound(now: TrackBeliefs, interval: Interval) -> TrackBeliefs:
    """One step back: m ← f⁻¹(m) and P ← F⁻¹ (P + Q) F⁻ᵀ in each mode, and then the switch."""
    mean, covar, modes = now.mean.copy(), now.covar.copy(), now.modes.copy()
    for mode, motion in enumerate(interval.motion.modes):
        for _ in range(2):  # Newton's method: the second step is for a model that is not linear.
            moved, slope = motion.linearise(mean[:, mode])
            inverse = np.linalg.inv(slope)
            mean[:, mode] += apply(inverse, now.mean[:, mode] - moved)
            if slope.ndim == 2:
                break
        covar[:, mode] = sandwich(inverse, covar[:, mode] + motion.noise)
        modes[:, mode] *= np.abs(np.linalg.det(inverse))
    density = replace(now, mean=mean, covar=covar, modes=modes).density.switched(
        interval.motion, _RNG, backwards=True
    )
    total = (density.modes).sum(1)
    return replace(
        now.with_densities(replace(density, modes=density.modes / total[:, None])),
        alive=now.alive - interval.decay_of(now.density) + np.log(total),
    )


def log_starting(window: Window, frame: ScanContext, tails: TrackBeliefs) -> Floats:
    """The weight of each of the backward filter's tracks, if it is first detected in this scan."""
    density = tails.density
    fit = log_overlap(window.newborn(tails.track), tails)
    return tails.alive + fit + frame.log_born(density.mean, density.covar)


def log_overlap(heads: TrackBeliefs, tails: TrackBeliefs, heavy_tail: bool = False) -> Floats:
    """log ∫ of the product of forward and backward beliefs, row by row.

    With a ``heavy_tail``, a sharp turn does not part them.
    """
    link = LinkScore.of(tails.mean - heads.mean, heads.covar + tails.covar)
    fit = link.log_density(heavy_tail)
    agreement = log(dot(heads.classes, tails.classes))
    return np.logaddexp.reduce(log(heads.modes * tails.modes) + fit, 1) + agreement


def fuse_beliefs(heads: TrackBeliefs, tails: TrackBeliefs) -> TrackBeliefs:
    """The forward beliefs, with what the backward ones say wherever they have the same track."""
    partner = tails.find(heads.track)
    (rows,) = (partner >= 0).nonzero()
    head, tail = heads.take(rows), tails.take(partner[rows])
    link = LinkScore.of(tail.mean - head.mean, head.covar + tail.covar)
    gain = head.covar @ link.inverse
    covar = gain @ tail.covar
    both = replace(
        head,
        modes=_reweighted(head.modes, log(tail.modes) + link.log_density())[0],
        mean=head.mean + apply(gain, tail.mean - head.mean),
        covar=(covar + transpose(covar)) / 2,
        classes=shares(head.classes * tail.classes),
    )
    return heads.replaced(rows, both)
