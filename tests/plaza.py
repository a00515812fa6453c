"""People who stop, meet and part on a plaza, under seven cameras that each see a part of it."""

import numpy as np

SIZE, RATE, SIGMA = np.array([24.0, 12.0]), 2, 0.15
GATES = np.array([[0.8, 6], [23.2, 6], [12, 0.8], [12, 11.2]])
VIEWS = [
    (0, 14, 0, 12), (10, 24, 0, 12), (4, 20, 0, 8), (4, 20, 4, 12), (0, 10, 0, 9), (14, 24, 3, 12),
    (8, 16, 0, 12),
]  # fmt: skip
FLAGS = "--speed", "0.8", "--process-noise", "0.2", "--birth-rate", "0.05"
FLAGS += "--initial-targets", "1", "--lifetime", "100"


def walks(rng, people, frames, leave):
    """Each frame's ids and places. Each walks to a goal, often beside someone, and waits there.

    A share ``leave`` of the goals are gates, and for each who leaves, another comes in.
    """
    place, name = rng.uniform(1, SIZE - 1, (people, 2)), np.arange(people)
    goal, velocity, wait = place.copy(), 0 * place, rng.integers(0, 10, people)
    leaving = np.zeros(people, bool)
    for _ in range(frames):
        arrived = np.linalg.norm(goal - place, axis=1) < 0.3
        wait -= arrived
        for n in np.flatnonzero(wait < 0):
            entrance, gate = rng.permutation(GATES)[:2] + rng.uniform(-0.7, 0.7, (2, 2))
            if leaving[n]:
                name[n], place[n], velocity[n] = name.max() + 1, entrance, 0
            leaving[n] = rng.random() < leave
            turn, host = rng.uniform(0, 2 * np.pi), rng.integers(people)
            beside = goal[host] + 0.7 * np.array([np.cos(turn), np.sin(turn)])
            spot = beside if rng.random() < 0.6 else rng.uniform(1, SIZE - 1)
            goal[n] = gate if leaving[n] else np.clip(spot, 1, SIZE - 1)
            wait[n] = 0 if leaving[n] else rng.integers(2, 30)
        way, apart = goal - place, place[:, None] - place
        wanted = way * np.minimum(1.2, 1.3 / np.maximum(np.linalg.norm(way, axis=1), 1e-9))[:, None]
        wanted += 8 * (apart * np.exp(-(apart**2).sum(2, keepdims=True) / 0.08)).sum(1)
        velocity += 0.7 * (wanted - velocity)
        place = place + velocity / RATE
        yield name, place


def write(folder, seed, people=16, frames=120, leave=0.5):
    """detections.csv, sensors.csv and truth.csv. Misses come in runs, and errors last."""
    rng, rows, truth = np.random.default_rng(seed), ["time,sensor,x,y"], ["time,id,x,y"]
    hidden, error = np.zeros((len(VIEWS), people), bool), np.zeros((len(VIEWS), people, 2))
    for frame, (names, place) in enumerate(walks(rng, people, frames, leave)):
        truth += [f"{frame / RATE},{n},{x:.3f},{y:.3f}" for n, (x, y) in zip(names, place)]
        hidden = rng.random(hidden.shape) < np.where(hidden, 0.75, 0.08)
        error = 0.7 * error + rng.normal(0, SIGMA * 0.51**0.5, error.shape)
        for number, view in enumerate(VIEWS):
            low, high = view[::2], view[1::2]
            seen = ((place > low) & (place < high)).all(1) & ~hidden[number]
            points = [
                *(place + error[number])[seen],
                *rng.uniform(low, high, (rng.poisson(0.3), 2)),
            ]
            rows += [f"{frame / RATE},c{number},{x:.3f},{y:.3f}" for x, y in points]
    sensors = ["sensor,measures,prob_detect,clutter_per_scan,sigma_x,sigma_y,fov"] + [
        f"c{n},position,0.76,0.3,{SIGMA},{SIGMA},{a} {c};{b} {c};{b} {d};{a} {d}"
        for n, (a, b, c, d) in enumerate(VIEWS)
    ]
    for name, lines in (("detections", rows), ("sensors", sensors), ("truth", truth)):
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
