"""The built-in measurement functions themselves, one point at a time.

Each takes a pose's ``code`` and ``numbers``, which are the two rows of its recipe.
"""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.numerics.arrays import TINY, Floats, Ints
from stonesoup_msab.core.numerics.compiling import (
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    Ints2,
    compiled,
    helper,
    portable,
)
from stonesoup_msab.core.numerics.linalg import FLAT

from .recipes import (
    AXES,
    BOX,
    ENTRIES,
    GEOMETRY_SIZE,
    KIND,
    N_AXES,
    N_ENTRIES,
    N_PARTS,
    PAIR,
    PARTS,
    POLAR,
    RATES,
)

POLAR_PARTS = "x", "y", "bearing", "elevation", "range", "range_rate"
"""As a recipe numbers them."""
NEAR = 1e-18
"""A squared distance: keeps Jacobians finite at the sensor itself."""

_MORE = GEOMETRY_SIZE  # Where a recipe's constants start.
_ROUNDED = 0.09  # The level radius of a body's rounding, over its height: head and feet are narrow.
_NEWTON_STEPS = 3  # The tangent's equation is nearly linear.
_CLEARANCE = 1.2  # Times a body's own depth: a nearer one is moved back, or has no bounded image.
_NUDGE = 1e-2  # Pixels.


@portable
def along_ground(
    site_x: Floats, site_y: Floats, x: Floats, y: Floats, east: float, north: float
) -> tuple[Floats, Floats]:
    """An offset in a site's own level plane, as long as the way along the ground.

    ``east`` and ``north`` are the earth's radii of curvature.
    """
    radius, lean_x, lean_y = np.sqrt(east * north), site_x / east, site_y / north
    # The cosine of the angle from the origin's vertical, which also gives the ground's fall.
    here = np.sqrt(np.maximum(1 - (site_x * lean_x + site_y * lean_y) / radius, NEAR))
    there = np.sqrt(np.maximum(1 - (x * x / east + y * y / north) / radius, NEAR))
    x, y = x - site_x, y - site_y
    fall = radius * (there - here) + (x * lean_x + y * lean_y) / (1 + here)
    x, y = x - lean_x * fall, y - lean_y * fall
    sine = np.minimum(np.maximum(np.sqrt(x * x + y * y) / radius, NEAR), 1.0)
    stretch = np.arcsin(sine) / sine
    return x * stretch, y * stretch


@helper
def _local(point: Floats, code: Ints, pose: Floats) -> tuple[float, float, float]:
    """A point's offset from a site, along the sensor's axes."""
    a, b, solid = point[code[AXES]], point[code[AXES + 1]], code[N_AXES] == 3
    if pose[_MORE]:
        a, b = along_ground(pose[0], pose[1], a, b, pose[_MORE], pose[_MORE + 1])
    else:
        a, b = a - pose[0], b - pose[1]
    c = point[code[AXES + 2]] - pose[2] if solid else 0.0
    return (
        pose[3] * a + pose[4] * b + pose[5] * c,
        pose[6] * a + pose[7] * b + pose[8] * c,
        pose[9] * a + pose[10] * b + pose[11] * c if solid else 0.0,
    )


@helper
def _polar(point: Floats, code: Ints, pose: Floats, value: Floats, slope: Floats) -> None:
    x, y, z = _local(point, code, pose)
    ground, size = max(x * x + y * y, NEAR), code[N_AXES]
    level, slant = np.sqrt(ground), np.sqrt(ground + z * z)
    for d in range(code[N_PARTS]):
        part = code[PARTS + d]
        if part < 2:
            value[d], along = (y if part else x) + pose[part], (1.0 - part, 1.0 * part, 0.0)
        elif part == 2:
            value[d], along = np.arctan2(y, x), (-y / ground, x / ground, 0.0)
        elif part == 3:
            scale = 1 / (slant**2 * level)
            value[d], along = np.arctan2(z, level), (-x * z * scale, -y * z * scale, ground * scale)
        else:
            value[d], along = slant, (x / slant, y / slant, z / slant)
        for j in range(size):
            entry = along[0] * pose[3 + j] + along[1] * pose[6 + j] + along[2] * pose[9 + j]
            slope[d, code[AXES + j]] = entry
        if part == 5:  # The rate of the straight distance.
            square, closing = 0.0, 0.0
            for i in range(size):
                offset = point[code[AXES + i]] - pose[i]
                square += offset**2
                closing += offset * (point[code[RATES + i]] - pose[12 + i])
            distance = np.sqrt(max(square, NEAR))
            value[d] = closing / distance
            for i in range(size):
                unit = slope[d, code[RATES + i]] = (point[code[AXES + i]] - pose[i]) / distance
                velocity = point[code[RATES + i]] - pose[12 + i]
                slope[d, code[AXES + i]] = (velocity - unit * value[d]) / distance


@helper
def _leg(point: Floats, code: Ints, site: Floats) -> float:
    """The distance from a site to a point."""
    square = NEAR
    for i in range(code[N_AXES]):
        square += (point[code[AXES + i]] - site[i]) ** 2
    return np.sqrt(square)


@helper
def _pair(point: Floats, code: Ints, pose: Floats, value: Floats, slope: Floats) -> None:
    size, moving, baseline = code[N_AXES], code[N_PARTS] > 1, 0.0
    for start in (0, _MORE + 1):
        site, sign = pose[start:], pose[_MORE] if start else 1.0
        distance, closing = _leg(point, code, site), 0.0
        for i in range(size if moving else 0):
            closing += (point[code[AXES + i]] - site[i]) * point[code[RATES + i]] / distance
        for i in range(size):
            unit = (point[code[AXES + i]] - site[i]) / distance
            slope[0, code[AXES + i]] += sign * unit
            baseline += (site[i] - pose[i]) ** 2
            if moving:
                value[1] += sign * unit * point[code[RATES + i]]
                slope[1, code[RATES + i]] += sign * unit
                slope[1, code[AXES + i]] += (
                    sign * (point[code[RATES + i]] - unit * closing) / distance
                )
        value[0] += sign * distance
    value[0] -= np.sqrt(baseline) * (pose[_MORE] > 0)


@helper
def depth_of(point: Floats, code: Ints, matrix: Floats) -> float:
    """How far a body lies along a camera's axis."""
    x, y, height = point[code[AXES]], point[code[AXES + 1]], point[code[AXES + 2]]
    depth = matrix[8] * x + matrix[9] * y + matrix[10] * height / 2
    own = (abs(matrix[8]) + abs(matrix[9])) * abs(point[code[AXES + 3]]) + abs(matrix[10] * height)
    return max(depth + matrix[11], _CLEARANCE * own / 2 + FLAT)


@helper
def _box(point: Floats, code: Ints, matrix: Floats, edges: Floats, slopes: Floats) -> None:
    """A body's edges in ideal pixels.

    An edge and the camera span a plane, which touches the body where its distance from the centre
    equals the body's reach along its normal.
    """
    axes, long = code[AXES:], code[N_AXES] > 4
    x, y, height, width = point[axes[0]], point[axes[1]], point[axes[2]], point[axes[3]]
    a, b = (point[axes[4]], point[axes[5]]) if long else (0.0, 0.0)
    depth, fx, fy, fz = depth_of(point, code, matrix), matrix[8], matrix[9], matrix[10]
    for edge in range(4):
        row, side = 4 * (edge % 2), 1.0 if edge > 1 else -1.0
        px, py, pz = matrix[row], matrix[row + 1], matrix[row + 2]
        centre = px * x + py * y + pz * height / 2 + matrix[row + 3]
        pixel = centre / depth
        for _ in range(_NEWTON_STEPS):
            nx, ny, nz = px - pixel * fx, py - pixel * fy, pz - pixel * fz
            level = np.sqrt(nx * nx + ny * ny) + FLAT
            flat = 1 / level
            cosine, sine = (nx * nx - ny * ny) * flat * flat, 2 * nx * ny * flat * flat
            curved = np.sqrt((_ROUNDED * level) ** 2 + nz * nz / 4) + FLAT
            radius, rounding = (width + a * cosine + b * sine) / 2, curved - _ROUNDED * level
            steep = height / curved
            by_level = radius + _ROUNDED * (_ROUNDED * level * steep - height)
            along, around = (nx * fx + ny * fy) * flat, (nx * fy - ny * fx) * flat
            turning = by_level * along + (b * cosine - a * sine) * around + steep * nz * fz / 4
            gain = 1 / max(depth + side * turning, depth * (1 - 1 / _CLEARANCE))
            pixel += (centre - pixel * depth + side * (radius * level + height * rounding)) * gain
        edges[edge], wider = pixel, side * level * gain / 2
        slopes[edge, axes[0]], slopes[edge, axes[1]] = nx * gain, ny * gain
        slopes[edge, axes[2]], slopes[edge, axes[3]] = (nz / 2 + side * rounding) * gain, wider
        if long:
            slopes[edge, axes[4]], slopes[edge, axes[5]] = wider * cosine, wider * sine


@portable
def distortion(x: Floats, y: Floats, lens: Floats) -> tuple[Floats, Floats, Floats]:
    """OpenCV's radial factor and tangential shift, at ideal points in focal lengths.

    ``lens`` has fx, fy, cx, cy, k1, k2, p1, p2, k3, k4, k5 and k6; and last, the squared radius
    beyond which the polynomial is held.
    """
    square = x * x + y * y + TINY
    held = np.minimum(square, lens[12])
    above = 1 + held * (lens[4] + held * (lens[5] + held * lens[8]))
    below = 1 + held * (lens[9] + held * (lens[10] + held * lens[11]))
    share = 2 * held / square * (lens[6] * y + lens[7] * x)
    return above / below, share * x + lens[7] * held, share * y + lens[6] * held


@helper
def _through_lens(lens: Floats, edges: Floats, slopes: Floats, scratch: Floats) -> None:
    """Move the middle of each edge as the lens moves pixels."""
    for edge in range(4):
        own, other = edge % 2, 1 - edge % 2
        for trial in range(3):  # As it is, and with its own and the other coordinate nudged.
            a = (edges[edge] + _NUDGE * (trial == 1) - lens[2 + own]) / lens[own]
            b = (edges[other] + edges[other + 2]) / 2 + _NUDGE * (trial == 2)
            b = (b - lens[2 + other]) / lens[other]
            factor, across, down = distortion(b if own else a, a if own else b, lens)
            scratch[edge, trial] = (a * factor + (down if own else across)) * lens[own]
    for i in range(slopes.shape[1]):
        for edge in range(4):
            middle = (slopes[1 - edge % 2, i] + slopes[3 - edge % 2, i]) / 2
            scratch[edge, 3] = (scratch[edge, 1] - scratch[edge, 0]) * slopes[edge, i]
            scratch[edge, 3] += (scratch[edge, 2] - scratch[edge, 0]) * middle
        for edge in range(4):
            slopes[edge, i] = scratch[edge, 3] * (1 / _NUDGE)
    for edge in range(4):
        edges[edge] = scratch[edge, 0] + lens[2 + edge % 2]


@compiled
def predicted(
    points: Floats2,
    pose: Ints1,
    age: Floats1,
    back: Floats3,
    codes: Ints2,
    numbers: Floats2,
    width: int,
    slopes: bool,
) -> tuple[Floats, Floats]:
    """What each pose measures of its point, (K, D); and if ``slopes``, the Jacobians (K, D, p).

    ``back`` (N, s, p), unless empty, is a polynomial in each ``age``, highest power first. It gives
    the matrix from a point to the axes that sensors read, as they were that long before.
    """
    count, ndim = points.shape
    sensed = back.shape[1] if len(back) else ndim
    values, jacobian = np.empty((count, width)), np.empty((count * slopes, width, ndim))
    point, value, slope = np.empty(sensed), np.empty(width), np.empty((width, sensed))
    matrix, scratch = np.empty((sensed, ndim)), np.empty((4, 4))
    for k in range(count):
        view = pose[k]
        known = k > 0 and view == pose[k - 1] and (not len(back) or age[k] == age[k - 1])
        for i in range(ndim if known else 0):
            known &= points[k, i] == points[k - 1, i]
        if not known:
            for i in range(sensed):
                point[i] = 0.0 if len(back) else points[k, i]
                for j in range(ndim if len(back) else 0):
                    entry = 0.0
                    for power in range(len(back)):
                        entry = entry * age[k] + back[power, i, j]
                    matrix[i, j] = entry
                    point[i] += entry * points[k, j]
            for d in range(width):
                value[d] = 0.0
                for i in range(sensed):
                    slope[d, i] = 0.0
            if codes[view, KIND] == POLAR:
                _polar(point, codes[view], numbers[view], value, slope)
            elif codes[view, KIND] == PAIR:
                _pair(point, codes[view], numbers[view], value, slope)
            elif codes[view, KIND] == BOX:
                _box(point, codes[view], numbers[view], value, slope)
                if numbers[view, _MORE]:
                    _through_lens(numbers[view, _MORE:], value, slope, scratch)
            for extra in range(codes[view, N_ENTRIES]):
                d, axis = codes[view, N_PARTS] + extra, codes[view, ENTRIES + extra]
                if axis >= 0:
                    value[d], slope[d, axis] = point[axis], 1.0
        for d in range(width):
            values[k, d] = value[d]
            for j in range(ndim if slopes else 0):
                entry = 0.0 if len(back) else slope[d, j]
                for i in range(sensed if len(back) else 0):
                    entry += slope[d, i] * matrix[i, j]
                jacobian[k, d, j] = entry
    return values, jacobian


@helper
def bending(point: Floats, variance: Floats, code: Ints, numbers: Floats, error: Floats) -> float:
    """How far from a point its linearisation holds. σ of its ``error`` (D,) is written.

    Over a spread s at distance r, an angle is out by about s²/2r² and a range by s²/2r. An edge is
    out by f s²/2r², for focal length f.
    """
    reach, spread, speeds = np.inf, 0.0, 0.0
    for d in range(len(error)):
        error[d] = 0.0
    if code[KIND] == BOX:
        reach, across, forward = depth_of(point, code, numbers), 0.0, 0.0
        for i in range(3):
            across, forward = across + numbers[i] ** 2, forward + numbers[i] * numbers[8 + i]
        spread = variance[code[AXES]] + variance[code[AXES + 1]]
        for d in range(4):
            error[d] = np.sqrt(across - forward**2) * min(spread / (2 * reach**2), 1.0)
    elif code[KIND] >= POLAR:
        if code[KIND] == PAIR:  # Its nearer leg bends it most.
            slant = ground = min(
                _leg(point, code, numbers), _leg(point, code, numbers[_MORE + 1 :])
            )
        else:
            x, y, z = _local(point, code, numbers)
            ground = max(x * x + y * y, NEAR)
            slant = np.sqrt(ground + z * z)
        reach = slant
        for i in range(code[N_AXES]):
            spread, speeds = spread + variance[code[AXES + i]], speeds + variance[code[RATES + i]]
        for d in range(code[N_PARTS]):
            part = code[PARTS + d]
            if part == 2 or part == 3:
                error[d] = min(spread / (2 * ground), np.pi)
                reach = np.sqrt(ground) if part == 2 else reach
            elif part == 4:
                error[d] = min(spread / (2 * slant), np.sqrt(spread))
            elif part == 5:
                error[d] = np.sqrt(speeds * min(spread / slant**2, 1.0)) / 2
    return reach
