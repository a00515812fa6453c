"""Right answers by brute force, sharing no code with the package."""

from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal


def stacked_log_evidence(sensors, state, chosen):
    """log ψ̄ from the joint Gaussian of the stacked detections; ``chosen`` has None for a miss."""
    total = sum(
        np.log(
            1 - sensor.prob_detect
            if d is None
            else sensor.prob_detect / sensor.clutter_spatial_density
        )
        for sensor, d in zip(sensors, chosen)
    )
    parts = [d for d in chosen if d is not None]
    if not parts:
        return total
    matrix = np.vstack([d.measurement_model.matrix() for d in parts])
    noise = block_diag(*(d.measurement_model.covar() for d in parts))
    values = np.concatenate([np.asarray(d.state_vector, float).ravel() for d in parts])
    return total + multivariate_normal.logpdf(
        values,
        matrix @ np.asarray(state.mean, float).ravel(),
        matrix @ np.asarray(state.covar) @ matrix.T + noise,
    )


def all_tuples(sensors, detections):
    return list(
        product(
            *(
                [None, *(d for d in detections if d.measurement_model is sensor.measurement_model)]
                for sensor in sensors
            )
        )
    )


def packings(options):
    """Each way to take one (weight, items) from every list with no item twice: (weight, picks)."""

    def extend(index, used):
        if index == len(options):
            yield 1.0, ()
            return
        for pick, (weight, items) in enumerate(options[index]):
            if used.isdisjoint(items):
                for rest, picks in extend(index + 1, used | set(items)):
                    yield weight * rest, (pick, *picks)

    return list(extend(0, set()))


def marginals(options):
    """The probability of each option."""
    result = [np.zeros(len(own)) for own in options]
    for weight, picks in packings(options):
        for own, pick in zip(result, picks):
            own[pick] += weight
    return [own / own.sum() for own in result]


def kalman(mean, covar, detection):
    """The posterior, and the density of the detection."""
    matrix, values = (
        detection.measurement_model.matrix(),
        np.asarray(detection.state_vector, float).ravel(),
    )
    total = matrix @ covar @ matrix.T + np.asarray(detection.measurement_model.covar())
    gain = covar @ matrix.T @ np.linalg.inv(total)
    error = values - matrix @ mean
    density = (
        np.exp(-error @ np.linalg.solve(total, error) / 2) / np.linalg.det(2 * np.pi * total) ** 0.5
    )
    return mean + gain @ error, covar - gain @ total @ gain.T, density


def exhaustive_glmb(sensors, scans, births, matrix, noise, survival):
    """Every hypothesis after each scan, as (unnormalised weight, {label: (mean, covar)}).

    ``births[k]`` maps each label born at scan k to (existence, mean, covar).
    """
    hypotheses, results = [(1.0, {})], []
    for (_, detections), born in zip(scans, births):
        tuples, children = all_tuples(sensors, detections), []
        for weight, tracks in hypotheses:
            candidates = {
                label: (survival, matrix @ mean, matrix @ covar @ matrix.T + noise)
                for label, (mean, covar) in tracks.items()
            } | born
            options, states = [], []
            for existence, mean, covar in candidates.values():
                options.append([(1 - existence, ())])
                states.append([None])
                for chosen in tuples:
                    gain, state = existence, (mean, covar)
                    for sensor, detection in zip(sensors, chosen):
                        if detection is None:
                            gain *= 1 - sensor.prob_detect
                        else:
                            *state, density = kalman(*state, detection)
                            gain *= sensor.prob_detect * density / sensor.clutter_spatial_density
                    options[-1].append((gain, [d for d in chosen if d is not None]))
                    states[-1].append(state)
            children += [
                (
                    weight * gain,
                    {
                        label: own[pick]
                        for label, own, pick in zip(candidates, states, picks)
                        if pick
                    },
                )
                for gain, picks in packings(options)
            ]
        hypotheses = children
        results.append(children)
    return results
