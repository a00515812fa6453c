"""Where a target may be, given a detection that lacks a range or an angle.

Such a detection leaves a ray, an arc or a surface. It is cut into pieces along the coordinates that
are not measured, over just the stretch where the prior has weight. The pieces follow the detection
and not the prior, so neither the prior's width nor the sensor's precision can hide a target.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.densities.prior import OVERLAP, Prior
from stonesoup_msab.core.numerics.arrays import TINY, Floats, Ints
from stonesoup_msab.core.numerics.linalg import FLAT, apply, dot, identity, invert, transpose
from stonesoup_msab.core.sensors.polar import PolarKernel
from stonesoup_msab.core.sensors.scan import PreparedScan

_SURVEY = {1: 32, 2: 14}  # Nodes on each free coordinate that find that stretch, by their number.
_PIECES = {1: 10, 2: 5}  # And that then cover it.
_NEAREST = 1e-4  # Of the furthest range: the pieces of a ray are spaced by ratio, from here on.
_FAINT = 9.0  # Nats below the prior's peak along a curve, where the stretch ends.
_NUDGE = 1e-5  # Of a piece's length, by which its direction is found.


def curve_pieces(
    scan: PreparedScan, prior: Prior, kernel: PolarKernel, detection: Ints
) -> tuple[Floats, Floats, Floats, Ints]:
    """Each piece's mean (K, p), covariance (K, p, p), log ∫ p_B g / κ dx, and its detection."""
    geometry = scan.poses.geometry[scan.pose[detection]]
    axes = np.array(kernel.mapping) if scan.rewind is None else scan.sensed[list(kernel.mapping)]
    curve = _Curves(
        kernel, geometry, dict(zip(kernel.parts, scan.values[detection].T)), prior, axes
    )
    low, high = curve.limits()
    count = _SURVEY[len(kernel.free)]
    nodes, _, _, log_prior = curve.grid(low, high, count)
    log_prior = log_prior.reshape(len(detection), -1, 1)
    near = log_prior > log_prior.max(1, keepdims=True) - _FAINT
    nodes, half = nodes.reshape(*near.shape[:2], -1), (high - low) / count / 2
    low = np.where(near, nodes, np.inf).min(1) - half
    high = np.where(near, nodes, -np.inf).max(1) + half

    count = _PIECES[len(kernel.free)]
    _, centre, sides, log_prior = curve.grid(low, high, count)
    owner = detection.repeat(count ** len(kernel.free))
    # Each piece is the prior's density there, times a Gaussian bump as long as the piece.
    others = ~np.isin(np.arange(centre.shape[1]), axes)
    across = sides / np.maximum(dot(sides, sides), TINY)[..., None] / OVERLAP
    precision = prior.precision * np.outer(others, others) + transpose(across) @ across
    residual, jacobian = scan.linearise(centre, owner)
    covar, log_det = invert(precision + transpose(jacobian) @ jacobian)
    step = apply(covar, apply(transpose(jacobian), residual))
    misfit = dot(residual, residual - apply(jacobian, step))
    log_volume = 0.5 * (centre.shape[1] * np.log(2 * np.pi) - log_det)
    log_bump = len(kernel.free) * np.log(np.sqrt(2 * np.pi) * OVERLAP)
    log_ratio = scan.log_peak[owner] + log_prior + log_volume - log_bump - misfit / 2
    if kernel.free != ("range",):
        # An arc leaves its tangent, so its pieces are thickened towards the sensor.
        outwards = np.zeros(centre.shape)
        outwards[:, axes] = centre[:, axes] - scan.poses.geometry[scan.pose[owner], : len(axes)]
        angular = sides[:, [part != "range" for part in kernel.free]]
        sag = outwards * (OVERLAP**2 * (angular**2).sum((1, 2)) / dot(outwards, outwards))[:, None]
        covar = covar + sag[:, :, None] * sag[:, None, :] / 2
    return centre + step, covar, log_ratio, owner


@dataclass(frozen=True)
class _Curves:
    """The curves of M detections, each with f free coordinates. Range is by its logarithm."""

    kernel: PolarKernel
    geometry: Floats
    measured: dict[str, Floats]
    prior: Prior
    axes: Ints  # of position, within the prior's

    def limits(self) -> tuple[Floats, Floats]:
        """The least and greatest free coordinates (M, f) between which the prior lies."""
        site, rotation = self.kernel.pose(self.geometry)
        middle = apply(rotation, self.prior.mean[self.axes] - site)
        distance, towards = np.linalg.norm(middle, axis=1), np.arctan2(middle[:, 1], middle[:, 0])
        far = distance + self.prior.radius
        limits = {
            "range": np.log([np.maximum(distance - self.prior.radius, _NEAREST * far), far]),
            "bearing": towards + np.array([[-np.pi], [np.pi]]),
            "elevation": np.array([[-np.pi / 2], [np.pi / 2]]).repeat(len(site), 1),
        }
        low, high = np.stack([limits[part] for part in self.kernel.free], -1)
        return low, high

    def grid(self, low: Floats, high: Floats, count: int) -> tuple[Floats, Floats, Floats, Floats]:
        """K cells: their coordinates (K, f), centres (K, p), sides (K, f, p) and log p_B."""
        free = low.shape[1]
        shares = (np.indices([count] * free).reshape(free, -1).T + 0.5) / count
        row = np.arange(len(low)).repeat(len(shares))
        nodes = (low[:, None] + shares * (high - low)[:, None]).reshape(-1, free)
        centre, width = self._points(nodes, row), (high - low)[row] / count
        sides = (
            np.stack(
                [
                    self._points(nodes + _NUDGE * width * unit, row) - centre
                    for unit in np.eye(free)
                ],
                1,
            )
            / _NUDGE
        )
        spread = transpose(sides) @ sides / 12 + FLAT * identity(centre.shape[1])
        return nodes, centre, sides, self.prior.log_near(centre, spread)

    def _points(self, nodes: Floats, row: Ints) -> Floats:
        spherical = {part: values[row] for part, values in self.measured.items()}
        for part, values in zip(self.kernel.free, nodes.T):
            spherical[part] = np.exp(values) if part == "range" else values
        points = np.tile(self.prior.mean, (len(row), 1))
        points[:, self.axes] = self.kernel.place(spherical, self.geometry[row])
        return points
