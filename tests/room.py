"""People and vehicles in calibrated cameras, drawn from points on their surfaces."""

import csv

import numpy as np

IMAGE = [1280, 720]
INNER = np.array([[800, 0, 640], [0, 800, 360], [0, 0, 1.0]])
CORNERS = [[-7, -7, 3.5], [7, -7, 3.5], [7, 7, 3.5], [-7, 7, 3.5]]
PERSON = 0.55, 0.55, 1.7


def looking_at(site, point=(0, 0, 0.5)):
    """The projection matrix of a level camera."""
    forward = np.subtract(point, site) / np.linalg.norm(np.subtract(point, site))
    right = np.cross(forward, [0, 0, 1]) / np.hypot(*forward[:2])
    rotation = np.array([right, np.cross(forward, right), forward])
    return INNER @ np.column_stack([rotation, -rotation @ site])


def surface(x, y, size=PERSON, heading=0.0):
    """Points on an elliptic column with rounded ends."""
    length, width, height = size
    turn, rise = (
        a.ravel() for a in np.meshgrid(np.linspace(0, 6.28, 90), np.linspace(-1.57, 1.57, 41))
    )
    inward = 0.09 * height * (1 - np.cos(rise))
    level = (length / 2 - inward) * np.cos(turn) + 1j * (width / 2 - inward) * np.sin(turn)
    level = level * np.exp(1j * heading) + complex(x, y)
    return np.column_stack([level.real, level.imag, height / 2 * (1 + np.sin(rise))])


def box_of(matrix, points, k1=0.0):
    """Left, top, right and bottom; ``k1`` is a radial distortion."""
    image = np.column_stack([points, np.ones(len(points))]) @ matrix.T
    ideal = (image[:, :2] / image[:, 2:] - INNER[:2, 2]) / INNER[0, 0]
    pixels = ideal * (1 + k1 * (ideal**2).sum(1, keepdims=True)) * INNER[0, 0] + INNER[:2, 2]
    return np.r_[pixels.min(0), pixels.max(0)]


def detect(rng, site, bodies, k1=0.0):
    """Rows of left, top, width, height and score. Nearer bodies hide farther ones."""
    nearer = []
    for points in sorted(bodies, key=lambda points: np.linalg.norm(points.mean(0) - site)):
        box = box_of(looking_at(site), points, k1)
        shares = [
            np.prod((np.minimum(box, b)[2:] - np.maximum(box, b)[:2]).clip(0)) for b in nearer
        ]
        hidden = max(shares, default=0) / np.prod(box[2:] - box[:2])
        nearer.append(box)
        box = (box + rng.normal(0, 0.015 * (box[3] - box[1]), 4)).clip(0, IMAGE * 2)
        if hidden < 0.7 and rng.random() < 0.95 and (box[2:] > box[:2] + 5).all():
            yield *box[:2], *(box[2:] - box[:2]), rng.uniform(0.6, 1)
    if rng.random() < 0.5:
        yield rng.uniform(0, 1100), rng.uniform(250, 550), 50, 130, rng.uniform(0.1, 0.5)


def write_room(folder, paths, seconds, sites=CORNERS, lags=None, k1=0.0, more=(), rate=5):
    """boxes.csv and cameras.csv. Each path gives a body's surface at a time."""
    rng, rows = np.random.default_rng(0), list(more)
    for n, site in enumerate(sites):
        for time in np.arange(0, seconds, 1 / rate) + (lags[n] if lags else 0):
            for box in detect(rng, site, [path(time) for path in paths], k1):
                rows.append(
                    {"time": round(time, 3), "sensor": f"c{n}"}
                    | dict(zip(("left", "top", "width", "height", "score"), box))
                )
    names = [f"p{row}{column}" for row in "123" for column in "1234"]
    lens = {"fx": 800, "fy": 800, "cx": 640, "cy": 360, "k1": k1} if k1 else {}
    cameras = [
        dict(sensor=f"c{n}", width=IMAGE[0], height=IMAGE[1], **lens)
        | dict(zip(names, looking_at(site).ravel()))
        for n, site in enumerate(sites)
    ]
    return save(folder / "boxes.csv", rows), cameras


def save(path, rows):
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, dict.fromkeys(name for row in rows for name in row))
        writer.writeheader()
        writer.writerows(rows)
    return path
